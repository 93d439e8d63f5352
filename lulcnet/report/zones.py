"""The section on zones, from the table that ``stats`` writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lulcnet.raster.maps import Maps
from lulcnet.raster.tables import column, numbers, read_table
from lulcnet.report.charts import Swatch
from lulcnet.report.words import Words, span

MOST_ZONES = 25


def _as_written(name: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it."""
    return name[1:] if name.startswith("'") and name[1:].lstrip(" ").startswith(("=", "+", "-", "@")) else name


def zones(path: Path | None, maps: Maps, swatches: Mapping[int, Swatch], words: Words) -> dict[str, Any] | None:
    if path is None or not words.in_hectares:
        return None
    import pandas as pd

    table = read_table(path)
    rows = pd.DataFrame({name: numbers(column(table, [name], path), path) for name in ("year", "class", "area_ha")})
    rows = rows.assign(zone=column(table, ["zone"], path).fillna("").astype(str), year=rows.year.fillna(0))
    rows = rows[rows.year.isin([year or 0 for year in maps.years]) & rows["class"].isin(list(swatches))]
    if rows.zone.nunique() < 2:
        return None
    first, last = int(rows.year.min()), int(rows.year.max())
    figures = pd.DataFrame(index=sorted(rows.zone.unique()))
    figures[words("mapped_area")] = rows[rows.year == last].groupby("zone").area_ha.sum()
    vegetation = rows[rows["class"].isin(maps.legend.group("vegetation"))]
    if by_loss := first < last and len(vegetation) > 0:
        name = words.vegetation_name(maps.legend)
        then, now = (vegetation[vegetation.year == year].groupby("zone").area_ha.sum() for year in (first, last))
        figures[f"{name} {first}"], figures[f"{name} {last}"] = then, now
        figures[words("change")] = now.sub(then, fill_value=0)
        summary = words("zones_by_loss", name=name)
    else:
        summary = words("zones_by_area")
    shown = figures.fillna(0).sort_values(figures.columns[-1], ascending=by_loss, kind="stable").head(MOST_ZONES)
    if len(shown) < len(figures):
        summary += " " + words("zones_shown", shown=len(shown), count=words.number(len(figures)))
    cover = rows[(rows.year == last) & rows.zone.isin(shown.index)].groupby(["zone", "class"]).area_ha.sum().to_dict()
    return {
        "summary": summary,
        "head": list(shown.columns),
        "year": span([last or None]),
        "rows": [
            {
                "name": _as_written(zone),
                "cells": [words.size(size, signed=at == 3) for at, size in enumerate(sizes)],
                "cover": [(swatches[c], 100 * cover[zone, c] / sizes[0]) for c in swatches if cover.get((zone, c))],
            }
            for zone, *sizes in shown.itertuples()
        ],
    }
