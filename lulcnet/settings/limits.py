"""Limits on what is read. Each lies well above real use, and is checked before memory is spent."""

from lulcnet.errors import InputError

MAX_SIDE = 2_000_000
"""The most pixels along one side of a grid. The equator is 1.3 million Landsat pixels long."""
MAX_PIXELS = 200_000_000_000
"""The most pixels in a grid. The bounding box of Indonesia has 12 billion."""
MAX_BANDS = 4096
MAX_TILES = 1_000_000
"""The most tiles in one grid."""
MAX_ROWS = 5_000_000
"""The most rows in a table, or shapes in a vector file."""
MAX_COLUMNS = 5000
MAX_CELLS = 50_000_000
"""Cells of a CSV file or workbook. Parquet, which is read as numbers, may have 20 times as many."""
MAX_TABLE_BYTES = 1_000_000_000
"""The largest CSV file, or workbook once unpacked, in bytes."""


def check_limit(what: object, count: int, limit: int, unit: str, remedy: str) -> None:
    if count > limit:
        raise InputError(f"{what} has {count:,} {unit}, over the limit of {limit:,}. {remedy}")
