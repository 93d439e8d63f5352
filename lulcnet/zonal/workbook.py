"""The workbook of ``stats``: a row for each zone and class, and a column for each year or period.

openpyxl makes the sheets and their styles. It takes microseconds for each cell, and there can be tens of
millions, so the rows are made by Arrow and spliced into its file.
"""

import io
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Font, NamedStyle, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from lulcnet.legends.legend import Legend
from lulcnet.zonal.counting import pack, unpack
from lulcnet.zonal.tables import Table, as_bytes, joined, numerals, parent_of, texts

MAX_ROWS = 1_048_576
"""Excel's limit, with the header. A longer table goes on in another sheet."""
MAX_TEXT = 32_767
_HEADER, _AMOUNT_HEADER, _TEXT = "Table header", "Amount header", "Plain text"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class _Body:
    """The rows under one sheet's header, as XML in a temporary file."""

    file: IO[bytes]
    rows: int


def write_workbook(path: Path, tables: Sequence[Table], legend: Legend, notes: Sequence[tuple[str, str]]) -> None:
    book = Workbook()
    book.remove(book.active)
    book.properties.creator = "lulcnet"
    # Named, because openpyxl is slow to look up any other style. The indent leaves room for the filter's button.
    for name, side, indent in ((_HEADER, "left", 0), (_AMOUNT_HEADER, "right", 2)):
        font, fill = Font(name="Calibri", size=11, bold=True, color="FFFFFF"), PatternFill("solid", fgColor="1F5F3F")
        book.add_named_style(NamedStyle(name, font, fill, alignment=Alignment(side, "center", indent=indent)))
    book.add_named_style(NamedStyle(_TEXT, Font(name="Calibri", size=11), number_format="@"))
    bodies = {}
    for table in tables:
        title = table.name.replace("_level1", " level 1").capitalize()
        for index, body in enumerate(_bodies(table, book, path.parent)):
            sheet = _sheet(book, f"{title} ({index + 1})" if index else title, _columns(table))
            amounts = sheet[1][-len(table.times) :]
            for header in amounts:
                header.style = _AMOUNT_HEADER
            sheet.freeze_panes = f"{amounts[0].column_letter}2"
            sheet.auto_filter.ref = f"A1:{get_column_letter(sheet.max_column)}{body.rows + 1}"
            bodies[f"xl/worksheets/sheet{len(book.worksheets)}.xml"] = body, sheet.auto_filter.ref
    _add_legend(book, legend)
    _add_rows(_sheet(book, "About", [("About", 16), ("These statistics", 120)]), notes)
    frame = io.BytesIO()
    book.save(frame)
    with ZipFile(frame) as source, ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive:
        for name in source.namelist():
            if name in bodies:
                _splice(archive, name, source.read(name), *bodies[name])
            else:
                archive.writestr(name, source.read(name))


def _splice(archive: ZipFile, name: str, xml: bytes, body: _Body, cells: str) -> None:
    xml = re.sub(rb'(?<=<dimension ref=")[^"]*', cells.encode(), xml)
    head, end, tail = xml.partition(b"</sheetData>")
    with body.file, archive.open(name, "w", force_zip64=body.file.tell() > 2e9) as member:
        member.write(head)
        body.file.seek(0)
        shutil.copyfileobj(body.file, member, 1 << 20)
        member.write(end + tail)


def _columns(table: Table) -> list[tuple[str, int]]:
    """Headers and widths."""

    def width(names: Sequence[str], least: int = 12) -> int:
        return min(max([least, *map(len, names)]) + 3, 40)

    columns: list[tuple[str, int]] = [("Zone", width(list(table.zones.values())))]
    if table.level.parents and not table.is_change:
        columns.append(("Level 1", width([label.name for label in table.level.parents])))
    for side in ("From", "To") if table.is_change else ("Class",):
        columns += [
            (side, width([str(label.code) for label in table.level.labels], 6)),
            (f"{side} name", width([label.name for label in table.level.labels])),
        ]
    unit = "ha" if table.areas.known else "pixels"
    spans = ["-".join(str(year or "Area") for year in years) for years in table.times.values()]
    return [*columns, *((f"{span} ({unit})", max(16, len(span) + len(unit) + 7)) for span in spans)]


def _sheet(book: Workbook, title: str, columns: Sequence[tuple[str, int]]) -> Any:
    sheet = book.create_sheet(title)
    for index, (header, width) in enumerate(columns, 1):
        cell = sheet.cell(1, index, header)
        cell.style = _HEADER
        sheet.column_dimensions[cell.column_letter].width = width
    sheet.row_dimensions[1].height = 22
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    return sheet


def _clean(text: str) -> str:
    return _NOT_XML.sub(" ", text)[:MAX_TEXT]


def _add_rows(sheet: Any, rows: Sequence[Sequence[Any]]) -> None:
    for row, values in enumerate(rows, 2):
        for column, value in enumerate(values, 1):
            cell = sheet.cell(row, column, _clean(value) if isinstance(value, str) else value)
            if isinstance(value, str):
                cell.data_type, cell.style = "s", _TEXT


def _add_legend(book: Workbook, legend: Legend) -> None:
    columns = [("Class", 8), ("Colour", 10), ("Name", 36), ("Indonesian name", 32), ("Level 1", 32), ("Group", 14)]
    sheet = _sheet(book, "Legend", columns)
    rows = [(e.code, None, e.name, e.name_id, parent_of(e.code, legend).name, e.group) for e in legend.classes]
    _add_rows(sheet, rows)
    for row, entry in enumerate(legend.classes, 2):
        sheet.cell(row, 2).fill = PatternFill("solid", fgColor=legend.colour_of(entry.code)[1:])


def _bodies(table: Table, book: Workbook, folder: Path) -> list[_Body]:
    bodies = [_Body(tempfile.TemporaryFile(dir=folder), 0)]  # noqa: SIM115 (closed when spliced)
    for rows in _rows(table, book):
        while len(rows):
            if bodies[-1].rows == MAX_ROWS - 1:
                bodies.append(_Body(tempfile.TemporaryFile(dir=folder), 0))  # noqa: SIM115
            file, done = bodies[-1].file, bodies[-1].rows
            fitting, rows = rows[: MAX_ROWS - 1 - done], rows[MAX_ROWS - 1 - done :]
            numbers = numerals(np.arange(len(fitting)) + done + 2)
            file.write(as_bytes(joined('<row r="', numbers, '">', fitting, "</row>")))
            bodies[-1] = _Body(file, done + len(fitting))
    return bodies


def _rows(table: Table, book: Workbook) -> Iterator[pa.Array]:
    """The cells of each row as XML, some rows at a time."""
    text, code, amount = (_style(book, kind) for kind in ("@", "0", "#,##0.00" if table.areas.known else "#,##0"))

    def cell(value: int | str | None) -> str:
        if not isinstance(value, str):
            return "<c/>" if value is None else f'<c s="{code}"><v>{value}</v></c>'
        # An inline string is never a formula.
        return f'<c s="{text}" t="inlineStr"><is><t xml:space="preserve">{escape(_clean(value))}</t></is></c>'

    zones, level = texts([cell(name) for name in table.zones.values()]), table.level
    labels = [cell(label.code) + cell(label.name) for label in level.labels]
    if level.parents and not table.is_change:
        labels = [cell(parent.name) + label for parent, label in zip(level.parents, labels, strict=True)]
    classes, width = texts(labels), len(table.times)
    for chunk in table.chunks():
        keys, row = np.unique(pack(chunk.zone, chunk.classes[0], chunk.classes[-1]), return_inverse=True)
        zone, *sides = unpack(keys)
        values = numerals(chunk.hectares if table.areas.known else chunk.pixels)
        cells = pa.concat_arrays([joined(f'<c s="{amount}"><v>', values, "</v></c>"), texts(["<c/>"])])
        places = np.full((len(keys), width), len(values))
        places[row, chunk.time] = np.arange(len(values))
        amounts = pa.ListArray.from_arrays(np.arange(len(keys) + 1, dtype=np.int32) * width, cells.take(places.ravel()))
        named = [classes.take(side) for side in sides[: len(chunk.classes)]]
        yield joined(zones.take(zone), *named, pc.binary_join(amounts, ""))


def _style(book: Workbook, number_format: str) -> int:
    """Add a style to the workbook, and return its number."""
    cell = Cell(Worksheet(book))
    cell.number_format = number_format
    if number_format == "0":
        cell.alignment = Alignment(horizontal="center")
    return int(cell.style_id)
