"""``--multirun``: by default, one run for each combination of the values that are separated by commas."""

import os
import re
from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Any

from lulcnet.commands.call import layers_of, resolve
from lulcnet.commands.config_groups import composed
from lulcnet.commands.hydra_session import OPTIONS_KEY, HydraOptions, compose_groups, quoted
from lulcnet.commands.hydra_sweep import SweepRun, is_grid, launch_sweep, prepare_sweep
from lulcnet.commands.sweep_table import SUMMARY, SweepTable
from lulcnet.errors import InputError
from lulcnet.messages import inform
from lulcnet.outputs.folder import open_output
from lulcnet.settings.keys import Settings
from lulcnet.settings.trust import TRUST_KEY, trust_in, trusting_code
from lulcnet.settings.values import split_list
from lulcnet.storage.locations import store_of

MAX_RUNS = 1000
_WHOLE_RANGE = re.compile(r"range\((-?\d+(?:,\s*-?\d+){0,1}(?:,\s*[1-9]\d*)?)\)")
_HYDRAS_OWN = re.compile(r"(range|interval|tag|int|float|sort|shuffle|glob)\(.*\)")


def choices_of(name: str, value: str) -> list[str]:
    """``a,b``, ``[1,2],[3]``, ``choice(a,b)`` or ``range(0,3)``. A path that exists is one value."""
    if name in ("out", TRUST_KEY) or os.path.lexists(value):
        return [value]
    span = _WHOLE_RANGE.fullmatch(value)
    if span:
        return [str(number) for number in range(*map(int, span[1].split(",")))[: MAX_RUNS + 1]]
    listed = re.fullmatch(r"choice\((.*)\)", value)
    return split_list(f"[{listed[1] if listed else value}]") or [value]


def sweep(keys: Mapping[str, str], command: str = "train", options: HydraOptions | None = None) -> None:
    """Run number N goes into ``out/N``. Every run of a grid is checked before the first starts."""
    options = options or HydraOptions()
    arguments = {name: value for name, value in keys.items() if _HYDRAS_OWN.fullmatch(value) and name != "out"}
    listed = [name for name, value in keys.items() if name not in arguments or _WHOLE_RANGE.fullmatch(value)]
    choices = {name: choices_of(name, keys[name]) for name in listed}
    for name, values in choices.items():
        if len(values) > 1 and name not in arguments:
            arguments[name] = f"choice({','.join(map(quoted, values))})"
    if not all(choices.values()):
        raise InputError(f"A sweep has 1 to {MAX_RUNS} runs. Give each key a value.")
    first: dict[str, Any] = {name: values[0] for name, values in choices.items()} | {OPTIONS_KEY: options}
    with trusting_code(trust_in(first)):
        config = compose_groups(command, options, composed(command, layers_of(first)).choices)
        if is_grid(config) and prod(map(len, choices.values())) > MAX_RUNS:
            raise InputError(f"A sweep has 1 to {MAX_RUNS} runs. Give fewer values.")
        grid = product(*choices.values()) if is_grid(config) else ()
        for combination in grid:
            resolve(command, layers_of(first | dict(zip(choices, combination, strict=True))))
        settings = resolve(command, layers_of(first))
        fixed = {name: value for name, value in first.items() if name not in arguments}
        objective = None if is_grid(config) else _objective(settings)
        run = SweepRun(command, fixed, settings.out, _shared_split_seed(settings), objective)
        prepare_sweep(config, run, any("direction=minimize" in override for override in options.overrides))
        table = SweepTable(run.out)
        with open_output(Settings(out=settings.out), f"{command} --multirun") as output:
            output.claim([SUMMARY])
            swept = [f"{name}={arguments[name]}" for name in keys if name in arguments]
            length = launch_sweep(config, options, run, swept)
            if length is not None:
                table.keep_first(length)
            store_of(run.out).forget_statuses()  # the runs may have written the table in other processes
            output.record([SUMMARY], "")
    table.show()
    if objective:
        inform(f"The best {objective} is that of {run.out / str(table.best(objective))}.")


def _objective(settings: Any) -> str:
    monitor = settings.trainer.monitor if hasattr(settings, "trainer") else None
    return "validation_macro_f1" if monitor == "macro_f1" else "validation_overall_accuracy"


def _shared_split_seed(first: Any) -> int | None:
    """Scores on different splits cannot be compared, so every run takes the split of the first."""
    return first.seed if getattr(first, "split_seed", 0) is None else None
