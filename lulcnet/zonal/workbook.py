"""Writes sheets of figures as an Excel workbook.

openpyxl, which also reads users' workbooks, makes the sheets and their styles. The rows of figures are made by Arrow
and spliced into its file, because there can be tens of millions of cells, and XlsxWriter takes many times as long
for each (``python -m benchmarks workbook``).
"""

import io
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any
from xml.sax.saxutils import escape
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from openpyxl import Workbook
from openpyxl.cell import Cell
from openpyxl.styles import Alignment, Font, NamedStyle, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from lulcnet.legends.legend import Legend
from lulcnet.zonal.columns import DECIMALS, LabelColumn, Labels
from lulcnet.zonal.language import Language, parent_of, translate
from lulcnet.zonal.sheets import Sheet
from lulcnet.zonal.xml_text import xml_safe

MAX_ROWS = 1_048_576
"""Excel's limit, with the header. A longer table goes on in another sheet."""
MAX_TEXT = 32_767
_HEADER, _AMOUNT_HEADER, _TEXT = "Table header", "Amount header", "Plain text"


@dataclass(frozen=True)
class _Body:
    """The rows under one sheet's header, as XML in a temporary file."""

    file: IO[bytes]
    rows: int


def write_workbook(
    path: Path, sheets: Sequence[Sheet], legend: Legend, notes: Sequence[tuple[str, str]], language: Language
) -> None:
    """The sheets, then the legend and the notes. Notes in English are translated."""
    book = Workbook()
    book.remove(book.active)
    book.properties.creator = "lulcnet"
    # Named, because openpyxl is slow to look up any other style. The indent leaves room for the filter's button.
    for name, side, indent in ((_HEADER, "left", 0), (_AMOUNT_HEADER, "right", 2)):
        font, fill = Font(name="Calibri", size=11, bold=True, color="FFFFFF"), PatternFill("solid", fgColor="1F5F3F")
        book.add_named_style(NamedStyle(name, font, fill, alignment=Alignment(side, "center", indent=indent)))
    book.add_named_style(NamedStyle(_TEXT, Font(name="Calibri", size=11), number_format="@"))
    bodies = {}
    for sheet in sheets:
        labels = [column.labels for column in next(iter(sheet.rows()), ()) if isinstance(column, LabelColumn)]
        for index, body in enumerate(_bodies(sheet, book, path.parent)):
            page = _page(book, f"{sheet.title} ({index + 1})" if index else sheet.title, _columns(sheet, labels))
            for header in page[1][len(labels) :]:
                header.style = _AMOUNT_HEADER
            page.freeze_panes = f"{get_column_letter(len(labels) + 1)}2"
            page.auto_filter.ref = f"A1:{get_column_letter(page.max_column)}{body.rows + 1}"
            bodies[f"xl/worksheets/sheet{len(book.worksheets)}.xml"] = body, page.auto_filter.ref
    _add_legend(book, legend, language)
    about, subject = translate("About", language), translate("These statistics", language)
    translated = [[translate(text, language) for text in note] for note in notes]
    _add_rows(_page(book, about, [(about, 28), (subject, 120)]), translated)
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


def _columns(sheet: Sheet, labels: Sequence[Labels]) -> list[tuple[str, int]]:
    """Headers and widths."""
    longest = [max((len(str(value)) for value in column.values), default=0) for column in labels]
    longest += [12] * (len(sheet.headers) - len(labels))
    return [
        (header, min(max(len(header) + 4, most + 3), 40)) for header, most in zip(sheet.headers, longest, strict=True)
    ]


def _page(book: Workbook, title: str, columns: Sequence[tuple[str, int]]) -> Any:
    page = book.create_sheet(title)
    for index, (header, width) in enumerate(columns, 1):
        cell = page.cell(1, index, header)
        cell.style = _HEADER
        page.column_dimensions[cell.column_letter].width = width
    page.row_dimensions[1].height = 22
    page.freeze_panes, page.print_title_rows = "A2", "1:1"
    return page


def _clean(text: str) -> str:
    return xml_safe(text)[:MAX_TEXT]


def _add_rows(page: Any, rows: Sequence[Sequence[Any]]) -> None:
    for row, values in enumerate(rows, 2):
        for column, value in enumerate(values, 1):
            cell = page.cell(row, column, _clean(value) if isinstance(value, str) else value)
            if isinstance(value, str):
                cell.data_type, cell.style = "s", _TEXT


def _add_legend(book: Workbook, legend: Legend, language: Language) -> None:
    columns = [("Class", 8), ("Colour", 10), ("Name", 36), ("Indonesian name", 32), ("Level 1", 32), ("Group", 14)]
    page = _page(book, translate("Legend", language), [(translate(name, language), width) for name, width in columns])
    rows = [
        (entry.code, None, entry.name, entry.name_id, parent_of(entry.code, legend, language).name, entry.group)
        for entry in legend.classes
    ]
    _add_rows(page, rows)
    for row, entry in enumerate(legend.classes, 2):
        page.cell(row, 2).fill = PatternFill("solid", fgColor=legend.colour_of(entry.code)[1:])


def _texts(values: Sequence[str]) -> pa.Array:
    return pa.array(values, pa.string())


def _numerals(values: NDArray[Any]) -> pa.Array:
    return pa.array(values.round(DECIMALS)).cast(pa.string())


def _joined(*parts: Any) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _as_bytes(lines: pa.Array) -> pa.Buffer:
    """All of a new array of text, end to end."""
    _, offsets, data = lines.buffers()
    return data[: int(np.frombuffer(offsets, np.int32)[len(lines)])]


def _bodies(sheet: Sheet, book: Workbook, folder: Path) -> list[_Body]:
    bodies = [_Body(tempfile.TemporaryFile(dir=folder), 0)]  # noqa: SIM115 (closed when spliced)
    for rows in _rows(sheet, book):
        while len(rows):
            if bodies[-1].rows == MAX_ROWS - 1:
                bodies.append(_Body(tempfile.TemporaryFile(dir=folder), 0))  # noqa: SIM115
            file, done = bodies[-1].file, bodies[-1].rows
            fitting, rows = rows[: MAX_ROWS - 1 - done], rows[MAX_ROWS - 1 - done :]
            numbers = _numerals(np.arange(len(fitting)) + done + 2)
            file.write(_as_bytes(_joined('<row r="', numbers, '">', fitting, "</row>")))
            bodies[-1] = _Body(file, done + len(fitting))
    return bodies


def _rows(sheet: Sheet, book: Workbook) -> Iterator[pa.Array]:
    """The cells of each row as XML, some rows at a time."""
    text, code, amount = (_style(book, kind) for kind in ("@", "0", "#,##0.00" if sheet.has_decimals else "#,##0"))

    def cell(value: int | str | None) -> str:
        if not isinstance(value, str):
            return "<c/>" if value is None else f'<c s="{code}"><v>{value}</v></c>'
        # An inline string is never a formula.
        return f'<c s="{text}" t="inlineStr"><is><t xml:space="preserve">{escape(_clean(value))}</t></is></c>'

    @cache
    def label_cells(labels: Labels) -> pa.Array:
        return _texts([cell(value) for value in labels.values])

    for columns in sheet.rows():
        cells = [
            label_cells(column.labels).take(column.indices)
            if isinstance(column, LabelColumn)
            else _amount_cells(column, amount)
            for column in columns
        ]
        yield _joined(*cells)


def _amount_cells(amounts: NDArray[Any], style: int) -> pa.Array:
    """For each row, its one or several cells of numbers."""
    width = amounts.shape[1] if amounts.ndim > 1 else 1
    is_given = ~np.isnan(amounts.ravel())
    values = _numerals(amounts.ravel()[is_given])
    cells = pa.concat_arrays([_joined(f'<c s="{style}"><v>', values, "</v></c>"), _texts(["<c/>"])])
    places = np.where(is_given, np.cumsum(is_given) - 1, len(values))
    rows = pa.ListArray.from_arrays(np.arange(len(amounts) + 1, dtype=np.int32) * width, cells.take(places))
    return pc.binary_join(rows, "")


def _style(book: Workbook, number_format: str) -> int:
    """Add a style to the workbook, and return its number."""
    cell = Cell(Worksheet(book))
    cell.number_format = number_format
    if number_format == "0":
        cell.alignment = Alignment(horizontal="center")
    return int(cell.style_id)
