"""The tables of ``burned``: areas by year, land cover, month and frequency, in each zone.

A tally's key packs a year's index, a land-cover class and a state. One more index, after the years, stands for
the whole series, and its state is the number of years burned.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.tallies import ROWS_AT_ONCE, Tally, tally_chunks
from lulcnet.execution.tiles import Tile
from lulcnet.fires.burn_history import MASKED, NOT_OBSERVED, UNBURNED, UNDATED, BurnHistory, is_burned
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.series.class_index import ClassIndex
from lulcnet.zonal.counting import NO_DATA, Runs, pack, tally_cube, unpack
from lulcnet.zonal.zone_counts import ZoneCounts

BURNED_COLUMNS = (
    *("year", "class", "name", "pixels", "area_ha"),
    *("cumulative_ha", "unburned_ha", "masked_ha", "not_observed_ha"),
)
MONTH_COLUMNS = ("year", "month", "pixels", "area_ha")
FREQUENCY_COLUMNS = ("times", "pixels", "area_ha")
EVER_BURNED = 16
"""It is added to the state of a pixel that has burned in that year or an earlier one."""
_OUTSIDE = 255
"""The state of a pixel that is not tabulated: no burn map has data there, and it has no land cover."""
_DECIMALS = 6


def count_burns(history: BurnHistory, tile: Tile, codes: NDArray[Any], units: NDArray[np.int32], runs: Runs) -> Tally:
    states, cover = history.read(tile.window, codes)
    in_area = (codes != history.maps.nodata).any(axis=0)
    times_burned, parts = np.zeros(in_area.shape, np.uint8), []
    for at, plane in enumerate(states):
        times_burned += is_burned(plane)
        counted = plane + np.uint8(EVER_BURNED) * (times_burned > 0)
        classes, class_codes = np.zeros_like(plane), np.array([NO_DATA])
        if history.land_cover and cover:
            class_index = ClassIndex.of(cover[at], history.land_cover.maps.gaps)
            classes, class_codes = class_index.pack(cover[at]), class_index.table(NO_DATA)
        counted[~in_area & (classes == 0)] = _OUTSIDE
        parts.append(_cross(at, classes, class_codes, counted, tile, units, runs))
    times_burned[(states == NOT_OBSERVED).all(axis=0)] = _OUTSIDE
    no_classes = np.zeros_like(times_burned), np.array([NO_DATA])
    return np.concatenate([*parts, _cross(len(states), *no_classes, times_burned, tile, units, runs)])


def _cross(
    time: int,
    classes: NDArray[np.uint8],
    class_codes: NDArray[np.int64],
    states: NDArray[np.uint8],
    tile: Tile,
    units: NDArray[np.int32],
    runs: Runs,
) -> Tally:
    """The area of each class and state, counted as the transitions from a plane of classes to one of states."""
    planes = tile.device.put(np.stack([classes, states]))
    class_index = ClassIndex.of(planes, [_OUTSIDE])
    tally = tally_cube(planes, class_index, units, runs, [(0, 1)])
    step, byte, state = unpack(tally[:, 1])
    is_pair = (step == len(planes)) & (state != NO_DATA)
    tally = tally[is_pair]
    tally[:, 1] = pack(time, class_codes[byte[is_pair]], state[is_pair])
    return np.asarray(tally)


@dataclass(frozen=True)
class BurnTables:
    """Each method yields the rows of one table, which begin with the zone's cells."""

    history: BurnHistory
    counts: ZoneCounts
    areas: PixelAreas

    def _entries(self) -> Iterator[tuple[int, ...]]:
        """Zone, time, class, state, pixels and area units, sorted."""
        for chunk in tally_chunks(self.counts.tally, ROWS_AT_ONCE // 16):
            yield from np.column_stack([chunk[:, 0], *unpack(chunk[:, 1]), chunk[:, 2:]]).tolist()

    def _hectares(self, units: Any) -> float | None:
        return round(float(self.areas.hectares(units)), _DECIMALS) if self.areas.known else None

    def _class_cells(self, code: int) -> tuple[int | None, str]:
        if self.history.land_cover is None:
            return None, "All"
        return (None, "No land cover") if code == NO_DATA else (code, self.history.land_cover.maps.legend.name_of(code))

    def burned(self) -> Iterator[tuple[Any, ...]]:
        years = self.history.maps.years
        for (zone, time, code), entries in groupby(self._entries(), lambda entry: entry[:3]):
            if time == len(years):
                continue
            pixels, cumulative, units = 0, 0, dict.fromkeys((UNDATED, UNBURNED, MASKED, NOT_OBSERVED), 0)
            for *_, counted, entry_pixels, entry_units in entries:
                ever_burned, state = divmod(counted, EVER_BURNED)
                cumulative += ever_burned * entry_units
                pixels += entry_pixels * (NOT_OBSERVED < state <= UNDATED)
                units[state if state in units else UNDATED] += entry_units
            burned, *others = map(self._hectares, units.values())
            row = years[time], *self._class_cells(code), pixels, burned, self._hectares(cumulative), *others
            yield *self.counts.labels[zone], *row

    def months(self) -> Iterator[tuple[Any, ...]]:
        years = self.history.maps.years
        for (zone, time), entries in groupby(self._entries(), lambda entry: entry[:2]):
            sums = np.zeros((EVER_BURNED, 2), np.int64)
            for *_, counted, pixels, units in entries if time < len(years) else ():
                sums[counted % EVER_BURNED] += pixels, units
            for month in range(1, UNDATED + 1):
                pixels, units = sums[month].tolist()
                if pixels:
                    shown = None if month == UNDATED else month
                    yield *self.counts.labels[zone], years[time], shown, pixels, self._hectares(units)

    def frequency(self) -> Iterator[tuple[Any, ...]]:
        for zone, time, _, times_burned, pixels, units in self._entries():
            if time == len(self.history.maps.years):
                yield *self.counts.labels[zone], times_burned, pixels, self._hectares(units)

    def state_units(self) -> NDArray[np.int64]:
        """(years, states): the area of each, added up over the zones."""
        sums = np.zeros((len(self.history.maps.years) + 1, EVER_BURNED), np.int64)
        for chunk in tally_chunks(self.counts.tally, ROWS_AT_ONCE):
            time, _, counted = unpack(chunk[:, 1])
            np.add.at(sums, (time, counted % EVER_BURNED), chunk[:, 3])
        return sums[:-1]
