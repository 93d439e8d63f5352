"""What a Sentinel-2 product's ``MTD_MSIL2A.xml`` or its STAC item says."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from lulcnet.io.archives import SceneFile
from lulcnet.sensors.bands import Gain
from lulcnet.sensors.deliveries import read_xml
from lulcnet.sensors.sentinel2.names import Sentinel2Name, parse_id
from lulcnet.sensors.stac_items import Item, cloud_cover_of, find_asset

_BAND_IDS = ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12")
"""In the order of the XML's ``band_id``."""
_PROPERTIES = {
    "product": ("s2:product_uri", "sentinel:product_id"),
    "baseline": ("s2:processing_baseline", "sentinel:processing_baseline", "processing:version"),
    "datastrip": ("s2:datastrip_id", "eopf:datastrip_id"),
    "is_offset_removed": ("earthsearch:boa_offset_applied", "sentinel:boa_offset_applied"),
}
KEPT_PROPERTIES = ("datetime", "eo:cloud_cover", *(name for names in _PROPERTIES.values() for name in names))
"""What ``fetch`` keeps of an item."""


@dataclass(frozen=True)
class Metadata:
    product: str = ""
    """ESA's name of the product."""
    baseline: int | None = None
    datastrip: str = ""
    cloud_cover: float | None = None
    gains: dict[str, Gain] = field(default_factory=dict)
    """The scale and offset that are stated for each band."""
    is_offset_removed: bool | None = None
    """What Earth Search says that it did. True can be trusted, and false cannot."""

    def complete(self, name: Sentinel2Name) -> Sentinel2Name:
        """The name, with what it does not say itself."""
        product = parse_id(self.product) or name
        baseline = self.baseline or product.baseline or name.baseline
        return replace(
            name,
            date=product.date,  # Earth Search dates each tile, which would split a pass at midnight
            satellite=name.satellite or product.satellite,
            path=name.path or product.path,
            time=name.time or product.time,
            baseline=baseline,
            processed=product.processed,
            # Of two copies of one product, the one whose numbers are as ESA made them is used.
            version=(baseline or 0, product.processed, name.form != "earth_search"),
            datastrip=self.datastrip,
            other_ids=(product.id,),
        )


def _baseline(text: Any) -> int | None:
    match = re.fullmatch(r"N?(\d\d?)\.(\d\d?)", str(text).strip())
    return int(match[1]) * 100 + int(match[2].ljust(2, "0")) if match else None


def _datastrip_start(text: Any) -> str:
    match = re.search(r"_S(\d{8}T\d{6})_N", str(text))
    return match[1] if match else ""


def from_item(item: Item) -> Metadata:
    properties = item["properties"]
    said = {
        fact: next((properties[key] for key in keys if key in properties), None) for fact, keys in _PROPERTIES.items()
    }
    red = find_asset(item, ("red", "b04", "b04_10m", "b04_20m"))
    return Metadata(
        product=str(said["product"] or ""),
        baseline=_baseline(said["baseline"]),
        datastrip=_datastrip_start(said["datastrip"]),
        cloud_cover=cloud_cover_of(item),
        gains=dict.fromkeys(_BAND_IDS, red.gain) if red and red.gain else {},
        is_offset_removed=said["is_offset_removed"] if isinstance(said["is_offset_removed"], bool) else None,
    )


def from_xml(file: SceneFile) -> Metadata:
    """Raises ValueError with what is wrong with the file."""
    root = read_xml(file)

    def text(*tags: str) -> str:
        return next(filter(None, (root.findtext(f".//{tag}") for tag in tags)), "").strip()

    quantification = float(text("BOA_QUANTIFICATION_VALUE", "L2A_BOA_QUANTIFICATION_VALUE") or 0)
    if not 0 < quantification < float("inf"):
        raise ValueError("it gives no BOA_QUANTIFICATION_VALUE")
    baseline = _baseline(text("PROCESSING_BASELINE"))
    stated = {element.get("band_id"): float(element.text or "") for element in root.iter("BOA_ADD_OFFSET")}
    if (stated or (baseline or 0) >= 400) and len(stated) < len(_BAND_IDS):
        raise ValueError("it does not give the BOA_ADD_OFFSET of every band")
    offsets = {band: stated.get(str(number), 0) for number, band in enumerate(_BAND_IDS)}
    granule, cover = root.find(".//Granule"), text("Cloud_Coverage_Assessment")
    return Metadata(
        product=text("PRODUCT_URI", "PRODUCT_URI_2A"),
        baseline=baseline,
        datastrip=_datastrip_start(None if granule is None else granule.get("datastripIdentifier")),
        cloud_cover=float(cover) if cover else None,
        gains={band: (1 / quantification, offset / quantification) for band, offset in offsets.items()},
    )
