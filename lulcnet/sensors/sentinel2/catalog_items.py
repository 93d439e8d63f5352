"""Sentinel-2 scenes in STAC catalogues."""

import json
from dataclasses import dataclass

from lulcnet.sensors.sentinel2.metadata import KEPT_PROPERTIES, from_item
from lulcnet.sensors.sentinel2.names import COMMON_NAMES, Sentinel2Name, parse_id
from lulcnet.sensors.stac_items import Asset, CatalogScene, Item, file_names, find_assets

_KEYS = {
    f"{band}.tif": (common, band.lower(), f"{band.lower()}_10m", f"{band.lower()}_20m")
    for band, common in COMMON_NAMES.items()
}
_OPTIONAL = ("B05", "B06", "B07", "B08", "B8A")
"""The red edge is seldom used, and either near infrared band can stand in for the other."""


def item_name(item: Item) -> Sentinel2Name | None:
    if not item["id"].upper().startswith("S2") and "s2:product_uri" not in item["properties"]:
        return None
    metadata = from_item(item)
    name = parse_id(item["id"]) or parse_id(metadata.product)
    return metadata.complete(name) if name else None


@dataclass(frozen=True)
class Sentinel2CatalogScene(CatalogScene):
    def assets(self, thermal: bool) -> dict[str, Asset]:
        found = find_assets(self.item, _KEYS)
        if "SCL.tif" not in found:
            raise ValueError("its item has no asset SCL, which masks its clouds")
        originals = {name for name in file_names(self.item).values() if name.lower().endswith(".jp2")}
        return {
            end.replace(".tif", ".jp2") if str(asset).rpartition("/")[2] in originals else end: asset
            for end, asset in found.items()
        }

    def bytes_per_square_metre(self, end: str) -> float:
        return 2 / (10 if end.startswith(("B02", "B03", "B04", "B08")) else 20) ** 2

    def is_optional(self, end: str) -> bool:
        return end.startswith(_OPTIONAL)

    def metadata_files(self, thermal: bool) -> dict[str, str]:
        """The part of the item that tells the baseline and the offset."""
        properties = {key: value for key, value in self.item["properties"].items() if key in KEPT_PROPERTIES}
        gain, assets = from_item(self.item).gains.get("B04"), {}
        if gain:
            assets["red"] = {"href": self.file_name("B04.tif"), "raster:bands": [{"scale": gain[0], "offset": gain[1]}]}
        return {"item.json": json.dumps({"id": self.name.id, "properties": properties, "assets": assets}, indent=1)}
