"""The areas of the strata, and the table that gives them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lulcnet.accuracy.crosswalks import label_key
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.sample_tables import MAP, MARGIN_NAMES, STRATUM, cells, counts_in, years_of
from lulcnet.errors import InputError, join_names
from lulcnet.io.tables import column, find_column, read_table
from lulcnet.series.years import Year
from lulcnet.storage.locations import Location

AREA_UNITS = {"area": "", "area_ha": "ha", "area_(ha)": "ha", "area_km2": "km2", "area_m2": "m2", "luas": ""}


@dataclass(frozen=True)
class Stratum:
    label: Label
    area: float
    pixels: float = np.inf


@dataclass(frozen=True)
class Areas:
    """The strata of each year, by `label_key`. Those under None hold for every year."""

    source: str
    unit: str
    by_year: Mapping[Year, dict[Label, Stratum]]
    is_census: bool = False

    def of(self, year: Year) -> dict[Label, Stratum]:
        if year not in self.by_year and None not in self.by_year:
            if year is None and len(self.by_year) == 1:
                return next(iter(self.by_year.values()))
            raise InputError(
                f"{self.source} has areas for {join_names(self.by_year)} only. Pick among them with years=."
            )
        return self.by_year[year if year in self.by_year else None]


def read_areas(path: Location) -> Areas:
    return areas_from_table(read_table(path), path)


def areas_from_table(table: pd.DataFrame, path: Location) -> Areas:
    name = column(table, (*STRATUM, "class", *MAP), path).name
    counted = find_column(table, ("pixels", "count"), path, required=False)
    measured = find_column(table, tuple(AREA_UNITS), path, required=not counted)
    table = table.loc[[not re.fullmatch(MARGIN_NAMES, str(label_key(label or 0))) for label in cells(table, name)]]
    areas = counts_in(table[measured or counted], path, "an area")
    pixels = counts_in(table[counted], path, "a count") if counted else [np.inf] * len(table)
    by_year: dict[Year, dict[Label, Stratum]] = {}
    for year, label, area, size in zip(years_of(table, path), cells(table, name), areas, pixels, strict=True):
        if label is None or label_key(label) in by_year.setdefault(year, {}):
            raise InputError(f"{path} has {f'{label} twice' if label is not None else 'a blank'} as {name}. Mend it.")
        by_year[year][label_key(label)] = Stratum(label, area, size)
    if not sum(areas):
        raise InputError(f"{path} has no areas. Give it a row for each stratum, under the header stratum,area.")
    stated = set(cells(table, find_column(table, ("unit",), path, required=False))) - {None}
    unit = AREA_UNITS.get(str(label_key(measured)), "") if measured else "pixels"
    return Areas(str(path), str(stated.pop()) if len(stated) == 1 else unit, by_year)
