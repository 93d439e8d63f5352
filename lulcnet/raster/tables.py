"""The one reader of users' tables, and the one writer of CSV."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lulcnet.errors import InputError, listing, suggestion
from lulcnet.settings.yaml_files import decode

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")


def read_table(path: Path) -> "pd.DataFrame":
    """CSV, xlsx or Parquet. Columns of numbers are numeric; other cells are stripped text, or NaN if empty."""
    import pandas as pd

    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the path.")
    try:
        if path.suffix.lower() == ".parquet":
            return pd.read_parquet(path)
        if path.suffix.lower() == ".xlsx":
            return pd.read_excel(path)
        text = decode(path.read_bytes())
        delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        decimal = "," if delimiter == ";" and re.search(r"\d,\d", text) else "."
        table = pd.read_csv(io.StringIO(text), sep=delimiter, decimal=decimal, keep_default_na=False, na_values=[""])
    except (ValueError, OSError) as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Save it as CSV with a header row.") from None
    table = table.rename(columns=str.strip).dropna(how="all")
    return table.map(lambda cell: cell.strip() if isinstance(cell, str) else cell).reset_index(drop=True)


def _header(name: object) -> str:
    return re.sub(r"[\s_]+", "_", str(name).strip()).casefold()


def find_column(table: "pd.DataFrame", spellings: Sequence[str], path: Path, required: bool = True) -> str | None:
    """The column with the first of `spellings` that the table has, whatever its case and spacing."""
    for spelling in spellings:
        found = [name for name in table.columns if name == spelling]
        found = found or [name for name in table.columns if _header(name) == _header(spelling)]
        if len(found) > 1:
            raise InputError(f"{path} has several columns for {spelling}: {listing(found)}. Keep one.")
        if found:
            return str(found[0])
    if required:
        raise InputError(f"{path} has no column {spellings[0]}. {suggestion(spellings[0], table.columns)}")
    return None


def column(table: "pd.DataFrame", spellings: Sequence[str], path: Path) -> "pd.Series":
    """The values of a column that must be there."""
    return table[find_column(table, spellings, path)]


def numbers(values: "pd.Series", path: Path) -> "pd.Series":
    """A column as floats, NaN where it is empty."""
    import pandas as pd

    converted = pd.to_numeric(values, errors="coerce")
    if (wrong := converted.isna() & values.notna()).any():
        raise InputError(f"{path} has {values[wrong].iloc[0]!r} in the column {values.name}, which takes numbers.")
    return converted.astype(float)


def as_text(cell: Any) -> Any:
    """Keeps a spreadsheet from running users' text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula and not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", cell) else cell


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, columns))
        writer.writerows(map(as_text, row) for row in rows)
