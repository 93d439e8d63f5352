"""Counts that tiles hand back. They are whole numbers, so their sums do not depend on the tiling."""

import io
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lulcnet.storage.locations import Location

Tally: TypeAlias = NDArray[np.int64]
"""Rows of keys, each followed by one or more counts."""

ROWS_AT_ONCE = 1 << 20
"""The most rows in memory at once. A country's villages give tens of millions, which are summed and read in pieces."""


def add_tallies(tallies: Sequence[Tally], keys: int) -> Tally:
    """One row for each distinct run of the first `keys` columns, sorted, with the other columns summed."""
    rows = np.concatenate(tallies)
    if not len(rows):
        return rows
    columns = _packed(list(rows.T[:keys]))
    order = np.lexsort(columns[::-1])
    begins = np.r_[True, np.any([np.diff(column[order]) != 0 for column in columns], axis=0)]
    total = rows.take(order[begins], axis=0)
    repeats = np.flatnonzero(~begins)
    np.add.at(total[:, keys:], repeats - np.arange(1, len(repeats) + 1), rows.take(order[repeats], axis=0)[:, keys:])
    return total


def _packed(columns: list[Tally]) -> list[Tally]:
    """The keys as one column if they fit, which sorts several times faster."""
    spans = [int(column.max()) - int(column.min()) + 1 for column in columns]
    if math.prod(spans) >= 2**63:
        return columns
    packed = np.zeros(len(columns[0]), np.int64)
    for column, span in zip(columns, spans, strict=True):
        packed = packed * span + (column - column.min())
    return [packed]


def save_tally(path: Path, tally: Tally) -> None:
    # Straight to a file, NumPy would not say why a write fell short.
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(tally, np.int64))
    path.write_bytes(buffer.getvalue())


def load_tally(file: Location) -> Tally:
    """A long one stays in its file, and is best read by `tally_chunks`."""
    path = Path(file)
    tally: Tally = np.load(path, "r" if path.stat().st_size > 32 * ROWS_AT_ONCE else None)
    return tally


def tally_chunks(tally: Tally, rows: int) -> Iterator[Tally]:
    """Yield a sorted tally in chunks. Rows with the same first key stay in one chunk."""
    start = 0
    while start < len(tally):
        end = bisect_right(tally[:, 0], tally[min(start + rows, len(tally)) - 1, 0], start)
        yield np.asarray(tally[start:end])
        start = end


def sum_files(paths: Sequence[Path], keys: int, total: Path) -> None:
    """`add_tallies` of sorted tallies in files, into a file, one range of the first key at a time."""
    indexes = [np.unique(np.load(path, "r")[:, 0], return_counts=True) for path in paths]
    firsts, counts = _sum((np.column_stack(index) for index in indexes), 1).T
    edges = firsts[np.unique(np.cumsum(counts) // ROWS_AT_ONCE, return_index=True)[1][1:]]
    # For each file, the rows at which the ranges begin and end.
    cuts = [
        np.r_[0, np.cumsum(sizes)][np.r_[0, np.searchsorted(first_keys, edges), len(first_keys)]]
        for first_keys, sizes in indexes
    ]
    columns, rows = np.load(paths[0], "r").shape[1], 0
    with total.open("wb") as file:
        _write_header(file, rows, columns)
        for spans in zip(*map(pairwise, cuts), strict=True):
            parts = (np.array(np.load(path, "r")[a:b]) for path, (a, b) in zip(paths, spans, strict=True) if a < b)
            part = _sum(chain([np.empty((0, columns), np.int64)], parts), keys)
            file.write(part.tobytes())
            rows += len(part)
        file.seek(0)
        _write_header(file, rows, columns)  # NumPy leaves room for any number of rows


def _write_header(file: BinaryIO, rows: int, columns: int) -> None:
    header = {"descr": np.dtype(np.int64).str, "fortran_order": False, "shape": (rows, columns)}
    np.lib.format.write_array_header_1_0(file, header)


def _sum(tallies: Iterable[Tally], keys: int) -> Tally:
    """Rows are merged whenever they have doubled, which bounds both the memory and the sorting."""
    waiting: list[Tally] = []
    rows = 0
    for tally in tallies:
        waiting.append(tally)
        rows += len(tally)
        if rows > 2 * len(waiting[0]) + ROWS_AT_ONCE:
            waiting = [add_tallies(waiting, keys)]
            rows = len(waiting[0])
    return add_tallies(waiting, keys)
