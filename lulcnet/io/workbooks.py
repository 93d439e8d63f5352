"""The rows of the sheet of a workbook that holds its table."""

import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.io.cells import SAMPLE_ROWS, Cell, FormattedNumber, Row, clean_text, collect_rows, count_filled
from lulcnet.messages import notice
from lulcnet.settings.limits import check_limit
from lulcnet.storage.locations import Location


def workbook_rows(data: bytes, path: Location, most_bytes: int) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            _check_workbook(archive, path, most_bytes)
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            tables = [sheet for sheet in sheets if _has_table(sheet)] or sheets[:1]
            _note_other_sheets([sheet.title for sheet in tables], path)
            return collect_rows(_sheet_rows(tables[0]), path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None


def open_document_rows(data: bytes, path: Location, most_bytes: int) -> list[Row]:
    """The rows of LibreOffice's ``.ods``, as text."""
    import pyogrio

    options = {"HEADERS": "DISABLE", "FIELD_TYPES": "STRING"}
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, tempfile.TemporaryDirectory(prefix="lulcnet-") as scratch:
            _check_workbook(archive, path, most_bytes)
            copy = Path(scratch) / "table.ods"  # GDAL knows the format only by its suffix
            copy.write_bytes(data)
            sheets = {name: pyogrio.read_dataframe(copy, name, **options) for name, _ in pyogrio.list_layers(copy)}
    except (RuntimeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a workbook ({error}). Save it again as .xlsx or CSV.") from None
    names = [name for name, sheet in sheets.items() if min(sheet.shape) > 1] or list(sheets)[:1]
    _note_other_sheets(names, path)
    rows = sheets[names[0]].fillna("").to_numpy() if names else ()
    return collect_rows(([clean_text(str(cell)) for cell in row] for row in rows), path)


def _note_other_sheets(names: list[str], path: Location) -> None:
    if len(names) > 1:
        notice(f"{path}: the sheet {names[0]} is read, and not {join_names(names[1:])}.")


def _check_workbook(archive: zipfile.ZipFile, path: Location, most_bytes: int) -> None:
    size = sum(member.file_size for member in archive.infolist())
    check_limit(path, size, most_bytes, "bytes once unpacked", "Save it as Parquet.")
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
    return sum(count_filled(cells) > 1 for cells in islice(_sheet_rows(sheet), SAMPLE_ROWS)) > 1
