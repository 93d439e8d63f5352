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
        "What design wrote; a table with map, reference and optionally stratum, year, region; or points.", None
    )
    areas: Location | None = key(
        "A table of the strata: stratum, area and optionally pixels. By default, the design's.", None
    )
    maps: Sources = key("Class maps: they give points their map class, and the classes their areas.", ())
    reference: Sources = key("Reference maps: they label the samples or, without samples, every pixel.", ())
    matrix: Location | None = key("A ready matrix of counts: map classes in rows, reference classes in columns.", None)
    reference_years: Years | None = key("The same, for the reference maps.", None)
    remap: Remap = key("The reference's crosswalk: a table, or klhk. basic folds both sides.", None)
    map_remap: Remap = key("A table from the map's classes to others, such as {3: forest, 5: forest}.", None)
    regions: Location | None = key("Polygons, for results by region.", None)
    region_field: str | None = key("The column that names the regions: of regions=, or else of the samples.", None)
    map_field: str | None = key("The samples' column of map classes, if it is not map.", None)
    reference_field: str | None = key("Their column of reference classes, if it is not reference.", None)
    stratum_field: str | None = key("Their column of strata, if it is not stratum.", None)
    interpreters: tuple[str, ...] = key("The interpreters' columns, if not interpreter_1, interpreter_2, ...", ())
    change: bool = key("Assess the five classes of forest change from the first year to the last.", False)
    forest: tuple[int, ...] = forest_key()
    radius: float | None = key("Metres around each point that reference= labels by majority.", None, low=0, high=5000)
