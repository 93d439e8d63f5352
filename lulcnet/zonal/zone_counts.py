"""Counting by zone, with an account of the pixels that the zones leave out or count twice.

Each tile adds a few rows about that to its tally, under a number that is lower than any zone.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import join_names
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.messages import notice
from lulcnet.outputs.pixel_accounts import NODATA_REASON
from lulcnet.outputs.tile_tasks import Job, Result
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.maps import Maps
from lulcnet.zonal.counting import KEYS, Runs
from lulcnet.zonal.crossed_zones import ANY, OUTSIDE, CrossedZones
from lulcnet.zonal.gaps import MAP_PIXELS, OUTSIDE_REASON, map_pixels
from lulcnet.zonal.zones import Zones, ZoneSettings, zones_found

MAPPED, MAPPED_OUTSIDE, MAPPED_TWICE, OVERLAPPING = range(4)
"""The keys of those rows. The first three count the pixels that have data in the last year."""
SURVEY_SIDE = 1024

Count = Callable[[Tile, NDArray[Any], NDArray[np.int32], Runs], Tally]
"""Makes a tally from a tile, its codes on the host, the areas of its pixels and its runs."""


@dataclass(frozen=True)
class ZoneCounts:
    tally: Tally
    """Sorted."""
    labels: dict[int, tuple[str, ...]]
    """For each zone of the tally, in its order, its cells in the `columns`."""
    columns: tuple[str, ...]
    """None of them for a table of the whole map that has no such column."""

    def fingerprint(self, inputs: Any, language: str) -> str:
        """Of the tables that are made from these counts."""
        names = "\0".join(label for labels in self.labels.values() for label in labels)
        # Tables in English stay as the first release wrote them, except that it split a row at a carriage return.
        return fingerprint_of(inputs, names, *([language] if language != "en" or "\r" in names else []))


def _zones_at_each_pixel(runs: Runs, pixels: int) -> NDArray[np.uint8] | None:
    """0, 1, or 2 for more. None if every pixel is in exactly one."""
    starts, ends = np.sort(runs[:, 1]), np.sort(runs[:, 1] + runs[:, 2])
    if np.array_equal(np.r_[starts, pixels], np.r_[0, ends]):
        return None
    edges = np.r_[0, starts, ends]
    order = np.argsort(edges, kind="stable")
    depths = np.cumsum(np.r_[0, np.ones_like(starts), -np.ones_like(ends)][order])
    return np.repeat(depths.clip(max=2).astype(np.uint8), np.diff(edges[order], append=pixels))


@dataclass(frozen=True)
class ZoneCounter:
    """The work of counting one tile by zone."""

    maps: Maps
    areas: PixelAreas
    zones: Zones
    count: Count
    covers: Callable[[Window], bool] | None = None
    """False for a window with nothing to count, if the maps alone do not tell."""

    def __call__(self, tile: Tile) -> Result:
        runs, years = self.zones.runs(tile), self.maps.years
        codes = self.maps.read(tile.window, None if len(runs) else years[-1:])
        units = self.areas.units(tile.window)
        depth = _zones_at_each_pixel(self.zones.first_layer(runs), units.size)
        planes = codes.reshape(len(codes), -1)
        parts = [self._cover(planes[-1] != self.maps.nodata, units.ravel(), depth)]
        if len(runs):
            parts.append(self.count(tile, codes, units, runs))
        is_inside = np.ones(units.size, bool) if depth is None else depth > 0
        left_out = {
            NODATA_REASON: sum(int(np.count_nonzero((plane == self.maps.nodata) & is_inside)) for plane in planes),
            OUTSIDE_REASON: int(units.size - np.count_nonzero(is_inside)) * len(years),
        }
        return Result(tally=np.concatenate(parts), left_out=left_out)

    def _cover(self, is_mapped: NDArray[np.bool_], units: NDArray[np.int32], depth: NDArray[np.uint8] | None) -> Tally:
        rows = {MAPPED: (np.count_nonzero(is_mapped), 0)}
        if depth is not None:
            rows[OVERLAPPING] = np.count_nonzero(depth > 1), 0
            for row, mask in ((MAPPED_OUTSIDE, is_mapped & (depth == 0)), (MAPPED_TWICE, is_mapped & (depth > 1))):
                rows[row] = np.count_nonzero(mask), units[mask].sum(dtype=np.int64)
        return np.array([[self.zones.below_all, row, *amounts] for row, amounts in rows.items()], np.int64)

    @cached_property
    def _reads_outside(self) -> bool:
        """Whether to read one year far from the zones, to say what they leave out. Not for a village in a country."""
        grid = self.maps.grid
        windows = (tile.window for tile in Tile(grid, grid.whole).cut(SURVEY_SIDE, SURVEY_SIDE))
        are_near = [self.zones.covers(window) for window in windows if self.maps.covers(window)]
        return len(are_near) <= max(16, (1 + len(self.maps.years)) * sum(are_near))

    def job(self, name: str, inputs: Any, bytes_per_pixel: int, settings: ZoneSettings) -> Job:
        subject = MAP_PIXELS + (", by zone" if settings.zones else "")
        has_data = self.covers or self.maps.covers
        skipped_as = NODATA_REASON if self._reads_outside else OUTSIDE_REASON
        return Job(
            name=name,
            grid=self.maps.grid,
            work=self,
            inputs=inputs,
            pixels=map_pixels(subject, self.maps, len(self.maps.years), skipped_as),
            tally_keys=KEYS,
            bytes_per_pixel=bytes_per_pixel,
            striped=self.maps.is_striped,
            covers=lambda window: has_data(window) and (self._reads_outside or self.zones.covers(window)),
        )

    def counts(self, tally: Tally, settings: ZoneSettings) -> ZoneCounts:
        """The zones' own rows of the job's tally, with their names. Says what the zones leave out or count twice."""
        rows = tally[bisect_left(tally[:, 0], self.zones.below_all + 1) :]
        if isinstance(self.zones, CrossedZones) and not self._summary(tally)[OVERLAPPING][0]:
            # The first layer's zones simply add up, so a row for their union would only be counted twice.
            rows = rows[: bisect_left(rows[:, 0], self.zones.first_union)]
        found = zones_found(rows, self.zones, settings.zones, f"maps={join_names(settings.maps, 3)} ({self.maps.grid})")
        if len(settings.zone_files) == 1:
            self._notice_cover(self._summary(tally), settings)
        return ZoneCounts(rows, {zone: self.zones.labels(zone) for zone in found}, self.zones.columns)

    def _summary(self, tally: Tally) -> dict[int, tuple[int, int]]:
        rows = tally[: bisect_left(tally[:, 0], self.zones.below_all + 1)].tolist()
        return dict.fromkeys(range(OVERLAPPING + 1), (0, 0)) | {row: (pixels, units) for _, row, pixels, units in rows}

    def _notice_cover(self, summary: dict[int, tuple[int, int]], settings: ZoneSettings) -> None:
        year = f" in {self.maps.years[-1]}" if len(self.maps.years) > 1 else ""
        if not self._reads_outside:
            notice("Most of the maps' extent lies outside every zone, and is left out of the rows by zone.")
        elif summary[MAPPED_OUTSIDE][0]:
            notice(
                f"{self._size(*summary[MAPPED_OUTSIDE])} of the {summary[MAPPED][0]:,} that have data{year} lie "
                "outside every zone. They are left out of the rows by zone."
            )
        if summary[MAPPED_TWICE][0]:
            notice(
                f"The zones overlap on {self._size(*summary[MAPPED_TWICE])}{year}. Each zone counts them, so the rows "
                f"add up to more than the land. Cross them with another layer, as in zones=[districts.gpkg,"
                f"{settings.zone_files[0].name}], for the rows {ANY} and {OUTSIDE}, which count each pixel once."
            )

    def _size(self, pixels: int, units: int) -> str:
        return f"{pixels:,} pixels" + (f" ({self.areas.hectares(units):,.1f} ha)" if self.areas.known else "")
