"""The tables of ``compare``."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lulcnet.change.differences import Comparison
from lulcnet.errors import InputError
from lulcnet.execution.tallies import add_tallies, tally_chunks
from lulcnet.messages import show_table
from lulcnet.zonal.columns import Column, Labels, write_blocks
from lulcnet.zonal.counting import NO_DATA, unpack
from lulcnet.zonal.language import Language, class_name, translate
from lulcnet.zonal.tables import CHUNK_ROWS, ZoneLabels
from lulcnet.zonal.writing import Writer
from lulcnet.zonal.zone_counts import ZoneCounts

DIFFERENCE_COLUMNS = ("year", "class_reference", "class", "pixels", "area_ha", "class_reference_name", "class_name")
AREA_COLUMNS = (
    *("year", "class", "class_name", "pixels_reference", "pixels"),
    *("area_reference_ha", "area_ha", "difference_ha", "same_ha"),
)


class _Pairs(NamedTuple):
    """Rows of the matrices between the two series. A class is its place among the classes, or 0 for no data."""

    zone: NDArray[Any]
    time: NDArray[Any]
    old: NDArray[Any]
    new: NDArray[Any]
    pixels: NDArray[Any]
    units: NDArray[Any]


@dataclass(frozen=True)
class DifferenceTables:
    FILES = ("differences.csv", "areas.csv")

    counts: ZoneCounts
    comparison: Comparison
    language: Language

    @cached_property
    def _zones(self) -> ZoneLabels:
        return ZoneLabels(self.counts)

    @cached_property
    def _labels(self) -> tuple[Labels, Labels, Labels]:
        """The years, the codes of the classes, and their names."""
        codes = self.comparison.codes
        names = [class_name(codes.legend, code, self.language) for code in codes.classes]
        years = Labels(self.comparison.maps.years)
        return years, Labels([None, *codes.classes]), Labels([translate("No data", self.language), *names])

    def _pairs(self) -> Iterator[_Pairs]:
        first = 2 * len(self.comparison.maps.years)
        for rows in tally_chunks(self.counts.tally, CHUNK_ROWS):
            zone, keys, pixels, units = rows[unpack(rows[:, 1])[0] >= first].T
            time, old, new = unpack(keys)
            yield _Pairs(zone, time - first, old % NO_DATA, new % NO_DATA, pixels, units)

    def _named(self, zone: NDArray[Any], time: NDArray[Any], classes: dict[str, NDArray[Any]]) -> dict[str, Column]:
        years, codes, names = self._labels
        block: dict[str, Column] = {**self._zones.of(zone), "year": years.at(time)}
        for column, places in classes.items():
            block |= {column: codes.at(places), f"{column}_name": names.at(places)}
        return block

    def differences(self) -> Iterator[dict[str, Column]]:
        for every_pair in self._pairs():
            pairs = _Pairs(*(part[every_pair.old != every_pair.new] for part in every_pair))
            amounts = {"pixels": pairs.pixels, "area_ha": self.comparison.areas.hectares(pairs.units)}
            yield self._named(pairs.zone, pairs.time, {"class_reference": pairs.old, "class": pairs.new}) | amounts

    def areas(self) -> Iterator[dict[str, Column]]:
        """The margins and the diagonal of each matrix."""
        hectares = self.comparison.areas.hectares
        for zone, time, old, new, pixels, units in self._pairs():
            none = np.zeros_like(pixels)
            theirs = np.column_stack([zone, time, old, pixels, units, none, none, units * (old == new)])
            mine = np.column_stack([zone, time, new, none, none, pixels, units, none])
            sums = add_tallies([theirs[old > 0], mine[new > 0]], 3).T
            old_pixels, old_units, new_pixels, new_units, same_units = sums[3:]
            yield self._named(sums[0], sums[1], {"class": sums[2]}) | {
                "pixels_reference": old_pixels,
                "pixels": new_pixels,
                "area_reference_ha": hectares(old_units),
                "area_ha": hectares(new_units),
                "difference_ha": hectares(new_units - old_units),
                "same_ha": hectares(same_units),
            }

    def writers(self) -> dict[str, Writer]:
        tables = (DIFFERENCE_COLUMNS, self.differences()), (AREA_COLUMNS, self.areas())
        return {
            name: partial(write_blocks, names=[*self.counts.columns, *columns], blocks=blocks)
            for name, (columns, blocks) in zip(self.FILES, tables, strict=True)
        }

    def check_shared(self, reference: str) -> None:
        if not any(((pairs.old > 0) & (pairs.new > 0)).any() for pairs in self._pairs()):
            raise InputError(
                f"{reference} has data in no pixel where maps= ({self.comparison.maps.grid}) has. "
                "Check the area, each CRS, and nodata=."
            )

    def show(self, title: str) -> None:
        """A line for each year of a table of the whole map."""
        (pairs,), areas, lines = self._pairs(), self.comparison.areas, []
        sizes = areas.hectares(pairs.units) if areas.known else pairs.pixels
        in_both = (pairs.old > 0) & (pairs.new > 0)
        for time, year in enumerate(self.comparison.maps.years):
            both, differing, alone = (
                sizes[(pairs.time == time) & rows].sum()
                for rows in (in_both, in_both & (pairs.old != pairs.new), ~in_both)
            )
            share = f"{100 * differing / both:.2f}" if both else ""
            lines.append([str(year or ""), f"{both:,.1f}", f"{differing:,.1f}", share, f"{alone:,.1f}"])
        unit = "ha" if areas.known else "pixels"
        show_table(title, ["year", f"in both, {unit}", f"differs, {unit}", "differs, %", f"in one, {unit}"], lines)
