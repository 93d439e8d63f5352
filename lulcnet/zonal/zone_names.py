"""Reads the names of a raster's zones, from a table or from a GIS's style."""

from typing import TYPE_CHECKING

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.io.tables import find_column, read_table, to_numbers
from lulcnet.legends.legend_files import code_and_name_columns, style_entries
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd


def _codes_and_names(path: Location) -> tuple["pd.Series", "pd.Series"]:
    import pandas as pd

    entries = style_entries(path)
    table = read_table(path, text=True) if entries is None else pd.DataFrame(entries)[["code", "name"]]
    # A raster's attribute table counts each value's pixels, which is never a name.
    table = table.drop(columns=find_column(table, ("count",), path, required=False) or [])
    if len(table.columns) < 2:
        raise InputError(f"{path} has no column of names. Give it the columns code and name.")
    code = find_column(table, ("code", "value", "id", "kode"), path, required=False) or table.columns[0]
    if len(table.columns) == 2:  # so the names may be numbers, such as a district's official code
        return table[code], table[table.columns.drop(code)[0]]
    return table[code], table[code_and_name_columns(table.rename(columns={code: "code"}), path)[1]]


def read_zone_names(path: Location) -> dict[int, str]:
    cells, names = _codes_and_names(path)
    names = names.astype("string").fillna("").str.strip()
    is_named = cells.notna() & (names != "")
    if not is_named.any():
        raise InputError(f"{path} names no zone. Give it a row for each zone, with its code and name.")
    account_for(f"rows of {path.name}", len(names), {"have no code or no name": int((~is_named).sum())})
    codes, names = to_numbers(cells[is_named], path), names[is_named]
    wrong = codes[(codes % 1 != 0) | codes.duplicated()]
    if len(wrong):
        shown = join_names(f"{value:.15g}" for value in wrong)
        raise InputError(f"{path} has {shown} in the column {cells.name}. List each zone's whole number once.")
    # Two values of the raster stay two zones, so they need two names.
    rows = zip(map(int, codes), names, names.duplicated(keep=False), strict=True)
    return {code: f"{name} ({code})" if is_shared else name for code, name, is_shared in rows}
