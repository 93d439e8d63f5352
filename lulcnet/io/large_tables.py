"""Reads a large and regular CSV file with Arrow. As Python's strings, its cells would take twenty times its size."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PLAIN_NUMBER = r"^(-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,3})?|NA|NaN|nan|)$"
_MAY_HAVE_THOUSANDS = r"^-?[1-9]\d{0,2}\.\d{3}([eE].*)?$"


def read_large_columns(
    data: bytes, separator: str, is_text: Callable[[int], bool], width: int, decimal_mark: str
) -> list[NDArray[np.float64] | list[str]] | None:
    """The columns below the first row: plain numbers as an array, and any others as their cells.

    Returns:
        None if anything in the file is irregular, so that the general reader must explain or mend it.
    """
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    if data.count(b'"') % 2 or re.search(re.escape(separator.encode()) + b' +"', data):
        return None
    names = [str(index) for index in range(width)]

    def batches() -> Iterator[Any]:
        """A megabyte of rows at a time, as text, without the empty rows."""
        for batch in csv.open_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=names, skip_rows_after_names=1, use_threads=False),
            csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ):
            is_empty = np.ones(len(batch), bool)
            for cells in batch.columns:
                is_empty &= np.asarray(pc.equal(pc.utf8_trim_whitespace(cells), ""))
                if not is_empty.any():
                    break
            yield batch.filter(~is_empty) if is_empty.any() else batch

    numbers = {index: _PlainNumbers(decimal_mark) for index in range(width) if not is_text(index)}
    try:
        for batch in batches():
            numbers = {index: column for index, column in numbers.items() if column.add(batch.column(index))}
        columns: list[Any] = [numbers.pop(index).joined() if index in numbers else None for index in range(width)]
        texts: dict[int, list[str]] = {index: [] for index, column in enumerate(columns) if column is None}
        for batch in batches() if texts else ():
            for index, cells in texts.items():
                cells += batch.column(index).to_pylist()
    except pa.ArrowInvalid:
        return None
    return [texts.get(index, column) for index, column in enumerate(columns)]


class _PlainNumbers:
    """A column whose cells are all numbers, and which itself shows that the given mark is its decimal one."""

    def __init__(self, decimal_mark: str) -> None:
        self._decimal_mark = decimal_mark
        self._parts: list[NDArray[np.float64]] = []
        self._has_point = self._point_is_decimal = False

    def add(self, cells: Any) -> bool:
        """Convert more cells. False if they are not all plain numbers."""
        import pyarrow as pa
        import pyarrow.compute as pc

        if self._decimal_mark == ",":
            if pc.match_substring(cells, ".").true_count:
                return False
            cells = pc.replace_substring(cells, ",", ".")
        if not pc.all(pc.match_substring_regex(cells, _PLAIN_NUMBER), min_count=0).as_py():
            return False
        if not self._point_is_decimal:
            with_point = cells.filter(pc.match_substring(cells, "."))
            self._has_point |= len(with_point) > 0
            self._point_is_decimal = pc.match_substring_regex(with_point, _MAY_HAVE_THOUSANDS).false_count > 0
        is_missing = pc.is_in(cells, pa.array(["", "NA"]))
        self._parts.append(np.array(pc.if_else(is_missing, "nan", cells).cast(pa.float64())))
        return True

    def joined(self) -> NDArray[np.float64] | None:
        numbers = np.concatenate([np.empty(0), *self._parts])
        return None if self._has_point != self._point_is_decimal or np.isnan(numbers).all() else numbers
