"""The tables of zones, from those that ``stats`` and ``deforestation`` write."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from lulcnet.change.legends import ANNUAL, CHANGES
from lulcnet.errors import InputError
from lulcnet.io.csv_writing import unescape_formula
from lulcnet.reporting.charts import Swatch
from lulcnet.reporting.totals import Totals
from lulcnet.reporting.translation import Translator, year_span
from lulcnet.series.maps import Maps
from lulcnet.storage.locations import Location
from lulcnet.zonal.crossed_zones import ANY, OUTSIDE

if TYPE_CHECKING:
    import pandas as pd

MAX_ZONES = 25
CHUNK_ROWS = 100_000


def read_chunks(path: Location, writer: str, years: Sequence[int]) -> Iterator["pd.DataFrame"]:
    """The rows of these years. The table may be far too long to hold whole."""
    import pandas as pd

    types = {"zone": str, "year": float, "class": float, "pixels": float, "area_ha": float}
    empty = {"year": [""], "area_ha": ["", "nan"]}
    try:
        with path.open("rb") as file:
            types |= {"zone_2": str} if b"zone_2" in file.readline().split(b",") else {}
        options = {"usecols": list(types), "dtype": types, "keep_default_na": False, "na_values": empty}
        with path.open("rb") as file, pd.read_csv(file, chunksize=CHUNK_ROWS, **options) as chunks:
            for chunk in chunks:
                yield chunk.fillna(0).loc[lambda rows: rows.year.isin(years)]
    except (ValueError, OSError) as error:
        raise InputError(f"{path} is not as 'lulcnet {writer}' wrote it ({error}). Run that again.") from None


def first_layer(rows: "pd.DataFrame") -> "pd.DataFrame":
    """Of a table of crossed zones, the rows that add up to the zones of the first layer."""
    return rows[rows.zone_2.isin([ANY, OUTSIDE]) & (rows.zone != ANY)] if "zone_2" in rows else rows


def second_layer(rows: "pd.DataFrame") -> "pd.DataFrame":
    """The rows that add up to the zones of the second layer, which become the column ``zone``."""
    return (rows[rows.zone.isin([ANY, OUTSIDE])] if (rows.zone == ANY).any() else rows).assign(zone=lambda r: r.zone_2)


def is_of_other_maps(rows: "pd.DataFrame", totals: Totals) -> bool:
    """Whether a zone has more of a class than the maps have, or the one zone ``all`` has other areas."""
    is_whole_map = (rows.zone == "all").all()
    for (year, code), most in rows.groupby(["year", "class"]).area_ha.max().items():
        mapped = totals.area_of([int(code)])[totals.years.index(int(year) or None)]
        if (abs(most - mapped) if is_whole_map else most - mapped) > 0.01 + 1e-4 * mapped:
            return True
    return False


def first_and_last(path: Location, maps: Maps) -> "pd.DataFrame":
    """The rows of the earliest and latest of the maps' years that a table of coverage has, without gaps."""
    import pandas as pd

    rows = None
    for chunk in read_chunks(path, "stats", [year or 0 for year in maps.years]):
        rows = pd.concat([rows, first_layer(chunk)])
        rows = rows[rows.year.isin([rows.year.min(), rows.year.max()])]
    if rows is None or rows.empty:
        raise InputError(f"{path} has none of the maps' years. Run 'lulcnet stats' on these maps.")
    return rows[~rows["class"].isin(maps.gaps)]


def zones(
    rows: "pd.DataFrame | None", maps: Maps, swatches: Mapping[int, Swatch], translator: Translator
) -> dict[str, Any] | None:
    """`rows` are those of `first_and_last`."""
    if rows is None or not translator.in_hectares:
        return None
    import pandas as pd

    rows = rows[rows["class"].isin(list(swatches))]
    if rows.zone.nunique() < 2:
        return None
    first, last = int(rows.year.min()), int(rows.year.max())
    figures = pd.DataFrame(index=sorted(rows.zone.unique()))
    figures[translator("mapped_area")] = rows[rows.year == last].groupby("zone").area_ha.sum()
    vegetation = rows[rows["class"].isin(maps.legend.group("vegetation"))]
    by_loss = first < last and len(vegetation) > 0
    if by_loss:
        name = translator.vegetation_name(maps.legend)
        then, now = (vegetation[vegetation.year == year].groupby("zone").area_ha.sum() for year in (first, last))
        figures[f"{name} {first}"], figures[f"{name} {last}"] = then, now
        figures[translator("change")] = now.sub(then, fill_value=0)
        summary = translator("zones_by_loss", name=name)
    else:
        summary = translator("zones_by_area")
    shown = figures.fillna(0).sort_values(figures.columns[-1], ascending=by_loss, kind="stable").head(MAX_ZONES)
    if len(shown) < len(figures):
        summary += " " + translator("zones_shown", shown=len(shown), count=translator.number(len(figures)))
    cover = rows[(rows.year == last) & rows.zone.isin(shown.index)].groupby(["zone", "class"]).area_ha.sum().to_dict()
    return {
        "summary": summary,
        "head": list(shown.columns),
        "year": year_span([last or None]),
        "rows": [
            {
                "name": unescape_formula(zone),
                "cells": [translator.size(size, signed=at == 3) for at, size in enumerate(sizes)],
                "cover": [(swatches[c], 100 * cover[zone, c] / sizes[0]) for c in swatches if cover.get((zone, c))],
            }
            for zone, *sizes in shown.itertuples()
        ],
    }


def loss_by_zone(path: Location, years: Sequence[int], translator: Translator) -> list[dict[str, Any]]:
    """The changes dated to these years, in the zones that lost most: a table for each layer of zones."""
    import pandas as pd

    size, parts = "area_ha" if translator.in_hectares else "pixels", []
    for chunk in read_chunks(path, "deforestation", years):
        names = [name for name in ("zone", "zone_2", "class") if name in chunk]
        parts.append(chunk.groupby(names)[size].sum().reset_index())
    rows = pd.concat(parts)
    layers = [first_layer(rows), *([second_layer(rows)] if "zone_2" in rows else [])]
    return [
        _loss_table(layer.groupby(["zone", "class"])[size].sum(), phrase, translator)
        for layer, phrase in zip(layers, ("loss_by_zone", "loss_by_zone_2"), strict=False)
    ]


def _loss_table(sums: "pd.Series", phrase: str, translator: Translator) -> dict[str, Any]:
    figures = sums.unstack().reindex(columns=list(CHANGES)).fillna(0)
    lost = figures.iloc[:, :2].sum(axis=1).sort_values(ascending=False, kind="stable")
    shown, summary = lost.head(MAX_ZONES), translator(phrase)
    if len(shown) < len(lost):
        summary += " " + translator("zones_shown", shown=len(shown), count=translator.number(len(lost)))
    return {
        "summary": summary,
        "head": [translator.class_name(ANNUAL, code) for code in CHANGES],
        "rows": [
            {
                "name": unescape_formula(zone),
                "cells": [translator.size(size) for size in figures.loc[zone]],
                "width": 100 * zone_rows / (lost.max() or 1),
            }
            for zone, zone_rows in shown.items()
        ],
    }
