"""Classes of slope, for strata."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from rasterio.windows import Window

from lulcnet.accuracy.ground import Surroundings
from lulcnet.accuracy.layers import Groups, Label
from lulcnet.errors import InputError
from lulcnet.raster.grid import Grid
from lulcnet.raster.reading import Layer, locate, read_layers
from lulcnet.raster.series import open_series
from lulcnet.settings.values import Sources

BAND_OF_ROWS = 256
"""The DEM's pixels are measured on the ground once in so many rows."""


@dataclass(frozen=True)
class SlopeClasses:
    """Slopes are worked out on the DEM's own grid, since resampled heights come in steps."""

    heights: Layer
    dem: Grid
    grid: Grid
    breaks: tuple[float, ...]
    """Per cent, ascending."""

    @classmethod
    def of(cls, sources: Sources, grid: Grid, breaks: tuple[float, ...]) -> Self:
        if not sources:
            raise InputError("strata=slope needs heights. Give dem= a raster of them, in metres.")
        series = open_series(sources, "dem")
        if series.grid.crs is None:
            raise InputError(f"dem={sources[0]} has no CRS, so its slopes cannot be measured. Give it its CRS.")
        return cls(next(iter(series.layers.values())), series.grid, grid, tuple(sorted(set(breaks))))

    def read(self, window: Window) -> Groups:
        out = np.full((window.height, window.width), len(self.breaks) + 1, np.int32)
        if (placement := locate(self.dem, self.grid, window)) is not None:
            slopes = self._per_cent(placement.source)
            slopes = slopes if placement.picks is None else slopes.take(placement.picks)
            classes = np.searchsorted(self.breaks, slopes, "right")
            out[placement.target] = np.where(np.isnan(slopes), len(self.breaks) + 1, classes)
        return out

    def _per_cent(self, window: Window) -> Any:
        around = Window(window.col_off - 1, window.row_off - 1, window.width + 2, window.height + 2)
        (z,), piece = read_layers([self.heights], self.dem, around, np.float32, np.nan), self.heights.pieces[0]
        bands, band = np.unique((window.row_off + np.arange(window.height)) // BAND_OF_ROWS, return_inverse=True)
        middles = np.minimum((bands + 0.5) * BAND_OF_ROWS, self.dem.height)
        sides = [np.hypot(*Surroundings.of(self.dem, self.dem.width / 2, row).metres) for row in middles]
        across, down = np.array(sides)[band].T[:, :, None]
        centre = z[1:-1, 1:-1]
        rises = _rise(z[1:-1, :-2], centre, z[1:-1, 2:]) / across, _rise(z[:-2, 1:-1], centre, z[2:, 1:-1]) / down
        return 100 * piece.file.scales[piece.index - 1] * np.hypot(*rises)

    def label(self, group: int) -> Label:
        if group > len(self.breaks):
            return "slope unknown"
        low = self.breaks[group - 1] if group else 0
        return f"slope {low:g}-{self.breaks[group]:g} %" if group < len(self.breaks) else f"slope over {low:g} %"


def _rise(before: Any, centre: Any, after: Any) -> Any:
    """For each pixel, from both neighbours or from the one that has a height."""
    return np.where(np.isnan(before), after - centre, np.where(np.isnan(after), centre - before, (after - before) / 2))
