"""JAXA's annual PALSAR mosaics behind the sensor seam."""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.io.archives import ARCHIVE_SUFFIX, SceneFile
from lulcnet.messages import notice
from lulcnet.sensors.band_files import BandFile, BrokenSceneError, open_band
from lulcnet.sensors.bands import BACKSCATTER, QUALITY
from lulcnet.sensors.base import NO_BAND_IN_USE, SceneFiles, Sensor, open_bands, register_sensor
from lulcnet.sensors.deliveries import choose_files, sort_into_copies
from lulcnet.sensors.quality_codes import CodedScene, QualityCodes
from lulcnet.sensors.scene import Scene, SceneName
from lulcnet.sensors.stac_items import Asset, CatalogScene, Item, file_names, find_asset

GAIN = (10**-8.3, 0.0)
"""From the square of the stored amplitude to gamma0: JAXA's calibration factor is −83 dB."""
FILL = (0, 1)
MASK = QualityCodes(fill=(0,), usable=(1, 4, 50, 255))
"""Land and water, from ScanSAR (1, 4) or not. The other values are layover and shadow."""

_TILE_AND_YEAR, _MODE = r"(?P<tile>[NS]\d\d[EW]\d{3})_(?P<year>(?:20)?\d\d)", r"(?:_(?P<mode>[FU]\w\w[DQ][AD][RL]))?"
_FILE = re.compile(rf"{_TILE_AND_YEAR}_(?P<layer>sl_H[HV]|mask){_MODE}(?:\.tiff?)?", re.IGNORECASE)
_PRODUCT = re.compile(rf"{_TILE_AND_YEAR}(?:_MOS(?:_\w+)?|{_MODE}_MOS)", re.IGNORECASE)
"""An archive's name, or an item's id."""
_LAYERS = {"hh": "sl_HH", "hv": "sl_HV", QUALITY: "mask"}
"""A few tiles have vv and vh too. Those are not read, or they would be pooled with Sentinel-1's shorter waves."""


@dataclass(frozen=True, kw_only=True)
class PalsarName(SceneName):
    tile: str

    @property
    def frame(self) -> tuple[Any, ...]:
        return self.overpass, self.tile


def _name(match: re.Match[str]) -> PalsarName:
    tile, year = match["tile"].upper(), match["year"]
    return PalsarName(
        id=f"{tile}_{year}",
        sensor="palsar",
        date=datetime.date(2000 + int(year[-2:]), 12, 31),  # the one day that every season counts to its own year
        version=(len(year),),  # later releases write the year in full
        tile=tile,
    )


def _file_key(file: SceneFile) -> str:
    match: Any = _FILE.fullmatch(file.name)
    return next(layer for layer in _LAYERS.values() if layer.lower() == match["layer"].lower())


def _check_if_raw(file: SceneFile) -> None:
    """Early releases are raw pixels, which GDAL reads by the ENVI header beside them."""
    if "." in file.name:
        return
    if file.member or file.is_remote:
        raise InputError(f"{file} is a raw file, which cannot be read in place. Unpack it into a local folder.")
    if not file.path.with_name(f"{file.name}.hdr").exists():
        raise BrokenSceneError(f"{file} lacks its header, {file.name}.hdr.")


@dataclass(frozen=True)
class PalsarCatalogScene(CatalogScene):
    def bytes_per_square_metre(self, end: str) -> float:
        return 2 / 25**2

    def assets(self, thermal: bool) -> dict[str, Asset]:
        names, found = file_names(self.item), {}
        for layer in _LAYERS.values():
            named = [key.lower() for key, name in names.items() if f"_{layer}".lower() in name.lower()]
            asset = find_asset(self.item, (layer.removeprefix("sl_").lower(), *named))
            if asset:
                found[f"{layer}.tif"] = asset
        if not found.keys() - {"mask.tif"}:
            raise ValueError("its item has no asset HH or HV")
        return found


@register_sensor
class Palsar(Sensor):
    name = "palsar"
    title = "PALSAR's annual mosaics"
    bands = ("hh", "hv")
    is_annual = True
    pixel_size = 25

    def scene_name(self, file: SceneFile) -> SceneName | None:
        match = _PRODUCT.fullmatch(ARCHIVE_SUFFIX.sub("", file.name)) if file.is_archive else _FILE.fullmatch(file.name)
        return _name(match) if match else None

    def group_files(self, name: SceneName, files: Sequence[SceneFile]) -> list[SceneFiles]:
        return [
            SceneFiles(name=name, sensor=self, files=copy, radiometry=BACKSCATTER if copy.keys() - {"mask"} else None)
            for copy in sort_into_copies([(_file_key(file), file) for file in files])
        ]

    def open_scene(
        self, found: SceneFiles, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
    ) -> Scene | str:
        keys = {band: (layer,) for band, layer in _LAYERS.items()}
        files = choose_files(found, keys, [band for band in self.bands if band in (*needed, *optional)], optional)
        if not files.keys() - {QUALITY}:
            return NO_BAND_IN_USE
        for file in files.values():
            _check_if_raw(file)

        def open_one(band: str, file: SceneFile) -> BandFile:
            return open_band(file) if band == QUALITY else open_band(file, FILL, backscatter="amplitude")

        return CodedScene(
            name=found.name,
            bands=open_bands(files, open_one),
            gains={band: GAIN for band in files if band != QUALITY},
            radiometry=BACKSCATTER,
            codes=MASK,
        )

    def notice_flaws(self, scenes: Sequence[Scene], filters: Mapping[str, Any]) -> None:
        unmasked = [scene.name.id for scene in scenes if QUALITY not in scene.bands]
        if unmasked:
            notice(
                f"These PALSAR tiles have no mask file, so layover and radar shadow stay in: "
                f"{join_names(unmasked, 4)}. Unpack that file too."
            )

    def catalog_scene(self, item: Item, level: int) -> CatalogScene | None:
        matches = (*map(_FILE.fullmatch, file_names(item).values()), _PRODUCT.fullmatch(item["id"]))
        match = next(filter(None, matches), None)
        return PalsarCatalogScene(_name(match), item, level) if match else None
