"""``train --multirun``: one run for each combination of the values that are separated by commas."""

import re
from collections.abc import Mapping
from itertools import product
from math import prod
from pathlib import Path

from lulcnet.commands.call import call, layers_of, resolve
from lulcnet.errors import InputError
from lulcnet.io.tables import write_csv
from lulcnet.messages import inform, show_table
from lulcnet.models.folder import read_model
from lulcnet.outputs.folder import open_output
from lulcnet.settings.keys import Settings
from lulcnet.settings.values import split_list

MAX_RUNS = 1000
SUMMARY = "sweep.csv"
SCORES = [(split, name) for split in ("validation", "test") for name in ("overall_accuracy", "macro_f1")]


def choices_of(name: str, value: str) -> list[str]:
    """``a,b``, ``[1,2],[3]``, ``choice(a,b)`` or ``range(0,3)``. A path that exists is one value."""
    if name == "out" or Path(value).exists():
        return [value]
    span = re.fullmatch(r"range\((-?\d+(?:,\s*-?\d+){0,1}(?:,\s*[1-9]\d*)?)\)", value)
    if span:
        return [str(number) for number in range(*map(int, span[1].split(",")))[: MAX_RUNS + 1]]
    listed = re.fullmatch(r"choice\((.*)\)", value)
    return split_list(f"[{listed[1] if listed else value}]") or [value]


def sweep(keys: Mapping[str, str]) -> None:
    """Run number N goes into ``out/N``. Every run's keys are checked before the first starts."""
    choices = {name: choices_of(name, value) for name, value in keys.items()}
    if not 0 < prod(map(len, choices.values())) <= MAX_RUNS:
        raise InputError(f"A sweep has 1 to {MAX_RUNS} runs. Give fewer values.")
    runs = [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]
    settings = [resolve("train", layers_of(run)) for run in runs]
    out = settings[0].out
    swept, rows = [name for name, values in choices.items() if len(values) > 1], []
    with open_output(Settings(out=out), "train --multirun") as output:
        for number, run in enumerate(runs):
            inform(f"Run {number}: {' '.join(f'{name}={run[name]}' for name in swept)}")
            found = read_model(call("train", run | {"out": str(out / str(number))})).metrics
            rows.append([number, *(run[name] for name in swept), *(found.get(a, {}).get(b) for a, b in SCORES)])
        columns = ["run", *swept, *map("_".join, SCORES)]
        with output.file(SUMMARY) as staged:
            write_csv(staged, columns, rows)
        filled = [column for column in zip(columns, *rows, strict=True) if any(cell is not None for cell in column[1:])]
        header, *shown = zip(*([_shown(cell) for cell in column] for column in filled), strict=True)
        show_table(f"Wrote {out / SUMMARY}", header, shown)


def _shown(cell: object) -> str:
    return "-" if cell is None else f"{cell:.3f}" if isinstance(cell, float) else str(cell)
