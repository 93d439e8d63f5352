"""A torchgeo dataset that answers queries with windows of a grid, one year at a time."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from rasterio.crs import CRS
from rasterio.windows import Window
from torchgeo.datasets import GeoDataset
from torchgeo.datasets.utils import GeoSlice

from lulcnet.geo.grid import Bounds, Grid
from lulcnet.series.years import Year
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR

Sample: TypeAlias = dict[str, Any]


class GridDataset(GeoDataset):
    """On its own grid, a query is rounded to whole pixels and nothing is resampled.

    torchgeo gives the second of two datasets the CRS and resolution of the first. It is then read by nearest neighbour.
    """

    def __init__(self, transforms: Callable[[Sample], Sample] | None) -> None:
        self.transforms = transforms

    def _place(self, grid: Grid, years: Sequence[Year], extent: Bounds) -> None:
        self.grid, self._years = grid, list(years)
        spans = [(f"{year or FIRST_YEAR}-01-01", f"{year or LAST_YEAR}-12-31 23:59:59.999999") for year in years]
        times = pd.IntervalIndex.from_tuples([tuple(map(pd.Timestamp, span)) for span in spans], "both", "datetime")
        boxes = [shapely.box(*extent)] * len(spans)
        self.index = gpd.GeoDataFrame(index=times, geometry=boxes, crs=grid.crs.to_wkt() if grid.crs else None)
        self._own_crs, self._res = self.crs, (abs(grid.transform.a), abs(grid.transform.e))

    @abstractmethod
    def _read(self, grid: Grid, window: Window, year: Year) -> Sample: ...

    def __getitem__(self, query: GeoSlice) -> Sample:
        """The chip in a box, of the first year that the query's time span touches. No other year fills its gaps."""
        x, y, time = self._disambiguate_slice(query)
        in_time = np.flatnonzero(self.index.index.overlaps(pd.Interval(time.start, time.stop, "both")))
        left, bottom, right, top = self.index.total_bounds
        if not len(in_time) or x.stop <= left or x.start >= right or y.stop <= bottom or y.start >= top:
            raise IndexError(f"query: {query} not found in index with bounds: {self.bounds}")
        grid = self._grid_for(x, y)
        cols, rows = zip(*(~grid.transform @ corner for corner in ((x.start, y.start), (x.stop, y.stop))), strict=True)
        size = max(1, round(abs(cols[1] - cols[0]))), max(1, round(abs(rows[1] - rows[0])))
        window = Window(math.floor(min(cols) + 0.5), math.floor(min(rows) + 0.5), *size)
        sample = self._read(grid, window, self._years[in_time[0]]) | {"crs": self.crs, "bounds": query}
        return self.transforms(sample) if self.transforms else sample

    def _grid_for(self, x: slice, y: slice) -> Grid:
        """Its own, or else one over the whole dataset whose pixels are the query's."""
        own = self.grid.transform
        if self.crs == self._own_crs and np.allclose((x.step, y.step), (abs(own.a), abs(own.e)), rtol=1e-9, atol=0):
            return self.grid
        left, bottom, right, top = self.index.total_bounds
        # Rounded, so that the queries of one sampler all get the same grid.
        west = round(float(x.start - math.ceil((x.start - left) / x.step + 1) * x.step), 7)
        north = round(float(y.stop + math.ceil((top - y.stop) / y.step + 1) * y.step), 7)
        size = math.ceil((right - west) / x.step) + 1, math.ceil((north - bottom) / y.step) + 1
        crs = CRS.from_wkt(self.crs.to_wkt()) if self.crs else None
        return Grid(crs, Affine(x.step, 0, west, 0, -y.step, north), *size)
