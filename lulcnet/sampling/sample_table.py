"""Training samples, and their file ``samples.parquet``."""

import json
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lulcnet.accounting import account_for
from lulcnet.errors import InputError
from lulcnet.geo.regions import region_name
from lulcnet.io.band import Band
from lulcnet.io.file_kinds import has_vector_format
from lulcnet.io.tables import column, find_column, read_table, to_numbers
from lulcnet.legends.legend import Legend, legend_from
from lulcnet.legends.remapping import Remap, resolve_classes
from lulcnet.messages import notice
from lulcnet.sampling.label_columns import LABEL_FIELDS, label_column, label_years, note_unused_columns
from lulcnet.sampling.labels import CLASS_LEFT_OUT
from lulcnet.sampling.table_bands import bands_of
from lulcnet.sampling.table_places import groups_of, places_of
from lulcnet.settings.keys import to_json
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    import pandas as pd

FILE = "samples.parquet"
FORMAT = 1
OTHER_YEARS = "of other years"

Population: TypeAlias = tuple[tuple[str | None, int, int, int], ...]


@dataclass(frozen=True)
class Samples:
    table: "pd.DataFrame"
    """`COLUMNS`, then each band's physical values as float32, NaN where missing."""
    bands: tuple[Band, ...]
    legend: Legend
    recipe: dict[str, Any] | None = None
    crs: str | None = None
    population: Population = ()
    """Rows of region, year (0 for all), class and the labelled, observed pixels that the samples were drawn from."""
    covers_ground: bool = False
    """Whether the labels cover the ground, so that `population` gives the classes' shares of the area."""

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
        about |= {
            "recipe": self.recipe,
            "crs": self.crs,
            "population": self.population,
            "covers_ground": self.covers_ground,
        }
        table = pa.Table.from_pandas(self.table, preserve_index=False)
        pq.write_table(table.replace_schema_metadata({**table.schema.metadata, "lulcnet": json.dumps(about)}), path)


def samples_file(path: Location) -> Location:
    """The table itself, or the one in a folder that ``sample`` wrote."""
    return path / FILE if path.is_dir() and not has_vector_format(path) else path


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
    only_years: Collection[int] | None = None,
) -> Samples:
    """What `sample` wrote, or any table of values with a column of classes.

    `pick` chooses the bands from the columns. Samples that are only `scored` get no advice on their groups.
    """
    import pandas as pd

    path = samples_file(path)
    identifiers = ["region", "system:index", *([group_field] if group_field else [])]
    table = read_table(path, identifiers, classes=[field] if field else LABEL_FIELDS, allow_repeats=True)
    about = _about(path) or {}
    field = "class" if about else label_column(table, field, path)
    total = len(table)
    if table[field].isna().any():
        table = table[table[field].notna()].reset_index(drop=True)
    legend = legend or (legend_from(about["legend"], path) if about else None)
    classes = resolve_classes(table[field].unique(), legend, remap, str(path))
    stored = [Band(**band) for band in about["bands"]] if about else None
    bands = bands_of(table, stored, pick(list(table.columns)) if pick else (), (field, group_field or ""), path)

    years, (places, crs) = label_years(table, path), places_of(table, path)
    note_unused_columns(table, years, [field, group_field, *(band.name for band in bands)], path)
    labelled = pd.DataFrame({"class": table[field].map(classes.codes)})
    labelled["year"] = np.where(years.first == years.last, years.first, np.nan)
    labelled[["x", "y"]] = places
    labelled["group"], warning = groups_of(table, group_field, labelled["class"], places, path)
    if warning and not scored:
        notice(warning)
    region = find_column(table, ("region",), path, required=False)
    if region:
        labelled["region"] = table[region].map(region_name)

    values = _values(table, bands, path)
    has_class, has_value = labelled["class"].to_numpy() >= 0, values.notna().any(axis=1).to_numpy()
    left_out = {f"with no {field}": total - len(table), CLASS_LEFT_OUT: (~has_class).sum()}
    left_out["with no value in any band"] = (has_class & ~has_value).sum()
    in_years = np.any([years.include(year) for year in only_years], axis=0) if only_years else years.include(None)
    left_out[OTHER_YEARS] = (has_class & has_value & ~in_years).sum()
    account_for(f"rows of {path.name}", total, left_out, expected=(CLASS_LEFT_OUT, OTHER_YEARS))
    population = _remapped(about.get("population", ()), classes.codes)
    samples = Samples(
        pd.concat([labelled, values], axis=1),
        bands,
        classes.legend,
        about.get("recipe"),
        about.get("crs") or crs,
        population,
        about.get("covers_ground", False),
    )
    used = has_class & has_value & in_years
    return samples if used.all() else samples.where(used)


def _values(table: "pd.DataFrame", bands: Sequence[Band], path: Location) -> "pd.DataFrame":
    """The bands as float32. They are converted one at a time, since a table can be large."""
    import pandas as pd

    values = np.empty((len(bands), len(table)), np.float32)
    for row, band in zip(values, bands, strict=True):
        numbers = to_numbers(column(table, (band.name,), path), path).to_numpy()
        row[:] = np.where(np.abs(numbers) < 1e30, numbers, np.nan)
    return pd.DataFrame(values.T, columns=[band.name for band in bands], copy=False)


def _remapped(population: Population, codes: Mapping[Any, int]) -> Population:
    pixels: Counter[tuple[str | None, int, int]] = Counter()
    for region, year, code, count in population:
        pixels[region, year, int(codes.get(code, -1))] += count
    return tuple((*stratum, count) for stratum, count in pixels.items() if stratum[2] >= 0)
