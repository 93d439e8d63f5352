"""What is made from finished maps: integration, transitions, deforestation and areas by zone."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuda_filters.chain import apply
from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.sources import enum
from cuda_filters.steps import GapFill

ANTHROPIC, VEGETATION, OTHER = (enum("change.h", "Cover").index(n) for n in ("anthropic", "primary", "other_cover"))
SECONDARY = enum("change.h", "Cover").index("secondary")
"""Vegetation that the legend itself calls secondary."""
UNOBSERVED = 255
_PERSISTENCE = enum("change.h", "Persistence")

Pairs = Sequence[tuple[int, int]]
"""The indices of an earlier and a later year."""


def highest(a: Array, b: Array) -> Array:
    """The greater of two uint8 arrays, cell by cell."""
    if a.shape != b.shape:
        raise ValueError(f"the arrays differ in shape: {a.shape} and {b.shape}")
    out = device_of(a).empty(a.shape, np.uint8)
    launch("keep_highest", a.size, a, b, out)
    return out


def _checked(periods: Pairs, years: int) -> NDArray[np.int64]:
    pairs = np.array(periods, np.int64).reshape(-1, 2)
    if ((pairs < 0) | (pairs >= years)).any():
        raise ValueError(f"periods are pairs of indices from 0 to {years - 1}, not {periods}")
    return pairs


def code_pairs(cube: Array, periods: Pairs, table: NDArray[np.uint16]) -> Array:
    """``table[cube[earlier], cube[later]]`` for each period. Classes past the table's end give 0."""
    device = device_of(cube)
    years, rows, cols = cube.shape
    whole = np.zeros((256, 256), np.uint16)
    whole[: table.shape[0], : table.shape[1]] = table
    out = device.empty((len(periods), rows, cols), np.uint16)
    launch("code_pairs", out.size, cube, device.put(_checked(periods, years)), device.put(whole), out, rows * cols)
    return out


def cross_tabulate(
    cube: Array, classes: Sequence[int], weights: Array, runs: NDArray[np.int64], periods: Pairs
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Count the classes of every year, and the transitions of some periods, zone by zone.

    Args:
        cube: uint8 (years, rows, cols).
        classes: The values to count, as classes 1, 2 and so on. All others are class 0.
        weights: int32 (rows, cols), such as areas.
        runs: On the host, rows of zone, flat index of the first pixel, and length. Zones may overlap.
        periods: For the transitions.

    Returns:
        On the host, ``[measure, zone, year, class]`` and ``[measure, zone, period, from, to]``, where measure
        0 is pixels and 1 is weight. Class 0 is not counted in the first table, nor 0 to 0 in the second.
    """
    device = device_of(cube)
    years, rows, cols = cube.shape
    if weights.shape != (rows, cols) or (runs < 0).any() or (runs[:, 1] + runs[:, 2] > rows * cols).any():
        raise ValueError(f"weights and runs must fit planes of {rows} x {cols}")
    starts = _checked(periods, years)[:, 0]
    numbers = {pair: place for place, pair in enumerate(dict.fromkeys([*pairwise(range(-1, years)), *periods]))}
    places, side = np.zeros(256, np.uint8), len(classes) + 1
    places[list(classes)] = range(1, side)
    shape = int(runs[:, 0].max(initial=-1)) + 1, len(numbers), side, side
    measures = [device.zeros(shape, np.int64) for _ in range(2)]
    tables = device.put(places), weights, device.put(runs), device.put(np.array(list(numbers), np.int64))
    sizes = rows * cols, len(runs), len(numbers), side
    launch("tabulate_runs", len(numbers) * len(runs), cube, *tables, *measures, *sizes, grain=len(runs))

    changes = np.stack([device.get(measure) for measure in measures])
    left = np.einsum("mzpft->mzpf", changes)
    coverage = np.cumsum(np.einsum("mzpft->mzpt", changes[:, :, :years]) - left[:, :, :years], axis=2)
    chosen, diagonal = np.array([numbers[pair] for pair in periods], np.intp), np.arange(1, side)
    matrices = changes.take(chosen, axis=2)
    matrices[..., diagonal, diagonal] = (coverage.take(starts, axis=2) - left.take(chosen, axis=2))[..., 1:]
    coverage[..., 0] = matrices[..., 0, 0] = 0
    return coverage, matrices


class History(NamedTuple):
    """Cubes of uint8. A pixel that was never observed is 0 in `annual` and `UNOBSERVED` in the others."""

    annual: Array
    """1 anthropic, 2 primary, 3 secondary, 4 loss of primary, 5 regrowth, 6 loss of secondary, 7 other."""
    cumulative: Array
    """1 from the first loss on."""
    secondary: Array
    """1 in secondary vegetation."""
    secondary_age: Array


def follow_vegetation(groups: Array, years: Sequence[int], from_state: bool = False) -> History:
    """Loss and regrowth, by the persistence rules if the years are consecutive and at once if not.

    Args:
        groups: uint8 (years, rows, cols) of `VEGETATION`, `SECONDARY`, `ANTHROPIC`, `OTHER`, and 0 for a gap.
        years: The calendar year of each map, ascending.
        from_state: Judge the years before a change by the pixel's state, and not by its class in the maps. Then two
            anthropic years running are always a loss, however short the series before them.
    """
    steps = np.diff(years, prepend=years[0] - 1)
    if len(steps) != len(groups) or (steps < 1).any():
        raise ValueError(f"years must ascend, one for each of the {len(groups)} maps, not {years}")
    device = device_of(groups)
    rule = _PERSISTENCE.index("at_once" if (steps > 1).any() else "of_state" if from_state else "of_maps")
    filled = apply(groups, [GapFill()])
    out = History(*(device.empty(groups.shape, np.uint8) for _ in History._fields))
    pixels = groups.size // len(groups)
    gaps = device.put(steps.clip(max=255).astype(np.uint8))
    launch("follow_vegetation", pixels, filled, gaps, *out, len(groups), pixels, rule)
    return out
