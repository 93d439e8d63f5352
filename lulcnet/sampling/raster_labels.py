"""Labels that are class maps."""

import numpy as np
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.geo.grid import Grid, overlap
from lulcnet.legends.legend import MAX_CODE, NEUTRAL, Legend, other_meanings
from lulcnet.legends.remapping import Remap, resolve_classes
from lulcnet.messages import notice
from lulcnet.sampling.labels import UNLABELLED, Labels, LabelUse, RasterizedLabels, extent_of_grid, spatial_blocks
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year


class RasterLabels(Labels):
    covers_ground = True
    may_hide_a_class = False
    """Whether the nodata is only the files' own tag, which in a mask may be one of its two classes."""

    def __init__(self, maps: Maps, name: str, grid: Grid, legend: Legend | None, remap: Remap, key: str) -> None:
        named_legend = None if maps.legend.name == NEUTRAL else maps.legend
        classes = resolve_classes(maps.legend.by_code, legend or named_legend, remap, f"{key}={name}")
        renamed = other_meanings(classes.legend, maps.own_legend, maps.own_legend.by_code) if maps.own_legend else ""
        if renamed and remap is None:
            notice(f"{key}={name} has another legend ({renamed}), but its codes are kept. Translate them with remap=.")
        self.name, self.legend, self.identity = name, classes.legend, (maps.identity, classes.codes)
        self.crs, self.bounds = maps.grid.crs, maps.grid.bounds()
        self.years = None if maps.years == [None] else {year for year in maps.years if year}
        self.maps, self.grid = maps, grid
        self.table = np.arange(MAX_CODE + 1, dtype=np.int32)
        self.table[list(classes.codes)] = list(classes.codes.values())
        self.table[list(maps.gaps)] = UNLABELLED
        self.extent = extent_of_grid(maps.grid, grid)

    def may_cover(self, window: Window) -> bool:
        return self.extent is not None and overlap(window, self.extent) is not None

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        codes = np.full((window.height, window.width), UNLABELLED, np.int32)
        if self.years is None or year in self.years:
            codes = self.table[self.maps.read(window, [year] if self.years else self.maps.years[:1], self.grid)[0]]
        return RasterizedLabels(codes, spatial_blocks(window, self.extent or self.grid.whole))

    def account(self, use: LabelUse) -> None:
        years = [year for year in use.years if self.years is None or year in self.years]
        if self.years:
            lacking = {"that the features lack": len(self.years) - len(years)}
            account_for(f"years of {self.name}", len(self.years), lacking)
        theirs = self.maps.grid
        place = theirs.place(self.grid)
        inside = (place and overlap(place, theirs.whole)) or extent_of_grid(self.grid, theirs)
        total, used = theirs.width * theirs.height, inside.width * inside.height if inside else 0
        outside = {"outside the imagery": total - used}
        account_for(f"pixels of each map of {self.name}", total, outside, expected=outside if 2 * used > total else ())
        shared = self.extent and overlap(self.grid.place(self.maps.grid) or self.extent, self.extent)
        unlabelled = (shared.width * shared.height * len(years) if shared else 0) - use.pixels
        if self.may_hide_a_class and len(use.classes) == 1 and unlabelled > 0:
            notice(
                f"{self.name} labels only the class {min(use.classes)}, and {unlabelled:,} pixels have no label. "
                "If its nodata value is its other class, give nodata=none."
            )
