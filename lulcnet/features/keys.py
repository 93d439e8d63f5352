"""The keys that turn scenes into features."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from lulcnet.sensors.bands import Flag
from lulcnet.sensors.keys import SceneFilters, Season
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import BandName, Sources, Years
from lulcnet.storage.locations import Location

MAX_STEPS = 73
"""Five days each, which is as often as any of the sensors comes back."""


class FormulaText(str):
    @classmethod
    def parse(cls, value: Any) -> Self:
        if not isinstance(value, str | int | float) or not str(value).strip():
            raise ValueError("a formula (inside { }, put one that has commas in quotes)")
        return cls(str(value).strip())


@dataclass(frozen=True, kw_only=True)
class Recipe(Season):
    """The keys that shape the features' values. A model keeps them, to make the same features again."""

    drop: tuple[Flag, ...] = key(
        "An observation is dropped where its quality band shows any of these flags.",
        ("cloud", "dilated_cloud", "cirrus", "shadow", "snow"),
    )
    grey_step: float = key(
        "The reflectance that one grey level spans, for the texture bands.", 0.005, low=0.004, high=0.5
    )
    steps: int | None = key(
        "Also split the year, or the season, into so many steps, and take each median in each of them. "
        "With 6, ndvi_median is joined by ndvi_01 to ndvi_06. Gaps are interpolated in time, and flagged.",
        None,
        low=2,
        high=MAX_STEPS,
        stored_if_set=True,
    )
    indices: dict[str, FormulaText] = key(
        "Your own indices, as formulas of bands, such as {ratio: nir / red}. They take every reducer.",
        {},
        stored_if_set=True,
    )
    index_steps: dict[str, float] = key(
        "The step in which an index is stored, such as {ratio: 0.01}. By default, it is chosen from the formula.",
        {},
        stored_if_set=True,
    )


@dataclass(frozen=True, kw_only=True)
class SceneKeys(SceneFilters):
    """Which scenes go onto which grid. ``mosaic`` and ``infer`` both take these."""

    crs: str | None = key("The CRS of the result, such as EPSG:32648; by default the scenes' commonest.", None)
    resolution: float | None = key(
        "The pixel size in metres or, if below 1, in degrees. By default the scenes' own, or 30.",
        None,
        low=1e-6,
        high=100_000,
    )
    dem: Sources = key("Elevation in metres, for the band slope: a raster, or a folder of tiles.", ())


@dataclass(frozen=True, kw_only=True)
class MosaicSettings(Recipe, SceneKeys, Settings):
    scenes: Sources = key(
        "A folder of scenes, or a STAC catalogue. In a folder, they are found at any depth, loose or in archives."
    )
    years: Years | None = key("The years to make a mosaic for. By default, every year that has a scene.", None)
    bands: tuple[BandName | Location, ...] = key(
        "The features to compute: a preset (basic, full, medians, burned or radar), a list of presets and bands "
        "such as [medians,ndvi_amp], or a YAML file that lists them.",
        (BandName("basic"),),
    )
    level: Literal[1, 2] | None = key(
        "Which processing level to use if the folder has both: 1 for top of atmosphere, or 2 for surface reflectance.",
        None,
    )
    keep: bool = key(
        "Write the features. With false, the folder only records how to make them, and the commands that take it "
        "as features= compute what they need from the scenes.",
        True,
        stored_if_set=True,
    )


INHERITED = ("sensors", "tiers", "max_cloud", "resolution")
"""The `SceneKeys` that a model keeps with its `Recipe`, as defaults: they shape values but belong to no place."""
