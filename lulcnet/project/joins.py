"""The step in each class's area where a theme passes from one model to the next."""

import statistics
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from lulcnet.io.csv_writing import write_csv
from lulcnet.io.tables import read_table
from lulcnet.messages import notice, show_table
from lulcnet.outputs.folder import OutputFolder
from lulcnet.project.plan import Stage
from lulcnet.project.themes import JOINS

TABLE = "joins.csv"
UNUSUAL, NOTICEABLE = 3, 0.01
"""A step gets a notice if it is so many times the usual yearly change, and so large a share of the class."""


class Step(NamedTuple):
    theme: str
    year_before: int
    year_after: int
    code: int
    class_name: str
    before: float
    after: float
    step: float
    usual_change: float | None
    """The median size of the change between the other years."""
    unit: str


def write_joins(stages: Sequence[Stage], output: OutputFolder) -> None:
    steps = [step for stage in stages if _measures_joins(stage) for step in _steps(stage, stages)]
    if not steps:
        return
    with output.file(TABLE) as staged:
        write_csv(staged, [{"code": "class"}.get(name, name) for name in Step._fields], steps)
    rows = []
    for step in steps:
        usual = "" if step.usual_change is None else f"{step.usual_change:,.0f}"
        rows.append([f"{step.theme}: {step.class_name}", str(step.year_after), f"{step.step:+,.0f}", usual])
        if abs(step.step) > max(UNUSUAL * (step.usual_change or 0), NOTICEABLE * max(step.before, step.after)):
            notice(
                f"In the theme {step.theme}, {step.class_name} changes by {step.step:+,.0f} {step.unit} in "
                f"{step.year_after}, where another model takes over. Some of that may not be change on the ground."
            )
    show_table(
        "Steps where the model changes", ["class", "year", f"step, {steps[0].unit}", "usual yearly change"], rows
    )


def _measures_joins(stage: Stage) -> bool:
    return stage.command == "stats" and stage.folder.endswith(f"/{JOINS}")


def _steps(stage: Stage, stages: Sequence[Stage]) -> Iterator[Step]:
    theme_folder = stage.folder.removesuffix(JOINS)
    spans = [one.settings.years for one in stages if one.command == "infer" and one.folder.startswith(theme_folder)]
    table = read_table(stage.settings.out / "coverage.csv")
    column, unit = ("area_ha", "ha") if table["area_ha"].notna().all() else ("pixels", "pixels")
    areas = table.pivot_table(column, ["class", "class_name"], "year", "sum", fill_value=0)
    pairs = list(pairwise(areas.columns.tolist()))
    joins = [pair for pair in pairs if not any(set(pair) <= set(span) for span in spans)]
    for (code, name), area in areas.iterrows():
        others = [abs(area[after] - area[before]) for before, after in pairs if (before, after) not in joins]
        for before, after in joins:
            figures = (
                area[before],
                area[after],
                area[after] - area[before],
                statistics.median(others) if others else None,
            )
            yield Step(theme_folder.split("/")[1], before, after, code, name, *figures, unit)
