"""The keys of ``assess``."""

from dataclasses import dataclass

from lulcnet.accuracy.design.settings import forest_key
from lulcnet.legends.remapping import Remap
from lulcnet.settings.keys import SeriesSettings, key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True, kw_only=True)
class AssessSettings(SeriesSettings):
    samples: Location | None = key(
        "The labelled sample: the folder or file that design wrote, a file of points, or a table with the columns map "
        "and reference (and optionally stratum, year and region).",
        None,
    )
    areas: Location | None = key(
        "A table with the columns stratum and area, and optionally pixels. By default, the one that design wrote.", None
    )
    maps: Sources = key("The class maps to assess. They give each point its map class, and each class its area.", ())
    reference: Sources = key(
        "Reference maps. They label the samples or, without samples=, are compared with the maps at every pixel.", ()
    )
    matrix: Location | None = key(
        "A confusion matrix of counts, with map classes in its rows and reference classes in its columns.", None
    )
    reference_years: Years | None = key(
        "Picks years of the reference maps or, where their names hold no year, labels them in order.", None
    )
    remap: Remap = key(
        "Translates the reference's classes to the map's: a table, or klhk. basic merges both into the basic theme's "
        "classes.",
        None,
    )
    map_remap: Remap = key("A table from the map's classes to others, such as {3: forest, 5: forest}.", None)
    regions: Location | None = key("Polygons of regions, each of which gets results of its own.", None)
    region_field: str | None = key("The column that names the regions: of regions=, or else of the samples.", None)
    map_field: str | None = key("The samples' column of map classes, if it is not named map.", None)
    reference_field: str | None = key("The samples' column of reference classes, if it is not named reference.", None)
    stratum_field: str | None = key("The samples' column of strata, if it is not named stratum.", None)
    interpreters: tuple[str, ...] = key("The interpreters' columns, if not interpreter_1, interpreter_2, ...", ())
    change: bool = key("Assess the five classes of forest change from the first year to the last.", False)
    forest: tuple[int, ...] = forest_key()
    radius: float | None = key(
        "Label each point with the majority class of reference= within this many metres.", None, low=0, high=5000
    )
