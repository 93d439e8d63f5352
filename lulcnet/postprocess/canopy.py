"""The canopy heights of the ``canopy`` step, and the years for which they hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cuda_filters.device import Array
from lulcnet.errors import InputError
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import Grid
from lulcnet.io.raster_reading import read_layers
from lulcnet.messages import notice
from lulcnet.postprocess.alignment import are_apart
from lulcnet.postprocess.steps import StepKeys
from lulcnet.series.years import Series, Year, open_series
from lulcnet.settings.values import Sources, Years


@dataclass(frozen=True)
class CanopyHeights:
    series: Series
    year: Year

    @classmethod
    def open(cls, sources: Sources, year: int | None, grid: Grid) -> Self:
        """Without `year`, the heights are of the year in the raster's name, if it has one."""
        series = open_series(sources, "canopy_height")
        if len(series.layers) > 1:
            raise InputError(f"canopy_height= has {len(series.layers)} years. Name the raster of one.")
        if grid.crs and series.grid.crs and are_apart(grid, series.grid):
            notice(
                f"canopy does nothing, since canopy_height= ({series.grid}) does not overlap the maps ({grid}). "
                "Check that they are of one area, and that each CRS is right."
            )
        return cls(series, year or next(iter(series.layers)))

    def read(self, tile: Tile) -> Array:
        """Metres in the padded tile, on its device."""
        (layer,) = self.series.layers.values()
        (stored,) = read_layers([layer], tile.grid, tile.padded, np.float32, np.nan)
        file, index = layer.pieces[0].file, layer.pieces[0].index - 1
        return tile.device.put(stored * np.float32(file.scales[index]) + np.float32(file.offsets[index]))

    def up_to_its_year(self, step: StepKeys, years: Sequence[Year]) -> StepKeys:
        """The step, made to skip the later years: trees that stood then may have been felled since."""
        dated = Years.among(years)
        if self.year is None:
            if dated:
                notice(
                    "canopy_height= has no year, so canopy acts on every year, and turns land that was cleared after "
                    "the heights were measured back into forest. Give their year with canopy_year=."
                )
            return step
        later = [year for year in dated if year > self.year]
        if later and len(later) == len(dated):
            notice(f"canopy does nothing, since the heights are of {self.year} and all the maps ({dated}) are later.")
        skipped = Years.among({*(step.skip_years or ()), *later}) or None
        return replace(step, skip_years=skipped)  # type: ignore[call-arg]
