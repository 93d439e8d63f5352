"""Landsat scenes in STAC catalogues."""

import json
import re
from dataclasses import dataclass
from typing import Any

from lulcnet.sensors.landsat import mtl
from lulcnet.sensors.landsat.names import LandsatName, parse_name
from lulcnet.sensors.landsat.products import INSTRUMENTS, LEVEL_1, LEVEL_2
from lulcnet.sensors.stac_items import Asset, CatalogScene, Item, file_names, find_asset

BAND_KEYS = ("blue", "green", "red", "nir08", "swir16", "swir22")
THERMAL_KEYS = ("lwir11", "lwir", "lwir_low")


def item_name(item: Item) -> LandsatName | None:
    """The product id. Most catalogues' ids lack the processing date, but the files' names have it."""
    # Some Level-2 files are those of Level 1, and are named for it.
    texts = item["id"], *sorted(file_names(item).values(), key=lambda file: "_SR_B" not in file)
    names = [name for name in map(parse_name, texts) if name]
    if names:
        return names[0]
    parts = re.fullmatch(r"(L\w{3}_L\w{3}_\d{6}_(\d{8}))_(\d\d_\w\w)(?:_S[RT])?", item["id"])
    processed = re.sub(r"\D", "", item["properties"].get("landsat:product_generated", ""))[:8]
    if parts and (name := parse_name(f"{parts[1]}_{processed or parts[2]}_{parts[3]}")):
        return name
    return None


@dataclass(frozen=True)
class LandsatCatalogScene(CatalogScene):
    name: LandsatName

    @property
    def is_of_level(self) -> bool:
        return not self.name.collection or f"_L{self.level}" in self.name.id

    @staticmethod
    def check_metadata(data: bytes) -> object:
        return mtl.parse_mtl(data)

    def metadata_files(self, thermal: bool) -> dict[str, str]:
        return {"MTL.json": self._mtl(self.assets(thermal))} if self.level == 2 else {}

    def assets(self, thermal: bool) -> dict[str, Asset]:
        """By the end of the name that USGS gives the file. ValueError if one that is needed is not there."""
        product, sensor = LEVEL_2 if self.level == 2 else LEVEL_1, INSTRUMENTS[self.name.satellite]
        needed = {product.band.format(number): (key,) for number, key in zip(sensor.bands, BAND_KEYS, strict=True)}
        optional: dict[str, tuple[str, ...]] = {"qa_pixel": ()}
        if thermal:
            optional[product.thermal[0].format(sensor.thermal[0 if self.level == 2 else -1])] = THERMAL_KEYS
        if self.level == 1:
            optional["qa_radsat"] = ()
        offered = {end: find_asset(self.item, (*keys, end)) for end, keys in (needed | optional).items()}
        found = {f"{end.upper()}.TIF": asset for end, asset in offered.items() if asset}
        missing = [keys[0] for end, keys in needed.items() if f"{end.upper()}.TIF" not in found]
        if missing:
            raise ValueError(f"its item has no asset {', '.join(missing)}")
        if self.level == 1:
            forms = {f"MTL.{form}": find_asset(self.item, [f"mtl.{form}"]) for form in ("txt", "json", "xml")}
            listed = [(end, asset) for end, asset in forms.items() if asset]
            if not listed:
                raise ValueError("its item has no MTL, without which Level 1 cannot be calibrated")
            found.update(listed[:1])
        return found

    def _mtl(self, assets: dict[str, Asset]) -> str:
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
