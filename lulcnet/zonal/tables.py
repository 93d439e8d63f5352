"""Tables of areas by zone: of the classes in each year, or of the transitions in each period."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.tallies import add_tallies, tally_chunks
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.legends.legend import Legend
from lulcnet.zonal.columns import Column, LabelColumn, Labels
from lulcnet.zonal.counting import KEYS, NO_DATA, pack, unpack
from lulcnet.zonal.language import Label, Language, class_name, parent_of, translate
from lulcnet.zonal.zone_counts import ZoneCounts

CHUNK_ROWS = 1 << 15


class ZoneLabels:
    """The one or two columns that name the zones of a tally."""

    def __init__(self, counts: ZoneCounts) -> None:
        self._zones = np.array(list(counts.labels))
        self._labels = dict(zip(counts.columns, map(Labels, zip(*counts.labels.values(), strict=True)), strict=True))

    def of(self, zones: NDArray[Any]) -> dict[str, LabelColumn]:
        indices = np.searchsorted(self._zones, zones)
        return {name: labels.at(indices) for name, labels in self._labels.items()}


@dataclass(frozen=True)
class Level:
    """The classes of one level of a legend."""

    columns: dict[str, Labels]
    """By the pattern of the column's name, such as ``class{}_name``."""
    places: NDArray[np.int64]
    """The label of each code in a tally."""
    is_top: bool

    @classmethod
    def of(cls, legend: Legend, top: bool = False, language: Language = "en") -> Self:
        codes, missing = sorted(legend.by_code), Label(None, translate("No data", language))
        parents = [*(parent_of(code, legend, language) for code in codes), missing]
        classes = [*(Label(code, class_name(legend, code, language)) for code in codes), missing]
        of_code = parents if top else classes
        labels = sorted(dict.fromkeys(of_code), key=lambda one: one.code if isinstance(one.code, int) else NO_DATA)
        places = np.zeros(NO_DATA + 1, np.int64)
        places[[*codes, NO_DATA]] = [labels.index(label) for label in of_code]
        columns = {}
        for name, rows in {"class": labels, **({} if top else {"level1": parents})}.items():
            columns[name + "{}"] = Labels(row.code for row in rows)
            columns[name + "{}_name"] = Labels(row.name for row in rows)
        return cls(columns, places, top)

    def labelled(self, places: NDArray[Any], suffix: str = "") -> dict[str, LabelColumn]:
        """The columns ``class``, ``class_name``, ``level1`` and ``level1_name``, with a suffix such as ``_from``."""
        return {pattern.format(suffix): labels.at(places) for pattern, labels in self.columns.items()}


@dataclass(frozen=True)
class Table:
    """Coverage or transitions, at one level."""

    is_change: bool
    level: Level
    counts: ZoneCounts
    """Rows of other times are passed over."""
    times: dict[int, tuple[int | None, ...]]
    """The year or the two years of each of its times in the tally."""
    areas: PixelAreas

    @property
    def name(self) -> str:
        return ("transitions" if self.is_change else "coverage") + ("_level1" if self.level.is_top else "")

    @property
    def _suffixes(self) -> Sequence[str]:
        return ("_from", "_to") if self.is_change else ("",)

    @property
    def columns(self) -> list[str]:
        """Of the CSV file."""
        ends, (zone, *more_zones) = self._suffixes, self.counts.columns
        names, amounts = [f"class{end}_name" for end in ends], ["pixels", "area_ha"]
        head = [zone, *more_zones, *(f"year{end}" for end in ends), *(f"class{end}" for end in ends)]
        head += [*amounts, *names] if self.is_change else [*names, *amounts]
        return head + [name for end in ends for name in (f"level1{end}", f"level1{end}_name") if not self.level.is_top]

    @cached_property
    def _years(self) -> dict[str, Labels]:
        sides = enumerate(self._suffixes)
        return {f"year{end}": Labels(years[side] for years in self.times.values()) for side, end in sides}

    def blocks(self) -> Iterator[dict[str, Column]]:
        """With the `columns`, and with ``time``, which counts the table's years or periods from 0."""
        zones, first = ZoneLabels(self.counts), min(self.times, default=0)
        for rows in tally_chunks(self.counts.tally, CHUNK_ROWS):
            time = unpack(rows[:, 1])[0]
            rows = rows[(time >= first) & (time <= max(self.times, default=-1))]
            if not len(rows):
                continue
            time, before, after = unpack(rows[:, 1])
            rows[:, 1] = pack(time - first, self.level.places[before], self.level.places[after])
            zone, keys, pixels, units = (add_tallies([rows], KEYS) if self.level.is_top else rows).T
            time, before, after = unpack(keys)
            block: dict[str, Column] = {"time": time, "pixels": pixels, "area_ha": self.areas.hectares(units)}
            block |= zones.of(zone) | {name: labels.at(time) for name, labels in self._years.items()}
            for suffix, places in zip(self._suffixes, (before, after) if self.is_change else (after,), strict=True):
                block |= self.level.labelled(places, suffix)
            yield block
