"""Ways to sort the pixels of a grid into groups, such as classes or regions, with functions to count and look them
up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import Grid
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.geo.regions import Regions
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.storage.locations import Location

NONE = -1
"""The group of a pixel that is in none."""
BLOCK = 512

Groups = NDArray[np.int32]
Label = int | str


class Grouping(Protocol):
    def read(self, window: Window) -> Groups: ...

    def label(self, group: int) -> Label: ...


@dataclass(frozen=True)
class MapClasses:
    """One year's classes, on any grid."""

    maps: Maps
    year: Year
    grid: Grid

    def read(self, window: Window) -> Groups:
        (codes,) = self.maps.read(window, [self.year], self.grid)
        return np.where(np.isin(codes, self.maps.gaps), np.int32(NONE), codes)

    def label(self, group: int) -> Label:
        return group


class RegionGroups:
    """A pixel is in the smallest region that holds its centre. Outside them all, it is in one more, with no name."""

    def __init__(self, regions: Regions, grid: Grid, path: Location) -> None:
        import geopandas as gpd

        from lulcnet.geo.rasterization import PixelShapes

        shapes = gpd.GeoSeries.from_wkb(list(regions.shapes), crs=regions.crs)
        order = np.argsort([-shape.area for shape in shapes], kind="stable")
        self.names = [regions.names[index] for index in order]
        self._shapes = PixelShapes(shapes.iloc[order], grid, path)

    def read(self, window: Window) -> Groups:
        rasterized = self._shapes.rasterize(window, self._shapes.near(window))
        return np.where(rasterized < 0, np.int32(len(self.names)), rasterized)

    def label(self, group: int) -> Label:
        return self.names[group] if group < len(self.names) else ""


def _count(groupings: Sequence[Grouping], areas: PixelAreas, tile: Tile) -> Tally:
    groups = [grouping.read(tile.window).ravel() for grouping in groupings]
    # Maps come in runs, and sorting runs is far quicker than sorting pixels.
    starts = np.flatnonzero(np.r_[True, np.any([column[1:] != column[:-1] for column in groups], axis=0)])
    units = np.add.reduceat(areas.units(tile.window).ravel(), starts, dtype=np.int64)
    rows = np.column_stack([*(column[starts] for column in groups), np.diff(starts, append=len(groups[0])), units])
    return add_tallies([rows[(rows[:, : len(groups)] != NONE).all(axis=1)]], len(groups))


def count_groups(groupings: Sequence[Grouping], maps: Maps, runner: Runner) -> Tally:
    """A row for each combination of groups that occurs on the maps, followed by its pixels and its units of area."""
    keys, areas = len(groupings), PixelAreas.of(maps.grid)
    tiles = runner.tiles(maps.grid, bytes_per_pixel=80 + 32 * keys, covers=maps.covers)

    def combine(total: Tally, more: Tally) -> Tally:
        return add_tallies([total, more], keys)

    nothing = np.empty((0, keys + 2), np.int64)
    return runner.reduce(partial(_count, groupings, areas), tiles, combine, nothing, "Measuring areas")


def in_unit(areas: PixelAreas, units: Any) -> tuple[Any, str]:
    """Units of area as hectares or, for a map that is not on the Earth, as pixels; and the name of that unit."""
    return (areas.hectares(units), "ha") if areas.known else (units * 1.0, "pixels")


def _read_at_pixels(grouping: Grouping, pixels: NDArray[np.int64]) -> Groups:
    (top, left), (bottom, right) = pixels.min(axis=0).tolist(), pixels.max(axis=0).tolist()
    groups = grouping.read(Window(left, top, right - left + 1, bottom - top + 1))
    return np.asarray(groups[pixels[:, 0] - top, pixels[:, 1] - left])


def by_block(pixels: NDArray[np.int64]) -> list[NDArray[np.intp]]:
    """Group the indices of (row, column) pairs by block, so that each group can be read in one small window."""
    blocks = pixels[:, 0] // BLOCK << 32 | pixels[:, 1] // BLOCK
    order = np.argsort(blocks, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if len(order) else []


def groups_at(grouping: Grouping, grid: Grid, pixels: NDArray[np.int64], runner: Runner) -> Groups:
    """The group at each (row, column); `NONE` off the grid."""
    out = np.full(len(pixels), NONE, np.int32)
    inside = np.flatnonzero(((pixels >= 0) & (pixels < (grid.height, grid.width))).all(axis=1))
    blocks = [inside[block] for block in by_block(pixels[inside])]
    work: Callable[[NDArray[np.int64]], Groups] = partial(_read_at_pixels, grouping)
    for found, block in zip(runner.map(work, [pixels[b] for b in blocks], "Reading points"), blocks, strict=True):
        out[block] = found
    return out


def labels_of(grouping: Grouping, groups: NDArray[Any]) -> list[Label | None]:
    return [None if group == NONE else grouping.label(group) for group in groups.tolist()]
