"""The one writer of CSV. Users' text stays text: it never splits a row, and a spreadsheet does not run it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]| *[\t\r\n]")
_PLAIN_NUMBER = re.compile(r"[-+]?[\d.]+([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile(r'[,;"\r\n\t]')
"""Semicolons and tabs too, since spreadsheets in many countries split on them."""


def escape_formula(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def unescape_formula(text: str) -> str:
    """What `escape_formula` was given."""
    return text[1:] if text[:1] == "'" and escape_formula(text[1:]) == text else text


def _field(cell: Any) -> str:
    if cell is None:
        return ""
    if type(cell) is not str and isinstance(cell, (int, float, Number)):  # asking for Number alone is slow
        return str(cell)
    return _text_field(str(cell))


@lru_cache(maxsize=1024)
def _text_field(cell: str) -> str:
    text: str = escape_formula(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _line(cells: Iterable[Any]) -> str:
    # A row of one empty cell would otherwise be a blank line, which readers skip.
    return (",".join(map(_field, cells)) or '""') + "\n"


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table row by row. None is an empty cell."""
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(_line(columns))
        file.writelines(map(_line, rows))


@dataclass(frozen=True)
class CsvColumn:
    """Cells that are ready to be written. Prepare the distinct labels once, and `take` them for each chunk."""

    fields: Any
    """An Arrow array of text."""

    @classmethod
    def of(cls, cells: Iterable[Any]) -> "CsvColumn":
        """From a NumPy array of numbers, in which NaN is an empty cell, or from any cells that `write_csv` takes."""
        import pyarrow as pa

        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return cls(pa.array(cells, mask=np.isnan(cells)).cast(pa.string()))
        return cls(pa.array([_field(cell) for cell in cells], pa.string()))

    def take(self, indices: NDArray[np.integer[Any]]) -> "CsvColumn":
        return CsvColumn(self.fields.take(indices))


def write_csv_columns(
    path: Path, columns: Sequence[str], chunks: Iterable[Sequence[CsvColumn | Iterable[Any]]]
) -> None:
    """Write a table of millions of rows, whose text Arrow makes.

    Args:
        path: The file to write.
        columns: The header.
        chunks: Some rows at a time, as one `CsvColumn`, NumPy array or list for each column.
    """
    import pyarrow.compute as pc

    with path.open("wb") as file:
        file.write(_line(columns).encode())
        for chunk in chunks:
            fields = [(cells if isinstance(cells, CsvColumn) else CsvColumn.of(cells)).fields for cells in chunk]
            if not len(fields[0]):
                continue
            rows = pc.binary_join_element_wise(*fields, ",", null_handling="replace")
            lines = pc.binary_join_element_wise(rows, "\n", "")
            _, offsets, text = lines.buffers()
            file.write(text[: int(np.frombuffer(offsets, np.int32)[len(lines)])])
