"""Finds the table in a CSV file or a workbook: its separator or sheet, its header and its rows."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import median_high
from typing import Any, TypeAlias

from lulcnet.errors import InputError, join_names
from lulcnet.io.number_formats import is_number
from lulcnet.messages import notice
from lulcnet.settings.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_TABLE_BYTES, check_limit
from lulcnet.settings.yaml_files import decode_text, strip_code_fence
from lulcnet.storage.locations import Location, file_size

Cell: TypeAlias = str | int | float
"""Text, empty for a blank cell, or a number that a workbook stores as one."""
Row: TypeAlias = tuple[int, list[Cell]]
"""A row's number in the file, and its cells."""

SAMPLE_ROWS = 60
_INVISIBLE = " \t\r\n\0\u00a0\u2007\u202f\u200b\u3000\ufeff"
_TOTAL = re.compile(r"(grand )?totals?:?|jumlah( total)?:?|sum:?", re.IGNORECASE)
_SMALLER = "Keep only the rows and columns that are needed."

csv.field_size_limit(max(csv.field_size_limit(), 1 << 26))  # a cell may hold a polygon


class FormattedNumber(float):
    """A workbook's number whose format adds zeros, as in 007 or 11.10."""

    shown: str


@dataclass(frozen=True)
class Cells:
    columns: dict[str, list[Cell]]
    separator: str
    """The separator of a CSV file; empty for a workbook."""


def clean_text(text: str) -> str:
    """Remove stray spaces, and normalise how accents are stored."""
    text = text.strip(_INVISIBLE)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def read_cells(path: Location) -> Cells:
    check_limit(path, file_size(path), MAX_TABLE_BYTES, "bytes", "Save it as Parquet.")
    data = path.read_bytes()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    rows, separator = (_workbook_rows(data, path), "") if data.startswith(b"PK\3\4") else _text_rows(data, path)
    if not rows:
        raise InputError(f"{path} is empty. Save the table again.")
    start = _header_position(rows[:SAMPLE_ROWS])
    header, body = rows[start][1], rows[start + 1 :]
    if len(body) > 1 and _TOTAL.fullmatch(str(next(cell for cell in body[-1][1] if cell != ""))):
        notice(f"{path}: row {body.pop()[0]} holds totals, and is left out.")
    for number, cells in body if separator else ():
        if _filled(cells[len(header) :]):
            raise InputError(
                f"{path} has {len(cells)} cells in row {number}, but {len(header)} in its header. "
                f"Put quotes round values that have {separator!r} in them."
            )
    columns = _columns(header, body, path)
    _check_one_header(columns, body, path)
    return Cells(columns, separator)


def _filled(cells: Sequence[Cell]) -> int:
    return len(cells) - cells.count("")


def _collect(rows: Iterable[list[Cell]], path: Location) -> list[Row]:
    kept, count = [], 0
    for number, cells in enumerate(rows, 1):
        count += len(cells)
        if number > MAX_ROWS + SAMPLE_ROWS or count > MAX_CELLS:
            raise InputError(f"{path} is over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. {_SMALLER}")
        check_limit(path, len(cells), MAX_COLUMNS, "columns", _SMALLER)
        if _filled(cells):
            kept.append((number, cells))
    return kept


def _split(text: str, separator: str, strict: bool = False) -> Iterator[list[Cell]]:
    lines = io.StringIO(text, newline=None)
    for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict):
        yield list(map(clean_text, cells))


def _text_rows(data: bytes, path: Location) -> tuple[list[Row], str]:
    text = strip_code_fence(decode_text(data))
    if re.search(r"[\x01-\x08]", text[:2000]) or re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{path} is not a table, but a web page or a binary file. Save it as CSV or .xlsx.")
    check_limit(path, text.count("\n") - SAMPLE_ROWS, MAX_ROWS, "rows or more", _SMALLER)
    declared = re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = max("\t;,|", key=lambda separator: _fit(text[:500_000], separator))
    try:
        return _collect(_split(text, separator, strict=True), path), separator
    except csv.Error as error:
        if "expected after" not in str(error):  # a space after a closing quote does no harm
            raise InputError(f"{path} has a quote that is never closed. Close it, or save the file again.") from None
    return _collect(_split(text, separator), path), separator


def _fit(text: str, separator: str) -> tuple[bool, bool, float, bool]:
    """How well a separator explains the text. Decimal commas split the rows evenly too, but not the header."""
    rows = [row for row in enumerate(islice(_split(text, separator), SAMPLE_ROWS)) if _filled(row[1])]
    if not rows:
        return False, False, 0, False
    header, *body = (cells for _, cells in rows[_header_position(rows) :])
    if len(header) < 2:
        return False, False, 0, separator == ","
    even = sum(len(cells) == len(header) for cells in body) / max(len(body), 1)
    return True, not any(map(is_number, header)) and even > 0.5, even, False


def _workbook_rows(data: bytes, path: Location) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            _check_workbook(archive, path)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            tables = [sheet for sheet in sheets if _has_table(sheet)] or sheets[:1]
            if len(tables) > 1:
                others = join_names(sheet.title for sheet in tables[1:])
                notice(f"{path}: the sheet {tables[0].title} is read, and not {others}.")
            return _collect(_sheet_rows(tables[0]), path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None


def _check_workbook(archive: zipfile.ZipFile, path: Location) -> None:
    size = sum(member.file_size for member in archive.infolist())
    check_limit(path, size, MAX_TABLE_BYTES, "bytes once unpacked", "Save it as Parquet.")
    for name in archive.namelist():
        uncomputed = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
        if name.startswith("xl/worksheets/sheet") and (cell := re.search(uncomputed, archive.read(name))):
            raise InputError(f"{path} has a formula with no value in {cell[1].decode()}. Open it and save it again.")


def _sheet_rows(sheet: Any) -> Iterator[list[Cell]]:
    sheet.reset_dimensions()  # some programs declare too few rows, and others a million
    for row in sheet.iter_rows():
        cells = list(map(_workbook_cell, row))
        while cells and cells[-1] == "":
            cells.pop()
        yield cells


def _workbook_cell(cell: Any) -> Cell:
    value: Cell | None = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return clean_text(str(value))
    if not re.fullmatch(r"00+|0+\.0+", cell.number_format):
        return value
    number = FormattedNumber(value)
    number.shown = f"{value:0{len(cell.number_format)}.{len(cell.number_format.partition('.')[2])}f}"
    return number if float(number.shown) == value else value


def _has_table(sheet: Any) -> bool:
    return sum(_filled(cells) > 1 for cells in islice(_sheet_rows(sheet), SAMPLE_ROWS)) > 1


def _header_position(rows: Sequence[Row]) -> int:
    """The first row that is as full as the data. Titles and notes above a table are narrower."""
    usual = median_high(_filled(cells) for _, cells in rows[len(rows) // 2 :])
    # The corner of a matrix is often blank.
    at = next(i for i, (_, cells) in enumerate(rows) if _filled(cells) + (usual > 2 and cells[0] == "") >= usual)
    has_numbers = [any(map(is_number, cells)) for _, cells in rows]
    if at and has_numbers[at] and not has_numbers[at - 1] and _filled(rows[at - 1][1]) >= max(2, usual / 2):
        return at - 1  # the data have more cells than names
    for later in range(at + 1, min(at + 8, len(rows) - 1)):
        follows_blank = rows[later][0] > rows[later - 1][0] + 1
        if follows_blank and usual == 2 and not has_numbers[later] and all(has_numbers[later + 1 :]):
            return later  # notes of the form "name, value" are as wide as this table
    return at


def _columns(header: Sequence[Cell], body: Sequence[Row], path: Location) -> dict[str, list[Cell]]:
    columns: dict[str, list[Cell]] = {}
    for index in range(max([len(header), *(len(cells) for _, cells in body)])):
        name = str(header[index]) if index < len(header) else ""
        values = [cells[index] if index < len(cells) else "" for _, cells in body]
        if (name or _filled(values)) and columns.setdefault(name or f"column {index + 1}", values) != values:
            raise InputError(f"{path} has two columns named {name}. Rename or remove one.")
    return columns


def _check_one_header(columns: dict[str, list[Cell]], body: Sequence[Row], path: Location) -> None:
    if len(body) < 3:
        return
    tops = [cells[0] for cells in columns.values() if all(map(is_number, cells[1:SAMPLE_ROWS]))]
    if not any(map(is_number, tops)) and len({top for top in tops if str(top).upper() not in ("", "NA")}) > 1:
        raise InputError(
            f"{path} has text in row {body[0][0]} ({join_names(filter(None, tops), 4)}) above columns of numbers. "
            "Keep one header row, with no row of units."
        )
