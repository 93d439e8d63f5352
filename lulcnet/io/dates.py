"""Dates as people type them, and as spreadsheets save them again."""

import datetime
import re
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError
from lulcnet.io.number_formats import MISSING
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd

_MONTH_NAMES = (
    "jan feb/peb/fev mar apr/abr may/mei/mai jun jul aug/agu/ags/agt/ago sep/set oct/okt/out nov/nop dec/des/dez"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(), 1) for name in names.split("/")}
"""The first three letters of each month in English, Indonesian and Portuguese."""

_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_UNIX_EPOCH = datetime.date(1970, 1, 1)
_YEAR = r"(?P<year>\d{4}|\d\d)(?![\d:])"
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?!\d)")
_COMPACT = re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?!\d)")
_DAY_FIRST = re.compile(rf"(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]{_YEAR}")
_MONTH_FIRST = re.compile(rf"(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]{_YEAR}")
_WEEKDAY = r"(?:[^\W\d]+,? )?"
_DAY_AND_NAME = re.compile(rf"{_WEEKDAY}(?P<day>\d\d?)[-/. ]*(?:de )?(?P<month>[^\W\d]{{3,}})[-/., ]*(?:de )?{_YEAR}")
_NAME_AND_DAY = re.compile(rf"{_WEEKDAY}(?P<month>[^\W\d]{{3,}})[-/. ]*(?P<day>\d\d?)[-/., ]+{_YEAR}")


def _date(text: str, year_last: re.Pattern[str]) -> datetime.date | None:
    """The date at the start of a text. `year_last` decides what 01/02/2019 means."""
    if re.fullmatch(r"[1-7]\d{4}([.,]\d*)?", text):  # a spreadsheet's serial number, from 1927 to 2119
        return _EXCEL_EPOCH + datetime.timedelta(days=int(text[:5]))
    if re.fullmatch(r"\d{12}|[1-3]\d{12}", text):  # Earth Engine's milliseconds
        return _UNIX_EPOCH + datetime.timedelta(milliseconds=int(text))
    for pattern in (_YEAR_FIRST, _COMPACT, year_last, _DAY_AND_NAME, _NAME_AND_DAY):
        match = pattern.match(text)
        if match is None:
            continue
        year = int(match["year"])
        if len(match["year"]) == 2:
            year += 2000 if year < 70 else 1900
        month = int(match["month"]) if match["month"].isdigit() else _MONTHS.get(match["month"][:3].lower(), 0)
        try:
            return datetime.date(year, month, int(match["day"]))
        except ValueError:
            return None
    return None


def _readings(values: "pd.Series", path: Location) -> tuple[list[str], list[NDArray[np.datetime64]], NDArray[np.intp]]:
    """A column's distinct texts, their dates in each way that fits them all, and each row's index into them."""
    import pandas as pd

    rows, distinct = pd.factorize(values, use_na_sentinel=False)
    texts = ["" if pd.isna(cell) else _as_text(cell) for cell in distinct]
    filled = np.array([text.lower() not in MISSING for text in texts], bool)
    readings = [np.array([_date(text, order) for text in texts], "M8[D]") for order in (_DAY_FIRST, _MONTH_FIRST)]
    fitting = [dates for dates in readings if not np.isnat(dates[filled]).any()]
    if not fitting:
        unread = filled & np.isnat(readings[0])
        never_read = unread & np.isnat(readings[1])
        raise _unclear(texts[int(np.argmax(never_read if never_read.any() else unread))], values.name, path)
    return texts, fitting, rows


def _as_text(cell: Any) -> str:
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def _unclear(text: str, name: object, path: Location) -> InputError:
    return InputError(
        f"{path} has {text!r} in the column {name}, which is not one clear date. Write dates such as 2020-08-27."
    )


def to_dates(values: "pd.Series", path: Location) -> NDArray[np.datetime64]:
    """A column as days, NaT where it is empty. A time after the date is ignored.

    It reads ``2019-08-25``, ``20190825``, ``25 Aug 2019``, ``Aug 25, 2019`` and the serial number ``43702``.
    ``25/08/2019`` and ``8/25/19`` are read if the whole column can be read in only one way.
    """
    texts, readings, rows = _readings(values, path)
    differs = (readings[0] != readings[-1]) & ~np.isnat(readings[0])
    if differs.any():
        raise _unclear(texts[int(np.argmax(differs))], values.name, path)
    return readings[0][rows]
