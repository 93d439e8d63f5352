"""What STAC items offer, whichever catalogue they come from."""

import datetime
import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import urljoin, urlsplit

import numpy as np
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
    region: str | None = None
    """Of its bucket, if that is known."""
    key: str = ""
    """Its key in the item, in lower case."""

    def __str__(self) -> str:
        return re.sub(r"(?<=://)[^/]*@", "", self.href.partition("?")[0])


def _first(name: str, *places: Item) -> Any:
    return next((place[name] for place in places if place.get(name) is not None), None)


def _storage_field(name: str, asset: Item, properties: Item) -> Any:
    """Version 1 of the storage extension puts a field on the asset or the item, and version 2 in a named scheme."""
    schemes = properties.get("storage:schemes", {})
    named = [schemes[reference] for reference in asset.get("storage:refs", ()) if reference in schemes]
    return _first(f"storage:{name}", asset, properties) or _first(name, *named)


def file_names(item: Item) -> dict[str, str]:
    """The name of each asset's file, by the asset's key."""
    return {key: urlsplit(asset["href"]).path.rpartition("/")[2] for key, asset in item["assets"].items()}


def find_asset(item: Item, keys: Iterable[str]) -> Asset | None:
    """The first of these assets that the item has, whatever the case of its key."""
    assets = {key.lower(): asset for key, asset in item["assets"].items()}
    key = next((key for key in keys if key in assets), "")
    asset = assets.get(key)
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
    href = urljoin(base, stored["href"]) if base else stored["href"]
    is_landsat = urlsplit(href).netloc == LANDSAT_BUCKET
    return Asset(
        href,
        None if scale is None or offset is None or scale == 1 else (float(scale), float(offset)),
        bool(_storage_field("requester_pays", stored, properties)) or is_landsat,
        _storage_field("region", stored, properties) or (LANDSAT_REGION if is_landsat else None),
        key,
    )


def find_assets(item: Item, keys: Mapping[str, Sequence[str]]) -> dict[str, Asset]:
    """The assets that an item has, by the end of their files' names, such as ``B04.tif``.

    Catalogues differ in their keys, so an asset is known by one of these `keys`, or else by its file's name.
    """
    names, found = file_names(item), {}
    for end, usual_keys in keys.items():
        named = [key.lower() for key, name in names.items() if re.search(rf"(^|[._]){re.escape(end)}$", name, re.I)]
        asset = find_asset(item, (*usual_keys, *named))
        if asset:
            found[end] = asset
    return found


def cloud_cover_of(item: Item) -> float | None:
    cover = item["properties"].get("eo:cloud_cover")
    return float(cover) if isinstance(cover, int | float) and cover >= 0 else None


def split_at_180(shape: Any) -> Any:
    """Small polygons in degrees, with longitudes within ±180°. They may jump across that line, or run beyond it."""
    parts = []
    for polygon in shapely.get_parts(shape):
        west, _, east, _ = polygon.bounds
        if 180 < east - west < 360:
            polygon = shapely.transform(polygon, lambda x, y: (x % 360, y), interleaved=False)
        parts.append(shapely.make_valid(polygon))
    pieces = [
        shapely.intersection(shapely.transform(part, partial(np.add, (turn, 0))), shapely.box(-180, -90, 180, 90))
        for part in parts
        for turn in (-360, 0, 360)
    ]
    return shapely.union_all(pieces)


def jumps_at_180(shape: Any) -> bool:
    """Whether a polygon of a shape in degrees runs beyond 180°, or seems to span half the globe."""
    west, _, east, _ = shapely.bounds(shapely.get_parts(shape)).T
    return bool(((east - west > 180) | (west < -180) | (east > 180)).any())


def footprint(item: Item) -> Any:
    """The item's outline in degrees, or None if it has none."""
    shape = shapely.from_geojson(json.dumps(item["geometry"]), "ignore") if item.get("geometry") else None
    if shape is None:
        return None
    return split_at_180(shape) if jumps_at_180(shape) else shapely.make_valid(shape)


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
        return cloud_cover_of(self.item)

    @property
    def is_of_level(self) -> bool:
        """Whether the item is of the processing level that was asked for."""
        return True

    @abstractmethod
    def assets(self, thermal: bool) -> dict[str, Asset]:
        """The files to download, by the end of the name that each is to get. ValueError if one is missing."""

    def file_name(self, end: str) -> str:
        """The name that a file gets, by which the sensor will recognise it."""
        return f"{self.name.id}_{end}"

    def bytes_per_square_metre(self, end: str) -> float:
        """Of a file before compression, for estimates."""
        return 2 / 30**2

    def is_optional(self, end: str) -> bool:
        """Whether the scene is still of use if this file cannot be downloaded."""
        return False

    def metadata_files(self, thermal: bool) -> dict[str, str]:
        """Files to write from the item itself: their text, by the end of their names."""
        return {}

    @staticmethod
    def check_metadata(data: bytes) -> object:
        """Raise ValueError if a downloaded file that is no raster is damaged."""
        return None


def period(first: datetime.date, last: datetime.date) -> str:
    return f"{first}T00:00:00Z/{last}T23:59:59.999Z"
