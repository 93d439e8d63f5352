"""The keys that turn scenes into features."""

from dataclasses import dataclass

from lulcnet.sensors.bands import Flag
from lulcnet.sensors.keys import SceneFilters, Season
from lulcnet.settings.keys import key
from lulcnet.settings.values import Sources


@dataclass(frozen=True, kw_only=True)
class Recipe(Season):
    """The keys that shape the features' values. A model keeps them, to make the same features again."""

    drop: tuple[Flag, ...] = key(
        "Quality flags that mask an observation.", ("cloud", "dilated_cloud", "cirrus", "shadow", "snow")
    )
    grey_step: float = key(
        "The reflectance that one grey level spans, for the texture bands.", 0.005, low=0.004, high=0.5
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


INHERITED = ("sensors", "tiers", "max_cloud", "resolution")
"""The `SceneKeys` that a model keeps with its `Recipe`, as defaults: they shape values but belong to no place."""
