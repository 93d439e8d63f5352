"""Counts that tiles hand back. They are whole numbers, so their sums do not depend on the tiling."""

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
    rows = rows[np.lexsort(rows[:, :keys].T[::-1])]
    starts = np.flatnonzero(np.r_[True, (rows[1:, :keys] != rows[:-1, :keys]).any(axis=1)])
    return np.column_stack([rows[starts, :keys], np.add.reduceat(rows[:, keys:], starts)])
