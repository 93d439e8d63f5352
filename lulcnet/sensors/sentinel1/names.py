"""What the names of Sentinel-1 RTC products say, for each of their three makers."""

import datetime
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from lulcnet.io.archives import SceneFile
from lulcnet.sensors.bands import BackscatterUnit
from lulcnet.sensors.deliveries import time_in_name
from lulcnet.sensors.scene import SceneName

SENTINEL_1 = "sentinel1"
OPERA, HYP3, PLANETARY_COMPUTER = "opera", "hyp3", "planetary_computer"
MASK = "mask"
"""The key of the layover and shadow mask. A polarisation's key is like ``VV``."""

_START, _SATELLITE = r"(?P<start>\d{8}T\d{6})", "(?P<satellite>S1[A-D])"
_FORMS = {
    OPERA: rf"OPERA_L2_RTC-S1_(?P<burst>T(?P<track>\d{{3}})-\d{{6}}-[IE]W\d)_{_START}Z_(?P<processed>\d{{8}}T\d{{6}})Z"
    rf"_{_SATELLITE}_\d+_v(?P<version>\d+\.\d+)",
    HYP3: rf"{_SATELLITE}_[A-Z][A-Z\d]_{_START}_(?P<mode>[DS][HV])[PRO]_RTC\d\d_[A-Z]"
    r"_(?P<kind>[gs])(?P<unit>[pad])[a-z]{4}_[\dA-F]{4}",
    PLANETARY_COMPUTER: rf"{_SATELLITE}_[A-Z][A-Z\d]_(?:GRD[FHM]|SLC_)_1S(?P<mode>[DS][HV])_{_START}"
    r"_\d{8}T\d{6}_\d{6}_[\dA-F]{6}_(?:rtc|[\dA-F]{4})",
}
_PATTERNS = {maker: re.compile(form, re.IGNORECASE | re.ASCII) for maker, form in _FORMS.items()}
_UNITS: dict[str, BackscatterUnit] = {"p": "power", "a": "amplitude", "d": "decibel"}
_MODES = {"DV": ("vv", "vh"), "DH": ("hh", "hv"), "SV": ("vv",), "SH": ("hh",), "": ()}
_END = re.compile(r"_(?:([VH][VH])|mask|ls_map)\.tiff?", re.IGNORECASE)
_BARE = re.compile(r"(?:[ie]w-)?([VH][VH])(\.rtc)?\.tiff?", re.IGNORECASE)
"""Planetary Computer's files, which only their folder names."""
_UNCORRECTED = re.compile(r"s1[a-d]-\w+-(?:grd|slc)-[vh][vh]-.*\.tiff", re.IGNORECASE)
NOT_RTC = "Sentinel-1 GRD or SLC, which must first be corrected for terrain (RTC)"


@dataclass(frozen=True, kw_only=True)
class Sentinel1Name(SceneName):
    maker: str
    start: datetime.datetime
    pass_start: datetime.datetime
    """The start of the first burst or slice that was found of its pass."""
    burst: str = ""
    unit: BackscatterUnit = "power"
    is_sigma0: bool = False
    polarisations: tuple[str, ...] = ()
    """Those that it was made with, if its name tells."""

    @property
    def overpass(self) -> tuple[Any, ...]:
        # By time, since one maker gives no orbit, and an orbit's number changes at the equator.
        return self.pass_start.date(), self.sensor, self.satellite, self.pass_start

    @property
    def frame(self) -> tuple[Any, ...]:
        return self.overpass, self.burst or self.id


@lru_cache(maxsize=256)
def _name(scene_id: str, maker: str, unsupported: str = "") -> Sentinel1Name:
    match: Any = _PATTERNS[maker].fullmatch(scene_id)
    parts = match.groupdict()
    start = time_in_name(parts["start"], "%Y%m%dT%H%M%S", scene_id)
    version = [*parts["version"].split("."), re.sub(r"\D", "", parts["processed"])] if maker == OPERA else []
    return Sentinel1Name(
        id=scene_id,
        sensor=SENTINEL_1,
        date=start.date(),
        satellite=parts["satellite"].upper(),
        path=int(parts["track"]) if maker == OPERA else None,
        version=tuple(map(int, version)),
        unsupported=unsupported,
        maker=maker,
        start=start,
        pass_start=start,
        burst=parts.get("burst", "").upper(),
        unit=_UNITS[parts.get("unit", "p").lower()],
        polarisations=_MODES[parts.get("mode", "").upper()],
        is_sigma0=parts.get("kind", "g").lower() == "s",
    )


def parse_id(text: str) -> Sentinel1Name | None:
    """The product that a text begins with."""
    for maker, pattern in _PATTERNS.items():
        match = pattern.match(text)
        if match:
            return _name(match[0], maker)
    return None


def _is_named_as_uncorrected(name: Sentinel1Name) -> bool:
    return name.maker == PLANETARY_COMPUTER and not name.id.lower().endswith("_rtc")


def file_key(file: SceneFile, name: SceneName) -> str:
    match = _BARE.fullmatch(file.name) or _END.fullmatch(file.name, len(name.id))
    return "" if match is None else (match[1] or "").upper() or MASK


def name_of(file: SceneFile) -> Sentinel1Name | None:
    name = parse_id(file.name)
    bare = _BARE.fullmatch(file.name)
    if name is None and (bare or _UNCORRECTED.fullmatch(file.name)):
        name = next(filter(None, map(parse_id, file.folder_names[:2])), None)
    elif name is None or not (file.is_archive or file_key(file, name)):
        return None
    # Planetary Computer keeps its results in folders that are named for the products that they were made from.
    if name and _is_named_as_uncorrected(name) and not (bare and bare[2]):
        return _name(name.id, name.maker, NOT_RTC)
    return name


def item_name(texts: list[str]) -> Sentinel1Name | None:
    """From an item's id, or else from the names of its files."""
    name = next(filter(None, map(parse_id, texts)), None)
    return _name(name.id, name.maker, NOT_RTC) if name and _is_named_as_uncorrected(name) else name
