"""What STAC items offer, whichever catalogue they come from."""

import datetime
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin, urlsplit

import shapely

from lulcnet.geo.area import Area
from lulcnet.sensors.bands import Gain
from lulcnet.sensors.scene import SceneName

Item = dict[str, Any]
DEM_KEYS = ("data", "elevation")
LANDSAT_BUCKET, LANDSAT_REGION = "usgs-landsat", "us-west-2"


@dataclass(frozen=True)
class Asset:
    href: str
    """Never signed: a token would expire, and must not be stored."""
    gain: Gain | None = None
    requester_pays: bool = False
    region: str = LANDSAT_REGION

    def __str__(self) -> str:
        return self.href.partition("?")[0]


def _first(name: str, *places: Item) -> Any:
    return next((place[name] for place in places if place.get(name) is not None), None)


def find_asset(item: Item, keys: Iterable[str]) -> Asset | None:
    """The first of these assets that the item has, whatever the case of its key."""
    assets = {key.lower(): asset for key, asset in item["assets"].items()}
    asset = _first(next((key for key in keys if key in assets), ""), assets)
    if asset is None:
        return None
    properties = item.get("properties", {})
    # Version 1 of the raster extension, then version 2.
    old, new = ((asset.get(name) or [{}])[0] for name in ("raster:bands", "bands"))
    scale, offset = (old.get(name, _first(f"raster:{name}", new, asset, properties)) for name in ("scale", "offset"))
    stored = asset
    if urlsplit(asset["href"]).hostname == "landsatlook.usgs.gov":  # which wants a login; its bucket does not
        stored = asset.get("alternate", {}).get("s3", asset)
    base = next((link["href"] for link in item.get("links", ()) if link.get("rel") == "self"), "")
    href = urljoin(base, stored["href"])
    return Asset(
        href,
        None if scale is None or offset is None or scale == 1 else (float(scale), float(offset)),
        bool(_first("storage:requester_pays", stored, properties)) or urlsplit(href).netloc == LANDSAT_BUCKET,
        _first("storage:region", stored, properties) or LANDSAT_REGION,
    )


def footprint(item: Item) -> Any:
    """The item's outline in degrees, or None if it has none."""
    shape = shapely.from_geojson(json.dumps(item["geometry"]), "ignore") if item.get("geometry") else None
    return None if shape is None else shapely.make_valid(shape)


def meets(item: Item, area: Area) -> bool:
    """Whether an item's outline meets an area, which must be in degrees."""
    shape = footprint(item)
    return shape is None or bool(area.shape.intersects(shape))


@dataclass(frozen=True)
class CatalogScene(ABC):
    """A scene in a catalogue. A sensor says which of its files are downloaded."""

    name: SceneName
    item: Item
    level: int

    @property
    def cloud_cover(self) -> float | None:
        cover = self.item["properties"].get("eo:cloud_cover")
        return float(cover) if isinstance(cover, int | float) and cover >= 0 else None

    @property
    def is_of_level(self) -> bool:
        """Whether the item is of the processing level that was asked for."""
        return True

    @abstractmethod
    def assets(self, thermal: bool) -> dict[str, Asset]:
        """The files to download, by the end of the name that each is to get. ValueError if one is missing."""

    def metadata_files(self, thermal: bool) -> dict[str, str]:
        """Files to write from the item itself: their text, by the end of their names."""
        return {}

    @staticmethod
    def check_metadata(data: bytes) -> object:
        """Raise ValueError if a downloaded file that is no raster is damaged."""
        return None


def period(first: datetime.date, last: datetime.date) -> str:
    return f"{first}T00:00:00Z/{last}T23:59:59.999Z"
