"""The zones' boundaries, in the pixels of the site's map."""

from typing import Any

import numpy as np
import shapely
from rasterio.features import shapes

from lulcnet.execution.tiles import Tile
from lulcnet.geo.geometry import single_polygons, transform_shapes
from lulcnet.geo.grid import Grid
from lulcnet.reporting.preview import small_grid
from lulcnet.reporting.publishing.figures import SiteZones
from lulcnet.zonal.crossed_zones import spread
from lulcnet.zonal.polygon_zones import PolygonZones
from lulcnet.zonal.zone_layers import Zones

STEPS = 4
"""Coordinates are stored as whole numbers, so many to a pixel."""
RASTER_SIDE, STRIP_ROWS = 3000, 128
"""A raster of zones is outlined at this size at most, in strips of so many rows."""


def _raster_outlines(layer: Zones, zones: list[int], grid: Grid) -> dict[int, Any]:
    small = small_grid(grid, RASTER_SIDE)
    places = np.full((small.height, small.width), -1, np.int32)
    for tile in Tile(small, small.whole).cut(STRIP_ROWS, small.width):
        runs = layer.runs(tile)
        run, pixels = spread(runs[:, 1], runs[:, 2])
        places[tile.window.toslices()].put(pixels, np.searchsorted(zones, runs[:, 0])[run])
    parts: dict[int, list[Any]] = {}
    for polygon, place in shapes(places, places >= 0, transform=~grid.transform @ small.transform):
        parts.setdefault(zones[int(place)], []).append(shapely.geometry.shape(polygon))
    return {zone: shapely.multipolygons(polygons) for zone, polygons in parts.items()}


def outlines_of(zones: SiteZones, maps_grid: Grid, grid: Grid) -> dict[int, Any]:
    """By the site's number of a zone, its shape in the pixels of `grid`, as far as the map goes."""
    by_layer = [
        layer.outlines() if isinstance(layer, PolygonZones) else _raster_outlines(layer, list(listed), maps_grid)
        for layer, listed in zip(zones.layers, zones.listed, strict=True)
    ]
    to_view, outlines = ~grid.transform @ maps_grid.transform, {}
    for number, (layer, zone) in zones.members.items():
        shape = transform_shapes(by_layer[layer].get(zone, shapely.MultiPolygon()), to_view)
        outlines[number] = shapely.clip_by_rect(shape, -1, -1, grid.width + 1, grid.height + 1)
    return outlines


def rings_of(shape: Any, tolerance: float) -> list[Any]:
    """Arrays of (points, 2), simplified to so many pixels. Holes turn the other way round than outer rings."""
    polygons, _ = single_polygons(np.array([shapely.simplify(shape, tolerance, preserve_topology=False)]))
    if not len(polygons):  # a zone that is smaller than the tolerance
        polygons, _ = single_polygons(np.array([shapely.convex_hull(shape)]))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.orient_polygons(polygons))]


def encode_outline(shape: Any, tolerance: float) -> list[list[int]]:
    """For each ring, its first point and then the step to each next one, in 1/`STEPS` of a pixel."""
    points = (np.rint(STEPS * ring[:-1]).astype(np.int64) for ring in rings_of(shape, tolerance))
    return [np.diff(ring, axis=0, prepend=0).ravel().tolist() for ring in points]
