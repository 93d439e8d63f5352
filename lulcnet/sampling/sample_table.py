"""Training samples, and their file ``samples.parquet``."""

import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.geo.regions import region_name
from lulcnet.io.band import Band
from lulcnet.io.tables import column, find_column, read_table, to_numbers
from lulcnet.legends.legend import Legend, legend_from
from lulcnet.legends.remapping import Remap, resolve_classes
from lulcnet.messages import notice
from lulcnet.sampling.labels import LABEL_FIELDS, label_column
from lulcnet.settings.keys import to_json
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd

FILE = "samples.parquet"
FORMAT = 1
COLUMNS = ("class", "year", "x", "y", "group")
"""What a sample has before its bands. Samples of one ``group`` are held out together."""
_NOT_BANDS: tuple[str, ...] = (
    *COLUMNS,
    "region",
    "id",
    "fid",
    "random",
    "system:index",
    "lon",
    "lat",
    "longitude",
    "latitude",
)
_NOT_BANDS += ("lng", "long", "bujur", "lintang", "objectid", "clear_count", "unnamed: 0", *LABEL_FIELDS)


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

    @property
    def groups(self) -> NDArray[Any]:
        return np.asarray(self.table["group"])

    @property
    def years(self) -> NDArray[np.int64]:
        """The year of each sample, or 0 for none."""
        return np.asarray(self.table["year"].fillna(0), np.int64)

    def at_most(self, per_class: int, seed: int) -> Self:
        """A random choice of so many of each class in each year and region."""
        shuffled = self.table.sample(frac=1, random_state=seed)
        strata = [name for name in ("class", "year", "region") if name in shuffled]
        return self.where(np.asarray(shuffled.groupby(strata, dropna=False).cumcount().sort_index() < per_class))

    def where(self, chosen: NDArray[np.bool_]) -> Self:
        return replace(self, table=self.table[chosen].reset_index(drop=True))

    def save(self, path: Path) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        about = {"format": FORMAT, "bands": to_json(self.bands), "legend": self.legend.as_json()}
        about |= {"recipe": self.recipe, "crs": self.crs}
        table = pa.Table.from_pandas(self.table, preserve_index=False)
        pq.write_table(table.replace_schema_metadata({**table.schema.metadata, "lulcnet": json.dumps(about)}), path)


def _about(path: Location) -> dict[str, Any] | None:
    import pyarrow.parquet as pq

    if path.suffix.lower() != ".parquet":
        return None
    with path.open("rb") as file:
        metadata = pq.read_schema(file).metadata or {}
    about: dict[str, Any] | None = json.loads(metadata.get(b"lulcnet", "null"))
    if about and about.get("format") != FORMAT:
        raise InputError(f"{path} has format version {about.get('format')}, from a newer lulcnet. Upgrade lulcnet.")
    return about


def load_samples(
    path: Location,
    field: str | None,
    group_field: str | None,
    legend: Legend | None,
    remap: Remap,
    pick: Callable[[Collection[str]], Sequence[str]] | None = None,
    scored: bool = False,
) -> Samples:
    """What `sample` wrote, or any table of values with a column of classes.

    `pick` chooses the bands from the columns. Samples that are only `scored` need no groups.
    """
    import pandas as pd

    path = path / FILE if path.is_dir() else path
    table, about = read_table(path), _about(path)
    field = "class" if about else label_column(table, field, path)
    if table[field].isna().any():
        notice(f"{path}: {table[field].isna().sum()} rows have no {field}, and are left out.")
        table = table[table[field].notna()]
    legend = legend or (legend_from(about["legend"], path) if about else None)
    classes = resolve_classes(table[field].unique(), legend, remap, str(path))
    labelled = pd.DataFrame({"class": table[field].map(classes.codes)})
    for name in ("year", "x", "y"):
        found = find_column(table, (name,), path, required=False)
        labelled[name] = to_numbers(table[found], path) if found else np.nan
    labelled["group"] = 0 if scored else _groups(table, group_field, path)
    region = find_column(table, ("region",), path, required=False)
    if region:
        labelled["region"] = table[region].map(region_name)
    stored = [Band(**band) for band in about["bands"]] if about else None
    bands = _bands(table, stored, pick(list(table.columns)) if pick else (), (field, group_field or ""), path)
    columns = {band.name: to_numbers(column(table, (band.name,), path), path) for band in bands}
    values = pd.DataFrame(columns).where(lambda frame: frame.abs() < 1e30).astype(np.float32)
    empty = values.isna().all(axis=1)
    if empty.any():
        notice(f"{path}: {empty.sum()} rows have no value in any band, and are left out.")
    labelled = pd.concat([labelled, values], axis=1)
    samples = Samples(labelled, bands, classes.legend, (about or {}).get("recipe"), (about or {}).get("crs"))
    return samples.where((samples.codes >= 0) & ~empty.to_numpy())


def _bands(
    table: "pd.DataFrame", stored: list[Band] | None, names: Sequence[str], others: Sequence[str], path: Location
) -> tuple[Band, ...]:
    clashes = {name for name in names if name in (*COLUMNS, "region", *others)}
    if clashes:
        raise InputError(f"The column {join_names(clashes)} of {path} cannot be a band. Take it out of bands=.")
    if names:
        missing = [name for name in names if not find_column(table, (name,), path, required=False)]
        if missing:
            raise InputError(f"{path} has no band {join_names(missing)}. {suggestion(missing[0], table.columns)}")
        known = {band.name: band for band in stored or ()}
        return tuple(known.get(name, Band(name)) for name in names)
    if stored:
        return tuple(stored)
    skipped = {name.casefold() for name in (*_NOT_BANDS, *others)}
    # A column of numbers with a few stray words is a band with a fault, which `to_numbers` then names.
    found = [name for name in table.columns if name.casefold() not in skipped and _mostly_numbers(table[name])]
    if not found:
        raise InputError(f"{path} has no columns of numbers beside {others[0]}. For places alone, use labels=.")
    notice(f"The bands of {path} are taken to be {join_names(found, 40)}. bands= picks some.")
    return tuple(Band(name) for name in found)


def _mostly_numbers(values: "pd.Series") -> bool:
    import pandas as pd

    present = values.dropna()
    return values.dtype.kind not in "Mb" and 2 * pd.to_numeric(present, errors="coerce").count() > len(present)


def _groups(table: "pd.DataFrame", group_field: str | None, path: Location) -> NDArray[Any]:
    if group_field or "group" in table:
        names = column(table, (group_field or "group",), path)
    elif "system:index" in table:  # Earth Engine numbers a polygon's pixels after its own index
        names = table["system:index"].astype(str).str.replace(r"_\d+$", "", regex=True)
    else:
        notice(f"{path} does not say which rows are of one place, so validation may flatter. Give group_field=.")
        names = table.index
    return np.asarray(names.factorize(use_na_sentinel=False)[0])
