"""Runs a chain of steps over a cube."""

from collections.abc import Iterable, Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from cuda_filters.classes import count_changes
from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.morphology import reshape_classes
from cuda_filters.patches import incidence, min_transition, spatial
from cuda_filters.steps import MAX_YEARS, Canopy, Incidence, MinTransition, PatchStep, ShapeStep, Spatial, Step
from cuda_filters.temporal import Counting, run_fused, step_tables


def apply(
    cube: Array, steps: Iterable[Step], *, keep_years: Sequence[int] = (), canopy_height: Array | None = None
) -> Array:
    """Filter a cube. Neighbouring per-pixel steps are fused into one pass.

    Args:
        cube: uint8 (years, rows, cols), NumPy or CuPy, with 0 for a gap. It is not modified.
        steps: What to do, in order.
        keep_years: Indices of years that every step reads and none changes.
        canopy_height: Metres, (rows, cols), for a `Canopy` step. NaN is unknown.

    Returns:
        A new cube on the same device.
    """
    with device_of(cube).current():
        return _run(cube, list(steps), keep_years, canopy_height, None)[0]


def apply_counting(
    cube: Array, steps: Sequence[Step], counting: Counting, keep_years: Sequence[int], canopy_height: Array | None
) -> tuple[Array, list[NDArray[np.int64]]]:
    """`apply`, and for each step the cells that it changed, as ``[year, from, to]`` on the host."""
    with device_of(cube).current():
        return _run(cube, steps, keep_years, canopy_height, counting)


def restore_guarded(before: Array, after: Array, step: Step, keep_years: Sequence[int]) -> None:
    """Give `after` its old values back where a step's ``skip_years`` or ``exclude``, or `keep_years`, guard them."""
    guards = step_tables(step, keep_years)
    if guards.any():
        launch("restore", before.size, before, after, before[0].size, device_of(before).put(guards))


def _run(
    cube: Array, steps: Sequence[Step], keep_years: Sequence[int], height: Array | None, counting: Counting | None
) -> tuple[Array, list[NDArray[np.int64]]]:
    device = device_of(cube)
    _check(cube, steps, keep_years, height)
    cube = device.put(cube)
    out, spare = device.empty(cube.shape, np.uint8), None
    changes: list[NDArray[np.int64]] = []
    if cube.size == 0:
        return out, changes
    height = device.put(np.empty(1, np.float32) if height is None else height).astype(np.float32, copy=False)
    groups = [(kind, list(run)) for kind, run in groupby(steps, lambda step: isinstance(step, PatchStep | ShapeStep))]
    for on_patches, group in groups or [(False, [])]:
        if not on_patches:
            changes.extend(run_fused(cube, out, group, keep_years, height, counting))
            cube = out
            continue
        for step in group:
            is_guarded = step_tables(step, keep_years).any()
            if out is cube and (counting or is_guarded):  # the steps work in place, but these need the old values
                out, spare = device.empty(cube.shape, np.uint8) if spare is None else spare, out
            _run_on_patches(cube, out, step, keep_years)
            restore_guarded(cube, out, step, keep_years)
            if counting:
                changes.append(count_changes(cube, out, *counting))
            cube = out
    return out, changes


def _run_on_patches(cube: Array, out: Array, step: Step, keep_years: Sequence[int]) -> None:
    match step:
        case Spatial():
            spatial(cube, out, step)
        case Incidence():
            incidence(cube, out, step)
        case MinTransition():
            min_transition(cube, out, step, keep_years)
        case ShapeStep():
            reshape_classes(cube, out, step)


def _check(cube: Array, steps: Sequence[Step], keep_years: Sequence[int], height: Array | None) -> None:
    if cube.dtype != np.uint8:
        raise TypeError(f"cube must be uint8, not {cube.dtype}")
    if cube.ndim != 3 or len(cube) > MAX_YEARS:
        raise ValueError(f"cube must be (years, rows, cols) with at most {MAX_YEARS} years, not {cube.shape}")
    for step in steps:
        if not isinstance(step, Step):
            raise TypeError(f"{step!r} is not a step, such as GapFill()")
        if isinstance(step, Canopy) and (height is None or height.shape != cube.shape[1:]):
            raise ValueError(f"Canopy needs canopy_height= of shape {cube.shape[1:]}")
    for year in [*keep_years, *(year for step in steps for year in step.skip_years)]:
        if not 0 <= year < len(cube):
            raise ValueError(f"years are indices from 0 to {len(cube) - 1}, not {year}")
