"""Reads what people hand in: labelled samples, confusion matrices, and the areas of strata."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lulcnet.accuracy.classes import key_of, label_in
from lulcnet.accuracy.layers import Label
from lulcnet.errors import InputError, listing
from lulcnet.messages import notice
from lulcnet.raster.series import Year
from lulcnet.raster.tables import column, find_column, numbers, read_table
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR

MAP = ("map", "map_class", "mapped", "predicted", "prediction", "peta")
REFERENCE = ("reference", "reference_class", "ref", "truth", "actual", "observed", "referensi")
STRATUM = ("stratum", "strata")
AREA_UNITS = {"area": "", "area_ha": "ha", "area_(ha)": "ha", "area_km2": "km2", "area_m2": "m2", "luas": ""}
_MARGINS = r"(grand_|row_|col(umn)?_)?(totals?|sum|jumlah)|all|(user|producer|procedure|overall).*acc.*|kappa|ua|pa"


@dataclass(frozen=True)
class Record:
    """One sample unit in one year, or `count` equal ones."""

    row: int
    """In the file."""
    year: Year = None
    mapped: Label | None = None
    votes: tuple[Label | None, ...] = ()
    """One for each interpreter."""
    verdict: Label | None = None
    """The supervisor's label or, failing that, the reference column's."""
    stratum: Label | None = None
    region: str = ""
    count: float = 1


def cells(table: pd.DataFrame, name: str | None) -> list[Label | None]:
    return [label_in(cell) for cell in table[name].tolist()] if name else [None] * len(table)


def _columns_by_year(table: pd.DataFrame, spellings: Sequence[str], path: Path) -> dict[Year, str]:
    """``reference_2005`` and the like; or else plain ``reference``, with no year."""
    for spelling in spellings:
        pattern = re.escape(str(key_of(spelling))) + r"_?((?:19|20)\d\d)"
        matches = {name: re.fullmatch(pattern, str(key_of(str(name)))) for name in table.columns}
        if dated := {int(match[1]): name for name, match in matches.items() if match}:
            return {year: dated[year] for year in sorted(dated)}
        if plain := find_column(table, (spelling,), path, required=False):
            return {None: plain}
    return {}


def _named(table: pd.DataFrame, chosen: str | None, usual: Sequence[str], path: Path) -> dict[Year, str]:
    found = _columns_by_year(table, (chosen,) if chosen else usual, path)
    return {None: str(find_column(table, (chosen,), path))} if chosen and not found else found


def years_of(table: pd.DataFrame, path: Path) -> list[Year]:
    name = find_column(table, ("year", "tahun"), path, required=False)
    years = cells(table, name)
    if name and (wrong := [y for y in years if not (isinstance(y, int) and FIRST_YEAR <= y <= LAST_YEAR)]):
        raise InputError(f"{path} has {wrong[0] or 'a blank'} in the column {name}. Give each row a year such as 2020.")
    return [year if isinstance(year, int) else None for year in years]


def _counts(values: pd.Series, path: Path, what: str) -> list[float]:
    found = numbers(values, path)
    if (wrong := ~(np.isfinite(found) & (found >= 0))).any():
        shown = "a blank" if pd.isna(first := found[wrong].iloc[0]) else f"{first:g}"
        raise InputError(f"{path} has {shown} in the column {values.name}. Give each row {what} of 0 or more.")
    return list(found.tolist())


@dataclass(frozen=True, kw_only=True)
class Fields:
    """The columns that the user has named."""

    mapped: str | None = None
    reference: str | None = None
    stratum: str | None = None
    region: str | None = None
    interpreters: Sequence[str] = ()
    fallbacks: Sequence[str] = ()
    """More spellings of the reference column."""


def read_records(table: pd.DataFrame, path: Path, fields: Fields) -> list[Record]:
    """A record for each row and year, whether the years are in one column or in the names of many."""

    def optional(chosen: str | None, usual: Sequence[str]) -> str | None:
        return find_column(table, (chosen,) if chosen else usual, path, required=bool(chosen))

    numbered = (re.match(r"interpreter_?\d{1,2}(?=_|$)", str(key_of(str(name)))) for name in table.columns)
    team = fields.interpreters or sorted({match[0] for match in numbered if match})
    roles = [
        _named(table, fields.mapped, MAP, path),
        _named(table, fields.reference, (*REFERENCE, *fields.fallbacks), path),
        _columns_by_year(table, ("supervisor",), path),
        *(_named(table, name, (), path) for name in team),
    ]
    dated = {year for role in roles[1:] for year in role if year} or {year for year in roles[0] if year}
    strata, regions = (
        cells(table, optional(fields.stratum, STRATUM)),
        cells(table, optional(fields.region, ("region",))),
    )
    tally = optional(None, ("count",))
    counts = _counts(table[tally], path, "a count") if tally else [1.0] * len(table)
    if set(counts) != {1}:
        notice(f"Each row of {path} stands for as many samples as its column {tally} says.")
    records = []
    for year in list[Year](sorted(dated)) or [None]:
        years = [year] * len(table) if year else years_of(table, path)
        columns = zip(*(cells(table, role.get(year, role.get(None))) for role in roles), strict=True)
        for row, (mapped, reference, supervisor, *votes) in enumerate(columns):
            verdict = reference if supervisor is None else supervisor
            region = "" if regions[row] is None else str(regions[row])
            records.append(Record(row, years[row], mapped, tuple(votes), verdict, strata[row], region, counts[row]))
    return _gathered(records, table, path)


def _gathered(records: list[Record], table: pd.DataFrame, path: Path) -> list[Record]:
    """Joins the rows of one point, in a table that has a row for each interpreter."""
    who = cells(table, find_column(table, ("interpreter",), path, required=False))
    ids = cells(table, find_column(table, ("id", "point", "plot_id"), path, required=False))
    if len(set(who)) < 2 or None in ids:
        return records
    points: dict[Any, list[Record]] = {}
    for record in records:
        points.setdefault((ids[record.row], record.year), []).append(record)
    if len(points) == len(records):  # the team has shared out the points
        return records
    joined = []
    for own in points.values():
        said = {key_of(who[record.row] or ""): record.verdict for record in own}
        verdict = said.pop("supervisor", None)
        joined.append(replace(own[0], votes=tuple(said.values()), verdict=verdict))
    return joined


def is_matrix(table: pd.DataFrame) -> bool:
    rows = {key_of(label) for label in cells(table, table.columns[0]) if label is not None}
    return len(rows) >= len(table) - 1 and len(rows & {key_of(label_in(name) or 0) for name in table.columns[1:]}) > 1


def matrix_records(table: pd.DataFrame, path: Path) -> list[Record]:
    """Rows are map classes and columns reference classes, unless the corner says ``reference``."""

    def is_class(label: Label | None) -> bool:
        return label is not None and not re.fullmatch(f"{_MARGINS}|unnamed.*", str(key_of(label)))

    corner = table.columns[0]
    body = table.loc[[is_class(label) for label in cells(table, corner)]]
    rows, names = cells(body, corner), [name for name in table.columns[1:] if is_class(label_in(name))]
    if not rows or not names or len(set(rows)) < len(rows):
        raise InputError(f"{path} is no confusion matrix. Give it a row and a column for each class, with their names.")
    is_turned = re.split(r"\W|_", str(corner).strip().casefold())[0] in REFERENCE
    if blanks := sum(int(numbers(body[name], path).isna().sum()) for name in names):
        notice(f"{path} has {blanks} blank cells, which are read as 0.")
    records = []
    for name in names:
        for row, count in enumerate(_counts(body[name].fillna(0), path, "a count")):
            if not count.is_integer():
                raise InputError(f"{path} has {count:g} in the column {name}. Give counts of samples, not shares.")
            mapped, reference = (label_in(name), rows[row]) if is_turned else (rows[row], label_in(name))
            records.append(Record(row, mapped=mapped, verdict=reference, count=count))
    return sorted(records, key=lambda record: record.row)


@dataclass(frozen=True)
class Stratum:
    label: Label
    area: float
    pixels: float = np.inf


@dataclass(frozen=True)
class Areas:
    """The strata of each year, by `key_of`. Those under None hold for every year."""

    source: str
    unit: str
    by_year: Mapping[Year, dict[Label, Stratum]]
    is_census: bool = False

    def of(self, year: Year) -> dict[Label, Stratum]:
        if year not in self.by_year and None not in self.by_year:
            if year is None and len(self.by_year) == 1:
                return next(iter(self.by_year.values()))
            raise InputError(f"{self.source} has areas for {listing(self.by_year)} only. Pick among them with years=.")
        return self.by_year[year if year in self.by_year else None]


def read_areas(path: Path) -> Areas:
    table = read_table(path)
    name = column(table, (*STRATUM, "class", *MAP), path).name
    counted = find_column(table, ("pixels", "count"), path, required=False)
    measured = find_column(table, tuple(AREA_UNITS), path, required=not counted)
    table = table.loc[[not re.fullmatch(_MARGINS, str(key_of(label or 0))) for label in cells(table, name)]]
    areas = _counts(table[measured or counted], path, "an area")
    pixels = _counts(table[counted], path, "a count") if counted else [np.inf] * len(table)
    by_year: dict[Year, dict[Label, Stratum]] = {}
    for year, label, area, size in zip(years_of(table, path), cells(table, name), areas, pixels, strict=True):
        if label is None or key_of(label) in by_year.setdefault(year, {}):
            raise InputError(f"{path} has {f'{label} twice' if label is not None else 'a blank'} as {name}. Mend it.")
        by_year[year][key_of(label)] = Stratum(label, area, size)
    if not sum(areas):
        raise InputError(f"{path} has no areas. Give it a row for each stratum, under the header stratum,area.")
    stated = set(cells(table, find_column(table, ("unit",), path, required=False))) - {None}
    unit = AREA_UNITS.get(str(key_of(measured)), "") if measured else "pixels"
    return Areas(str(path), str(stated.pop()) if len(stated) == 1 else unit, by_year)
