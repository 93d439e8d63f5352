"""The one reader of users' tables."""

import csv
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.io.cells import Cell, FormattedNumber, clean_text
from lulcnet.io.csv_writing import unescape_formula
from lulcnet.io.file_kinds import PARQUET_SUFFIXES, RASTER_SUFFIXES, has_vector_format
from lulcnet.io.number_formats import MISSING, decimal_marks, is_code, is_number, marks_in, to_floats
from lulcnet.io.table_files import table_bytes
from lulcnet.io.table_layout import REPEATED, Cells, read_cells
from lulcnet.messages import notice
from lulcnet.settings.limits import MAX_CELLS, MAX_ROWS, check_limit
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: Location,
    text: Collection[str] | bool = (),
    *,
    classes: Collection[str] | bool = (),
    allow_repeats: bool = False,
    member: str | None = None,
) -> "pd.DataFrame":
    """CSV, a workbook, Parquet, or the attributes of a vector file, whose shapes are a column ``geometry`` of WKB.

    Columns of numbers are numeric; other cells are stripped text, or NaN if empty. Codes with leading zeros stay text,
    and so do numbers that can be read in two ways. `to_numbers` converts the first kind and refuses the second.

    Args:
        path: The table. A CSV file may be gzipped, or in a zip archive.
        text: The spellings of the columns that hold identifiers, which stay text as typed, so that the district
            11.10 is not 11.1. The table need not have them. True stands for all columns.
        classes: Likewise for columns of classes, which are numbers if all are whole. So 2.1 and 2.10 stay two classes.
        allow_repeats: Refuse different columns of one name only when `find_column` is asked for that name.
        member: The table to read from an archive that holds several.
    """
    import pandas as pd

    try:
        if has_vector_format(path) and path.exists():
            from lulcnet.io.vector_files import read_attributes

            return clean_table_text(read_attributes(path), text)
        if not path.is_file():
            fault = "is a folder, not a table" if path.is_dir() else "does not exist"
            raise InputError(f"{path} {fault}. Check the path.")
        if path.suffix.lower() in RASTER_SUFFIXES and path.suffix.lower() not in (".dat", ".asc"):
            raise InputError(f"{path} is a raster, but a table is needed here. Give a CSV file or a workbook.")
        if path.suffix.lower() in PARQUET_SUFFIXES:
            check_parquet(path)
            with path.open("rb") as file:
                return clean_table_text(pd.read_parquet(file), text)
        data = table_bytes(path, member)
        cells = read_cells(data, path, lambda name: bool(_named([name], text) | _named([name], classes)))
        del data
    except InputError:
        raise
    except (ValueError, OSError, csv.Error) as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Save it as CSV with a header row.") from None
    for name in () if allow_repeats else cells.columns:
        check_not_repeated(name, path)
    typed = _typed(cells, _named(cells.columns, text), path)
    for name in _named(typed, classes):
        if isinstance(typed[name], np.ndarray) and (np.modf(typed[name])[0] > 0).any():
            typed[name] = _as_identifiers(cells.columns[name])
    return pd.DataFrame(typed, copy=False)


def check_not_repeated(name: str, path: Location) -> None:
    if REPEATED in name:
        raise InputError(f"{path} has two columns named {name.partition(REPEATED)[0]}. Rename or remove one.")


def _typed(cells: Cells, identifiers: set[str], path: Location) -> dict[str, Any]:
    columns, separator = cells.columns, cells.separator
    plain = {name for name, values in columns.items() if isinstance(values, np.ndarray)}
    possible = {name: decimal_marks(columns[name]) for name in columns.keys() - identifiers - plain}
    proven = {mark for marks in possible.values() if len(marks) == 1 for mark in marks}
    if any((np.modf(columns[name])[0] > 0).any() for name in plain):
        proven.add(cells.decimal_mark)
    typed = {}
    for name, values in columns.items():
        if name in identifiers:
            typed[name] = _as_identifiers(values)
        elif name in plain:
            typed[name] = _narrowed(values)
        else:
            mark = _decimal_mark(values, possible[name], proven, separator)
            typed[name] = _narrowed(np.array(to_floats(values, mark))) if mark else _as_texts(values, name, path)
    return typed


def check_parquet(path: Location) -> None:
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        about = pq.read_metadata(file)
    remedy = "Keep a sample of its rows."
    check_limit(path, about.num_rows, 10 * MAX_ROWS, "rows", remedy)
    check_limit(path, about.num_rows * about.num_columns, 20 * MAX_CELLS, "cells", remedy)


def clean_table_text(table: "pd.DataFrame", text: Collection[str] | bool = ()) -> "pd.DataFrame":
    """A table whose columns have types already, with its names and its text tidied like a CSV file's."""
    # pandas stores the index of a frame, which after a shuffle would pair one row's class with another's values.
    named = [name for name in table.index.names if name is not None and name not in table.columns]
    table = (table.reset_index(named) if named else table).reset_index(drop=True)
    table = table.rename(columns=lambda name: name if clean_text(str(name)) in table.columns else clean_text(str(name)))
    for name in table.columns:
        if table[name].dtype == object or table[name].dtype in ("str", "string"):
            table[name] = table[name].map(lambda cell: clean_text(cell) or np.nan if isinstance(cell, str) else cell)
    for name in _named(table.columns, text):
        table[name] = to_identifiers(table[name])
    return table


def _named(names: Collection[str], spellings: Collection[str] | bool) -> set[str]:
    if isinstance(spellings, bool):
        return set(names) if spellings else set()
    headers = set(map(column_key, spellings))
    return {name for name in names if column_key(name) in headers}


def to_identifiers(values: "pd.Series") -> "pd.Series":
    """A column as text, NaN where it is empty. A whole number is 7, whether it was stored as 7 or as 7.0."""
    import pandas as pd

    cells = values.astype(object).where(values.notna(), "").tolist()
    return pd.Series(_as_identifiers(cells), values.index, dtype="str", name=values.name)


def _as_identifiers(cells: Sequence[Cell]) -> list[Any]:
    texts = [_as_text(cell) for cell in cells]
    # pandas saves whole numbers like this if their column has an empty cell.
    if all(re.fullmatch(r"(-?(0|[1-9]\d*)\.0)?", text) for text in texts):
        texts = [text.removesuffix(".0") for text in texts]
    return [text or np.nan for text in texts]


def _as_text(cell: Cell) -> str:
    if isinstance(cell, FormattedNumber):
        return cell.shown
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else unescape_formula(str(cell))


def _decimal_mark(cells: Sequence[Cell], possible: set[str], proven: set[str], separator: str) -> str | None:
    """None for a column that stays text. Whether 1.234 is over a thousand, the other columns may show."""
    if not possible or any(map(is_code, cells)):
        return None
    if not any(map(is_number, cells)) and any(cell != "" for cell in cells):
        return None
    if len(possible) == 1 or not (used := marks_in(cells)):
        return min(possible)
    if (separator, used) == (",", {"."}):
        return "," if proven == {","} else "."
    if len(proven) == 1:
        return min(proven)
    return "," if (separator, used) == (";", {","}) else None


def _narrowed(values: Any) -> Any:
    return values.astype(np.int64) if ((values == np.round(values)) & (np.abs(values) < 2**53)).all() else values


def _as_texts(cells: Sequence[Cell], name: str, path: Location) -> list[Any]:
    odd = [cell for cell in cells if not is_number(cell) and str(cell).lower() not in MISSING]
    if odd and len(odd) * 20 < sum(cell != "" for cell in cells):
        notice(f"{path} has {odd[0]!r} among the numbers of the column {name}, so that column is read as text.")
    return [_as_text(cell) or np.nan for cell in cells]


def column_key(name: object) -> str:
    """What the spellings of a column's name have in common."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(name)).strip()).casefold()


def find_column(table: "pd.DataFrame", spellings: Sequence[str], path: Location, required: bool = True) -> str | None:
    """The column with the first of `spellings` that the table has, whatever its case and spacing."""
    for spelling in spellings:
        found = [name for name in table.columns if name == spelling]
        found = found or [
            name for name in table.columns if column_key(str(name).partition(REPEATED)[0]) == column_key(spelling)
        ]
        for name in found:
            check_not_repeated(str(name), path)
        if len(found) > 1:
            raise InputError(f"{path} has several columns for {spelling}: {join_names(found)}. Keep one.")
        if found:
            return str(found[0])
    if required:
        raise InputError(f"{path} has no column {spellings[0]}. {suggestion(spellings[0], table.columns)}")
    return None


def column(table: "pd.DataFrame", spellings: Sequence[str], path: Location) -> "pd.Series":
    """The values of a column that must be there."""
    return table[find_column(table, spellings, path)]


def to_numbers(values: "pd.Series", path: Location) -> "pd.Series":
    """A column as floats, NaN where it is empty."""
    import pandas as pd

    if not pd.api.types.is_numeric_dtype(values):
        cells = [clean_text(cell) if isinstance(cell, str) else cell for cell in values.astype(object).fillna("")]
        cells = [cell if isinstance(cell, int | float | np.number) else str(cell) for cell in cells]
        marks = decimal_marks(cells)
        if not marks or (len(marks) > 1 and marks_in(cells)):
            raise InputError(f"{path} has {_why_not_numbers(cells, values.name)}")
        values = pd.Series(to_floats(cells, min(marks)), values.index, name=values.name)
    if np.isinf(converted := values.astype(float)).any():
        raise InputError(f"{path} has an infinite value in the column {values.name}. Mend it, or leave it empty.")
    return converted


def _why_not_numbers(cells: Sequence[Cell], name: object) -> str:
    wrong = [cell for cell in cells if not decimal_marks([cell])]
    if wrong:
        return f"{wrong[0]!r} in the column {name}, which takes numbers. Mend that cell, or leave it empty."
    marked = {frozenset(decimal_marks([cell])): cell for cell in reversed(cells) if marks_in([cell])}
    return (
        f"{' and '.join(map(repr, marked.values()))} in the column {name}, so it is unclear which mark is the "
        "decimal one. Save the numbers with one kind of decimal mark, and none between thousands."
    )
