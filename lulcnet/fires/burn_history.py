"""Each pixel's state in each year: burned and in which month, unburned, masked by its land cover, or not observed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import Grid
from lulcnet.messages import inform, notice
from lulcnet.postprocess.alignment import check_alignable
from lulcnet.postprocess.steps import ClassList, codes_in
from lulcnet.sensors.keys import ALL_MONTHS, Months
from lulcnet.series.imagery import StoredImage, open_imagery
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Sources, Years

MONTH_BAND = "month_at_min_nbr"
NOT_OBSERVED, UNDATED, UNBURNED, MASKED = 0, 13, 14, 15
"""The states. A burn has its month, from 1 to 12, or else `UNDATED`."""
_UNBURNABLE = re.compile(r"aquaculture|\bmining|tambak|tambang", re.IGNORECASE)


def is_burned(states: NDArray[Any]) -> NDArray[np.bool_]:
    return (states > NOT_OBSERVED) & (states <= UNDATED)


@dataclass(frozen=True)
class LandCover:
    maps: Maps
    years: Sequence[Year]
    """The land cover's year for each year of the burns."""
    masked: Sequence[int]
    """The classes that cannot burn."""

    @classmethod
    def of(cls, maps: Maps, burns: Maps, mask: ClassList | None) -> Self:
        """A year that the collection lacks takes the latest earlier one or, before it begins, the first."""
        check_alignable(burns.grid, maps.grid, f"land_cover= ({maps.grid}) and maps= ({burns.grid})")
        dated = Years.among(maps.years)
        years = [
            max((earlier for earlier in dated if earlier <= year), default=maps.years[0])
            for year in Years.among(burns.years)
        ]
        for used in dict.fromkeys(years):
            lacking = Years.among(year for year, own in zip(burns.years, years, strict=True) if own == used != year)
            if lacking and used is not None:
                notice(f"land_cover= has nothing in {lacking}, so its map of {used} serves for it.")
        legend = maps.legend
        named = [entry.code for entry in legend.classes if _UNBURNABLE.search(entry.name)]
        masked = sorted({*legend.group("water"), *named} if mask is None else set(codes_in(mask, legend)))
        unknown = [code for code in masked if code not in legend.by_code]
        if unknown:
            notice(f"mask= names the class {join_names(unknown)}, which the legend {legend.name} lacks.")
        if masked:
            inform(f"Burns are masked on: {'; '.join(map(legend.name_of, masked))}.")
        elif mask is None:
            notice(f"The legend {legend.name} has no water, aquaculture or mining to mask. Give the codes as mask=.")
        return cls(maps, years, masked)

    def read(self, window: Window, grid: Grid) -> list[NDArray[Any]]:
        distinct = list(dict.fromkeys(self.years))
        planes = dict(zip(distinct, self.maps.read(window, distinct, grid), strict=True))
        return [planes[year] for year in self.years]


@dataclass(frozen=True)
class BurnMonths:
    """The mosaics from which the burns were mapped, which hold the month of each pixel's lowest NBR."""

    images: Mapping[Year, StoredImage]
    season: Months

    @classmethod
    def open(cls, features: Sources, burns: Maps) -> Self:
        what, imagery = f"features={join_names(features, 3)}", open_imagery(features)
        check_alignable(burns.grid, imagery.grid, f"{what} ({imagery.grid}) and maps= ({burns.grid})")
        found = dict(imagery.images)
        if None in found and len(burns.years) == 1:
            found = {burns.years[0]: found[None]}
        images = {
            year: StoredImage(image.files, burns.grid)
            for year, image in found.items()
            if year in burns.years and isinstance(image, StoredImage) and MONTH_BAND in image.bands
        }
        lacking = Years.among(year for year in burns.years if year not in images)
        if not images:
            raise InputError(
                f"{what} has no band {MONTH_BAND} in {lacking}. Make it with 'lulcnet mosaic bands=burned'."
            )
        if lacking:
            notice(f"{what} has no band {MONTH_BAND} in {lacking}, so the burns of those years have no month.")
        recipe = next(iter(images.values())).recipe or {}
        return cls(images, Months.parse(recipe.get("months") or ALL_MONTHS))


class States(NamedTuple):
    states: NDArray[np.uint8]
    """(years, rows, cols)."""
    land_cover: list[NDArray[Any]] | None


@dataclass(frozen=True)
class BurnHistory:
    maps: Maps
    burned_class: int
    land_cover: LandCover | None
    months: BurnMonths | None

    @property
    def identity(self) -> Any:
        cover = self.land_cover and (self.land_cover.maps.identity, self.land_cover.years, self.land_cover.masked)
        months = self.months and [(year, image.identity) for year, image in self.months.images.items()]
        return self.maps.identity, self.burned_class, cover, months

    @property
    def bytes_per_pixel(self) -> int:
        return 12 * len(self.maps.years) + 64

    def covers(self, window: Window) -> bool:
        """False if neither the burns nor the land cover can have data in a window."""
        cover = self.land_cover and self.land_cover.maps
        return self.maps.covers(window) or bool(cover and (cover.grid != self.maps.grid or cover.covers(window)))

    def read(self, window: Window, codes: NDArray[Any] | None = None) -> States:
        """`codes` are the maps' values in the window, if they have been read already."""
        codes = self.maps.read(window) if codes is None else codes
        cover = self.land_cover.read(window, self.maps.grid) if self.land_cover else None
        states = np.full(codes.shape, UNBURNED, np.uint8)
        for at, (year, plane) in enumerate(zip(self.maps.years, states, strict=True)):
            burned = codes[at] == self.burned_class
            plane[burned] = UNDATED
            if self.months and year in self.months.images:
                block = self.months.images[year].read(window, [MONTH_BAND])
                # Maps from elsewhere often say 0 both for unburned and for unseen. The mosaic tells them apart.
                plane[~block.observed & ~burned] = NOT_OBSERVED
                month = np.rint(block.bands[0].physical(block.stored[0][burned]))
                plane[burned] = np.where((month >= 1) & (month <= 12), month, UNDATED)
            if self.land_cover and cover:
                plane[burned] = np.where(np.isin(cover[at][burned], self.land_cover.masked), MASKED, plane[burned])
            for gap in self.maps.gaps:
                plane[codes[at] == gap] = NOT_OBSERVED
        return States(states, cover)
