"""Heights from a DEM on any grid, for the slope band."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from rasterio.windows import Window

from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import Grid, describe_bounds, may_overlap, union
from lulcnet.io.raster_files import RasterFile, read_header
from lulcnet.io.raster_reading import BandSource, Layer, read_layers
from lulcnet.io.raster_search import find_rasters
from lulcnet.settings.values import Sources

DEEPEST = -12_000
"""A height below this is taken as a void that the file does not declare."""
_MAX_PIXELS_AT_ONCE = 1 << 22
_Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class _Surface:
    """The tiles of a DEM that share a lattice, so that interpolation runs across their borders."""

    grid: Grid
    files: tuple[RasterFile, ...]

    def read(self, grid: Grid, window: Window) -> _Floats:
        layer = Layer("height", tuple(BandSource(file, 1, file.nodata[0]) for file in self.files))
        heights: _Floats = read_layers([layer], grid, window, np.float32, np.nan)[0]
        heights = heights * self.files[0].scales[0] + self.files[0].offsets[0]
        return np.where(heights < DEEPEST, np.float32(np.nan), heights)

    def heights(self, grid: Grid, window: Window) -> _Floats:
        if grid.place(self.grid) is not None:
            return self.read(grid, window)
        cols, rows = np.meshgrid(
            np.arange(window.width) + window.col_off + 0.5, np.arange(window.height) + window.row_off + 0.5
        )
        x, y = grid.transform @ (cols, rows)
        if grid.crs != self.grid.crs:
            x, y = Transformer.from_crs(_wkt(grid), _wkt(self.grid), always_xy=True).transform(x, y)
        with np.errstate(invalid="ignore"):
            cols, rows = ~self.grid.transform @ (x, y)
        inside = (cols >= 0) & (cols < self.grid.width) & (rows >= 0) & (rows < self.grid.height)
        out = np.full(inside.shape, np.nan, np.float32)
        if inside.any():
            out[inside] = self._interpolate(cols[inside] - 0.5, rows[inside] - 0.5)
        return out

    def _interpolate(self, cols: _Floats, rows: _Floats) -> _Floats:
        """Bilinear, since the steps that the nearest neighbour leaves would show as stripes of slope."""
        left, top = int(np.floor(cols.min())), int(np.floor(rows.min()))
        window = Window(left, top, int(np.floor(cols.max())) - left + 2, int(np.floor(rows.max())) - top + 2)
        if window.width * window.height > _MAX_PIXELS_AT_ONCE:  # a DEM much finer than the grid
            along = cols if window.width > window.height else rows
            first, out = along < (along.min() + along.max()) / 2, np.empty(len(cols))
            for half in (first, ~first):
                out[half] = self._interpolate(cols[half], rows[half])
            return out
        source = self.read(self.grid, window).ravel()
        (col, across), (row, down) = np.divmod(cols, 1), np.divmod(rows, 1)
        index = ((row - top) * window.width + col - left).astype(np.intp)
        total, weights = np.zeros(len(cols)), np.zeros(len(cols))
        for step, share in ((0, 1 - down), (window.width, down)):
            for corner, weight in ((step, share * (1 - across)), (step + 1, share * across)):
                height = source.take(index + corner)
                present = ~np.isnan(height)
                np.add(total, weight * height, out=total, where=present)
                np.add(weights, weight, out=weights, where=present)
        # Beside a void the other corners would flatten the ground, so the height is missing too.
        return np.where(weights > 0.999, total / np.maximum(weights, 0.999), np.nan)


@dataclass(frozen=True)
class Dem:
    surfaces: tuple[_Surface, ...]

    @property
    def identity(self) -> Any:
        return [file.identity for surface in self.surfaces for file in surface.files]

    def heights(self, grid: Grid, window: Window) -> NDArray[np.float32]:
        """Read heights in metres, NaN where unknown. The window may reach beyond the grid."""
        out = np.full((window.height, window.width), np.nan, np.float32)
        for surface in self.surfaces:
            missing = np.isnan(out)
            if missing.any():
                np.copyto(out, surface.heights(grid, window), where=missing)
        return out


def _wkt(grid: Grid) -> str:
    return str(grid.crs.to_wkt()) if grid.crs else ""


def open_dem(sources: Sources, grid: Grid) -> Dem:
    lattices: list[list[RasterFile]] = []
    for file in map(read_header, find_rasters(sources, "dem")):
        if file.grid.crs is None or len(file.data_bands) != 1:
            fault = "has no CRS" if file.grid.crs is None else f"has {len(file.data_bands)} bands"
            raise InputError(f"{file.path} {fault}. Give dem= one georeferenced band of heights in metres.")
        alike = (
            lattice for lattice in lattices if (lattice[0].scales, lattice[0].offsets) == (file.scales, file.offsets)
        )
        same = next((lattice for lattice in alike if lattice[0].grid.place(file.grid) is not None), None)
        if same:
            same.append(file)
        else:
            lattices.append([file])
    surfaces = [
        _Surface(union([file.grid for file in lattice]) or lattice[0].grid, tuple(lattice)) for lattice in lattices
    ]
    if not any(may_overlap(surface.grid, grid) for surface in surfaces):
        dem, wanted = (describe_bounds(extent.bounds("EPSG:4326")) for extent in (surfaces[0].grid, grid))
        raise InputError(
            f"dem={join_names(sources, 3)} covers {dem}, but the mosaic {wanted}. Give a DEM of that place."
        )
    return Dem(tuple(surfaces))


def pixel_sizes(grid: Grid, window: Window) -> NDArray[np.float32]:
    """(rows, 2): the width and height in metres of the pixels of each row."""
    crs, t = CRS(_wkt(grid)), grid.transform
    sizes = np.tile(np.hypot((t.a, t.b), (t.d, t.e)) * crs.axis_info[0].unit_conversion_factor, (window.height, 1))
    if crs.is_geographic and (earth := crs.get_geod()):  # the sizes are in radians so far
        latitudes = np.radians(t.f + t.e * (np.arange(window.height) + window.row_off + 0.5))
        flattened = 1 - earth.es * np.sin(latitudes) ** 2
        sizes *= earth.a * np.column_stack([np.cos(latitudes) / flattened**0.5, (1 - earth.es) / flattened**1.5])
    return sizes.astype(np.float32)
