"""The section on what each filter changed."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lulcnet.raster.files import inspect
from lulcnet.raster.legend import Legend, embedded_legend
from lulcnet.raster.manifests import manifest_of
from lulcnet.raster.maps import LEGEND_TAG, Maps
from lulcnet.raster.tables import column, numbers, read_table
from lulcnet.report.charts import Swatch, trend
from lulcnet.report.cover import swatch_of
from lulcnet.report.words import Words, phrases


def _coding(folder: Path, maps: Maps) -> tuple[Legend, Sequence[float | None]]:
    """The legend and the nodata of the maps that a table is about, which for a theme are its own."""
    if folder.resolve() not in {file.path.resolve().parent for file in maps.series.files}:
        for path in sorted([*folder.glob("*.tif"), *folder.glob("*.vrt")])[:1]:
            if LEGEND_TAG in (file := inspect(path)).tags:
                return embedded_legend(file.tags[LEGEND_TAG], path), file.nodata
    return maps.legend, [maps.nodata]


def _step_name(keys: dict[str, Any], words: Words) -> str:
    name = words(phrase) if (phrase := f"step_{keys['step']}") in phrases() else str(keys["step"])
    return f"{name}, {words('n_years', count=keys['years'])}" if keys["step"] == "window" and "years" in keys else name


def _steps(path: Path, maps: Maps, words: Words) -> Iterator[dict[str, Any]]:
    import pandas as pd

    table, (legend, nodata) = read_table(path), _coding(path.parent, maps)
    names = ("position", "year", "class_from", "class_to", "pixels")
    rows = pd.DataFrame({name: numbers(column(table, [name], path), path) for name in names}).fillna(0).astype(np.int64)
    found = {at: {"step": name} for at, name in zip(rows.position, column(table, ["step"], path), strict=True)}
    # The table has no row for a step that changed nothing, nor any step's keys.
    steps = found | dict(enumerate(manifest_of(path.parent).get("steps", []), 1))
    years = [year or 0 for year in maps.years]
    rows = rows[rows.year.isin(years)]
    most = rows.groupby("position").pixels.sum().max()
    for position, keys in sorted(steps.items()) if len(rows) else ():
        own = rows[rows.position == position]
        by_year = own.groupby("year").pixels.sum().reindex(years, fill_value=0).to_numpy()
        pair = own.groupby(["class_from", "class_to"]).pixels.sum().idxmax() if len(own) else ()
        ends = [
            Swatch(words("no_data"), "#ffffff") if code in nodata else swatch_of(legend, int(code), words)
            for code in pair
        ]
        yield {
            "name": _step_name(keys, words),
            "pixels": by_year.sum(),
            "width": 100 * by_year.sum() / max(most, 1),
            "trend": trend(years, by_year) if len(years) > 1 and len(own) else "",
            **dict(zip(("old", "new"), ends, strict=False)),
        }


def _chain_name(folder: Path, maps: Maps, words: Words) -> str:
    if folder in {file.path.resolve().parent for file in maps.series.files}:
        return words("collection")
    return words("theme", name=folder.parent.name) if folder.parent.parent.name == "themes" else folder.name


def filters(tables: Sequence[Path], maps: Maps, words: Words) -> list[dict[str, Any]]:
    return [
        {"name": _chain_name(path.resolve().parent, maps, words), "steps": list(_steps(path, maps, words))}
        for path in tables
    ]
