"""Counts that tiles hand back. They are whole numbers, so their sums do not depend on the tiling."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Tally: TypeAlias = NDArray[np.int64]
"""Rows of keys, each followed by one or more counts."""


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
