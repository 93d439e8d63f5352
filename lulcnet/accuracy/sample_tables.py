"""Reads a table of labelled samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lulcnet.accuracy.crosswalks import label_in, label_key
from lulcnet.accuracy.groupings import Label
from lulcnet.errors import InputError, join_names
from lulcnet.io.tables import find_column, to_identifiers, to_numbers
from lulcnet.messages import notice
from lulcnet.sampling.label_columns import has_fractions
from lulcnet.series.years import Year
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR
from lulcnet.storage.locations import Location

MAP = ("map", "map_class", "mapped", "predicted", "prediction", "peta", "map_code", "y_pred")
REFERENCE = ("reference", "reference_class", "ref", "truth", "actual", "observed", "referensi", "ref_code", "y_true")
ID = ("id", "point", "plot_id", "plotid")
STRATUM = ("stratum", "strata")
TOTAL_NAMES = r"(grand_|row_|col(umn)?_)?(totals?|sum|jumlah)|all"
MARGIN_NAMES = rf"{TOTAL_NAMES}|(user|producer|procedure|overall).*acc.*|kappa|ua|pa"
_ABOUT_TIME = r"(.+_)?(date|tanggal)|(start|end|first|last)_year|year_(start|end)"
_ABOUT_WEIGHT = r"(.+_)?weights?|(inclusion|selection|sampling)_prob\w*|bobot|flagged|excluded?"


@dataclass(frozen=True)
class Record:
    """One sample unit in one year, or `count` equal ones."""

    row: int
    """The row in the user's table."""
    year: Year = None
    mapped: Label | None = None
    votes: tuple[Label | None, ...] = ()
    """The label of each interpreter."""
    verdict: Label | None = None
    """The supervisor's label or, failing that, the reference column's."""
    stratum: Label | None = None
    region: str = ""
    count: float = 1
    voters: tuple[str, ...] = ()
    """The name of the interpreter who gave each of `votes`."""


def cells(table: pd.DataFrame, name: str | None) -> list[Label | None]:
    return [label_in(cell) for cell in table[name].tolist()] if name else [None] * len(table)


def identifiers(table: pd.DataFrame, name: str | None) -> list[str]:
    """A column of names or codes as they were typed, so that 11.10 is not 11.1. A blank is the empty text."""
    if not name:
        return [""] * len(table)
    return ["" if label_in(text) is None else text for text in to_identifiers(table[name]).tolist()]


def optional_column(table: pd.DataFrame, chosen: str | None, usual: Sequence[str], path: Location) -> str | None:
    """The column that the user has named, which must exist, or else one with a usual name."""
    return find_column(table, (chosen,) if chosen else usual, path, required=bool(chosen))


def _columns_by_year(table: pd.DataFrame, spellings: Sequence[str], path: Location) -> dict[Year, str]:
    """``reference_2005`` and the like; or else plain ``reference``, with no year."""
    for spelling in spellings:
        pattern = re.escape(str(label_key(spelling))) + r"_?((?:19|20)\d\d)"
        matches = {name: re.fullmatch(pattern, str(label_key(str(name)))) for name in table.columns}
        dated = {int(match[1]): name for name, match in matches.items() if match}
        if dated:
            return {year: dated[year] for year in sorted(dated)}
        plain = find_column(table, (spelling,), path, required=False)
        if plain:
            return {None: plain}
    return {}


def _named(table: pd.DataFrame, chosen: str | None, usual: Sequence[str], path: Location) -> dict[Year, str]:
    found = _columns_by_year(table, (chosen,) if chosen else usual, path)
    return {None: str(find_column(table, (chosen,), path))} if chosen and not found else found


def years_of(table: pd.DataFrame, path: Location, chosen: str | None = None) -> list[Year]:
    name = optional_column(table, chosen, ("year", "tahun"), path)
    years = cells(table, name)
    if name and (wrong := [y for y in years if not (isinstance(y, int) and FIRST_YEAR <= y <= LAST_YEAR)]):
        raise InputError(f"{path} has {wrong[0] or 'a blank'} in the column {name}. Give each row a year such as 2020.")
    return [year if isinstance(year, int) else None for year in years]


def counts_in(values: pd.Series, path: Location, what: str) -> list[float]:
    found = to_numbers(values, path)
    wrong = ~(np.isfinite(found) & (found >= 0))
    if wrong.any():
        first = found[wrong].iloc[0]
        shown = "a blank" if pd.isna(first) else f"{first:g}"
        raise InputError(f"{path} has {shown} in the column {values.name}. Give each row {what} of 0 or more.")
    return list(found.tolist())


@dataclass(frozen=True, kw_only=True)
class ColumnNames:
    """The columns that the user has named."""

    mapped: str | None = None
    reference: str | None = None
    stratum: str | None = None
    region: str | None = None
    year: str | None = None
    count: str | None = None
    id: str | None = None
    interpreter: str | None = None
    interpreters: Sequence[str] = ()
    fallbacks: Sequence[str] = ()
    """More spellings of the reference column."""

    @property
    def identifiers(self) -> list[str]:
        """The spellings of the columns that must be read as text."""
        return [*filter(None, [self.region, self.stratum, self.id]), "region", *STRATUM, *ID]

    def dotted_classes(self, table: pd.DataFrame) -> list[str]:
        """The columns of classes such as 2.1 and 2.10, which were read as one number. Shares are at most 1."""
        named = filter(None, [self.mapped, self.reference, *self.interpreters, *self.fallbacks])
        spellings = "|".join(re.escape(str(label_key(name))) for name in (*named, *MAP, *REFERENCE))
        pattern = rf"({spellings}|supervisor|interpreter)(_?\d+)*"
        classes = [name for name in table.columns if re.fullmatch(pattern, str(label_key(str(name))))]
        return classes if any(has_fractions(table[name]) and table[name].max() > 1 for name in classes) else []


def read_records(table: pd.DataFrame, path: Location, fields: ColumnNames) -> list[Record]:
    """A record for each row and year, whether the years are in one column or in the names of many."""
    numbered = (re.match(r"interpreter_?\d{1,2}(?=_|$)", str(label_key(str(name)))) for name in table.columns)
    team = fields.interpreters or sorted({match[0] for match in numbered if match})
    roles = [
        _named(table, fields.mapped, MAP, path),
        _named(table, fields.reference, (*REFERENCE, *fields.fallbacks), path),
        _columns_by_year(table, ("supervisor",), path),
        *(_named(table, name, (), path) for name in team),
    ]
    dated = {year for role in roles[1:] for year in role if year} or {year for year in roles[0] if year}
    strata = cells(table, optional_column(table, fields.stratum, STRATUM, path))
    regions = identifiers(table, optional_column(table, fields.region, ("region",), path))
    tally = optional_column(table, fields.count, ("count",), path)
    counts = counts_in(table[tally], path, "a count") if tally else [1.0] * len(table)
    if set(counts) != {1}:
        notice(f"Each row of {path} stands for as many samples as its column {tally} says.")
    records = []
    for year in list[Year](sorted(dated)) or [None]:
        years = [year] * len(table) if year else years_of(table, path, fields.year)
        columns = zip(*(cells(table, role.get(year, role.get(None))) for role in roles), strict=True)
        for row, (mapped, reference, supervisor, *votes) in enumerate(columns):
            verdict = reference if supervisor is None else supervisor
            where = strata[row], regions[row]
            records.append(Record(row, years[row], mapped, tuple(votes), verdict, *where, counts[row], tuple(team)))
    return records


def notice_unused_columns(table: pd.DataFrame, records: Sequence[Record], path: Location) -> None:
    """Name the columns that seem to say when or how much a sample counts, since they are not applied."""

    def varying(pattern: str) -> list[str]:
        named = (name for name in table.columns if re.fullmatch(pattern, str(label_key(str(name)))))
        return [name for name in named if table[name].nunique(dropna=False) > 1]

    dates, weights = varying(_ABOUT_TIME), varying(_ABOUT_WEIGHT)
    if dates and all(record.year is None for record in records):
        notice(f"The column {join_names(dates)} of {path} is not used. To date the samples, give a column year.")
    if weights:
        notice(
            f"The column {join_names(weights)} of {path} is not used, so all samples of a stratum count alike. "
            "Weights come from stratum_field= and areas=. Remove the rows that should not count."
        )
