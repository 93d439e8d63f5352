"""A year's patches as a table of polygons."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from lulcnet.change.patches import CLASS, PIXELS, UNITS, Patches, PatchOutliner
from lulcnet.execution.tallies import Tally
from lulcnet.geo.geometry import transform_shapes
from lulcnet.series.years import Year
from lulcnet.zonal.crossed_zones import OUTSIDE
from lulcnet.zonal.language import Language, class_name


def _by_share(shares: Tally, count: int) -> list[list[int]]:
    """For each patch, its values from the one with most pixels down."""
    values: list[list[int]] = [[] for _ in range(count)]
    for patch, value, _ in shares[np.lexsort((shares[:, 1], -shares[:, 2]))].tolist():
        values[patch].append(value)
    return values


def _texts(values: list[Any]) -> "pd.Series":
    return pd.Series(values, dtype="string")


def patch_frame(
    patches: Patches, year: Year, first_id: int, outliner: PatchOutliner, language: Language
) -> gpd.GeoDataFrame:
    maps, count = outliner.maps, len(patches.facts)
    codes = patches.facts[:, CLASS].tolist()
    later = [values[0] if values else None for values in _by_share(patches.shares[0], count)]
    columns = {
        "year": pd.array([year] * count, "Int32"),
        "class": pd.array(codes, "Int32"),
        "area_ha": outliner.areas.hectares(patches.facts[:, UNITS]).round(6),
        "pixels": patches.facts[:, PIXELS],
        "class_name": _texts([class_name(maps.legend, code, language) for code in codes]),
        "later_year": pd.array([outliner.later.years[-1]] * count, "Int32"),
        "later_class": pd.array(later, "Int32"),
        "later_class_name": _texts(
            [None if code is None else class_name(outliner.later.legend, code, language) for code in later]
        ),
    }
    for name, layer, shares in zip(("zone", "zone_2"), outliner.layers, patches.shares[1:], strict=False):
        columns[name] = _texts(["; ".join(map(layer.name, zones)) or OUTSIDE for zones in _by_share(shares, count)])
    columns["patch"] = np.arange(first_id, first_id + count)
    crs = maps.grid.crs.to_wkt() if maps.grid.crs else None
    shapes = shapely.orient_polygons(transform_shapes(patches.outlines, maps.grid.transform))
    frame = gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes, crs=crs))
    if outliner.areas.known:
        inside = frame.geometry.representative_point().to_crs(4326)
        frame["longitude"], frame["latitude"] = inside.x.round(6), inside.y.round(6)
    return frame


def placemark_names(frame: gpd.GeoDataFrame) -> list[str]:
    """Such as "17 · 2024 · 3.2 ha", which a field app shows in its list."""
    years = ["" if year is pd.NA else f" · {year}" for year in frame["year"]]
    return [
        f"{patch}{year} · {area:,.{2 if area < 1 else 1}f} ha"
        for patch, year, area in zip(frame["patch"], years, frame["area_ha"], strict=True)
    ]
