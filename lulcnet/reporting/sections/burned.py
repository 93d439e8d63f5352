"""The section on burned area, from the folder that ``burned`` writes. Burns have a map of their own."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import may_overlap
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.csv_writing import unescape_formula
from lulcnet.legends.legend import Legend
from lulcnet.reporting.charts import Swatch, columns
from lulcnet.reporting.data_urls import data_urls
from lulcnet.reporting.origins import stored_caveats
from lulcnet.reporting.preview import Preview, preview_of
from lulcnet.reporting.sections.land_cover import swatch_of
from lulcnet.reporting.sections.map_viewer import STILL_BUDGET
from lulcnet.reporting.sections.zones import first_layer
from lulcnet.reporting.translation import Translator, year_span
from lulcnet.series.maps import Maps
from lulcnet.series.rgba import palette_rgba
from lulcnet.series.years import Series, open_series
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location
from lulcnet.zonal.counting import count_areas

if TYPE_CHECKING:
    import pandas as pd

BURNED, NOT_OBSERVED = 1, 255
COLOUR = "#c8481f"
TIMES_KEY = (("1", "#f5b041"), ("2", "#e4572a"), ("3–4", "#a81c2e"), ("≥ 5", "#4d0f3d"))
TIMES_FLOORS = (1, 2, 3, 5)
MAX_CLASSES = 10


def _read(path: Location, columns: list[str]) -> "pd.DataFrame":
    import pandas as pd

    try:
        with path.open("rb") as file:
            table = pd.read_csv(file, dtype={"zone": str, "zone_2": str}, keep_default_na=False, na_values=[""])
        return first_layer(table)[columns]
    except (ValueError, KeyError, OSError) as error:
        raise InputError(f"{path} is not as 'lulcnet burned' wrote it ({error}). Run that again.") from None


def _by_class(table: Location, maps: Maps, size: str, translator: Translator) -> list[dict[str, Any]]:
    rows = _read(table, ["class", "name", size]).dropna(subset="class")
    sums = rows.groupby(["class", "name"])[size].sum().sort_values(ascending=False, kind="stable")

    def swatch(code: int, name: str) -> Swatch:
        is_same = name in (maps.legend.name_of(code), translator.class_name(maps.legend, code))
        return swatch_of(maps.legend, code, translator) if is_same else Swatch(unescape_formula(name), "")

    return [
        {"swatch": swatch(int(code), str(name)), "size": area, "share": area / sums.sum()}
        for (code, name), area in sums[sums > 0].head(MAX_CLASSES).items()
    ]


def _by_month(path: Location, size: str, translator: Translator) -> dict[str, Any] | None:
    if not path.is_file():
        return None
    sums = _read(path, ["month", size]).groupby("month")[size].sum().reindex(range(1, 13), fill_value=0).to_numpy()
    series = [Swatch(translator("burned"), COLOUR)]
    return columns(translator("month_names").split(), series, sums[:, None], translator.size) if sums.any() else None


def _hotspot_checks(path: Location, translator: Translator) -> list[str]:
    if not path.is_file():
        return []
    rows = _read(path, ["source", "year", "hotspots", "not_observed", "share"]).dropna(subset="share")
    phrase = "burned_check" if (path.parent / "month").is_dir() else "burned_check_undated"
    return [
        translator(phrase, source=source, share=translator.share(share), count=translator.number(count - unseen))
        for source, year, count, unseen, share in rows.itertuples(index=False)
        if year == "all"
    ]


def _times_map(annual: Maps, preview: Preview, runner: Runner, translator: Translator) -> tuple[str, list[Swatch]]:
    sampled = preview_of(annual, runner, preview.grid)
    times = sum((plane == BURNED for plane in sampled.cube), np.zeros(sampled.mapped.shape, np.uint8))
    places = np.where(sampled.mapped, np.digitize(times, TIMES_FLOORS), len(TIMES_KEY) + 1)
    key = [
        Swatch(translator("burned_never"), "#e6e4de"),
        *(Swatch(*entry) for entry in TIMES_KEY),
        Swatch(translator("burned_unseen"), "#b8c4d6"),
    ]
    shown = sampled.mapped | preview.mapped
    picture = palette_rgba(places, [swatch.colour for swatch in key], shown)
    return data_urls([picture], 1, STILL_BUDGET)[0], [key[place] for place in np.unique(places[shown])]


def _open_burns(folder: Location, years: Years | None = None) -> Maps:
    series = open_series((folder,), "burned")
    layers = {year: layer for year, layer in series.layers.items() if years is None or year in years}
    return Maps(Series(series.grid, layers), Legend(classes=()), "uint8", NOT_OBSERVED)


def _burned_and_not(burns: Maps, runner: Runner) -> NDArray[np.float64]:
    """For each year, the size of the unburned and of the burned land."""
    sizes, is_known = np.zeros((len(burns.years), 2)), PixelAreas.of(burns.grid).known
    for year, code, pixels, hectares in count_areas(burns, runner)[0]:
        sizes[burns.years.index(year), int(code == BURNED)] += hectares if is_known else pixels
    return sizes


def _zones_caveat(table: Location, size: str, total: float, translator: Translator) -> list[str]:
    in_zones = _read(table, [size])[size].sum()
    is_same = abs(in_zones - total) <= 0.01 + 1e-6 * total
    return [] if is_same else [translator("burned_in_zones", area=translator.area(in_zones))]


def burned(
    table: Location | None, maps: Maps, preview: Preview, runner: Runner, translator: Translator
) -> dict[str, Any] | None:
    """The years' totals are counted on the maps of burns, since the zones of the table may overlap."""
    if table is None:
        return None
    folder, size = table.parent, "area_ha" if translator.in_hectares else "pixels"
    annual = _open_burns(folder / "annual")
    if (annual.grid.crs is None) != (maps.grid.crs is None) or not may_overlap(maps.grid, annual.grid):
        raise InputError(
            f"burned={folder} is about another area ({annual.grid}) than the maps ({maps.grid}). "
            "Give the folder that was made for this area, or leave burned= out."
        )
    sizes = _burned_and_not(annual, runner)
    labels, burnt, seen = [year_span([year]) for year in annual.years], sizes[:, 1], sizes.sum(axis=1)
    summary = [translator("burned_summary", years=year_span(annual.years), area=translator.area(burnt.sum()))]
    if burnt.any() and len(labels) > 1:
        ever = _burned_and_not(_open_burns(folder / "cumulative", Years.among(annual.years[-1:])), runner)[0, 1]
        summary.append(translator("burned_once", area=translator.area(ever)))
        summary.append(translator("burned_peak", year=labels[burnt.argmax()], area=translator.area(burnt.max())))
    picture, key = _times_map(annual, preview, runner, translator)
    return {
        "summary": " ".join(summary),
        "caveats": stored_caveats(folder) + _zones_caveat(table, size, burnt.sum(), translator),
        "chart": columns(labels, [Swatch(translator("burned"), COLOUR)], burnt[:, None], translator.size),
        "picture": picture,
        "map_key": key,
        "classes": _by_class(table, maps, size, translator),
        "months": _by_month(folder / "months.csv", size, translator),
        "checks": _hotspot_checks(folder / "hotspots.csv", translator),
        "figures": {
            "head": [translator("year"), translator("burned"), translator("burned_seen")],
            "rows": [[label, *map(translator.size, row)] for label, *row in zip(labels, burnt, seen, strict=True)],
        },
    }
