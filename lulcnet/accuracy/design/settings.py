"""The keys of ``design``."""

from dataclasses import dataclass
from typing import Any, Literal

from lulcnet.legends.legend import MAX_CODE
from lulcnet.settings.keys import SeriesSettings, key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location


def forest_key() -> Any:
    return key(
        "The class codes that count as forest in a map of change. By default, the legend's vegetation.",
        (),
        low=0,
        high=MAX_CODE,
    )


@dataclass(frozen=True, kw_only=True)
class DesignSettings(SeriesSettings):
    years: Years | None = key(
        "The years to label; by default all. If the file names hold no year, it labels the maps in order.", None
    )
    strata: Literal["class", "change", "slope", "random", "grid"] | Location = key(
        "How the map is divided into strata: class (of the last year), change (from the first year to the last), "
        "slope, random (no strata), grid (regularly spaced points), or a raster of strata.",
        "class",
    )
    regions: Location | None = key("Polygons that divide every stratum. Nothing outside them is sampled.", None)
    region_field: str | None = key("The column that names the regions.", None)
    dem: Sources = key("Heights in metres, on any grid, for strata=slope.", ())
    slope_breaks: tuple[float, ...] = key("The limits between slope classes, in per cent.", (3, 8, 20, 45, 75), low=0)
    forest: tuple[int, ...] = forest_key()
    size: Literal["cochran", "bonferroni"] | int | None = key(
        "The number of samples, or the formula that gives it: cochran or bonferroni. By default, bonferroni for slope "
        "and random strata, and otherwise cochran.",
        None,
        low=1,
    )
    target_error: float = key(
        "For size=cochran: the standard error that the overall accuracy should have.", 0.01, low=0.001, high=0.5
    )
    expected_accuracy: float | dict[str, float] | None = key(
        "The user's accuracy that you expect: one number for all strata, or one for each, as {3: 0.9, 35: 0.7}. By "
        "default 0.8 or, for change, the values in the KLHK manual.",
        None,
        low=0,
        high=1,
    )
    margin: float = key("For size=bonferroni: the margin of error at 95 % confidence.", 0.03, low=0.001, high=0.5)
    min_per_region: int = key("For size=bonferroni: the fewest samples in a region.", 500, low=0)
    allocation: Literal["equal", "proportional", "optimal"] | None = key(
        "How samples are shared among the strata: equal, proportional or optimal. By default, equal for change and "
        "otherwise proportional.",
        None,
    )
    min_per_stratum: int | None = key(
        "The fewest samples in a stratum; by default 50, or fewer if size= is too small for that.", None, low=0
    )
    spacing: float = key("Metres between the points of strata=grid.", 2000, low=1)
    radius: float | None = key(
        "The radius of each sample's circle, in metres. By default 141 for change, 200 for grid, and otherwise 0 (one "
        "pixel).",
        None,
        low=0,
        high=5000,
    )
    shift: bool = key(
        "Move circles away from class edges, clouds and each other. This makes the estimated accuracy too high.", False
    )
    samples: Location | None = key(
        "A sample of this design that has been labelled. Points labelled cloud are replaced, and uncertain classes "
        "get more points.",
        None,
    )
    max_uncertainty: float = key(
        "With samples=: a class gets more points if the 95 % interval of its area is wider than this share of the "
        "area, on each side.",
        0.15,
        low=0,
    )
    interpreters: int = key(
        "The number of interpreters. Each gets a page to label on. "
        "With more than one, each also gets a column in sample.gpkg, and so does a supervisor.",
        1,
        low=1,
        high=9,
    )
    hide_map: bool = key(
        "Hide each point's map class and stratum from the interpreters. They are written to key.csv instead.", False
    )
    features: Sources = key("Imagery. Each point then gets a picture with a chip for each year and an NDVI curve.", ())
