"""The ``fetch`` command."""

from dataclasses import dataclass
from typing import Literal

from lulcnet.landsat.keys import SceneFilters, Season
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Years


@dataclass(frozen=True, kw_only=True)
class FetchSettings(Season, SceneFilters, Settings):
    years: Years = key("The years to fetch.")
    catalog: str = key("planetary_computer, earth_search, usgs, or the address of a STAC API.", "planetary_computer")
    collection: str | None = key("The catalogue's collection of scenes, if it is not the usual one.", None)
    level: Literal[1, 2] = key("2 for surface reflectance; 1, which fire needs, only from usgs.", 2)
    thermal: bool = key("Also fetch the thermal band, for the temp bands and for fire.", False)
    dem: bool = key("Also fetch elevation, into dem/.", False)
    dem_collection: str = key("The catalogue's collection of elevation.", "cop-dem-glo-30")
    retries: int = key("How often a failed request is tried again.", 5, low=0, high=20)
    dry_run: bool = key("Only list the scenes and their size.", False)
