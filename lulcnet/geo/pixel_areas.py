"""The ground area of pixels on the WGS 84 ellipsoid, in any CRS.

Pixels are measured on a lattice of nodes that is anchored to the grid, and interpolated between them.
Areas are whole numbers of a small unit, so their sums are the same for any tiling.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.grid import Grid

SEMI_MAJOR, FLATTENING = 6_378_137.0, 1 / 298.257223563
FLAT_METRES = 5000
"""Over this distance, taking the ground as flat and the scale as linear errs by about 1e-7."""
UNITS_IN_A_PIXEL = 2**22
"""Areas are summed as whole units. So many to a pixel is precise enough, and a world map at 30 m still fits 64 bits."""
MAX_STEP, MAX_CUTS = 256, 32
STRIP_ROWS = 32
"""Interpolating so many rows at a time keeps them in the cache."""

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class PixelAreas:
    """Make one with `of`. Add up `units`, and turn the sums into `hectares` last."""

    grid: Grid
    square_metres: float
    """The square metres in one unit. NaN for a grid that is not on the Earth, whose pixels are one unit each."""
    step: int = 1
    """The pixels between the nodes at which the area is measured exactly."""
    cuts: int = 1
    """A large pixel is measured in so many pieces each way."""

    @classmethod
    def of(cls, grid: Grid) -> Self:
        if grid.crs is None or _to_angles(grid.crs.to_wkt()) is None:
            return cls(grid, math.nan)
        cols, rows = np.meshgrid(*(np.linspace(0, size - 1, 17).round() for size in (grid.width, grid.height)))
        across, down = _sides(grid, cols + 0.5, rows + 0.5, 1)
        areas = np.linalg.norm(np.cross(across, down), axis=-1)
        on_earth = areas > 0
        if not on_earth.any():
            return cls(grid, math.nan)
        side = np.linalg.norm([across[on_earth], down[on_earth]], axis=-1).max()
        step, cuts = int(np.clip(FLAT_METRES / side, 1, MAX_STEP)), min(math.ceil(side / FLAT_METRES), MAX_CUTS)
        return cls(grid, 2.0 ** math.ceil(math.log2(areas[on_earth].max())) / UNITS_IN_A_PIXEL, step, cuts)

    @property
    def known(self) -> bool:
        return not math.isnan(self.square_metres)

    def hectares(self, units: Any) -> Any:
        """A sum of units, or an array of sums, in hectares; NaN unless `known`."""
        return units * (self.square_metres / 10_000)

    def units(self, window: Window) -> NDArray[np.int32]:
        """(rows, cols) of areas. Sum them as int64."""
        if not self.known:
            return np.ones((window.height, window.width), np.int32)
        rows, above, downwards = self._nodes(window.row_off, window.height, self.grid.height)
        cols, left, rightwards = self._nodes(window.col_off, window.width, self.grid.width)
        nodes = self._measure(*np.meshgrid(cols, rows))
        lines = nodes[:, left] + np.diff(nodes, axis=1)[:, left] * rightwards
        slopes, out = np.diff(lines, axis=0), np.empty((window.height, window.width), np.int32)
        is_whole = np.isfinite(nodes).all()
        for top in range(0, window.height, STRIP_ROWS):
            strip = slice(top, top + STRIP_ROWS)
            areas = slopes[above[strip]] * downwards[strip, None] + lines[above[strip]]
            if not is_whole:  # near the rim of a world map
                down, across = np.nonzero(~np.isfinite(areas))
                exact = self._measure(across + window.col_off, down + top + window.row_off)
                areas[down, across] = np.nan_to_num(exact).clip(0, 2**31 - 1)
            out[strip] = np.rint(areas, out=areas)
        return out

    def _nodes(self, start: int, count: int, size: int) -> tuple[NDArray[Any], NDArray[Any], Floats]:
        """Along one axis: the nodes, and for each pixel the node before it and its share of the way to the next."""
        pixels = np.arange(start, start + count)
        before = pixels // self.step
        nodes = np.minimum(np.arange(before[0], before[-1] + 2) * self.step, size - 1)
        before -= before[0]
        return nodes, before, (pixels - nodes[before]) / np.maximum(np.diff(nodes)[before], 1)

    def _measure(self, cols: NDArray[Any], rows: NDArray[Any]) -> Floats:
        total = np.zeros(cols.shape)
        centres = (np.arange(self.cuts) + 0.5) / self.cuts
        for down in centres:
            at_cols, at_rows = np.broadcast_arrays(cols + centres[:, None, None], rows + down)
            sides = _sides(self.grid, at_cols, at_rows, 1 / self.cuts)
            for piece in np.linalg.norm(np.cross(*sides), axis=-1):
                total += piece.reshape(total.shape)
        return total / self.square_metres


def _sides(grid: Grid, cols: Floats, rows: Floats, size: float) -> tuple[Floats, Floats]:
    """The vectors in space across and down squares of `size` pixels. They know no pole and no date line."""
    half = size / 2
    across = _in_space(grid, cols + half, rows) - _in_space(grid, cols - half, rows)
    return across, _in_space(grid, cols, rows + half) - _in_space(grid, cols, rows - half)


def _in_space(grid: Grid, cols: Floats, rows: Floats) -> Floats:
    """Earth-centred metres, (..., 3); NaN off the Earth."""
    assert grid.crs is not None
    transformer, radians = _to_angles(grid.crs.to_wkt())
    xs, ys = grid.transform @ (cols, rows)  # type: ignore[operator]
    longitude, latitude = (angle * radians for angle in transformer.transform(xs, ys))
    squared = FLATTENING * (2 - FLATTENING)
    with np.errstate(invalid="ignore"):
        normal = SEMI_MAJOR / np.sqrt(1 - squared * np.sin(latitude) ** 2)
        ring = normal * np.cos(latitude)
        return np.stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), normal * (1 - squared) * np.sin(latitude)], axis=-1
        )


@lru_cache(maxsize=16)
def _to_angles(wkt: str) -> Any:
    """A transformer to longitude and latitude, and their unit in radians. A datum shift would change no area."""
    from pyproj import CRS, Transformer

    crs = CRS.from_wkt(wkt)
    angles = crs.geodetic_crs
    if angles is None or not angles.is_geographic:
        return None
    return Transformer.from_crs(crs, angles, always_xy=True), angles.axis_info[0].unit_conversion_factor
