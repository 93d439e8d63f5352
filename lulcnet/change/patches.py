"""Patches of one class as polygons. Each tile outlines its own, and those that meet at a tile's edge are joined."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.features import shapes
from rasterio.windows import Window
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cuda_filters.classes import distinct
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.zonal.counting import Runs
from lulcnet.zonal.crossed_zones import spread
from lulcnet.zonal.zone_layers import Zones

CLASS, FIRST_PIXEL, PIXELS, UNITS = range(4)
"""The columns of `Patches.facts`. A pixel's number counts along the rows of the whole grid."""


@dataclass(frozen=True)
class Patches:
    """The patches of one year, in a tile or in the whole map. A patch is a row of `facts`."""

    facts: NDArray[np.int64]
    outlines: NDArray[Any]
    """In the grid's pixels."""
    shares: list[Tally]
    """Rows of patch, value and pixels: first for the later classes, then for each layer of zones."""
    rim: NDArray[np.int64]
    """Rows of pixel and patch, for the pixels on the tile's edge."""
    too_small: NDArray[np.int64]
    """The number of patches that were left out, and of their pixels."""


@dataclass(frozen=True)
class PatchOutliner:
    maps: Maps
    classes: tuple[int, ...]
    """Empty for every class."""
    connectivity: int
    areas: PixelAreas
    min_units: float
    later: Maps
    """Its last year gives the later classes."""
    layers: Sequence[Zones]

    def in_tile(self, years: Sequence[Year], tile: Tile) -> list[Patches]:
        cube, units = self.maps.read(tile.window, years), self.areas.units(tile.window)
        (later,) = self.later.read(tile.window, self.later.years[-1:], self.maps.grid)
        runs = [layer.runs(tile) for layer in self.layers]
        return [self._outline(plane, units.ravel(), later.ravel(), runs, tile.window) for plane in cube]

    def _label(self, plane: NDArray[Any]) -> NDArray[np.int32]:
        """Patches count from 1."""
        labels, count = np.zeros(plane.shape, np.int32), 0
        neighbours = ndimage.generate_binary_structure(2, self.connectivity // 4)
        found = set(distinct(plane).tolist())
        for code in sorted(found & set(self.classes) if self.classes else found - set(self.maps.gaps)):
            is_class = plane == code
            class_labels, class_count = ndimage.label(is_class, neighbours)
            np.add(class_labels, count, out=labels, where=is_class)
            count += class_count
        return labels

    def _outline(
        self, plane: NDArray[Any], units: NDArray[Any], later: NDArray[Any], runs: Sequence[Runs], window: Window
    ) -> Patches:
        labels = self._label(plane)
        pixels = np.flatnonzero(labels)
        patch = labels.take(pixels).astype(np.int64) - 1
        rows, cols = np.divmod(pixels, window.width)
        in_grid = (rows + window.row_off) * self.maps.grid.width + cols + window.col_off
        facts = np.zeros((patch.max(initial=-1) + 1, 4), np.int64)
        facts[patch, CLASS], facts[:, FIRST_PIXEL] = plane.take(pixels), np.iinfo(np.int64).max
        np.minimum.at(facts[:, FIRST_PIXEL], patch, in_grid)
        facts[:, PIXELS], facts[:, UNITS] = np.bincount(patch), np.bincount(patch, units.take(pixels))
        on_rim = (rows == 0) | (rows == window.height - 1) | (cols == 0) | (cols == window.width - 1)
        # A small patch on the edge may be part of a large one.
        is_kept = facts[:, UNITS] >= self.min_units
        is_kept[patch[on_rim]] = True
        numbers = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
        rim = np.column_stack([in_grid[on_rim], numbers[patch[on_rim]]])
        pixels, patch = pixels[is_kept[patch]], numbers[patch[is_kept[patch]]]
        is_seen = ~np.isin(later.take(pixels), self.later.gaps)
        shares = [_pixels_by(patch[is_seen], later.take(pixels)[is_seen])]
        for layer_runs in runs:
            first, last = np.searchsorted(pixels, [layer_runs[:, 1], layer_runs[:, 1] + layer_runs[:, 2]])
            run, inside = spread(first, last - first)
            shares.append(_pixels_by(patch[inside], layer_runs[run, 0]))
        outlines = _outlines(np.r_[-1, numbers].astype(np.int32).take(labels), window)
        return Patches(facts[is_kept], outlines, shares, rim, _count(facts[~is_kept]))

    def joined(self, parts: Sequence[Patches]) -> Patches:
        """The whole map's patches, from the top left, whatever the tiles were."""
        offsets = np.cumsum([0, *(len(part.facts) for part in parts)])[:-1]
        facts = np.concatenate([part.facts for part in parts])
        rim = np.concatenate([part.rim + np.array([0, offset]) for part, offset in zip(parts, offsets, strict=True)])
        count, patch = self._components(facts, rim)
        whole = np.zeros((count, 4), np.int64)
        whole[patch, CLASS], whole[:, FIRST_PIXEL] = facts[:, CLASS], np.iinfo(np.int64).max
        np.minimum.at(whole[:, FIRST_PIXEL], patch, facts[:, FIRST_PIXEL])
        np.add.at(whole[:, PIXELS:], patch, facts[:, PIXELS:])
        is_kept = whole[:, UNITS] >= self.min_units
        order = np.flatnonzero(is_kept)[np.argsort(whole[is_kept, FIRST_PIXEL])]
        numbers = np.full(count, -1)
        numbers[order] = np.arange(len(order))
        patch, shares = numbers[patch], []
        for tallies in zip(*(part.shares for part in parts), strict=True):
            rows = np.concatenate(tallies)
            rows[:, 0] = patch[rows[:, 0] + np.repeat(offsets, [len(tally) for tally in tallies])]
            shares.append(add_tallies([rows[rows[:, 0] >= 0]], 2))
        outlines = _united(np.concatenate([part.outlines for part in parts])[patch >= 0], patch[patch >= 0], len(order))
        too_small = sum((part.too_small for part in parts), _count(whole[~is_kept]))
        return Patches(whole[order], outlines, shares, rim[:0], too_small)

    def _components(self, facts: NDArray[np.int64], rim: NDArray[np.int64]) -> tuple[int, NDArray[Any]]:
        """The number of whole patches, and the whole patch of each tile's patch."""
        pixels, patch = rim[np.argsort(rim[:, 0])].T
        width, links = self.maps.grid.width, []
        for down, across in ((0, 1), (1, 0), (1, 1), (1, -1))[: self.connectivity // 2]:
            wanted, cols = pixels + down * width + across, pixels % width + across
            other = np.searchsorted(pixels, wanted).clip(max=len(pixels) - 1)
            meets = (pixels[other] == wanted) & (cols >= 0) & (cols < width)
            meets &= facts[patch, CLASS] == facts[patch[other], CLASS]
            links.append(np.stack([patch[meets], patch[other][meets]]))
        ends = np.concatenate(links, axis=1)
        graph = coo_array((np.ones(ends.shape[1], bool), tuple(ends)), shape=(len(facts), len(facts)))
        count, whole = connected_components(graph, directed=False)
        return count, whole


def _count(facts: NDArray[np.int64]) -> NDArray[np.int64]:
    return np.array([len(facts), facts[:, PIXELS].sum()])


def _pixels_by(patch: NDArray[Any], values: NDArray[Any]) -> Tally:
    return add_tallies([np.column_stack([patch, values, np.ones_like(patch)]).astype(np.int64)], 2)


def _outlines(patches: NDArray[np.int32], window: Window) -> NDArray[Any]:
    """A multipolygon for each patch of a plane in which -1 is none. Parts that touch only at a corner stay apart."""
    if patches.max() < 0:
        return np.empty(0, object)
    points: list[tuple[float, float]] = []
    ring_ends, polygon_ends, owners = [0], [0], []
    for polygon, patch in shapes(patches, patches >= 0, 4, Affine.translation(window.col_off, window.row_off)):
        for ring in polygon["coordinates"]:
            points += ring
            ring_ends.append(len(points))
        polygon_ends.append(len(ring_ends) - 1)
        owners.append(int(patch))
    ends = np.array(ring_ends), np.array(polygon_ends)
    polygons = shapely.from_ragged_array(shapely.GeometryType.POLYGON, np.array(points), ends)
    order = np.argsort(owners, kind="stable")
    outlines: NDArray[Any] = shapely.multipolygons(polygons[order], indices=np.array(owners)[order])
    return outlines


def _united(outlines: NDArray[Any], patch: NDArray[Any], count: int) -> NDArray[Any]:
    """One outline for each patch, without the corners that the tiles' edges left on its straight sides."""
    whole = np.empty(count, object)
    whole[patch] = outlines
    pieces, order = np.bincount(patch, minlength=count), np.argsort(patch, kind="stable")
    starts = np.cumsum(pieces) - pieces
    for index in np.flatnonzero(pieces > 1):
        union = shapely.union_all(shapely.get_parts(outlines[order[starts[index] :][: pieces[index]]]))
        # Normalised, a ring starts at a true corner, which simplifying would keep in any case.
        parts = shapely.simplify(shapely.get_parts(shapely.normalize(union)), 0, preserve_topology=False)
        whole[index] = shapely.multipolygons(shapely.get_parts(parts))
    normalised: NDArray[Any] = shapely.normalize(whole)
    return normalised
