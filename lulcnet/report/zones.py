"""The tables of zones, from those that ``stats`` and ``deforestation`` write."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lulcnet.analysis.deforestation import CHANGES
from lulcnet.analysis.legends import ANNUAL
from lulcnet.errors import InputError
from lulcnet.raster.maps import Maps
from lulcnet.raster.tables import unguarded
from lulcnet.report.charts import Swatch
from lulcnet.report.words import Words, span

if TYPE_CHECKING:
    import pandas as pd

MOST_ZONES = 25
CHUNK_ROWS = 500_000


def _chunks(path: Path, writer: str, years: Sequence[int]) -> Iterator["pd.DataFrame"]:
    """The rows of these years. The table may be far too long to hold whole."""
    import pandas as pd

    types = {"zone": str, "year": float, "class": float, "pixels": float, "area_ha": float}
    empty = {"year": [""], "area_ha": ["", "nan"]}
    try:
        options = {"usecols": list(types), "dtype": types, "keep_default_na": False, "na_values": empty}
        with pd.read_csv(path, chunksize=CHUNK_ROWS, **options) as chunks:
            for chunk in chunks:
                yield chunk.fillna(0).loc[lambda rows: rows.year.isin(years)]
    except (ValueError, OSError) as error:
        raise InputError(f"{path} is not as 'lulcnet {writer}' wrote it ({error}). Run that again.") from None


def _first_and_last(path: Path, years: Sequence[int]) -> "pd.DataFrame":
    """The rows of the earliest and latest of `years` that the table has."""
    import pandas as pd

    rows = None
    for chunk in _chunks(path, "stats", years):
        rows = pd.concat([rows, chunk])
        rows = rows[rows.year.isin([rows.year.min(), rows.year.max()])]
    if rows is None or rows.empty:
        raise InputError(f"{path} has none of the maps' years. Run 'lulcnet stats' on these maps.")
    return rows


def zones(path: Path | None, maps: Maps, swatches: Mapping[int, Swatch], words: Words) -> dict[str, Any] | None:
    if path is None or not words.in_hectares:
        return None
    import pandas as pd

    rows = _first_and_last(path, [year or 0 for year in maps.years])
    rows = rows[rows["class"].isin(list(swatches))]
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
                "name": unguarded(zone),
                "cells": [words.size(size, signed=at == 3) for at, size in enumerate(sizes)],
                "cover": [(swatches[c], 100 * cover[zone, c] / sizes[0]) for c in swatches if cover.get((zone, c))],
            }
            for zone, *sizes in shown.itertuples()
        ],
    }


def loss_by_zone(path: Path, years: Sequence[int], words: Words) -> dict[str, Any]:
    """The changes dated to these years, in the zones that lost most."""
    import pandas as pd

    size = "area_ha" if words.in_hectares else "pixels"
    sums = pd.concat(chunk.groupby(["zone", "class"])[size].sum() for chunk in _chunks(path, "deforestation", years))
    figures = sums.groupby(level=[0, 1]).sum().unstack().reindex(columns=list(CHANGES)).fillna(0)
    lost = figures.iloc[:, :2].sum(axis=1).sort_values(ascending=False, kind="stable")
    shown, summary = lost.head(MOST_ZONES), words("loss_by_zone")
    if len(shown) < len(lost):
        summary += " " + words("zones_shown", shown=len(shown), count=words.number(len(lost)))
    return {
        "summary": summary,
        "head": [words.class_name(ANNUAL, code) for code in CHANGES],
        "rows": [
            {
                "name": unguarded(zone),
                "cells": [words.size(size) for size in figures.loc[zone]],
                "width": 100 * own / (lost.max() or 1),
            }
            for zone, own in shown.items()
        ],
    }
