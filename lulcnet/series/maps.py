"""Class maps: the user's own codes, one value for nodata, and a legend."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io.band import Band
from lulcnet.io.footprint import Footprint
from lulcnet.io.raster_reading import read_layers
from lulcnet.io.raster_writing import Profile
from lulcnet.legends.legend import MAX_CODE, Legend, embedded_legend
from lulcnet.series.years import Series, Year

LEGEND_TAG = "LULCNET_LEGEND"


@dataclass(frozen=True)
class Maps:
    """A series of class maps. `lulcnet.series.open_maps.open_maps` makes one."""

    series: Series
    legend: Legend
    dtype: str
    """uint8 or uint16."""
    nodata: int
    """What `read` gives for every file's nodata. It is no class in any year."""
    nodata_remedy: str = ""
    """What to tell the user about missing pixels, if 0 is nodata only because a file has no nodata tag."""

    @property
    def grid(self) -> Grid:
        return self.series.grid

    @property
    def years(self) -> list[Year]:
        return list(self.series.layers)

    @property
    def own_legend(self) -> Legend | None:
        """The legend inside the files, whatever ``legend=`` says."""
        file = next((file for file in self.series.files if LEGEND_TAG in file.tags), None)
        return embedded_legend(file.tags[LEGEND_TAG], file.path) if file else None

    @property
    def gaps(self) -> tuple[int, ...]:
        """The values of `read` that are not classes."""
        return self.nodata, *self.legend.group("not_observed")

    @property
    def identity(self) -> Any:
        """The values that identify it in fingerprints."""
        return self.series.identity, self.legend.as_json(), self.dtype, self.nodata

    @property
    def is_striped(self) -> bool:
        return all(file.is_striped for file in self.series.files)

    @cached_property
    def _footprint(self) -> Footprint:
        return Footprint(self.grid, self.series.layers.values())

    def covers(self, window: Window) -> bool:
        """False if the files show, unread, that a window of `grid` is nodata in every year."""
        return self._footprint.covers(window)

    def able_to_hold(self, codes: Collection[int]) -> Self:
        """The same maps, read in a type and with a nodata that leave room for more classes."""
        if self.nodata in codes or (self.dtype == "uint8" and max(codes, default=0) > 255):
            return replace(self, dtype="uint16", nodata=MAX_CODE)
        return self

    def read(self, window: Window, years: Sequence[Year] | None = None, grid: Grid | None = None) -> NDArray[Any]:
        """(years, rows, cols) of codes; on another `grid`, by nearest neighbour."""
        layers = [self.series.layers[year] for year in (self.years if years is None else years)]
        return read_layers(layers, grid or self.grid, window, self.dtype, self.nodata)


def storage_for(codes: Collection[int]) -> tuple[str, int]:
    """The narrowest type for these classes, and a nodata value that is none of them."""
    top = 255 if max(codes, default=0) <= 255 else MAX_CODE
    return "uint8" if top == 255 else "uint16", next(code for code in (0, *range(top, 0, -1)) if code not in codes)


def map_profile(legend: Legend, dtype: str, nodata: int) -> Profile:
    """A class map, with its colours, names and legend inside."""
    codes = [code for code in legend.by_code if code != nodata and (dtype != "uint8" or code <= 255)]
    colours = {}
    for code in {*codes, *range(256)}:  # a class that the legend lacks must still show
        red, green, blue = bytes.fromhex(legend.colour_of(code)[1:])
        colours[code] = (255, 255, 255, 0) if code == nodata else (red, green, blue, 255)
    tags = {LEGEND_TAG: json.dumps(legend.as_json())}
    return Profile(dtype, nodata, (Band("class"),), tags, colours, {code: legend.name_of(code) for code in codes})


def with_classes(profile: Profile, codes: Collection[int]) -> Profile:
    """A class map's profile, with classes that turned up although its legend lacks them."""
    if not codes or profile.nodata is None:
        return profile
    legend = embedded_legend(profile.tags[LEGEND_TAG], Path("legend")).including(codes)
    fuller = map_profile(legend, profile.dtype, int(profile.nodata))
    names = fuller.class_names | profile.class_names
    return replace(
        profile, tags=profile.tags | fuller.tags, colours=fuller.colours | profile.colours, class_names=names
    )
