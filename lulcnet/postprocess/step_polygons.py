"""The polygons of the steps ``correct`` and ``remap``, as the pixels whose centres they hold."""

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.geometry import single_polygons
from lulcnet.geo.grid import Grid
from lulcnet.geo.rasterization import PixelShapes, polygon_runs
from lulcnet.storage.locations import Location

LONGEST_DEGREES = 0.1
"""A longer edge is cut before it is projected, since it bends."""


class StepPolygons:
    def __init__(self, geometries: gpd.GeoSeries, grid: Grid, path: Location) -> None:
        parts, self._row_of_part = single_polygons(geometries.to_numpy())
        if geometries.crs and geometries.crs.is_geographic:
            parts = shapely.segmentize(parts, LONGEST_DEGREES)
        self._shapes = PixelShapes(gpd.GeoSeries(parts, crs=geometries.crs), grid, path)

    def meets(self, window: Window) -> bool:
        return bool(len(self._shapes.near(window)))

    def runs(self, window: Window) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
        """For each run of pixels: the row of its polygon, its first flat index, and the index after its last."""
        near = self._shapes.near(window)
        part, starts, ends = polygon_runs(self._shapes.pixels[near], window)
        return self._row_of_part[near[part]], starts, ends

    def mask(self, window: Window) -> NDArray[np.bool_]:
        """The pixels in any polygon."""
        _, starts, ends = self.runs(window)
        steps = np.zeros(window.height * window.width + 1, np.int32)
        np.add.at(steps, starts, 1)
        np.add.at(steps, ends, -1)
        return (np.cumsum(steps[:-1], dtype=np.int32) > 0).reshape(window.height, window.width)


def pixels_in_runs(starts: NDArray[np.int64], ends: NDArray[np.int64]) -> NDArray[np.int64]:
    """The flat index of every pixel of some runs."""
    lengths = ends - starts
    offsets = np.repeat(starts - np.cumsum(lengths) + lengths, lengths)
    return np.asarray(offsets + np.arange(len(offsets)))
