"""The keys of ``design``."""

from dataclasses import dataclass
from typing import Any, Literal

from lulcnet.legends.legend import MAX_CODE
from lulcnet.settings.keys import SeriesSettings, key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location


def forest_key() -> Any:
    return key("For change: the codes of forest; by default the legend's vegetation.", (), low=0, high=MAX_CODE)


@dataclass(frozen=True, kw_only=True)
class DesignSettings(SeriesSettings):
    years: Years | None = key("The years to label; by default all. Where names hold none, it labels the maps.", None)
    strata: Literal["class", "change", "slope", "random", "grid"] | Location = key(
        "class (of the last year), change (first year to last), slope, random (no strata), grid, or a raster.", "class"
    )
    regions: Location | None = key("Polygons that divide every stratum. Nothing outside them is sampled.", None)
    region_field: str | None = key("The column that names the regions.", None)
    dem: Sources = key("Heights in metres, on any grid, for strata=slope.", ())
    slope_breaks: tuple[float, ...] = key("Between slope classes, in per cent.", (3, 8, 20, 45, 75), low=0)
    forest: tuple[int, ...] = forest_key()
    size: Literal["cochran", "bonferroni"] | int | None = key(
        "The number of samples, or its formula; by default bonferroni for slope and random, else cochran.", None, low=1
    )
    target_error: float = key("cochran: the standard error of overall accuracy.", 0.01, low=0.001, high=0.5)
    expected_accuracy: float | dict[str, float] | None = key(
        "User's accuracy, of all strata or as {3: 0.9, 35: 0.7}; by default 0.8, or the manual's for change.",
        None,
        low=0,
        high=1,
    )
    margin: float = key("bonferroni: the margin of error at 95 %.", 0.03, low=0.001, high=0.5)
    min_per_region: int = key("bonferroni: the fewest samples in a region.", 500, low=0)
    allocation: Literal["equal", "proportional", "optimal"] | None = key(
        "equal, proportional or optimal; by default equal for change, else proportional.", None
    )
    min_per_stratum: int | None = key("The floor; by default 50, or less if the size is too small for it.", None, low=0)
    spacing: float = key("Metres between the points of strata=grid.", 2000, low=1)
    radius: float | None = key(
        "Of each circle, in metres: 141 for change, 200 for grid, else 0.", None, low=0, high=5000
    )
    shift: bool = key("Move circles off edges, clouds and each other. It flatters accuracy.", False)
    samples: Location | None = key("A labelled sample of this design, to top up and to mend where it says cloud.", None)
    max_uncertainty: float = key("Classes whose area is less sure than this are topped up.", 0.15, low=0)
    interpreters: int = key("With more than one, each gets a column, as does a supervisor.", 1, low=1, high=9)
    hide_map: bool = key("Keep the map's class and the stratum from the interpreters, in key.csv.", False)
    features: Sources = key("Imagery, for a strip of yearly chips and an NDVI curve at each point.", ())
