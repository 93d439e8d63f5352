"""What the names of Sentinel-2's products and files say.

A band's file name has neither satellite nor baseline, so a file is mostly known by a folder around it.
"""

import datetime
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from lulcnet.io.archives import ARCHIVE_SUFFIX, SceneFile
from lulcnet.sensors.deliveries import time_in_name
from lulcnet.sensors.scene import SceneName

SENTINEL_2 = "sentinel2"
ITEM, PRODUCT_METADATA = "item", "MTD_MSIL2A.xml"
"""The keys of a scene's metadata files. A band's key is like ``B04`` or ``B04_20m``."""
COMMON_NAMES = {
    "B02": "blue",
    "B03": "green",
    "B04": "red",
    "B05": "rededge1",
    "B06": "rededge2",
    "B07": "rededge3",
    "B08": "nir",
    "B8A": "nir08",
    "B11": "swir16",
    "B12": "swir22",
    "SCL": "scl",
}
"""Earth Search's asset keys, after which some tools name their downloads."""

_TIME, _SATELLITE, _TILE = r"\d{8}T\d{6}", "(?P<satellite>S2[A-D])", r"(?P<tile>\d?\d[A-Z]{3})"
_FORMS = {
    "esa": rf"{_SATELLITE}_MSI(?P<level>L1C|L2A)_(?P<time>{_TIME})(?:_N(?P<baseline>\d{{4}}))?_R(?P<orbit>\d{{3}})"
    rf"_T{_TILE}_(?P<processed>{_TIME})",
    "collection_1": rf"{_SATELLITE}_T{_TILE}_(?P<time>{_TIME})_(?P<level>L1C|L2A)",
    "earth_search": rf"{_SATELLITE}_{_TILE}_(?P<time>\d{{8}})_(?P<sequence>\d+)_(?P<level>L1C|L2A)",
    "granule": rf"T{_TILE}_(?P<time>{_TIME})",
}
_PATTERNS = {form: re.compile(pattern, re.IGNORECASE | re.ASCII) for form, pattern in _FORMS.items()}
_BANDS = {name.lower(): band for band, common in COMMON_NAMES.items() for name in (band, common)}
_FILE = re.compile(
    rf"(?:(?P<prefix>(?:S2[A-D]_|T\d\d).*?)[_.-])??(?:(?P<band>{'|'.join(_BANDS)})(?P<size>_[126]0m)?\.(?:tiff?|jp2)"
    r"|(?P<xml>MTD_MSIL2A|product[_-]metadata)\.xml|(?:item\.)?json)",
    re.IGNORECASE | re.ASCII,
)
_SAFE_DEPTH = 5
"""A band lies in ``<product>/GRANULE/<granule>/IMG_DATA/R20m``."""


@dataclass(frozen=True, kw_only=True)
class Sentinel2Name(SceneName):
    form: str
    """Whose kind of name it is: a key of `_FORMS`."""
    tile: str
    time: datetime.time | None
    baseline: int | None
    """509 for the processing baseline 05.09."""
    processed: int
    """A number that is larger for a later processing."""
    datastrip: str = ""
    """The start of the datastrip. Where one ends within a tile, that tile has two products of one pass."""

    @property
    def frame(self) -> tuple[Any, ...]:
        return self.overpass, self.tile


@lru_cache(maxsize=1024)
def parse_id(text: str) -> Sentinel2Name | None:
    """The product that a text names, with nothing after it but perhaps ``.SAFE``."""
    scene_id = text.upper().removesuffix(".SAFE")
    for form, pattern in _PATTERNS.items():
        match = pattern.fullmatch(scene_id)
        if match:
            return _name(scene_id, form, {part: value for part, value in match.groupdict().items() if value})
    return None


def _name(scene_id: str, form: str, parts: dict[str, str]) -> Sentinel2Name:
    has_time = "T" in parts["time"]
    sensed = time_in_name(parts["time"], "%Y%m%dT%H%M%S" if has_time else "%Y%m%d", scene_id)
    baseline = int(parts["baseline"]) if "baseline" in parts else None
    processed = int(parts.get("processed", parts.get("sequence", "0")).replace("T", ""))
    return Sentinel2Name(
        id=scene_id,
        sensor=SENTINEL_2,
        date=sensed.date(),
        satellite=parts.get("satellite", ""),
        instruments=("msi",),
        path=int(parts["orbit"]) if "orbit" in parts else None,
        version=(baseline or 0, processed),
        unsupported="Sentinel-2 Level 1C, not Level 2A" if parts.get("level") == "L1C" else "",
        form=form,
        tile=parts["tile"].zfill(5),
        time=sensed.time() if has_time else None,
        baseline=baseline,
        processed=processed,
    )


def with_orbit(name: Sentinel2Name, same_day: Iterable[Sentinel2Name]) -> Sentinel2Name:
    """A name that lacks its orbit or its satellite gets those of a nearby tile of its day, so that they count once.

    A satellite's passes of one day lie four UTM zones apart, so tiles of neighbouring zones are of one pass.
    """
    if name.path is not None and name.satellite:
        return name
    for other in same_day:
        is_near = (int(name.tile[:2]) - int(other.tile[:2])) % 60 in (0, 1, 59)
        is_same_satellite = name.satellite == other.satellite if name.satellite else name.time == other.time
        if other.path is not None and is_near and is_same_satellite:
            return replace(name, satellite=other.satellite, path=other.path)
    return name


def file_key(file: SceneFile) -> str:
    """What a file holds, if it is of a kind that Sentinel-2 has."""
    match = _FILE.fullmatch(file.name)
    if match is None:
        return ""
    if match["band"]:
        return _BANDS[match["band"].lower()] + (match["size"] or "").lower()
    return PRODUCT_METADATA if match["xml"] else ITEM


def name_of(file: SceneFile) -> Sentinel2Name | None:
    if file.is_archive:
        return parse_id(re.sub(r" ?\(\d+\)$", "", ARCHIVE_SUFFIX.sub("", file.name)))
    match = _FILE.fullmatch(file.name)
    if match is None:
        return None
    own = parse_id(match["prefix"]) if match["prefix"] else None
    if match["prefix"] and (own is None or own.form != "granule"):
        return own
    for folder in file.folder_names[: _SAFE_DEPTH if own else 2]:
        name = parse_id(folder)
        if name and (own is None or (own.tile, own.date) == (name.tile, name.date)):
            return name
    # Without its pixel size, such a name is one of Level 1C.
    return own if match["size"] else None
