"""Reads back what a folder of ``design`` knows about its sample."""

import pandas as pd

from lulcnet.errors import InputError
from lulcnet.io.manifest import manifest_of
from lulcnet.io.tables import read_table, to_identifiers
from lulcnet.legends.legend import Legend, legend_from
from lulcnet.provenance.identity import MANIFEST
from lulcnet.storage.locations import Location

KEY_FILE = "key.csv"


def design_folder(*paths: Location | None) -> Location | None:
    """The folder that ``design`` wrote, if one of these files lies in it."""
    folders = (path.parent for path in paths if path)
    return next((folder for folder in folders if manifest_of(folder).get("command") == "design"), None)


def design_legend(folder: Location) -> Legend | None:
    keys = manifest_of(folder).get("legend")
    return legend_from(keys, folder / MANIFEST) if keys else None


def with_hidden_columns(table: pd.DataFrame, path: Location, folder: Location | None) -> pd.DataFrame:
    """A sample of ``hide_map=true``, with the columns that were kept from its interpreters."""
    if not {"design", "id"} <= set(table.columns) or "stratum" in table.columns:
        return table
    if folder is None or not (folder / KEY_FILE).exists():
        raise InputError(f"{path} has its strata hidden. Give areas= the areas.csv that lies beside its {KEY_FILE}.")
    key = read_table(folder / KEY_FILE, text=["id", "stratum"]).set_index("id")
    table = table.assign(id=to_identifiers(table["id"]))
    if set(table["design"]) != set(key["design"]) or not table["id"].isin(key.index).all():
        raise InputError(f"{path} is not the sample of {folder / KEY_FILE}. Give areas= from its own design.")
    return table.join(key.drop(columns=[name for name in key.columns if name in table.columns]), on="id")
