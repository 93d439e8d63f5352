"""Named regions that share out the pixels of any grid, so that each pixel has exactly one.

A pixel belongs to the region that holds its centre; where regions overlap, to the smallest. One in a
sliver between regions, or outside them all, goes to the nearest. Everything is worked out in fixed
blocks anchored to the grid, so the answer does not depend on the window that is asked for.
"""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError, join_names
from lulcnet.geo.geometry import single_polygons
from lulcnet.geo.grid import Grid, describe_bounds, overlap, window_slices
from lulcnet.messages import notice
from lulcnet.storage.locations import Location

FORMAT = 1
BLOCK = 512
COARSENESS = 8
"""Outside all regions, the nearest is found for whole cells of pixels.

A cell is at most 1/8 as wide as its distance.
"""
_CHAIN = 8
"""Segments in each piece of border that is indexed."""


@dataclass(frozen=True)
class Regions:
    """Named polygons as plain data, which can be pickled, compared and converted to JSON."""

    names: tuple[str, ...]
    shapes: tuple[bytes, ...]
    """Each region's polygons, as WKB."""
    crs: str | None

    def on(self, grid: Grid) -> "RasterizedRegions":
        return RasterizedRegions(self, grid)

    def as_json(self) -> dict[str, Any]:
        """What `from_json` reads back. It also serves for fingerprints."""
        shapes = [base64.b64encode(shape).decode() for shape in self.shapes]
        return {"format": FORMAT, "names": list(self.names), "crs": self.crs, "shapes": shapes}

    @classmethod
    def from_json(cls, values: Mapping[str, Any], file: Location) -> Self:
        import pyproj
        import shapely

        try:
            if values["format"] != FORMAT:
                raise InputError(f"The regions in {file} are from a newer lulcnet. Upgrade lulcnet.")
            shapes = tuple(base64.b64decode(shape, validate=True) for shape in values["shapes"])
            regions = cls(tuple(map(str, values["names"])), shapes, values["crs"])
            if regions.crs:
                pyproj.CRS(regions.crs)
            if len(shapes) != len(regions.names) or not shapely.area(shapely.from_wkb(shapes)).min() > 0:
                raise ValueError
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, shapely.errors.ShapelyError, pyproj.exceptions.CRSError):
            raise InputError(f"The regions in {file} are damaged. Make the file again.") from None
        return regions


def region_name(value: Any) -> str:
    """The name of a region, alike whether a number was saved as 7, 7.0 or text."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else " ".join(str(value).split())


class RasterizedRegions:
    """Regions on one grid. It pickles, and threads may share it."""

    def __init__(self, regions: Regions, grid: Grid) -> None:
        import geopandas as gpd
        import shapely

        from lulcnet.geo.polygon_edges import with_edges
        from lulcnet.geo.rasterization import PixelShapes

        self.names, self.grid = regions.names, grid
        shapes = shapely.from_wkb(regions.shapes)
        self._by_size = np.argsort(shapely.area(shapes), kind="stable").astype(np.int32)
        parts, ranks = single_polygons(shapes[self._by_size])
        left, bottom, right, top = self._bounds = tuple(shapely.total_bounds(parts))
        # A long straight edge is a curve in another CRS.
        parts = shapely.segmentize(parts, max(right - left, top - bottom) / 500)
        pixels = PixelShapes(gpd.GeoSeries(parts, crs=regions.crs), grid, Path("regions=")).pixels
        self._crs = regions.crs
        invalid = ~shapely.is_valid(pixels)
        pixels[invalid] = shapely.make_valid(pixels[invalid], method="structure", keep_collapsed=False)
        parts, origins = single_polygons(pixels)
        if not len(parts):
            raise self._elsewhere()
        # A rank is a place in the order of size: the lowest wins.
        self._parts, self._ranks = shapely.STRtree(parts), ranks[origins]
        self._prepared = with_edges(parts)
        chains, owners = _border_chains(parts)
        self._borders, self._border_ranks = shapely.STRtree(chains), self._ranks[owners]

    def _elsewhere(self) -> InputError:
        return InputError(
            f"No region touches the rasters. The regions span {describe_bounds(self._bounds)} and the rasters "
            f"{describe_bounds(self.grid.bounds(self._crs))}. Check that regions= is of this place, and its CRS."
        )

    def check_cover(self) -> None:
        """Refuse regions that miss the grid, and say so if they leave much of it out."""
        import shapely

        whole = shapely.box(0, 0, self.grid.width, self.grid.height)
        near = self._parts.query(whole)
        areas = shapely.area(shapely.clip_by_rect(self._parts.geometries[near], *whole.bounds))
        share = areas.sum() / whole.area
        if not share:
            raise self._elsewhere()
        beyond = np.setdiff1d(self._by_size, self._by_size[self._ranks[near[areas > 0]]])
        if len(beyond):
            notice(f"The region {join_names((self.names[index] for index in beyond), 5)} lies outside the rasters.")
        if share < 0.9:
            notice(f"The regions cover {share:.0%} of the rasters. Other pixels go to the nearest region.")

    def rasterize(self, window: Window) -> NDArray[np.int32]:
        """For each pixel, its region as an index into `names`."""
        out = np.empty((window.height, window.width), np.int32)
        tops = range(window.row_off // BLOCK * BLOCK, window.row_off + window.height, BLOCK)
        lefts = range(window.col_off // BLOCK * BLOCK, window.col_off + window.width, BLOCK)
        for top, left in product(tops, lefts):
            block = Window(left, top, BLOCK, BLOCK)
            shared = overlap(block, window)
            out[window_slices(shared, window)] = self._block(top, left)[window_slices(shared, block)]
        return out

    @lru_cache(maxsize=32)  # noqa: B019 (each year asks for the same blocks, and few maps are ever made)
    def _block(self, top: int, left: int) -> NDArray[np.int32]:
        import shapely

        from lulcnet.geo.rasterization import rasterize_shapes

        box = shapely.box(left, top, left + BLOCK, top + BLOCK)
        near = np.sort(self._parts.query(box))[::-1]
        ranks = rasterize_shapes(self._prepared[near], self._ranks[near].tolist(), Window(left, top, BLOCK, BLOCK))
        self._fill_from_nearest(ranks, top, left)
        return np.asarray(self._by_size[ranks])

    def _fill_from_nearest(self, ranks: NDArray[np.int32], top: int, left: int) -> None:
        """Halve square cells until one region is plainly the nearest, or the cell is small for its distance."""
        import shapely

        side = BLOCK
        while (ranks < 0).any():
            cells = ranks.reshape(BLOCK // side, side, BLOCK // side, side)
            rows, cols = np.nonzero((cells < 0).any(axis=(1, 3)))
            x, y = left + (cols + 0.5) * side, top + (rows + 0.5) * side
            (cell, chain), distances = self._borders.query_nearest(shapely.points(x, y), return_distance=True)
            nearest, distance = np.full(len(x), len(self.names)), np.zeros(len(x))
            np.minimum.at(nearest, cell, self._border_ranks[chain])
            distance[cell] = distances
            settled = np.ones(len(x), bool)
            if side > 1:
                reach = distance + 1.5 * side
                cell, chain = self._borders.query(shapely.box(x - reach, y - reach, x + reach, y + reach))
                settled[cell[self._border_ranks[chain] != nearest[cell]]] = False
                settled |= distance >= COARSENESS * side
            chosen = np.full((BLOCK // side, 1, BLOCK // side, 1), -1, np.int32)
            chosen[rows[settled], 0, cols[settled], 0] = nearest[settled]
            np.copyto(cells, chosen, where=cells < 0)
            side //= 2


def _border_chains(polygons: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The borders cut into short lines, which a tree searches quickly, and the polygon of each."""
    import shapely

    rings, owners = shapely.get_rings(polygons, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    index = np.arange(len(points))
    first, last = np.searchsorted(ring, ring), np.searchsorted(ring, ring, "right") - 1
    starts = np.flatnonzero(((index - first) % _CHAIN == 0) & (index < last))
    picks = np.minimum(starts[:, None] + np.arange(_CHAIN + 1), last[starts, None])
    return shapely.linestrings(points[picks]), owners[ring[starts]]
