"""Training samples, and their file ``samples.parquet``."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from lulcnet.data.classes import Remap, resolve_classes
from lulcnet.data.labels import label_column
from lulcnet.errors import InputError, listing
from lulcnet.messages import notice
from lulcnet.raster.imagery import Band
from lulcnet.raster.legend import Legend, legend_from
from lulcnet.raster.tables import column, find_column, numbers, read_table
from lulcnet.settings.keys import plain

if TYPE_CHECKING:
    import pandas as pd

FILE = "samples.parquet"
FORMAT = 1
COLUMNS = ("class", "year", "x", "y", "group")
"""What a sample has before its bands. Samples of one ``group`` are held out together."""
_NOT_BANDS = (*COLUMNS, "region", "id", "fid", "random", "system:index", "lon", "lat", "longitude", "latitude")


@dataclass(frozen=True)
class Samples:
    table: "pd.DataFrame"
    """`COLUMNS`, then each band's physical values as float32, NaN where missing."""
    bands: tuple[Band, ...]
    legend: Legend
    recipe: dict[str, Any] | None = None
    crs: str | None = None

    @property
    def values(self) -> NDArray[np.float32]:
        return np.asarray(self.table[[band.name for band in self.bands]], np.float32)

    @property
    def codes(self) -> NDArray[np.int64]:
        return np.asarray(self.table["class"], np.int64)

    def where(self, chosen: NDArray[np.bool_]) -> Self:
        return replace(self, table=self.table[chosen].reset_index(drop=True))

    def save(self, path: Path) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        about = {"format": FORMAT, "bands": plain(self.bands), "legend": self.legend.as_json()}
        about |= {"recipe": self.recipe, "crs": self.crs}
        table = pa.Table.from_pandas(self.table, preserve_index=False)
        pq.write_table(table.replace_schema_metadata({**table.schema.metadata, "lulcnet": json.dumps(about)}), path)


def _about(path: Path) -> dict[str, Any] | None:
    import pyarrow.parquet as pq

    if path.suffix.lower() != ".parquet":
        return None
    about: dict[str, Any] | None = json.loads((pq.read_schema(path).metadata or {}).get(b"lulcnet", "null"))
    if about and about.get("format") != FORMAT:
        raise InputError(f"{path} has format version {about.get('format')}, from a newer lulcnet. Upgrade lulcnet.")
    return about


def load_samples(
    path: Path, field: str | None, group_field: str | None, legend: Legend | None, remap: Remap
) -> Samples:
    """What `sample` wrote, or any table of values with a column of classes."""
    import pandas as pd

    path = path / FILE if path.is_dir() else path
    table, about = read_table(path), _about(path)
    field = "class" if about else label_column(table, field, path)
    if table[field].isna().any():
        notice(f"{path}: {table[field].isna().sum()} rows have no {field}, and are left out.")
        table = table[table[field].notna()]
    legend = legend or (legend_from(about["legend"], path) if about else None)
    classes = resolve_classes(table[field].unique(), legend, remap, str(path))
    own = pd.DataFrame({"class": table[field].map(classes.codes)})
    for name in ("year", "x", "y"):
        found = find_column(table, (name,), path, required=False)
        own[name] = numbers(table[found], path) if found else np.nan
    own["group"] = _groups(table, group_field, path)
    if about:
        bands = tuple(Band(**band) for band in about["bands"])
    else:
        skipped = {name.casefold() for name in (*_NOT_BANDS, field, group_field or "")}
        usable = table.select_dtypes("number").dropna(axis=1, how="all")
        bands = tuple(Band(name) for name in usable.columns if name.casefold() not in skipped)
        notice(f"The bands of {path} are taken to be {listing((band.name for band in bands), 40)}. bands= picks some.")
    if not bands:
        raise InputError(f"{path} has no columns of numbers beside {field}. For places alone, use labels=.")
    own = pd.concat([own, table[[band.name for band in bands]].astype(np.float32)], axis=1)
    samples = Samples(own, bands, classes.legend, (about or {}).get("recipe"), (about or {}).get("crs"))
    return samples.where(samples.codes >= 0)


def _groups(table: "pd.DataFrame", group_field: str | None, path: Path) -> NDArray[Any]:
    if group_field or "group" in table:
        names = column(table, (group_field or "group",), path)
    elif "system:index" in table:  # Earth Engine numbers a polygon's pixels after its own index
        names = table["system:index"].astype(str).str.replace(r"_\d+$", "", regex=True)
    else:
        notice(f"{path} does not say which rows are of one place, so validation may flatter. Give group_field=.")
        names = table.index
    return np.asarray(names.factorize(use_na_sentinel=False)[0])
