"""Metres on the ground, around the pixels of any grid."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Geod, Transformer
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid

_EARTH = Geod(ellps="WGS84")


def radius_of(hectares: float) -> int:
    """The radius of a circle, in whole metres."""
    return round(math.sqrt(hectares * 10_000 / math.pi))


@lru_cache(maxsize=8)
def _transformer_to_degrees(wkt: str) -> Transformer | None:
    return Transformer.from_crs(wkt, "EPSG:4326", always_xy=True) if CRS(wkt).geodetic_crs else None


def to_degrees(grid: Grid, cols: Any, rows: Any) -> tuple[Any, Any]:
    """Longitudes and latitudes of positions in pixels."""
    transformer = _transformer_to_degrees(grid.crs.to_wkt()) if grid.crs else None
    if transformer is None:
        raise InputError("maps= has no CRS, so metres cannot be measured on it. Give the maps their CRS.")
    longitudes, latitudes = transformer.transform(*(grid.transform @ (cols, rows)))
    return longitudes, latitudes


@dataclass(frozen=True)
class LocalFrame:
    """The ground near a place, taken as flat. Over a few kilometres that errs by less than a metre."""

    grid: Grid
    centre: tuple[float, float]
    """Column and row; a pixel's centre ends in .5."""
    metres: NDArray[np.float64]
    """Turns a step of (columns, rows) into metres (east, north)."""

    @classmethod
    def of(cls, grid: Grid, col: float, row: float) -> Self:
        x, y = to_degrees(grid, col + np.array([0.0, 1, 0]), row + np.array([0.0, 0, 1]))
        bearings, _, distances = _EARTH.inv(x[[0, 0]], y[[0, 0]], x[1:], y[1:])
        angles = np.radians(bearings)
        return cls(grid, (col, row), np.array([np.sin(angles), np.cos(angles)]) * distances)

    def towards(self, bearings: Any, distances: Any) -> NDArray[np.float64]:
        """(places, 2) of the columns and rows at these bearings, in degrees clockwise from north."""
        angles = np.radians(bearings)
        steps = np.linalg.solve(self.metres, np.array([np.sin(angles), np.cos(angles)]) * distances)
        return np.asarray(steps.T + self.centre)

    def window(self, distance: float) -> Window:
        """Holds everything within the distance. It may reach beyond the grid."""
        across, down = np.ceil(np.linalg.norm(np.linalg.inv(self.metres), axis=1) * distance + 1).astype(int).tolist()
        col, row = map(math.floor, self.centre)
        return Window(col - across, row - down, 2 * across + 1, 2 * down + 1)

    def length(self, cols: Any, rows: Any) -> NDArray[np.float64]:
        """The length in metres of steps that are given in pixels."""
        (a, b), (c, d) = self.metres
        return np.asarray(np.hypot(a * cols + b * rows, c * cols + d * rows))

    def circle(self, radius: float) -> shapely.Polygon:
        """A circle on the ground, in pixel coordinates."""
        return shapely.Polygon(self.towards(np.arange(0, 360, 2.5), radius))
