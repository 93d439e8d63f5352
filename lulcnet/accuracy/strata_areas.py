"""The areas of the strata, and the table that gives them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lulcnet.accuracy.crosswalks import label_key
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.sample_tables import MAP, STRATUM, TOTAL_NAMES, cells, counts_in, optional_column, years_of
from lulcnet.errors import InputError, join_names
from lulcnet.io.tables import find_column, read_table
from lulcnet.series.years import Year
from lulcnet.settings.keys import key
from lulcnet.storage.locations import Location

_STRATUM_COLUMNS = (*STRATUM, "class", *MAP, "value")
"""When QGIS or ArcGIS counts a raster's pixels, the column of classes is named "value"."""
AREA_UNITS = {
    "area": "",
    "area_ha": "ha",
    "area_(ha)": "ha",
    "area_km2": "km2",
    "area_m2": "m2",
    "m2": "m2",
    "luas": "",
    "map_area": "",
}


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


@dataclass(frozen=True, kw_only=True)
class AreaColumns:
    stratum: str | None = key("The column of strata, if it is not named stratum, class or map.", None)
    area: str | None = key("The column of areas, if it is not named area.", None)
    pixels: str | None = key("The column of pixel counts, if it is not named pixels.", None)
    year: str | None = key("The column of years, if it is not named year.", None)


def read_areas(path: Location, columns: AreaColumns) -> Areas:
    return areas_from_table(read_table(path, text=[columns.stratum or "stratum", *_STRATUM_COLUMNS]), path, columns)


def areas_from_table(table: pd.DataFrame, path: Location, columns: AreaColumns | None = None) -> Areas:
    columns = columns or AreaColumns()
    name = optional_column(table, columns.stratum, _STRATUM_COLUMNS, path)
    counted = optional_column(table, columns.pixels, ("pixels", "count"), path)
    measured = optional_column(table, columns.area, tuple(AREA_UNITS), path)
    for kind, found in (("stratum", name), ("area", measured or counted)):
        if not found:
            raise InputError(
                f"{path} has no column {kind}; its columns are {join_names(table.columns)}. "
                f"Name it with area_fields.{kind}=."
            )
    is_stratum = [not re.fullmatch(TOTAL_NAMES, str(label_key(label or 0))) for label in cells(table, name)]
    table = table.loc[is_stratum] if any(is_stratum) else table  # a simple random sample has one stratum, named all
    areas = counts_in(table[measured or counted], path, "an area")
    pixels = counts_in(table[counted], path, "a count") if counted else [np.inf] * len(table)
    by_year: dict[Year, dict[Label, Stratum]] = {}
    for year, label, area, size in zip(
        years_of(table, path, columns.year), cells(table, name), areas, pixels, strict=True
    ):
        if label is None or label_key(label) in by_year.setdefault(year, {}):
            raise InputError(f"{path} has {f'{label} twice' if label is not None else 'a blank'} as {name}. Mend it.")
        by_year[year][label_key(label)] = Stratum(label, area, size)
    if not sum(areas):
        raise InputError(f"{path} has no areas. Give it a row for each stratum, under the header stratum,area.")
    stated = set(cells(table, find_column(table, ("unit",), path, required=False))) - {None}
    unit = AREA_UNITS.get(str(label_key(measured)), "") if measured else "pixels"
    return Areas(str(path), str(stated.pop()) if len(stated) == 1 else unit, by_year)
