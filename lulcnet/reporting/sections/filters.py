"""The section on what each filter changed."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lulcnet.io.manifest import manifest_of
from lulcnet.io.raster_files import read_header
from lulcnet.io.tables import column, read_table, to_numbers
from lulcnet.legends.legend import Legend, embedded_legend
from lulcnet.reporting.charts import Swatch, trend
from lulcnet.reporting.inputs import DRIFT
from lulcnet.reporting.origins import stored_caveats
from lulcnet.reporting.sections.land_cover import swatch_of
from lulcnet.reporting.translation import Translator, phrases
from lulcnet.series.maps import LEGEND_TAG, Maps
from lulcnet.storage.locations import Location


def _coding(folder: Location, maps: Maps) -> tuple[Legend, Sequence[float | None]]:
    """The legend and the nodata of the maps that a table is about, which for a theme are its own."""
    if folder.resolve() not in {file.path.resolve().parent for file in maps.series.files}:
        for path in sorted((file for file in folder.iterdir() if file.suffix in (".tif", ".vrt")), key=str)[:1]:
            if LEGEND_TAG in (file := read_header(path)).tags:
                return embedded_legend(file.tags[LEGEND_TAG], path), file.nodata
    return maps.legend, [maps.nodata]


def _step_name(keys: dict[str, Any], translator: Translator) -> str:
    phrase = f"step_{keys['step']}"
    name = translator(phrase) if phrase in phrases() else str(keys["step"])
    return (
        f"{name}, {translator('n_years', count=keys['years'])}"
        if keys["step"] == "window" and "years" in keys
        else name
    )


def _steps(path: Location, maps: Maps, translator: Translator) -> Iterator[dict[str, Any]]:
    import pandas as pd

    table, (legend, nodata) = read_table(path), _coding(path.parent, maps)
    names = ("position", "year", "class_from", "class_to", "pixels")
    rows = (
        pd.DataFrame({name: to_numbers(column(table, [name], path), path) for name in names}).fillna(0).astype(np.int64)
    )
    found = {at: {"step": name} for at, name in zip(rows.position, column(table, ["step"], path), strict=True)}
    # The table has no row for a step that changed nothing, nor any step's keys.
    steps = found | dict(enumerate(manifest_of(path.parent).get("steps", []), 1))
    years = [year or 0 for year in maps.years]
    rows = rows[rows.year.isin(years)]
    most = rows.groupby("position").pixels.sum().max()
    for position, keys in sorted(steps.items()) if len(rows) else ():
        step_rows = rows[rows.position == position]
        by_year = step_rows.groupby("year").pixels.sum().reindex(years, fill_value=0).to_numpy()
        pair = step_rows.groupby(["class_from", "class_to"]).pixels.sum().idxmax() if len(step_rows) else ()
        ends = [
            Swatch(translator("no_data"), "#ffffff") if code in nodata else swatch_of(legend, int(code), translator)
            for code in pair
        ]
        yield {
            "name": _step_name(keys, translator),
            "pixels": by_year.sum(),
            "width": 100 * by_year.sum() / max(most, 1),
            "trend": trend(years, by_year) if len(years) > 1 and len(step_rows) else "",
            **dict(zip(("old", "new"), ends, strict=False)),
        }


def _chain_name(folder: Location, maps: Maps, translator: Translator) -> str:
    if folder in {file.path.resolve().parent for file in maps.series.files}:
        return translator("collection")
    return translator("theme", name=folder.parent.name) if folder.parent.parent.name == "themes" else folder.name


def _drift(path: Location, maps: Maps, translator: Translator) -> dict[str, Any] | None:
    """Each class's net change before and after the chain, and the part of it that the chain made itself."""
    if not path.is_file() or (table := read_table(path)).empty:
        return None
    names = ("class", "year_from", "year_to", "change_unfiltered", "change", "drift")
    codes, firsts, lasts, *sizes = (to_numbers(column(table, [name], path), path).fillna(0) for name in names)
    legend, _ = _coding(path.parent, maps)
    return {
        "years": f"{firsts[0]:.0f}–{lasts[0]:.0f}",
        "unit": "ha" if column(table, ["unit"], path)[0] == "ha" else translator("pixels_unit"),
        "rows": [(swatch_of(legend, int(code), translator), row) for code, *row in zip(codes, *sizes, strict=True)],
    }


def filters(tables: Sequence[Location], maps: Maps, translator: Translator) -> list[dict[str, Any]]:
    return [
        {
            "name": _chain_name(path.resolve().parent, maps, translator),
            "steps": list(_steps(path, maps, translator)),
            "drift": _drift(path.with_name(DRIFT), maps, translator),
            "caveats": stored_caveats(path.parent),
        }
        for path in tables
    ]
