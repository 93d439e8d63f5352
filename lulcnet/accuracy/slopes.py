"""Classes of slope, for strata."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from rasterio.windows import Window

from lulcnet.accuracy.layers import Groups, Label
from lulcnet.errors import InputError
from lulcnet.features.terrain import Dem, open_dem, pixel_sizes
from lulcnet.raster.grid import Grid, grown
from lulcnet.settings.values import Sources


@dataclass(frozen=True)
class SlopeClasses:
    dem: Dem
    grid: Grid
    breaks: tuple[float, ...]
    """Per cent, ascending."""

    @classmethod
    def of(cls, sources: Sources, grid: Grid, breaks: tuple[float, ...]) -> Self:
        if not sources:
            raise InputError("strata=slope needs heights. Give dem= a raster of them, in metres.")
        if grid.crs is None:
            raise InputError("maps= has no CRS, so dem= cannot be laid over it. Give the maps their CRS.")
        return cls(open_dem(sources, grid), grid, tuple(sorted(set(breaks))))

    def read(self, window: Window) -> Groups:
        z = self.dem.heights(self.grid, grown(window, 1))
        centre, (across, down) = z[1:-1, 1:-1], pixel_sizes(self.grid, window).T[:, :, None]
        rises = _rise(z[1:-1, :-2], centre, z[1:-1, 2:]) / across, _rise(z[:-2, 1:-1], centre, z[2:, 1:-1]) / down
        slopes = 100 * np.hypot(*rises)
        classes = np.searchsorted(self.breaks, slopes, "right").astype(np.int32)
        return np.where(np.isnan(slopes), np.int32(len(self.breaks) + 1), classes)

    def label(self, group: int) -> Label:
        if group > len(self.breaks):
            return "slope unknown"
        low = self.breaks[group - 1] if group else 0
        return f"slope {low:g}-{self.breaks[group]:g} %" if group < len(self.breaks) else f"slope over {low:g} %"


def _rise(before: Any, centre: Any, after: Any) -> Any:
    """For each pixel, from both neighbours or from the one that has a height."""
    return np.where(np.isnan(before), after - centre, np.where(np.isnan(after), centre - before, (after - before) / 2))
