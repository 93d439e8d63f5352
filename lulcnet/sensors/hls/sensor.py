"""HLS L30 and S30 behind the sensor seam."""

import datetime
import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.io.archives import SceneFile
from lulcnet.io.raster_files import open_raster
from lulcnet.sensors.band_files import SceneWindow, naming_broken_file, open_band
from lulcnet.sensors.bands import BANDS, EXTRA_BANDS, QUALITY, THERMAL, Gain
from lulcnet.sensors.base import NO_BAND_IN_USE, SceneFiles, Sensor, open_bands, register_sensor
from lulcnet.sensors.deliveries import choose_files, notice_missing_bands, read_item, sort_into_copies, time_in_name
from lulcnet.sensors.quality_codes import CodedScene, QualityCodes
from lulcnet.sensors.scene import Scene, SceneName, too_cloudy
from lulcnet.sensors.stac_items import Asset, CatalogScene, Item, cloud_cover_of, file_names, find_assets

_VISIBLE = {"blue": "B02", "green": "B03", "red": "B04"}
_RED_EDGE = {"red_edge1": "B05", "red_edge2": "B06", "red_edge3": "B07", "nir_broad": "B08"}
BAND_IDS = {
    "L30": _VISIBLE | {"nir": "B05", "swir1": "B06", "swir2": "B07", THERMAL: "B10", QUALITY: "Fmask"},
    "S30": _VISIBLE | {"nir": "B8A", "swir1": "B11", "swir2": "B12", **_RED_EDGE, QUALITY: "Fmask"},
}
REFLECTANCE, FILL = (0.0001, 0.0), -9999
_COLD = 20_000
"""Hundredths of a degree that are added to temperatures, so that they are positive and 0 can mean none."""
KELVIN = (0.01, 273.15 - _COLD / 100)


def _with_bit(bit: int) -> list[int]:
    return [value for value in range(256) if value >> bit & 1]


FMASK = QualityCodes(
    fill=(255,),
    usable=range(255),
    flags={
        "cirrus": _with_bit(0),
        "cloud": _with_bit(1),
        "dilated_cloud": _with_bit(2),
        "shadow": _with_bit(3),
        "snow": _with_bit(4),
    },
)
_ID = re.compile(r"HLS\.([LS]30)\.(T\d\d[A-Z]{3})\.(\d{7}T\d{6})\.v([2-9])\.(\d)", re.IGNORECASE | re.ASCII)
_END = re.compile(r"\.(B\d[\dA]|Fmask)(?:\.subset)?\.tiff?|(?:_stac|\.item)?\.json", re.IGNORECASE)
_ITEM = "item"


@dataclass(frozen=True, kw_only=True)
class HlsName(SceneName):
    """The name does not say which satellite it was, so `satellite` is the product: L30 or S30."""

    tile: str
    time: datetime.time

    @property
    def frame(self) -> tuple[Any, ...]:
        return self.overpass, self.tile, self.time


@lru_cache(maxsize=256)
def _parse_id(text: str) -> HlsName:
    product, tile, sensed, major, minor = text.upper().split(".")[1:]
    when = time_in_name(sensed, "%Y%jT%H%M%S", text)
    return HlsName(
        id=f"HLS.{product}.{tile}.{sensed}.{major.lower()}.{minor}",
        sensor="hls",
        date=when.date(),
        satellite=product,
        instruments=(product.lower(),),
        version=(int(major[1:]), int(minor)),
        tile=tile,
        time=when.time(),
    )


def _name_in(text: str) -> HlsName | None:
    match = _ID.match(text)
    return _parse_id(match[0]) if match else None


def _file_key(file: SceneFile, name: SceneName) -> str:
    match = _END.fullmatch(file.name, len(name.id))
    return "" if match is None else (match[1].upper().replace("FMASK", "Fmask") if match[1] else _ITEM)


@dataclass(frozen=True, eq=False, kw_only=True)
class HlsScene(CodedScene):
    def read_temperature(self, view: SceneWindow) -> tuple[NDArray[Any], Gain]:
        stored = view.read(THERMAL).astype(np.int32)
        is_valid = view.covered_by([THERMAL]) & ~np.isin(stored, self.bands[THERMAL].invalid)
        return np.where(is_valid, (stored + _COLD).clip(1, 65_535), 0).astype(np.uint16), KELVIN


@dataclass(frozen=True)
class HlsCatalogScene(CatalogScene):
    def assets(self, thermal: bool) -> dict[str, Asset]:
        ids = [band_id for band, band_id in BAND_IDS[str(self.name.satellite)].items() if thermal or band != THERMAL]
        found = find_assets(self.item, {f"{band_id}.tif": (band_id.lower(),) for band_id in ids})
        if "Fmask.tif" not in found:
            raise ValueError("its item has no asset Fmask, which masks its clouds")
        return found

    def file_name(self, end: str) -> str:
        return f"{self.name.id}.{end}"

    def is_optional(self, end: str) -> bool:
        return self.name.satellite == "S30" and end.startswith(tuple(_RED_EDGE.values()))

    def metadata_files(self, thermal: bool) -> dict[str, str]:
        return {"item.json": json.dumps({"id": self.name.id, "properties": {"eo:cloud_cover": self.cloud_cover}})}


@register_sensor
class Hls(Sensor):
    name = "hls"
    title = "HLS"
    choices = ("l30", "s30")
    bands = (*BANDS, THERMAL, *EXTRA_BANDS)
    made_from = ("landsat", "sentinel2")

    def scene_name(self, file: SceneFile) -> SceneName | None:
        name = _name_in(file.name)
        return name if name and (file.is_archive or _file_key(file, name)) else None

    def group_files(self, name: SceneName, files: Sequence[SceneFile]) -> list[SceneFiles]:
        return [
            SceneFiles(
                name=name, sensor=self, files=copy, radiometry="surface_reflectance" if copy.keys() - {_ITEM} else None
            )
            for copy in sort_into_copies([(_file_key(file, name), file) for file in files])
        ]

    def open_scene(
        self, found: SceneFiles, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
    ) -> Scene | str:
        assert isinstance(found.name, HlsName)
        keys = {band: (band_id,) for band, band_id in BAND_IDS[str(found.name.satellite)].items()}
        files = choose_files(found, keys, [*needed, QUALITY], optional)
        if files.keys() == {QUALITY}:
            return NO_BAND_IN_USE
        cover = None if max_cloud is None else _cloud_cover(found)
        if too_cloudy(cover, max_cloud):
            return too_cloudy(cover, max_cloud)
        return HlsScene(
            name=found.name,
            bands=open_bands(files, lambda band, file: open_band(file, () if band == QUALITY else (FILL,))),
            gains={band: KELVIN if band == THERMAL else REFLECTANCE for band in files if band != QUALITY},
            cloud_cover=cover,
            time=found.name.time,
            codes=FMASK,
        )

    def notice_flaws(self, scenes: Sequence[Scene], filters: Mapping[str, Any]) -> None:
        super().notice_flaws(scenes, filters)
        notice_missing_bands([scene for scene in scenes if scene.name.satellite == "S30"], _RED_EDGE)

    def catalog_scene(self, item: Item, level: int) -> CatalogScene | None:
        name = next(filter(None, map(_name_in, (item["id"], *file_names(item).values()))), None)
        return HlsCatalogScene(name, item, level) if name else None


def _cloud_cover(found: SceneFiles) -> float | None:
    """From the STAC item, or else from the tags that every file of a granule has."""
    file = found.files.get(_ITEM, found.files["Fmask"])
    with naming_broken_file(file):
        if _ITEM in found.files:
            return cloud_cover_of(read_item(file))
        with file.for_gdal(None) as name, open_raster(name) as dataset:
            cover = dataset.tags().get("cloud_coverage")
        return float(cover) if cover else None
