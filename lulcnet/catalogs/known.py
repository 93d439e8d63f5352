"""The public catalogues, and the collections in which they keep each sensor's scenes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.sensors.base import SENSORS

LANDSAT = "landsat"
_PLANETARY_COMPUTER = {
    "sentinel2": ("sentinel-2-l2a",),
    "hls": ("hls2-l30", "hls2-s30"),
    "sentinel1": ("sentinel-1-rtc",),
    "palsar": ("alos-palsar-mosaic",),
}
_EARTH_SEARCH = {"sentinel2": ("sentinel-2-c1-l2a", "sentinel-2-l2a")}
"""The first has gaps of years, which the second fills."""
_USUAL = _PLANETARY_COMPUTER | _EARTH_SEARCH | {"hls": ("hls2-l30", "hls2-s30", "HLSL30_2.0", "HLSS30_2.0")}


@dataclass(frozen=True)
class Catalog:
    address: str
    landsat: dict[int, str] = field(default_factory=lambda: {2: "landsat-c2-l2"})
    """The collection of each level."""
    temperature: str | None = None
    """The collection of Level 2's thermal band, if that is kept apart."""
    has_dem: bool = True
    others: Mapping[str, tuple[str, ...]] = field(default_factory=lambda: _USUAL)
    """The collections of the other sensors, by the sensor's name."""

    def __str__(self) -> str:
        parts = urlsplit(self.address)  # without a password or a key
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"

    @property
    def is_guessed(self) -> bool:
        """Whether its collections are only taken to have the usual names."""
        return self.others is _USUAL

    def collections(self, sensors: Sequence[str], level: int, thermal: bool, key: str) -> list[str]:
        """Those of these sensors. `key` is how the user named the catalogue, such as ``catalog=usgs``."""
        found: list[str] = []
        for sensor in sensors:
            if sensor == LANDSAT and level not in self.landsat:
                raise InputError(f"{key} has no known Level 1. Use {key.partition('=')[0]}=usgs, or name a collection.")
            if sensor == LANDSAT:
                found += [
                    self.landsat[level],
                    *([self.temperature] if self.temperature and thermal and level == 2 else []),
                ]
            elif sensor in self.others:
                found += self.others[sensor]
            else:
                offering = [name for name, catalog in CATALOGS.items() if sensor in catalog.others]
                remedy = f"Use {join_names(offering)}" if offering else "Name its collection"
                raise InputError(f"{key} has no known collection of {sensor}. {remedy}.")
        return found


CATALOGS = {
    "planetary_computer": Catalog("https://planetarycomputer.microsoft.com/api/stac/v1", others=_PLANETARY_COMPUTER),
    "earth_search": Catalog("https://earth-search.aws.element84.com/v1", others=_EARTH_SEARCH),
    "usgs": Catalog(
        "https://landsatlook.usgs.gov/stac-server",
        landsat={1: "landsat-c2l1", 2: "landsat-c2l2-sr"},
        temperature="landsat-c2l2-st",
        has_dem=False,
        others={},
    ),
}


def known_name(text: str) -> str | None:
    name = text.lower().replace("-", "_")
    return name if name in CATALOGS else None


def catalog_named(text: str) -> Catalog:
    if text.lower().startswith(("http://", "https://")):
        return next((known for known in CATALOGS.values() if known.address == text.rstrip("/")), Catalog(text))
    name = known_name(text)
    if name is None:
        raise InputError(f"There is no catalog={text}. {suggestion(text, CATALOGS)} Or give a STAC API's address.")
    return CATALOGS[name]


def sensors_named(choices: Sequence[object]) -> list[str]:
    """The sensors that ``sensors=`` names, by themselves or by an instrument or a satellite."""
    return [name for name, sensor in SENSORS.items() if not {name, *sensor.choices}.isdisjoint(choices)]
