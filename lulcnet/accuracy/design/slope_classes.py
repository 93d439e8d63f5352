"""Classes of slope, for strata."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from rasterio.windows import Window

from cuda_filters.terrain import gradient
from lulcnet.accuracy.groupings import Groups, Label
from lulcnet.errors import InputError
from lulcnet.features.dem import Dem, open_dem, pixel_sizes
from lulcnet.geo.grid import Grid, expand_window
from lulcnet.settings.values import Sources


@dataclass(frozen=True)
class SlopeClasses:
    dem: Dem
    grid: Grid
    breaks: tuple[float, ...]
    """The limits between the classes, in per cent and ascending."""

    @classmethod
    def of(cls, sources: Sources, grid: Grid, breaks: tuple[float, ...]) -> Self:
        if not sources:
            raise InputError("strata=slope needs heights. Give dem= a raster of them, in metres.")
        if grid.crs is None:
            raise InputError("maps= has no CRS, so dem= cannot be laid over it. Give the maps their CRS.")
        return cls(open_dem(sources, grid), grid, tuple(sorted(set(breaks))))

    def read(self, window: Window) -> Groups:
        heights = self.dem.heights(self.grid, expand_window(window, 1))
        slopes = 100 * np.hypot(*gradient(heights, pixel_sizes(self.grid, window)))
        classes = np.searchsorted(self.breaks, slopes, "right").astype(np.int32)
        return np.where(np.isnan(slopes), np.int32(len(self.breaks) + 1), classes)

    def label(self, group: int) -> Label:
        if group > len(self.breaks):
            return "slope unknown"
        low = self.breaks[group - 1] if group else 0
        return f"slope {low:g}-{self.breaks[group]:g} %" if group < len(self.breaks) else f"slope over {low:g} %"
