"""Turns the bands that are wanted of a composite into the table that its kernel follows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cuda_filters.formulas import OPERATIONS, Formula, Instruction
from cuda_filters.sources import constant, enum

VARIABLES = enum("variables.h", "Variable")
REDUCERS = enum("composite.h", "Reducer")
RADAR_REDUCERS = ("median", "min", "max", "amp", "stdDev")
"""The others choose observations by NDVI or NBR, which radar does not measure."""
MONTH = "month"
"""A variable: the month of an observation."""
GAPS = "filled"
"""A variable that has only steps: 1 where a step has no clear observation, and else 0."""
SORT_RUN = constant("sorting.h", "RUN")

_NOTES = enum("observations.h", "Note")
_KEPT = VARIABLES.index("cloud") + 1
_REFLECTANCES, _TEMPERATURE = VARIABLES[:6], "temp"
_FRACTIONS = frozenset(VARIABLES[VARIABLES.index("gv") : VARIABLES.index("fns") + 1])
_LISTS = 4


@dataclass(frozen=True)
class Reduction:
    """One output band, stored as ``(value - offset) / step``."""

    variable: str
    """One of `VARIABLES`, an input band, `MONTH`, `GAPS`, or a name for the formula."""
    reducer: str | int
    """One of `REDUCERS`, or a step of the year from 0, whose median is taken."""
    step: float
    offset: float = 0
    formula: Formula | None = None
    in_decibels: bool = False
    """For radar."""


@dataclass(frozen=True)
class Dates:
    """When each observation was made."""

    months: Sequence[int]
    steps: Sequence[int]
    """The step of the year, from 0. They must not fall from one observation to the next."""
    step_count: int


def plan_composite(
    reductions: Sequence[Reduction | None], bands: Sequence[str], observations: int, dates: Dates | None, is_radar: bool
) -> tuple[NDArray[np.int32], int]:
    """The kernel's ``plan``, as ``composite.h`` lays it out, and the rows of its workspace."""
    step_count = dates.step_count if dates else 0
    outputs = _outputs(reductions, step_count, is_radar)
    gap_bands = outputs.pop(GAPS, {})
    variables = {reduction.variable: reduction for reduction in reductions if reduction}
    rows = _rows(bands, is_radar)
    requests: list[int] = []
    program: list[int] = []
    names: set[str] = set()
    spare_rows = 2 * step_count
    for variable, output in outputs.items():
        reduction = variables[variable]
        formula = reduction.formula or Formula((("name", variable),))
        names |= formula.names
        spare_rows = max(spare_rows, formula.depth)
        encoded = [number for item in formula.instructions for number in _encode(item, rows, is_radar)]
        if reduction.formula is None and variable in VARIABLES and not is_radar:
            requests += [VARIABLES.index(variable), 0, 0]
        else:
            requests += [0, len(program) // 2, len(encoded) // 2]
            program += encoded
        requests += [reduction.in_decibels, any(isinstance(reducer, int) for reducer in output)]
        requests += [output.get(reducer, -1) for reducer in REDUCERS]

    reducers = {reducer for output in outputs.values() for reducer in output}
    wants = [reducer in reducers for reducer in ("median_dry", "median_wet", "at_min_nbr")]
    wants_dates = MONTH in names or step_count > 0
    head = [observations, len(bands), len(outputs), step_count, len(reductions), spare_rows]
    head += [not _FRACTIONS.isdisjoint(names), *wants, wants_dates]
    inputs = [number for band in bands for number in (rows[band], not is_radar and band != _TEMPERATURE)]
    timing = _timing(dates, observations) if wants_dates else [0] * (2 * observations)
    step_bands = [output.get(step, -1) for output in (*outputs.values(), gap_bands) for step in range(step_count)]
    rows_each = _row_of("further") + len(bands) - (0 if is_radar else len(_REFLECTANCES))
    workspace = _LISTS * (observations + SORT_RUN) + spare_rows + observations * rows_each
    return np.array([*head, *inputs, *timing, *requests, *step_bands, *program], np.int32), workspace


def _outputs(reductions: Sequence[Reduction | None], steps: int, is_radar: bool) -> dict[str, dict[str | int, int]]:
    """The output band of each variable and reducer."""
    allowed = {*(RADAR_REDUCERS if is_radar else REDUCERS), *range(steps)}
    outputs: dict[str, dict[str | int, int]] = {}
    for band, reduction in enumerate(reductions):
        if reduction is None:
            continue
        if reduction.reducer not in allowed:
            raise ValueError(f"{reduction} has a reducer that does not apply to these observations")
        if outputs.setdefault(reduction.variable, {}).setdefault(reduction.reducer, band) != band:
            raise ValueError(f"{reduction} is asked for twice")
    return outputs


def _row_of(note: str) -> int:
    return _KEPT + _NOTES.index(note)


def _rows(bands: Sequence[str], is_radar: bool) -> dict[str, int]:
    """The workspace row of each input band, and of the month."""
    if not is_radar and tuple(bands[:6]) != _REFLECTANCES:
        raise ValueError(f"optical bands must begin with {_REFLECTANCES}, but are {bands}")
    further = bands if is_radar else bands[6:]
    rows = {band: _row_of("further") + index for index, band in enumerate(further)}
    if not is_radar:
        rows |= {band: VARIABLES.index(band) for band in bands if band in (*_REFLECTANCES, _TEMPERATURE)}
    return rows | {MONTH: _row_of("month")}


def _encode(instruction: Instruction, rows: dict[str, int], is_radar: bool) -> tuple[int, int]:
    operation, argument = instruction
    if operation != "name":
        return OPERATIONS.index(operation), int(np.array(argument, np.float32).view(np.int32))
    name = str(argument)
    if name in rows:
        return OPERATIONS.index("row"), rows[name]
    if is_radar or name == _TEMPERATURE or name not in VARIABLES:
        raise ValueError(f"{name} is not among the bands of numbers")
    return OPERATIONS.index("variable"), VARIABLES.index(name)


def _timing(dates: Dates | None, observations: int) -> list[int]:
    if dates is None or not len(dates.months) == len(dates.steps) == observations:
        raise ValueError("the month and the steps need the date of every observation")
    is_in_range = all(0 <= step < max(dates.step_count, 1) for step in dates.steps)
    if not is_in_range or list(dates.steps) != sorted(dates.steps):
        raise ValueError(f"the observations' steps must rise from 0 to below {dates.step_count}")
    return [number for date in zip(dates.months, dates.steps, strict=True) for number in date]
