"""Bookkeeping on class maps: which codes occur, recoding, and cross-tabulating changes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch

_RECODERS = {
    ("uint8", "uint8"): "recode_bytes",
    ("uint16", "uint8"): "narrow_words",
    ("uint8", "uint16"): "widen_bytes",
}


def distinct(values: Array) -> NDArray[np.intp]:
    """The values that occur in a uint8 or uint16 array, ascending, on the host."""
    device = device_of(values)
    seen = device.zeros((256**values.dtype.itemsize,), np.uint8)
    launch("find_bytes" if values.dtype == np.uint8 else "find_words", values.size, device.put(values), seen)
    return np.flatnonzero(device.get(seen))


def recode(values: Array, table: NDArray[Any]) -> Array:
    """``table[values]``, between uint8 and uint8 or uint16. Values past the table's end give 0."""
    device = device_of(values)
    whole = np.zeros(256**values.dtype.itemsize, table.dtype)
    whole[: len(table)] = table[: len(whole)]
    out = device.empty(values.shape, table.dtype)
    launch(_RECODERS[values.dtype.name, table.dtype.name], values.size, device.put(values), device.put(whole), out)
    return out


def count_changes(before: Array, after: Array, classes: int, inner: tuple[slice, slice]) -> NDArray[np.int64]:
    """``counts[year, from, to]`` of the cells that differ between two cubes, within rows and columns."""
    if before.shape != after.shape:
        raise ValueError(f"the cubes differ in shape: {before.shape} and {after.shape}")
    device = device_of(before)
    years, rows, cols = before.shape
    down, across = range(rows)[inner[0]], range(cols)[inner[1]]
    counts = device.zeros((years, classes, classes), np.int64)
    window = down.start * cols + across.start, len(down), len(across)
    cells = len(down) * len(across)
    launch("tabulate_changes", years * cells, before, after, counts, classes, rows * cols, cols, *window, grain=cells)
    return device.get(counts)
