"""Finds the table in a CSV file or a workbook: its separator or sheet, its header and its rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import median_high
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.io.cells import SAMPLE_ROWS, SMALLER, Cell, Row, clean_text, collect_rows, count_filled
from lulcnet.io.large_tables import read_large_columns
from lulcnet.io.number_formats import is_number
from lulcnet.io.workbooks import open_document_rows, workbook_rows
from lulcnet.messages import notice
from lulcnet.settings.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MAX_TABLE_BYTES, check_limit
from lulcnet.settings.yaml_files import decode_text, strip_code_fence
from lulcnet.storage.locations import Location

LARGE_BYTES = 1_000_000
"""From this size on, a regular CSV file is read with Arrow."""
REPEATED = " (repeated "
"""In the name of each of several different columns that have one name in the file."""
_TOTAL = re.compile(r"(grand )?totals?:?|jumlah( total)?:?|sum:?", re.IGNORECASE)

csv.field_size_limit(max(csv.field_size_limit(), 1 << 26))  # a cell may hold a polygon


@dataclass(frozen=True)
class Cells:
    columns: dict[str, Any]
    """Each column's cells, or an array if they are known to be plain numbers."""
    separator: str
    """The separator of a CSV file; empty for a workbook."""
    decimal_mark: str = "."
    """That of the columns that are arrays."""


def read_cells(data: bytes, path: Location, is_text: Callable[[str], bool]) -> Cells:
    """The table in the content of a file. `is_text` tells by its name whether a column must stay as typed."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected Excel file. Save it as plain .xlsx or as CSV.")
    if data.startswith(b"PK\3\4") and b"opendocument.spreadsheet" in data[:200]:
        rows, separator = open_document_rows(data, path, MAX_TABLE_BYTES), ","  # its numbers come as in such a file
    elif data.startswith(b"PK\3\4"):
        rows, separator = workbook_rows(data, path, MAX_TABLE_BYTES), ""
    else:
        large = _large_table(data, path, is_text) if len(data) >= LARGE_BYTES else None
        if large:
            return large
        rows, separator = _text_rows(data, path)
    if not rows:
        raise InputError(f"{path} is empty. Save the table again.")
    start = _header_position(rows[:SAMPLE_ROWS])
    header, body = rows[start][1], rows[start + 1 :]
    if len(body) > 1 and _TOTAL.fullmatch(str(next(cell for cell in body[-1][1] if cell != ""))):
        notice(f"{path}: row {body.pop()[0]} holds totals, and is left out.")
    for number, cells in body if separator else ():
        if count_filled(cells[len(header) :]):
            raise InputError(
                f"{path} has {len(cells)} cells in row {number}, but {len(header)} in its header. "
                f"Put quotes round values that have {separator!r} in them."
            )
    columns = _columns(header, body)
    _check_one_header(columns, body, path)
    return Cells(columns, separator)


def _large_table(data: bytes, path: Location, is_text: Callable[[str], bool]) -> Cells | None:
    """None unless the table is in UTF-8, starts with its header, and has nothing but whole rows below that."""
    head = data[:500_000].decode("utf-8-sig", "replace")
    line_count = data.count(b"\n")
    if re.search(r"[\0-\x08\ufffd]", head[:-4]) or re.match(r'\s|[<`]|"?sep=', head) or line_count > MAX_ROWS:
        return None
    separator = max("\t;,|", key=lambda separator: _fit(head, separator))
    rows = [row for row in enumerate(islice(_split(head, separator), SAMPLE_ROWS), 1) if count_filled(row[1])]
    if len(rows) < SAMPLE_ROWS or _header_position(rows):
        return None
    header = [str(name) for name in rows[0][1]]
    last_row = data[-100_000:].decode("utf-8", "replace").rstrip(f'\r\n "{separator}').splitlines()[-1:]
    has_totals = any(_TOTAL.fullmatch(cell.strip(' "')) for line in last_row for cell in line.split(separator))
    if has_totals or len(set(header)) < len(header) or len(header) > min(MAX_COLUMNS, MAX_CELLS / (line_count + 1)):
        return None
    _check_one_header(_columns(header, rows[1:]), rows[1:], path)
    has_commas = any(re.fullmatch(r"-?\d+,\d+", str(cell)) for _, cells in rows for cell in cells)
    mark = "," if has_commas and separator != "," else "."
    found = read_large_columns(data, separator, lambda index: is_text(header[index]), len(header), mark)
    if found is None:
        return None
    columns = {}
    for index, (name, cells) in enumerate(zip(header, found, strict=True)):
        values = list(map(clean_text, cells)) if isinstance(cells, list) else cells
        if name or not isinstance(values, list) or any(values):
            columns[name or f"column {index + 1}"] = values
    return Cells(columns, separator, mark)


def _split(text: str, separator: str, strict: bool = False) -> Iterator[list[Cell]]:
    lines = io.StringIO(text, newline=None)
    for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict):
        yield list(map(clean_text, cells))


def _text_rows(data: bytes, path: Location) -> tuple[list[Row], str]:
    text = strip_code_fence(decode_text(data))
    if re.search(r"[\x01-\x08]", text[:2000]) or re.match(r"\s*<(!doctype|html|\?xml)", text, re.IGNORECASE):
        raise InputError(f"{path} is not a table, but a web page or a binary file. Save it as CSV or .xlsx.")
    check_limit(path, text.count("\n") - SAMPLE_ROWS, MAX_ROWS, "rows or more", SMALLER)
    declared = re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = max("\t;,|", key=lambda separator: _fit(text[:500_000], separator))
    try:
        return collect_rows(_split(text, separator, strict=True), path), separator
    except csv.Error as error:
        if "expected after" not in str(error):  # a space after a closing quote does no harm
            raise InputError(f"{path} has a quote that is never closed. Close it, or save the file again.") from None
    return collect_rows(_split(text, separator), path), separator


def _fit(text: str, separator: str) -> tuple[bool, bool, float, bool]:
    """How well a separator explains the text. Decimal commas split the rows evenly too, but not the header."""
    rows = [row for row in enumerate(islice(_split(text, separator), SAMPLE_ROWS)) if count_filled(row[1])]
    if not rows:
        return False, False, 0, False
    header, *body = (cells for _, cells in rows[_header_position(rows) :])
    if len(header) < 2:
        return False, False, 0, separator == ","
    even = sum(len(cells) == len(header) for cells in body) / max(len(body), 1)
    return True, not any(map(is_number, header)) and even > 0.5, even, False


def _header_position(rows: Sequence[Row]) -> int:
    """The first row that is as full as the data. Titles and notes above a table are narrower."""
    usual = median_high(count_filled(cells) for _, cells in rows[len(rows) // 2 :])
    # The corner of a matrix is often blank.
    at = next(i for i, (_, cells) in enumerate(rows) if count_filled(cells) + (usual > 2 and cells[0] == "") >= usual)
    has_numbers = [any(map(is_number, cells)) for _, cells in rows]
    if at and has_numbers[at] and not has_numbers[at - 1] and count_filled(rows[at - 1][1]) >= max(2, usual / 2):
        return at - 1  # the data have more cells than names
    for later in range(at + 1, min(at + 8, len(rows) - 1)):
        follows_blank = rows[later][0] > rows[later - 1][0] + 1
        if follows_blank and usual == 2 and not has_numbers[later] and all(has_numbers[later + 1 :]):
            return later  # notes of the form "name, value" are as wide as this table
    return at


def _columns(header: Sequence[Cell], body: Sequence[Row]) -> dict[str, list[Cell]]:
    found: list[tuple[str, list[Cell]]] = []
    for index in range(max([len(header), *(len(cells) for _, cells in body)])):
        name = str(header[index]) if index < len(header) else ""
        values = [cells[index] if index < len(cells) else "" for _, cells in body]
        if (name or count_filled(values)) and (name, values) not in found:
            found.append((name or f"column {index + 1}", values))
    counts = Counter(name for name, _ in found)
    return {
        f"{name}{REPEATED}{number})" if counts[name] > 1 else name: values
        for number, (name, values) in enumerate(found, 1)
    }


def _check_one_header(columns: dict[str, list[Cell]], body: Sequence[Row], path: Location) -> None:
    if len(body) < 3:
        return
    tops = [cells[0] for cells in columns.values() if all(map(is_number, cells[1:SAMPLE_ROWS]))]
    if not any(map(is_number, tops)) and len({top for top in tops if str(top).upper() not in ("", "NA")}) > 1:
        raise InputError(
            f"{path} has text in row {body[0][0]} ({join_names(filter(None, tops), 4)}) above columns of numbers. "
            "Keep one header row, with no row of units."
        )
