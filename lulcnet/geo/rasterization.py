"""Polygons and points in the pixels of a grid. All rasterization goes through this module."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import groupby, repeat
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio.features import rasterize
from rasterio.windows import Window

from lulcnet.geo.area import Area
from lulcnet.geo.geometry import in_degrees, single_polygons, transform_shapes
from lulcnet.geo.grid import Grid
from lulcnet.geo.polygon_edges import ROUNDING, PolygonEdges, with_edges
from lulcnet.geo.spellings import FULL_TURN, wrap_longitudes
from lulcnet.messages import notice
from lulcnet.storage.locations import Location


def rasterize_shapes(
    shapes: Sequence[Any] | NDArray[Any], values: Iterable[int], window: Window, nudge: float = 0
) -> NDArray[np.int32]:
    """For each pixel, the value of the last shape that holds its centre, else -1.

    Args:
        shapes: In the grid's pixel coordinates. `with_edges` prepares large ones that serve many windows.
        values: One for each shape.
        window: The pixels to fill.
        nudge: Moves the centres by this fraction of a pixel, so that one on an edge falls alike in every window.
    """
    out = np.full((window.height, window.width), -1, np.int32)
    corner = Affine.translation(window.col_off + nudge, window.row_off + 2 * nudge)
    for are_large, pairs in groupby(zip(shapes, values, strict=False), lambda pair: isinstance(pair[0], PolygonEdges)):
        if are_large:
            for edges, value in pairs:
                out[edges.mask(window)] = value
        else:
            rasterize(pairs, out=out, transform=corner)
    return out


def _in_longitudes_of(shapes: NDArray[Any], grid: Grid) -> NDArray[Any]:
    """Shapes in degrees, with the longitudes that the grid gives them: -179° is 181° on a map of Fiji."""
    left, _, right, _ = grid.bounds()
    west, _, east, _ = shapely.bounds(shapes).T
    turns = np.array([0, FULL_TURN, -FULL_TURN])
    meets = (west[:, None] + turns < right) & (east[:, None] + turns > left)
    shapes = shapes.copy()
    for index in np.flatnonzero(meets[:, 1:].any(axis=1)):
        copies = [transform_shapes(shapes[index], Affine.translation(turn, 0)) for turn in turns[meets[index]]]
        parts = shapely.get_parts(copies)
        parts = parts[shapely.intersects(shapely.envelope(parts), shapely.box(left, -90, right, 90))]
        shapes[index] = shapely.union_all(parts) if len(parts) else shapely.Point()
    return shapes


def _unprojected(geometries: gpd.GeoSeries, crs: str) -> NDArray[Any]:
    """Projected shapes in degrees. One that crosses 180° stays in one piece, and does not span the globe."""
    shapes: NDArray[Any] = geometries.to_crs(crs).to_numpy().copy()
    west, _, east, _ = shapely.bounds(shapes).T
    for index in np.flatnonzero(np.isfinite(east + west) & (east - west > FULL_TURN / 2)):
        middle = geometries.iloc[[index]].envelope.centroid.to_crs(crs).x.iloc[0]
        points = shapely.get_coordinates(shapes[index])
        points[:, 0] = wrap_longitudes(points[:, 0], middle - FULL_TURN / 2 - 1e-6)
        if np.ptp(points[:, 0]) < FULL_TURN / 2:
            shapes[index] = shapely.set_coordinates(shapes[index], points)
    return shapes


class PixelShapes:
    """Geometries in the pixel coordinates of one grid, so that every window rasterizes them alike."""

    def __init__(self, geometries: gpd.GeoSeries, grid: Grid, path: Location) -> None:
        if geometries.crs is None and grid.crs and grid.crs.is_projected and in_degrees(geometries.total_bounds):
            notice(f"{path} has no CRS, and is taken to be in longitude and latitude.")
            geometries = geometries.set_crs(4326)
        if geometries.crs is None and grid.crs is not None:
            notice(f"{path} has no CRS, so it is taken to be in that of the rasters.")
        in_longitudes = grid.crs is not None and grid.crs.is_geographic
        with np.errstate(invalid="ignore"):
            if geometries.crs is None or grid.crs is None:
                shapes = geometries.to_numpy()
            elif in_longitudes and geometries.crs.is_projected:
                shapes = _unprojected(geometries, grid.crs.to_wkt())
            else:
                shapes = geometries.to_crs(grid.crs.to_wkt()).to_numpy()
            self.pixels = transform_shapes(
                _in_longitudes_of(shapes, grid) if in_longitudes else shapes, ~grid.transform
            )
        # A place that the CRS cannot show comes out infinite.
        self.pixels[~np.isfinite(shapely.bounds(self.pixels)).all(axis=1)] = shapely.Point()
        self._tree = shapely.STRtree(self.pixels)

    @cached_property
    def _prepared(self) -> NDArray[Any]:
        return with_edges(self.pixels)

    def near(self, window: Window) -> NDArray[np.intp]:
        """The shapes whose boxes meet the window, ascending."""
        left, top = window.col_off, window.row_off
        return np.sort(self._tree.query(shapely.box(left, top, left + window.width, top + window.height)))

    def rasterize(self, window: Window, indices: NDArray[np.intp]) -> NDArray[np.int32]:
        """For each pixel, the last of `indices` whose shape holds its centre (or lies in it), else -1."""
        return rasterize_shapes(self._prepared[indices], indices.tolist(), window)


class RasterizedArea:
    """An area in the pixels of a grid. A pixel belongs to it if its centre does."""

    def __init__(self, area: Area, grid: Grid) -> None:
        self.identity = area.identity
        parts = shapely.get_parts(area.to(grid.crs).shape)
        if grid.crs is not None and grid.crs.is_geographic:
            parts = _in_longitudes_of(parts, grid)
        self._parts = transform_shapes(parts, ~grid.transform)
        self._boxes = shapely.bounds(self._parts)
        self._met: dict[Window, bool] = {}

    def _clipped(self, window: Window) -> list[Any]:
        left, top = window.col_off, window.row_off
        right, bottom = left + window.width, top + window.height
        near = (self._boxes[:, :2] < (right, bottom)).all(axis=1) & (self._boxes[:, 2:] > (left, top)).all(axis=1)
        return [part for part in shapely.clip_by_rect(self._parts[near], left, top, right, bottom) if not part.is_empty]

    def meets(self, window: Window) -> bool:
        if window not in self._met:  # every year asks about the same tiles
            self._met[window] = bool(self._clipped(window))
        return self._met[window]

    def mask(self, window: Window) -> NDArray[np.bool_]:
        return rasterize_shapes(with_edges(np.array(self._clipped(window), object)), repeat(0), window, nudge=1e-6) >= 0


def polygon_runs(polygons: NDArray[Any], window: Window) -> tuple[NDArray[np.int64], ...]:
    """Rasterize polygons as runs of pixels, which unlike an array of values lets polygons overlap.

    Returns:
        For each run of pixel centres in a row: its polygon, its first flat index, and the index after its last.
    """
    parts, polygon_of_part = single_polygons(polygons)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    polygon_of_ring = polygon_of_part[part_of_ring]
    points, ring = shapely.get_coordinates(rings, return_index=True)
    row_after = np.ceil(points[:, 1] - 0.5 - ROUNDING).clip(window.row_off, window.row_off + window.height)
    edges = np.flatnonzero((ring[1:] == ring[:-1]) & (row_after[1:] != row_after[:-1]))
    # Each edge is followed downwards, so that two neighbours find the same crossings on the edge they share.
    rises = row_after[edges] > row_after[edges + 1]
    upper, lower = edges + rises, edges + ~rises
    counts = (row_after[lower] - row_after[upper]).astype(np.int64)
    upper, lower = np.repeat(upper, counts), np.repeat(lower, counts)
    rows = row_after[upper] + np.arange(len(upper)) - np.repeat(np.cumsum(counts) - counts, counts)
    (x0, y0), (x1, y1) = points[upper].T, points[lower].T
    x = x0 + (x1 - x0) * ((rows + 0.5 - y0) / (y1 - y0)).clip(0, 1)
    cols = (np.floor(x + 0.5 + ROUNDING) - window.col_off).clip(0, window.width)
    places = ((rows - window.row_off) * window.width + cols).astype(np.int64)
    stride = window.height * window.width + 1
    crossings = np.sort(polygon_of_ring[ring[upper]] * stride + places)
    polygon, starts = np.divmod(crossings[::2], stride)
    return polygon, starts, crossings[1::2] % stride
