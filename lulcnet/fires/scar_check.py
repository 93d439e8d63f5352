"""Checks burned area against active fire: the share of hotspots in a scar of the same month or the next."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.errors import InputError
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.fires.burn_history import NOT_OBSERVED, UNDATED, BurnHistory, is_burned
from lulcnet.fires.hotspot_files import Hotspots, hotspot_file, read_hotspots
from lulcnet.geo.grid import Grid
from lulcnet.geo.spellings import wrap_longitudes
from lulcnet.messages import notice
from lulcnet.outputs.jobs import Job, Result
from lulcnet.provenance.identity import input_identity
from lulcnet.sensors.keys import ALL_MONTHS, Months
from lulcnet.storage.locations import Location

OUTCOMES = ("in_scar", "other_month", "unburned", "not_observed")
IN_SCAR, OTHER_MONTH, OUTSIDE_SCARS, UNSEEN = range(len(OUTCOMES))
CHECK_COLUMNS = ("source", "year", "hotspots", *OUTCOMES, "share")
ELSEWHERE, OTHER_TIME = "lie outside the maps", "are of other years or seasons"


@dataclass(frozen=True)
class ScarCheck:
    history: BurnHistory
    sources: Sequence[Location]
    spots: NDArray[np.int64]
    """For each hotspot on the maps: its row, column, source, the index of its year, and its month since the year 0."""

    @classmethod
    def open(cls, sources: Sequence[Location], history: BurnHistory) -> Self:
        maps, season = history.maps, _season(history)
        if maps.grid.crs is None:
            raise InputError("The maps have no CRS, so hotspots= cannot be placed on them. Give them one.")
        if history.months is None:
            notice("Without features= the burns have no month, so a hotspot counts in any scar of its year.")
        parts = []
        for number, source in enumerate(sources):
            hotspots = read_hotspots(source, needs_time=False)
            rows, cols = _pixels(hotspots, maps.grid)
            months = hotspots.times.astype("M8[M]").astype(np.int64) + 12 * 1970
            years = (months - _first_month(season)) // 12
            on_map = (rows >= 0) & (rows < maps.grid.height) & (cols >= 0) & (cols < maps.grid.width)
            in_season = np.isin(months % 12 + 1, season) | np.isin((months + 1) % 12 + 1, season)
            is_used = on_map & in_season & np.isin(years, np.array(maps.years))
            left_out = {ELSEWHERE: (~on_map).sum(), OTHER_TIME: (on_map & ~is_used).sum()}
            account_for(
                f"dated hotspots of {source.name}", len(rows), left_out, expected=left_out if is_used.any() else ()
            )
            columns = rows, cols, np.full(len(rows), number), np.searchsorted(np.array(maps.years), years), months
            parts.append(np.column_stack(columns)[is_used].astype(np.int64))
        spots = np.concatenate(parts)
        return cls(history, sources, spots[np.argsort(spots[:, 0], kind="stable")])

    def job(self) -> Job:
        return Job(
            name="hotspots",
            grid=self.history.maps.grid,
            work=self,
            inputs=(self.history.identity, [input_identity(hotspot_file(source)) for source in self.sources]),
            tally_keys=3,
            bytes_per_pixel=self.history.bytes_per_pixel,
            striped=self.history.maps.is_striped,
            covers=lambda window: bool(len(self._within(window))),
            pixels=None,
        )

    def _within(self, window: Window) -> NDArray[np.int64]:
        first, last = np.searchsorted(self.spots[:, 0], [window.row_off, window.row_off + window.height])
        spots = self.spots[first:last]
        return np.asarray(spots[(spots[:, 1] >= window.col_off) & (spots[:, 1] < window.col_off + window.width)])

    def __call__(self, tile: Tile) -> Result:
        """The tally has rows of source, the index of the year, outcome and hotspots."""
        rows, cols, sources, planes, months = self._within(tile.window).T
        states = self.history.read(tile.window).states[:, rows - tile.window.row_off, cols - tile.window.col_off]
        # A scar of any year may match, since a fire in December may first be seen in January.
        first_month, years = _first_month(_season(self.history)), np.array(self.history.maps.years)[:, None]
        delay = 12 * years + first_month + (states.astype(np.int64) - 1 - first_month) % 12 - months
        matches = (is_burned(states) & (states != UNDATED) & (delay >= 0) & (delay <= 1)).any(axis=0)
        own = states[planes, np.arange(len(planes))]
        cases = [matches | (own == UNDATED), is_burned(own), own == NOT_OBSERVED]
        outcomes = np.select(cases, [IN_SCAR, OTHER_MONTH, UNSEEN], OUTSIDE_SCARS)
        return Result(tally=np.column_stack([sources, planes, outcomes, np.ones_like(outcomes)]).astype(np.int64))

    def rows(self, tally: Tally) -> Iterator[tuple[Any, ...]]:
        """Rows of `CHECK_COLUMNS`: for each source, its years with hotspots and then all of them."""
        years = self.history.maps.years
        counts = np.zeros((len(self.sources), len(years), len(OUTCOMES)), np.int64)
        counts[tally[:, 0], tally[:, 1], tally[:, 2]] = tally[:, 3]
        for source, by_year in zip(self.sources, counts, strict=True):
            dated = [(year, outcomes) for year, outcomes in zip(years, by_year, strict=True) if outcomes.any()]
            for label, outcomes in [*dated, ("all", by_year.sum(axis=0))]:
                judged = outcomes.sum() - outcomes[UNSEEN]
                share = round(float(outcomes[IN_SCAR] / judged), 4) if judged else None
                yield source.name, label, int(outcomes.sum()), *outcomes.tolist(), share


def _season(history: BurnHistory) -> Months:
    return history.months.season if history.months else ALL_MONTHS


def _first_month(season: Months) -> int:
    """The month, from 0, in which a map's year begins. Only a season that wraps round the new year moves it."""
    return season[-1] if season[-1] < season[0] else 0


def _pixels(hotspots: Hotspots, grid: Grid) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Rows and columns. They are NaN for places so far from the grid that its projection cannot be trusted."""
    assert grid.crs is not None
    to_grid = Transformer.from_crs("EPSG:4326", grid.crs.to_wkt(), always_xy=True)
    x, y = to_grid.transform(hotspots.longitudes, hotspots.latitudes)
    if grid.crs.is_geographic:
        x = wrap_longitudes(x, grid.bounds()[0])
    west, _, east, _ = grid.bounds("EPSG:4326")
    is_near = (hotspots.longitudes - west + 1) % 360 < ((east - west) % 360 or 360) + 2
    with np.errstate(invalid="ignore"):
        cols, rows = np.where(is_near, np.floor(~grid.transform @ (x, y)), np.nan)
    return rows, cols
