"""Compares two series of maps, a tile at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.change import code_pairs
from cuda_filters.classes import recode
from cuda_filters.device import Array
from lulcnet.change.transitions import MAX_NAMED_PAIRS
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.band import Band
from lulcnet.io.raster_writing import Profile
from lulcnet.legends.legend import MAX_CODE, Colour, Legend, LegendClass
from lulcnet.outputs.tile_tasks import Result
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps, map_profile
from lulcnet.zonal.counting import Runs, tally_cube, whole_tile_runs
from lulcnet.zonal.language import Language, class_name, translate

SAME, NO_MAP = 0, MAX_CODE
"""Where the two agree, and where neither has data."""


@dataclass(frozen=True)
class DifferenceCodes:
    """The value of each pair of classes in a map of differences."""

    COLUMNS = ("code", "class_reference", "class", "class_reference_name", "class_name")

    classes: tuple[int, ...]
    """Of both series, ascending."""
    legend: Legend

    @cached_property
    def table(self) -> NDArray[np.uint16]:
        """By the reference's and the map's place in `classes`, counted from 1. Place 0 is no data."""
        if self.classes and min(self.classes) > 0 and max(self.classes) < 100:
            table = np.add.outer(100 * np.r_[0, self.classes], np.r_[0, self.classes])
        else:
            table = np.arange((len(self.classes) + 1) ** 2).reshape(len(self.classes) + 1, -1)
        np.fill_diagonal(table, SAME)
        table[0, 0] = NO_MAP
        return np.asarray(table, np.uint16)

    def rows(self, language: Language = "en") -> Iterator[tuple[int, int | None, int | None, str, str]]:
        """With the `COLUMNS`, for the pairs that differ."""
        names = [translate("No data", language), *(class_name(self.legend, code, language) for code in self.classes)]
        codes = [None, *self.classes]
        for old, new in np.argwhere(~np.eye(len(codes), dtype=bool)).tolist():
            yield int(self.table[old, new]), codes[old], codes[new], names[old], names[new]

    def profile(self) -> Profile:
        """A difference has the colour of the map's class."""
        if len(self.classes) ** 2 > MAX_NAMED_PAIRS:
            return Profile("uint16", NO_MAP, (Band("class"),))
        entries = [LegendClass(code=SAME, name="The same", name_id="Sama", colour=Colour("#f0f0f0"))]
        for code, _, new, old_name, new_name in self.rows():
            colour = Colour("#555555" if new is None else self.legend.colour_of(new))
            entries.append(LegendClass(code=code, name=f"{new_name} in place of {old_name}", colour=colour))
        return map_profile(Legend(name="differences", classes=tuple(entries)), "uint16", NO_MAP)


@dataclass(frozen=True)
class Comparison:
    """The work of comparing a tile. In its tallies the times are the reference's years, the maps', then the pairs."""

    maps: Maps
    reference: Maps
    remapped: Mapping[int, int]
    """The class of the maps for each class of the reference; `NO_MAP` for one that is left out."""
    codes: DifferenceCodes
    areas: PixelAreas

    @property
    def bytes_per_pixel(self) -> int:
        return 18 * len(self.maps.years) + 96

    @property
    def _pairs(self) -> list[tuple[int, int]]:
        years = len(self.maps.years)
        return [(time, years + time) for time in range(years)]

    def covers(self, window: Window) -> bool:
        is_aligned = self.reference.grid == self.maps.grid
        return not is_aligned or self.maps.covers(window) or self.reference.covers(window)

    def _places(self, tile: Tile, codes: NDArray[Any]) -> Array:
        """Both series as one cube, of each class's place in the `DifferenceCodes`."""
        places = {code: place for place, code in enumerate(self.codes.classes, 1)}
        mine, theirs = np.zeros((2, MAX_CODE + 1), np.uint8)
        mine[list(places)] = list(places.values())
        theirs[list(self.remapped)] = [places.get(code, 0) for code in self.remapped.values()]
        mine[self.maps.nodata] = theirs[self.reference.nodata] = 0
        reference = self.reference.read(tile.window, grid=self.maps.grid)
        return tile.device.put(np.concatenate([recode(reference, theirs), recode(codes, mine)]))

    def _tally(self, places: Array, units: NDArray[np.int32], runs: Runs) -> Tally:
        """Its classes are places, not codes."""
        class_index = ClassIndex(tuple(range(1, len(self.codes.classes) + 1)))
        return tally_cube(places, class_index, units, runs, self._pairs)

    def count(self, tile: Tile, codes: NDArray[Any], units: NDArray[np.int32], runs: Runs) -> Tally:
        return self._tally(self._places(tile, codes), units, runs)

    def __call__(self, tile: Tile) -> Result:
        places = self._places(tile, self.maps.read(tile.window))
        tally = self._tally(places, self.areas.units(tile.window), whole_tile_runs(tile))
        return Result([tile.device.get(code_pairs(places, self._pairs, self.codes.table))], tally)
