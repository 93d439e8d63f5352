"""Compiles neighbouring per-pixel steps into one program for the ``temporal`` kernel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import GRAIN, device_of, launch
from cuda_filters.sources import constant, enum
from cuda_filters.steps import Canopy, FirstYear, Frequency, GapFill, LastYear, Stabilise, Step, Window

OPERATIONS = enum("temporal.h", "Operation")
USUAL_YEARS = constant("temporal.h", "USUAL_YEARS")
MAX_TABLES = 8
"""Each CPU thread counts changes into a table of its own."""


class Counting(NamedTuple):
    """Which changes to count: those between classes below `classes`, within rows and columns."""

    classes: int
    inner: tuple[slice, slice]


def step_tables(step: Step, keep_years: Sequence[int], classes: Sequence[int] | None = ()) -> NDArray[np.uint8]:
    """The kernel's ``Tables``: each class's priority, the excluded classes and the skipped years."""
    rows = np.zeros((3, 256), np.uint8)
    ordered = list(range(1, 256) if classes is None else dict.fromkeys(classes))
    rows[0, ordered] = range(len(ordered), 0, -1)
    rows[0, list(step.exclude)] = 0
    rows[1, list(step.exclude)] = 1
    rows[2, [*step.skip_years, *keep_years]] = 1
    return rows


def _instruction(step: Step, years: int) -> tuple[str, Sequence[int] | None, tuple[float, float, float]]:
    match step:
        case GapFill():
            return "gap_fill", (), (0, 0, 0)
        case Window():
            return "window", step.classes, (step.years, 0, 0)
        case FirstYear():
            return "first_year", step.classes, (0, 0, 0)
        case LastYear():
            return "last_year", step.classes, (0, 0, 0)
        case Frequency():
            return "frequency", step.classes, (step.min_years or -(-years // 10), step.keep_ends, 0)
        case Canopy():
            return "canopy", (), (step.above, step.from_, step.to)
        case Stabilise():
            return "stabilise", step.over, (step.max_years, step.class_, 0)
    raise TypeError(f"{step!r} is not a step")


def run_fused(
    cube: Array, out: Array, steps: Sequence[Step], keep_years: Sequence[int], height: Array, counting: Counting | None
) -> NDArray[np.int64]:
    """Write `cube` after `steps` into `out`, which may be `cube` itself. Returns each step's changes, if counting."""
    device = device_of(cube)
    years, rows, cols = cube.shape
    program, tables = [], []
    for step in steps:
        operation, classes, numbers = _instruction(step, years)
        guards = step_tables(step, keep_years, classes)
        if isinstance(step, Stabilise):
            guards[0, list(step.over)] = 1  # an excluded class still belongs to a run
        program.append((OPERATIONS.index(operation), guards[1:].any(), *numbers))
        tables.append(guards)
    code = device.put(np.array(program, np.float32)), device.put(np.array(tables, np.uint8))
    pixels, side = rows * cols, counting.classes if counting else 0
    counted = device.zeros((rows, cols) if counting else (1,), np.uint8)
    if counting:
        counted[counting.inner] = 1
    parts = min(device.threads, MAX_TABLES) if counting else device.threads
    part = -(-pixels // (parts * GRAIN)) * GRAIN
    counts = device.zeros((parts, len(steps), years, side, side), np.int64)
    launch(
        "temporal" if years <= USUAL_YEARS else "temporal_long",
        pixels,
        cube,
        out,
        years,
        pixels,
        *code,
        len(steps),
        height,
        counted,
        counts,
        side,
        part,
        grain=part,
    )
    changes: NDArray[np.int64] = device.get(counts).sum(axis=0)
    return changes
