"""What the columns of labels and of sample tables mean: the class, and the years for which it holds."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError, join_names
from lulcnet.io.dates import to_dates
from lulcnet.io.tables import column_key, find_column, to_numbers
from lulcnet.messages import notice
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd

LABEL_FIELDS = ("class", "code", "label", "class_id", "classid", "kelas")
YEAR_FIELDS = ("year", "tahun")
PERIOD_FIELDS = (
    ("start_date", "end_date"),
    ("startdate", "enddate"),
    ("date_start", "date_end"),
    ("start_year", "end_year"),
    ("year_start", "year_end"),
    ("first_year", "last_year"),
    ("valid_from", "valid_to"),
    ("from", "to"),
)
"""Not ``start`` and ``end``, which in the forms of a field survey are the times of the visit."""

_ABOUT_TIME = re.compile(r"(.+_)?(year|yr|ano|tahun|thn|date|tanggal|tgl|timestamp)(_.+)?|start|end|period")
_YEAR_OR_DATE = r"(19[789]|20[0-4])\d(\.0|[-/]\d\d?[-/]\d\d?.*)?|\d\d?[-/.]\d\d?[-/.](19|20)\d\d"
_ABOUT_USE = re.compile(
    r"split|set|subset|partition|fold|(is_)?(train|test|valid)|(sample_)?weight|inclusion_prob.*|flagged|exclude"
)
_SLACK_DAYS = 31
LIMIT_YEARS = "To limit them, give the columns year, or start_date and end_date."


def label_column(table: Any, field: str | None, path: Location) -> str:
    """``label_field=``, or the one column with a usual name."""
    if field:
        return str(find_column(table, (field,), path))
    found = {find_column(table, (name,), path, required=False) for name in LABEL_FIELDS} - {None}
    if len(found) != 1:
        columns = join_names((name for name in table.columns if name != "geometry"), 30)
        raise InputError(f"Say with label_field= which column of {path} holds the class: {columns}.")
    return str(found.pop())


def has_fractions(values: "pd.Series") -> bool:
    """Whether classes were read as numbers although they may be names, such as 2.1 and 2.10."""
    return values.dtype.kind == "f" and bool((values.dropna() % 1 != 0).any())


@dataclass(frozen=True)
class LabelYears:
    """The first and last year of each row. They are infinite where the row sets no limit."""

    first: NDArray[np.float64]
    last: NDArray[np.float64]
    period_columns: tuple[str, ...]
    """The columns of a period that were read, if any."""

    def include(self, year: int | None, rows: Any = slice(None)) -> NDArray[np.bool_]:
        """Which rows hold in a year. All hold for imagery that has no year."""
        first, last = self.first[rows], self.last[rows]
        return np.ones(len(first), bool) if year is None else (first <= year) & (year <= last)

    @property
    def are_unlimited(self) -> bool:
        return not np.isfinite([self.first, self.last]).any()

    def distinct(self) -> set[int] | None:
        """All the years; None if some row has no limit."""
        if not np.isfinite([self.first, self.last]).all():
            return None
        spans = set(zip(self.first.tolist(), self.last.tolist(), strict=True))
        return {year for first, last in spans for year in range(int(first), int(last) + 1)}


def label_years(table: "pd.DataFrame", path: Location) -> LabelYears:
    """From the column ``year`` or, where that is empty or absent, from the columns of a period."""
    first, last = np.full(len(table), -np.inf), np.full(len(table), np.inf)
    year_field = find_column(table, YEAR_FIELDS, path, required=False)
    years = to_numbers(table[year_field], path).to_numpy() if year_field else np.full(len(table), np.nan)
    columns = _period_columns(table, path) if np.isnan(years).any() else ()
    if columns:
        first, last = _years_of_periods(table[columns[0]], table[columns[1]], path)
        notice(f"{path}: each row holds only for the period in its columns {columns[0]} and {columns[1]}.")
    return LabelYears(np.where(np.isnan(years), first, years), np.where(np.isnan(years), last, years), columns)


def _period_columns(table: "pd.DataFrame", path: Location) -> tuple[str, ...]:
    for names in PERIOD_FIELDS:
        start, end = (find_column(table, (name,), path, required=False) for name in names)
        if not start or not end or table[[start, end]].isna().all(axis=None):
            continue
        # from and to may as well be classes.
        if names[0] != "from" or table[start].dropna().astype(str).str.match(r"\d+[-/]\d+[-/]\d+").all():
            return start, end
    return ()


def _years_of_periods(starts: "pd.Series", ends: "pd.Series", path: Location) -> tuple[Any, Any]:
    """A period counts for the year in which it starts, and for one more with each further twelve months begun."""
    start, end = _days(starts, "01-01", path), _days(ends, "12-31", path)
    if (end < start).any():
        row = int(np.argmax(end < start))
        raise InputError(f"{path} has a period from {start[row]} back to {end[row]}. Swap or mend its dates.")
    first, end_year = (
        np.where(np.isnat(days), np.nan, days.astype("M8[Y]").astype(float) + 1970) for days in (start, end)
    )
    count = np.maximum(np.ceil(((end - start) / np.timedelta64(1, "D") - _SLACK_DAYS) / 365.25), 1)
    last = np.where(np.isnan(first), end_year, first + count - 1)
    return np.nan_to_num(first, nan=-np.inf), np.nan_to_num(last, nan=np.inf)


def _days(values: "pd.Series", day_of_a_bare_year: str, path: Location) -> NDArray[np.datetime64]:
    texts = values.astype(object).map(str, na_action="ignore").astype("str")
    return to_dates(texts.str.replace(r"^(\d{4})(\.0)?$", rf"\1-{day_of_a_bare_year}", regex=True), path)


def note_unused_columns(table: "pd.DataFrame", years: LabelYears | None, used: Any, path: Location) -> None:
    """Name the columns that seem to limit when or how a row counts, since that limit is not applied.

    `years` is None for rows that cannot be limited to years, such as zones.
    """
    unused = [name for name in table.columns if name not in used and table[name].notna().any()]
    about_time = [name for name in unused if name != "geometry" and _is_about_time(table[name])]
    if about_time and (years is None or years.are_unlimited):
        remedy = f" {LIMIT_YEARS}" if years else ""
        notice(f"The column {join_names(about_time)} of {path} is not used, so every row holds for every year.{remedy}")
    about_use = [name for name in unused if _ABOUT_USE.fullmatch(column_key(name)) and table[name].nunique() > 1]
    if about_use:
        notice(
            f"The column {join_names(about_use)} of {path} is not used, so all rows count alike. "
            "To keep some rows for a test, put them in a file of their own."
        )


def _is_about_time(values: "pd.Series") -> bool:
    """By a column's name, or because it holds years or dates."""
    return bool(
        _ABOUT_TIME.fullmatch(column_key(values.name))
        or values.dropna().map(str).drop_duplicates().head(200).str.fullmatch(_YEAR_OR_DATE).all()
    )


def is_about_the_row(name: str) -> bool:
    """Whether a column of numbers says when or how a sample counts, and so is no band."""
    key = column_key(name)
    is_period = any(key in names for names in PERIOD_FIELDS)
    return is_period or key in (*YEAR_FIELDS, "date", "start", "end") or bool(_ABOUT_USE.fullmatch(key))
