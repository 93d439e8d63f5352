"""Long tables as blocks of columns, and their CSV files.

A table of a country's villages has tens of millions of rows. So labels are stored once, and Arrow makes the text.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import NDArray

from lulcnet.io.csv_writing import CsvColumn, write_csv_columns

DECIMALS = 6


class Labels:
    """The values that a column of names, codes or years can hold. None is an empty cell."""

    def __init__(self, values: Iterable[int | str | None]) -> None:
        self.values = list(values)

    def at(self, indices: NDArray[Any]) -> "LabelColumn":
        return LabelColumn(self, indices)

    @cached_property
    def csv_fields(self) -> CsvColumn:
        return CsvColumn.of(self.values)


class LabelColumn(NamedTuple):
    labels: Labels
    indices: NDArray[Any]


Column: TypeAlias = LabelColumn | NDArray[Any]
"""Labels, or numbers in which NaN is an empty cell."""
Block: TypeAlias = Mapping[str, Column]
"""Some rows of a table, by column name. A zone's rows are all in one block."""


def _csv_cells(column: Column) -> CsvColumn | NDArray[Any]:
    return column.labels.csv_fields.take(column.indices) if isinstance(column, LabelColumn) else column.round(DECIMALS)


def write_blocks(path: Path, names: Sequence[str], blocks: Iterable[Block]) -> None:
    """Write these columns of the blocks as CSV."""
    write_csv_columns(path, names, ([_csv_cells(block[name]) for name in names] for block in blocks))
