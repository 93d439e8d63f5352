"""The cells and rows of a table, as a CSV file or a workbook gives them."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from lulcnet.errors import InputError
from lulcnet.settings.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from lulcnet.storage.locations import Location

Cell: TypeAlias = str | int | float
"""Text, empty for a blank cell, or a number that a workbook stores as one."""
Row: TypeAlias = tuple[int, list[Cell]]
"""A row's number in the file, and its cells."""

SAMPLE_ROWS = 60
_INVISIBLE = " \t\r\n\0\u00a0\u2007\u202f\u200b\u3000\ufeff"
SMALLER = "Keep only the rows and columns that are needed."


class FormattedNumber(float):
    """A workbook's number whose format adds zeros, as in 007 or 11.10."""

    shown: str


def clean_text(text: str) -> str:
    """Remove stray spaces, and normalise how accents are stored."""
    text = text.strip(_INVISIBLE)
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\u00a0", " ")


def count_filled(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def collect_rows(rows: Iterable[list[Cell]], path: Location) -> list[Row]:
    kept, count = [], 0
    for number, cells in enumerate(rows, 1):
        count += len(cells)
        if number > MAX_ROWS + SAMPLE_ROWS or count > MAX_CELLS:
            raise InputError(f"{path} is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. {SMALLER}")
        check_limit(path, len(cells), MAX_COLUMNS, "columns", SMALLER)
        if count_filled(cells):
            kept.append((number, cells))
    return kept
