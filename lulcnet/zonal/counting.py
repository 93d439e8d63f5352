"""Areas by class and by transition, for every year and zone in one pass.

A tally's rows are zone, key, pixels and area units. A key packs a time (a year's index or, after the years,
a period's), the class before and the class after, because tallies of many zones run to millions of rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cuda_filters.change import Pairs, cross_tabulate
from cuda_filters.device import Array
from cuda_filters.launch import device_of
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.outputs.tile_tasks import Result
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.zonal.periods import Period, as_indices

NO_DATA = 1 << 16
"""The class of nodata in a key."""
KEYS = 2
TABLE_CELLS = 1 << 19
"""Zones are counted in batches whose tables have about so many cells."""
_CLASS_BITS = 17

Runs: TypeAlias = NDArray[np.int64]
"""Rows of zone, flat index in the window of the first pixel, and length; sorted by zone."""


def pack(time: Any, before: Any, after: Any) -> Any:
    return (time << _CLASS_BITS | before) << _CLASS_BITS | after


def class_after(keys: Any) -> Any:
    return keys & (1 << _CLASS_BITS) - 1


def unpack(keys: Any) -> tuple[Any, Any, Any]:
    return keys >> 2 * _CLASS_BITS, class_after(keys >> _CLASS_BITS), class_after(keys)


def no_rows() -> Tally:
    return np.empty((0, KEYS + 2), np.int64)


def whole_tile_runs(tile: Tile) -> Runs:
    """All of a tile, as zone 0."""
    rows, cols = np.arange(tile.window.height), tile.window.width
    return np.column_stack([0 * rows, rows * cols, np.full_like(rows, cols)])


def tally_cube(cube: Array, class_index: ClassIndex, units: NDArray[np.int32], runs: Runs, periods: Pairs) -> Tally:
    """The tally of a cube of codes. Those that `class_index` lacks are nodata."""
    values = class_index.codes
    if cube.dtype != np.uint8:
        cube, values = class_index.pack(cube), tuple(class_index.bytes_of(values))
    codes, weights = class_index.table(NO_DATA), device_of(cube).put(units)
    zones, slots = np.unique(runs[:, 0], return_inverse=True)
    batch = max(1, TABLE_CELLS // ((len(cube) + len(periods)) * len(codes) ** 2))
    times = np.arange(len(cube) + len(periods))[:, None, None]
    year_keys, period_keys = pack(times[: len(cube)], 0, codes), pack(times[len(cube) :], codes[:, None], codes)
    parts = [no_rows()]
    for first in range(0, len(zones), batch):
        in_batch = slice(*np.searchsorted(slots, [first, first + batch]))
        numbered = np.column_stack([slots[in_batch] - first, runs[in_batch, 1:]])
        tables = cross_tabulate(cube, values, weights, numbered, periods)
        for (pixels, area), keys in zip(tables, (year_keys, period_keys), strict=True):
            found = np.flatnonzero(pixels != 0)
            zone, cell = np.divmod(found, max(keys.size, 1))
            parts.append(np.column_stack([zones[first + zone], keys.take(cell), pixels.take(found), area.take(found)]))
    return np.concatenate(parts)


@dataclass(frozen=True)
class AreaCounter:
    """The work of counting one tile."""

    maps: Maps
    areas: PixelAreas
    periods: Sequence[Period]
    runs: Callable[[Tile], Runs] = whole_tile_runs

    @property
    def bytes_per_pixel(self) -> int:
        return len(self.maps.years) * (1 + 2 * np.dtype(self.maps.dtype).itemsize) + 48

    def __call__(self, tile: Tile) -> Result:
        return Result(tally=self.tally(tile))

    def tally(self, tile: Tile) -> Tally:
        runs = self.runs(tile)
        if not len(runs):
            return no_rows()
        return self.count(tile, self.maps.read(tile.window), self.areas.units(tile.window), runs)

    def count(self, tile: Tile, codes: Array, units: NDArray[np.int32], runs: Runs) -> Tally:
        codes = tile.device.put(codes)
        # The not-observed class is ground too, so it keeps a row of its own.
        class_index = ClassIndex.of(codes, [self.maps.nodata])
        pairs = as_indices(self.periods, self.maps.years)
        return tally_cube(codes, class_index, units, runs, pairs)


class ClassArea(NamedTuple):
    year: Year
    code: int
    pixels: int
    hectares: float


class Transition(NamedTuple):
    """A class is None where that year has no data."""

    year_from: int
    year_to: int
    class_from: int | None
    class_to: int | None
    pixels: int
    hectares: float


def sum_tiles(work: Callable[[Tile], Tally], maps: Maps, runner: Runner, bytes_per_pixel: int) -> Tally:
    """Add up the tallies of all tiles, with no output folder to resume from."""
    tiles = runner.tiles(
        maps.grid, bytes_per_pixel=bytes_per_pixel, on_device=True, striped=maps.is_striped, covers=maps.covers
    )
    return runner.reduce(work, tiles, lambda *both: add_tallies(both, KEYS), no_rows(), "Counting")


def as_rows(
    tally: Tally, years: Sequence[Year], periods: Sequence[Period], areas: PixelAreas
) -> tuple[list[ClassArea], list[Transition]]:
    """The tally of one zone, as plain rows."""
    coverage, transitions = [], []
    for _, key, pixels, units in tally.tolist():
        time, before, after = unpack(key)
        if time < len(years):
            coverage.append(ClassArea(years[time], after, pixels, areas.hectares(units)))
        else:
            before, after = (None if code == NO_DATA else code for code in (before, after))
            first, last = periods[time - len(years)]
            transitions.append(Transition(first, last, before, after, pixels, areas.hectares(units)))
    return coverage, transitions


def count_areas(maps: Maps, runner: Runner, periods: Sequence[Period] = ()) -> tuple[list[ClassArea], list[Transition]]:
    """Coverage by year and transitions by period, of the whole map. Hectares are NaN without a CRS."""
    counter = AreaCounter(maps, PixelAreas.of(maps.grid), periods)
    tally = sum_tiles(counter.tally, maps, runner, counter.bytes_per_pixel)
    return as_rows(tally, maps.years, periods, counter.areas)
