"""The tables of ``deforestation``: the classes by year, the yearly rates, and what replaced the vegetation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.history import VegetationHistory, provisional_years
from lulcnet.change.legends import ANNUAL, CHANGES, OTHER, PRIMARY_LOSS, REGROWTH, SECONDARY_LOSS, VEGETATED
from lulcnet.change.losses import FIRST_KEY, LossKey, sums_by_zone
from lulcnet.execution.tallies import Tally, tally_chunks
from lulcnet.zonal.columns import Column, Labels, write_blocks
from lulcnet.zonal.counting import unpack
from lulcnet.zonal.language import Language
from lulcnet.zonal.sheets import HEADERS, Sheet, long_sheet, wide_sheet
from lulcnet.zonal.tables import CHUNK_ROWS, Level, ZoneLabels
from lulcnet.zonal.writing import Writer
from lulcnet.zonal.zone_counts import ZoneCounts

CLASS_COLUMNS = ("year", "class", "class_name", "pixels", "area_ha", "area_ha_per_year", "provisional")
LOSS_COLUMNS = (
    *("year_from", "year", "class", "class_name", "class_from", "class_from_name", "class_to", "class_to_name"),
    *("class_latest", "class_latest_name", "pixels", "area_ha", "area_ha_per_year", "provisional"),
)
RATE_HEADERS = {
    "year_from": "From year",
    "year": "To year",
    "provisional": "Provisional",
    "vegetation_ha": "Vegetation at the start (ha)",
    "primary_loss_ha": "Primary lost (ha)",
    "secondary_loss_ha": "Secondary lost (ha)",
    "loss_ha": "Loss (ha)",
    "loss_ha_per_year": "Loss (ha a year)",
    "loss_percent_per_year": "Loss (% a year)",
    "regrowth_ha": "Regrowth (ha)",
    "to_other_ha": "To water or other (ha)",
}
LOSS_HEADERS = {
    "class_name": "Loss",
    "class_from_name": "From name",
    "class_to_name": "To name",
    "class_latest_name": "Latest class name",
}
NOTES = (
    ("Provisional", "A loss in the second or the last year of an annual series lacks the years that would confirm it."),
    ("Loss (% a year)", "The share of the vegetation at the start that is lost each year, compounded over the period."),
    ("To water or other (ha)", "Vegetation that became neither vegetation nor anthropic. It is not counted as loss."),
)
_TRUTH = Labels(["false", "true"])


@dataclass(frozen=True)
class LossTables:
    """The three tables, for the whole map or by zone."""

    counts: ZoneCounts
    history: VegetationHistory
    language: Language

    @cached_property
    def _zones(self) -> ZoneLabels | None:
        return ZoneLabels(self.counts) if self.counts.columns else None

    @cached_property
    def _years(self) -> tuple[Labels, Labels]:
        """For each map, the year of the one before, and its own."""
        return Labels([None, *self.history.years[:-1]]), Labels(self.history.years)

    @cached_property
    def _kinds(self) -> Level:
        return Level.of(ANNUAL, language=self.language)

    @cached_property
    def _classes(self) -> Level:
        latest = {code for rows in self._chunks(True) for code in np.unique(LossKey.unpack(rows[:, 1]).latest).tolist()}
        return Level.of(self.history.maps.legend.including(latest), language=self.language)

    def _chunks(self, of_losses: bool) -> Iterator[Tally]:
        return (rows[(rows[:, 1] >= FIRST_KEY) == of_losses] for rows in tally_chunks(self.counts.tally, CHUNK_ROWS))

    def _lengths(self, time: NDArray[Any]) -> NDArray[Any]:
        """The calendar years since the map before."""
        return np.asarray(np.diff(self.history.years, prepend=np.nan)[time])

    def _place(self, zone: NDArray[Any], time: NDArray[Any], is_loss: Any = True) -> dict[str, Column]:
        years = self.history.years
        is_provisional = np.isin(years, list(provisional_years(years, self.history.from_state))).take(time) & is_loss
        return {
            **(self._zones.of(zone) if self._zones else {}),
            "year_from": self._years[0].at(time),
            "year": self._years[1].at(time),
            "provisional": _TRUTH.at(is_provisional.astype(np.uint8)),
        }

    def _areas(self, rows: Tally, time: NDArray[Any], kinds: NDArray[Any]) -> dict[str, Column]:
        hectares = self.history.areas.hectares(rows[:, 3])
        return {
            **self._place(rows[:, 0], time, np.isin(kinds, (PRIMARY_LOSS, SECONDARY_LOSS))),
            **self._kinds.labelled(self._kinds.places[kinds]),
            "pixels": rows[:, 2],
            "area_ha": hectares,
            "area_ha_per_year": np.where(np.isin(kinds, CHANGES), hectares / self._lengths(time), np.nan),
        }

    def classes(self) -> Iterator[dict[str, Column]]:
        for rows in self._chunks(False):
            time, _, kinds = unpack(rows[:, 1])
            yield self._areas(rows, time, kinds) | {"time": time}

    def losses(self) -> Iterator[dict[str, Column]]:
        for rows in self._chunks(True):
            rows = rows[LossKey.unpack(rows[:, 1]).kind != OTHER]
            keys = LossKey.unpack(rows[:, 1])
            block = self._areas(rows, keys.time, keys.kind) | {"time": keys.time - 1}
            for suffix, codes in (("_from", keys.before), ("_to", keys.after), ("_latest", keys.latest)):
                block |= self._classes.labelled(self._classes.places[codes], suffix)
            yield block

    def rates(self) -> Iterator[dict[str, Column]]:
        """A row for each zone and each map but the first."""
        hectares, periods = self.history.areas.hectares, len(self.history.years) - 1
        for rows in tally_chunks(self.counts.tally, CHUNK_ROWS):
            zones, units, to_other = sums_by_zone(rows, periods + 1)
            vegetation = units[:, :-1, VEGETATED].sum(axis=2).ravel()
            primary, secondary, regrowth = (units[:, 1:, kind].ravel() for kind in (*CHANGES[:2], REGROWTH))
            time, lost = np.tile(np.arange(1, periods + 1), len(zones)), primary + secondary
            with np.errstate(invalid="ignore", divide="ignore"):
                kept = np.where(vegetation > 0, (1 - lost / vegetation).clip(0), np.nan)
            yield self._place(np.repeat(zones, periods), time) | {
                "vegetation_ha": hectares(vegetation),
                "primary_loss_ha": hectares(primary),
                "secondary_loss_ha": hectares(secondary),
                "loss_ha": hectares(lost),
                "loss_ha_per_year": hectares(lost) / self._lengths(time),
                "loss_percent_per_year": 100 * (1 - kept ** (1 / self._lengths(time))),
                "regrowth_ha": hectares(regrowth),
                "to_other_ha": hectares(to_other[:, 1:].ravel()),
            }

    def writers(self, classes: str, losses: str, rates: str) -> dict[str, Writer]:
        """By these file names."""
        zone = self.counts.columns
        rate_columns = [name for name in RATE_HEADERS if name != "provisional"]
        return {
            classes: partial(write_blocks, names=[*zone, *CLASS_COLUMNS], blocks=self.classes()),
            losses: partial(write_blocks, names=[*zone, *LOSS_COLUMNS], blocks=self.losses()),
            rates: partial(write_blocks, names=[*zone, *rate_columns, "provisional"], blocks=self.rates()),
        }

    def sheets(self) -> list[Sheet]:
        zone = {name: HEADERS[name] for name in self.counts.columns}
        years, areas, ending = self.history.years, self.history.areas, " by zone" if zone else ""
        periods = [(year,) for year in years[1:]] if years.are_consecutive else list(pairwise(years))
        classes = zone | {name: HEADERS[name] for name in ("class", "class_name")}
        return [
            long_sheet(f"Rates{ending}", zone | RATE_HEADERS, self.rates, self.language),
            wide_sheet(f"What replaced it{ending}", zone | LOSS_HEADERS, self.losses, periods, areas, self.language),
            wide_sheet(f"Classes{ending}", classes, self.classes, [(year,) for year in years], areas, self.language),
        ]
