"""Reads a large and regular CSV file with Arrow. As Python's strings, its cells would take twenty times its size."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PLAIN_NUMBER = r"^(-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,3})?|NA|NaN|nan|)$"
_MAY_HAVE_THOUSANDS = r"^-?[1-9]\d{0,2}\.\d{3}([eE].*)?$"


def read_large_columns(
    data: bytes, separator: str, is_text: Callable[[int], bool], width: int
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
    try:
        table = csv.read_csv(
            pa.py_buffer(data),
            csv.ReadOptions(column_names=names, skip_rows_after_names=1, use_threads=False),
            csv.ParseOptions(delimiter=separator, newlines_in_values=True),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    is_filled = np.zeros(len(table), bool)
    for cells in table.columns:
        is_filled |= pc.not_equal(pc.utf8_trim_whitespace(cells), "").to_numpy()
    if not is_filled.all():
        table = table.filter(is_filled)
    columns: list[NDArray[np.float64] | list[str]] = []
    for index, cells in enumerate(table.columns):
        numbers = None if is_text(index) else _plain_numbers(cells)
        columns.append(cells.to_pylist() if numbers is None else numbers)
    return columns


def _plain_numbers(cells: Any) -> NDArray[np.float64] | None:
    """None unless every cell is a number, and the column itself shows that a point is its decimal mark."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pc.all(pc.match_substring_regex(cells, _PLAIN_NUMBER)).as_py():
        return None
    with_point = cells.filter(pc.match_substring(cells, "."))
    if len(with_point) and pc.all(pc.match_substring_regex(with_point, _MAY_HAVE_THOUSANDS)).as_py():
        return None
    is_missing = pc.is_in(cells, pa.array(["", "NA"]))
    numbers: NDArray[np.float64] = pc.if_else(is_missing, "nan", cells).cast(pa.float64()).to_numpy()
    return None if np.isnan(numbers).all() else numbers
