"""What STAC items offer, whichever catalogue they come from."""

import datetime
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin, urlsplit

import shapely

from lulcnet.landsat import mtl
from lulcnet.landsat.area import Area
from lulcnet.landsat.names import SceneName, parse_name
from lulcnet.landsat.products import LEVEL_1, LEVEL_2, SENSORS, Gain

Item = dict[str, Any]
BAND_KEYS = ("blue", "green", "red", "nir08", "swir16", "swir22")
THERMAL_KEYS = ("lwir11", "lwir", "lwir_low")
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


def item_name(item: Item) -> SceneName:
    """The product id. Most catalogues' ids lack the processing date, but the files' names have it."""
    files = [urlsplit(asset["href"]).path.rpartition("/")[2] for asset in item["assets"].values()]
    # Some Level-2 files are those of Level 1, and are named for it.
    names = [
        name for text in (item["id"], *sorted(files, key=lambda f: "_SR_B" not in f)) if (name := parse_name(text))
    ]
    if names:
        return names[0]
    parts = re.fullmatch(r"(L\w{3}_L\w{3}_\d{6}_(\d{8}))_(\d\d_\w\w)(?:_S[RT])?", item["id"])
    processed = re.sub(r"\D", "", item["properties"].get("landsat:product_generated", ""))[:8]
    if parts and (name := parse_name(f"{parts[1]}_{processed or parts[2]}_{parts[3]}")):
        return name
    raise ValueError("it is not named as a Landsat product")


def footprint(item: Item) -> Any:
    """In degrees; None if the item does not tell."""
    shape = shapely.from_geojson(json.dumps(item["geometry"]), "ignore") if item.get("geometry") else None
    return None if shape is None else shapely.make_valid(shape)


def meets(item: Item, area: Area) -> bool:
    """`area` is in degrees."""
    shape = footprint(item)
    return shape is None or bool(area.shape.intersects(shape))


@dataclass(frozen=True)
class Offer:
    """A scene in a catalogue."""

    name: SceneName
    item: Item
    level: int

    @property
    def cloud_cover(self) -> float | None:
        cover = self.item["properties"].get("eo:cloud_cover")
        return float(cover) if isinstance(cover, int | float) and cover >= 0 else None

    def assets(self, thermal: bool) -> dict[str, Asset]:
        """By the end of the name that USGS gives the file. ValueError if one that is needed is not there."""
        product, sensor = LEVEL_2 if self.level == 2 else LEVEL_1, SENSORS[self.name.satellite]
        needed = {product.band.format(number): (key,) for number, key in zip(sensor.bands, BAND_KEYS, strict=True)}
        optional: dict[str, tuple[str, ...]] = {"qa_pixel": ()}
        if thermal:
            optional[product.thermal[0].format(sensor.thermal[0 if self.level == 2 else -1])] = THERMAL_KEYS
        if self.level == 1:
            optional["qa_radsat"] = ()
        found = {
            f"{end.upper()}.TIF": asset
            for end, keys in (needed | optional).items()
            if (asset := find_asset(self.item, (*keys, end)))
        }
        if missing := [keys[0] for end, keys in needed.items() if f"{end.upper()}.TIF" not in found]:
            raise ValueError(f"its item has no asset {', '.join(missing)}")
        if self.level == 1:
            forms = {f"MTL.{form}": find_asset(self.item, [f"mtl.{form}"]) for form in ("txt", "json", "xml")}
            if not (listed := [(end, asset) for end, asset in forms.items() if asset]):
                raise ValueError("its item has no MTL, without which Level 1 cannot be calibrated")
            found.update(listed[:1])
        return found

    def metadata(self, assets: dict[str, Asset]) -> str:
        """An MTL in JSON, of what a Level-2 item says. Gains that it lacks are the product's constants."""
        scene = {"DATE_ACQUIRED": self.name.date.isoformat(), "CLOUD_COVER": self.cloud_cover}
        groups: dict[str, dict[str, Any]] = {
            "PRODUCT_CONTENTS": {"LANDSAT_PRODUCT_ID": self.name.id},
            mtl.SCENE[0]: {key: value for key, value in scene.items() if value is not None},
        }
        for end, asset in assets.items():
            band = end.removesuffix(".TIF")
            if band.startswith("SR_B") and asset.gain:
                group, key = mtl.SURFACE_REFLECTANCE[0], f"REFLECTANCE_{{}}_BAND_{band[4:]}"
            elif band.startswith("ST_B") and asset.gain:
                group, key = mtl.SURFACE_TEMPERATURE[0], f"TEMPERATURE_{{}}_BAND_{band}"
            else:
                continue
            groups.setdefault(group, {}).update(zip(map(key.format, ("MULT", "ADD")), asset.gain, strict=True))
        return json.dumps({"LANDSAT_METADATA_FILE": groups}, indent=1)


def period(first: datetime.date, last: datetime.date) -> str:
    return f"{first}T00:00:00Z/{last}T23:59:59.999Z"
