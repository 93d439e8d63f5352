"""``train --multirun``: one run for each combination of the values that are separated by commas."""

import re
from collections.abc import Mapping
from itertools import product
from math import prod
from pathlib import Path

from lulcnet.cli.commands import call, resolve
from lulcnet.cli.console import Console
from lulcnet.errors import InputError
from lulcnet.execution.output import open_output
from lulcnet.messages import reporting_to, table, tell
from lulcnet.models.folder import load_model
from lulcnet.raster.tables import write_csv
from lulcnet.settings.keys import Settings
from lulcnet.settings.parsing import Given, from_file
from lulcnet.settings.values import split_list

MOST_RUNS = 1000
SUMMARY = "sweep.csv"
SCORES = [(split, name) for split in ("validation", "test") for name in ("overall_accuracy", "macro_f1")]


def choices_of(name: str, value: str) -> list[str]:
    """``a,b``, ``[1,2],[3]``, ``choice(a,b)`` or ``range(0,3)``. A path that exists is one value."""
    if name == "out" or Path(value).exists():
        return [value]
    if span := re.fullmatch(r"range\((-?\d+(?:,\s*-?\d+){0,1}(?:,\s*[1-9]\d*)?)\)", value):
        return [str(number) for number in range(*map(int, span[1].split(",")))[: MOST_RUNS + 1]]
    listed = re.fullmatch(r"choice\((.*)\)", value)
    return split_list(f"[{listed[1] if listed else value}]") or [value]


def sweep(keys: Mapping[str, str]) -> None:
    """Run number N goes into ``out/N``. Every run's keys are checked before the first starts."""
    choices = {name: choices_of(name, value) for name, value in keys.items()}
    if not 0 < prod(map(len, choices.values())) <= MOST_RUNS:
        raise InputError(f"A sweep has 1 to {MOST_RUNS} runs. Give fewer values.")
    runs = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    out = [_out(run) for run in runs][0]  # noqa: RUF015 (resolving checks each)
    swept, rows = [name for name, values in choices.items() if len(values) > 1], []
    with reporting_to(Console()), open_output(Settings(out=out), "train --multirun") as output:
        for number, run in enumerate(runs):
            tell(f"Run {number}: {' '.join(f'{name}={run[name]}' for name in swept)}")
            found = load_model(call("train", run | {"out": str(out / str(number))})).metrics
            rows.append([number, *(run[name] for name in swept), *(found.get(a, {}).get(b) for a, b in SCORES)])
        columns = ["run", *swept, *map("_".join, SCORES)]
        with output.file(SUMMARY) as draft:
            write_csv(draft, columns, rows)
        filled = [own for own in zip(columns, *rows, strict=True) if any(cell is not None for cell in own[1:])]
        header, *shown = zip(*([_shown(cell) for cell in own] for own in filled), strict=True)
        table(f"Wrote {out / SUMMARY}", header, shown)


def _shown(cell: object) -> str:
    return "-" if cell is None else f"{cell:.3f}" if isinstance(cell, float) else str(cell)


def _out(keys: Mapping[str, str]) -> Path:
    own = Given({name: value for name, value in keys.items() if name != "config"})
    out: Path = resolve("train", [from_file(own.path(keys["config"])), own] if "config" in keys else [own]).out
    return out
