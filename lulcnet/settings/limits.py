"""Limits on what is read. Each lies well above real use, and is checked before memory is spent."""

from lulcnet.errors import InputError

MAX_SIDE = 2_000_000
"""Pixels along one side of a grid. The equator has 1.3 million of Landsat's."""
MAX_PIXELS = 200_000_000_000
"""Pixels of a grid. The box round Indonesia has 12 billion."""
MAX_BANDS = 4096
MAX_TILES = 1_000_000
"""Tiles of one grid."""
MAX_ROWS = 5_000_000
"""Rows of a table, or shapes of a vector file."""
MAX_COLUMNS = 5000
MAX_CELLS = 50_000_000
"""Cells of a CSV file or workbook. Parquet, which is read as numbers, may have 20 times as many."""
MAX_TABLE_BYTES = 1_000_000_000
"""Of a CSV file, or of a workbook once unpacked."""


def check_limit(what: object, count: int, limit: int, unit: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{what} has {count:,} {unit}, over the limit of {limit:,}. {remedy}")
