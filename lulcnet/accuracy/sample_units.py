"""The class that a map gives a sample unit: a point, a circle or a polygon."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accuracy.change_classes import CHANGES, ChangeClasses
from lulcnet.accuracy.groupings import NONE, Grouping, Groups, by_block, groups_at
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Grid, describe_bounds, window_slices
from lulcnet.geo.ground import LocalFrame
from lulcnet.geo.rasterization import PixelShapes
from lulcnet.storage.locations import Location

MAX_PIXELS = 4_000_000
"""The most pixels in the bounding box of one unit."""


def unit_class(groups: Groups, centre: int, is_change: bool) -> int:
    """The majority and centre-pixel rule, over the pixels of one unit.

    For change: a change over half of the unit; else a change at the centre; else the stable class that has half.
    For land cover: the class that has half. In both, the centre decides when nothing else does, and breaks ties.
    """
    found, counts = np.unique(groups[groups != NONE], return_counts=True)
    if 2 * counts.sum() < len(groups):  # mostly unseen
        return NONE
    halves: list[int] = sorted(found[2 * counts >= counts.sum()].tolist(), key=lambda group: group != centre)
    changed = [group for group in (*halves, centre) if is_change and group in CHANGES]
    return next(iter(changed + halves), centre)


@dataclass(frozen=True)
class SampleUnits:
    """Sample units in the pixel coordinates of one grid."""

    grid: Grid
    centres: NDArray[np.int64]
    """The row and column of each unit's centre."""
    outlines: NDArray[Any]
    """A polygon, or None for a unit that is one pixel."""

    @classmethod
    def of(
        cls, shapes: gpd.GeoSeries, radii: NDArray[np.float64], grid: Grid, path: Location, rasters: str = "the maps"
    ) -> Self:
        pixels = PixelShapes(shapes, grid, path).pixels
        middles = shapely.centroid(pixels)
        middles = np.where(shapely.intersects(pixels, middles), middles, shapely.point_on_surface(pixels))
        places = np.nan_to_num(shapely.bounds(middles)[:, :2], nan=-1).clip(-1, 2**31)
        centres = np.floor(places[:, ::-1] + 1e-7).astype(np.int64)
        on_grid = ((centres >= 0) & (centres < (grid.height, grid.width))).all(axis=1)
        if not on_grid.any():
            raise InputError(
                f"No sample of {path} lies on {rasters}. They span {describe_bounds(tuple(shapes.total_bounds))} "
                f"and {rasters} {describe_bounds(grid.bounds(shapes.crs))}. Check the place, and the samples' CRS."
            )
        outlines = np.where(on_grid & (shapely.area(pixels) > 0), pixels, np.array(None))
        for index in np.flatnonzero(on_grid & (radii > 0) & shapely.is_missing(outlines)):
            outlines[index] = LocalFrame.of(grid, *places[index]).circle(radii[index])
        if (shapely.area(shapely.envelope(outlines)) > MAX_PIXELS).any():
            raise InputError(f"{path} has a shape of over {MAX_PIXELS:,} pixels. Rasterise it, for reference=.")
        return cls(grid, centres, outlines)

    def at_centres(self, grouping: Grouping, runner: Runner) -> Groups:
        return groups_at(grouping, self.grid, self.centres, runner)

    def by_majority(self, grouping: Grouping, runner: Runner) -> Groups:
        out = self.at_centres(grouping, runner)
        wide = np.flatnonzero(~shapely.is_missing(self.outlines))
        blocks = [wide[block] for block in by_block(self.centres[wide])]
        items = [(self.outlines[block], out[block]) for block in blocks]
        for found, block in zip(runner.map(partial(_label, grouping), items, "Labelling"), blocks, strict=True):
            out[block] = found
        return out


def _box(bounds: Any) -> Window:
    left, top, right, bottom = np.floor(bounds).astype(int).tolist()
    return Window(left, top, right - left + 1, bottom - top + 1)


def _label(grouping: Grouping, item: tuple[NDArray[Any], Groups]) -> list[int]:
    outlines, centres = item
    whole = _box(shapely.total_bounds(outlines))
    groups, found = grouping.read(whole), []
    for outline, centre in zip(outlines, centres.tolist(), strict=True):
        box = _box(outline.bounds)
        rows, cols = np.indices((box.height, box.width)) + np.array([box.row_off, box.col_off])[:, None, None] + 0.5
        inside = groups[window_slices(box, whole)][shapely.contains_xy(outline, cols, rows)]
        found.append(unit_class(inside, centre, isinstance(grouping, ChangeClasses)))
    return found
