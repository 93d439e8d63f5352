"""Sentinel-2 Level 2A behind the sensor seam."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lulcnet.errors import join_names
from lulcnet.io.archives import SceneFile
from lulcnet.messages import notice
from lulcnet.sensors.band_files import BrokenSceneError, naming_broken_file, open_band
from lulcnet.sensors.bands import BANDS, EXTRA_BANDS, QUALITY
from lulcnet.sensors.base import NO_BAND_IN_USE, SceneFiles, Sensor, open_bands, register_sensor
from lulcnet.sensors.deliveries import choose_files, notice_missing_bands, read_item, sort_into_copies
from lulcnet.sensors.quality_codes import CodedScene, QualityCodes
from lulcnet.sensors.scene import Scene, SceneName, too_cloudy
from lulcnet.sensors.sentinel2.catalog_items import Sentinel2CatalogScene, item_name
from lulcnet.sensors.sentinel2.metadata import Metadata, from_item, from_xml
from lulcnet.sensors.sentinel2.names import (
    ITEM,
    PRODUCT_METADATA,
    SENTINEL_2,
    Sentinel2Name,
    file_key,
    name_of,
    with_orbit,
)
from lulcnet.sensors.sentinel2.offset import Sentinel2Files, gains_of
from lulcnet.sensors.stac_items import CatalogScene, Item

BAND_IDS = {
    "blue": ("B02",),
    "green": ("B03",),
    "red": ("B04",),
    "nir": ("B8A", "B08"),  # the narrow band is the one that matches Landsat's
    "swir1": ("B11",),
    "swir2": ("B12",),
    "red_edge1": ("B05",),
    "red_edge2": ("B06",),
    "red_edge3": ("B07",),
    "nir_broad": ("B08",),
    QUALITY: ("SCL",),
}
SCL = QualityCodes(
    fill=(0,), usable=range(2, 12), flags={"shadow": (2, 3), "cloud": (8, 9), "cirrus": (10,), "snow": (11,)}
)
FILL, SATURATED = 0, 65_535
_TEN_METRES_IN_DEGREES = 0.00009


@dataclass(frozen=True, eq=False, kw_only=True)
class Sentinel2Scene(CodedScene):
    has_metadata: bool


@register_sensor
class Sentinel2(Sensor):
    name = SENTINEL_2
    title = "Sentinel-2 Level 2A"
    choices = ("msi",)
    bands = (*BANDS, *EXTRA_BANDS)
    pixel_size = 20

    def scene_name(self, file: SceneFile) -> SceneName | None:
        return name_of(file)

    def group_files(self, name: SceneName, files: Sequence[SceneFile]) -> list[SceneFiles]:
        assert isinstance(name, Sentinel2Name)
        copies = sort_into_copies([(file_key(file), file) for file in files], _product_folder)
        return [self._with_metadata(name, copy) for copy in copies]

    def _with_metadata(self, name: Sentinel2Name, files: dict[str, SceneFile]) -> SceneFiles:
        if name.unsupported or not files.keys() - {ITEM, PRODUCT_METADATA}:
            return SceneFiles(name=name, sensor=self, files=files)
        if name.form == "granule" and PRODUCT_METADATA not in files:
            files |= _metadata_of_renamed_folder(next(iter(files.values())))
        try:
            metadata = _read_metadata(files)
        except BrokenSceneError as error:
            return SceneFiles(name=name, sensor=self, files=files, fault=error.fault)
        return Sentinel2Files(
            name=metadata.complete(name), sensor=self, files=files, radiometry="surface_reflectance", metadata=metadata
        )

    def relate(self, found: list[SceneFiles]) -> list[SceneFiles]:
        names = [scene.name for scene in found if isinstance(scene.name, Sentinel2Name)]
        by_day: dict[datetime.date, list[Sentinel2Name]] = {}
        for name in names:
            by_day.setdefault(name.date, []).append(name)
        return [
            replace(scene, name=with_orbit(name, by_day[name.date])) for scene, name in zip(found, names, strict=True)
        ]

    def replaces(self, newer: SceneName, older: SceneName) -> bool:
        """Two products of one baseline may be the two parts of a tile. Where they overlap, the newer is used."""
        assert isinstance(newer, Sentinel2Name) and isinstance(older, Sentinel2Name)
        if newer.datastrip and newer.datastrip == older.datastrip:
            return True
        are_known = newer.baseline is not None and older.baseline is not None
        return are_known and (newer.baseline != older.baseline or newer.processed == older.processed)

    def open_scene(
        self, found: SceneFiles, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
    ) -> Scene | str:
        assert isinstance(found, Sentinel2Files)
        cover = found.metadata.cloud_cover
        if too_cloudy(cover, max_cloud):
            return too_cloudy(cover, max_cloud)
        files = choose_files(found, _file_keys(found.keys.get("resolution")), [*needed, QUALITY], optional)
        measured = [band for band in files if band != QUALITY]
        if not measured:
            return NO_BAND_IN_USE
        has_metadata = bool(found.files.keys() & {ITEM, PRODUCT_METADATA})
        if not has_metadata and files[QUALITY].name.lower().endswith(".jp2") and not found.keys.get("s2_offset"):
            raise BrokenSceneError(
                f"The scene {found.name.id} in {found.place} lacks its {PRODUCT_METADATA}, which gives its offset."
            )
        gains = gains_of(found, [file_key(files[band])[:3] for band in measured])
        return Sentinel2Scene(
            name=found.name,
            bands=open_bands(files, lambda band, file: open_band(file, () if band == QUALITY else (FILL, SATURATED))),
            gains=dict(zip(measured, gains, strict=True)),
            cloud_cover=cover,
            time=found.name.time,
            codes=SCL,
            has_metadata=has_metadata,
        )

    def notice_flaws(self, scenes: Sequence[Scene], filters: Mapping[str, Any]) -> None:
        super().notice_flaws(scenes, filters)
        notice_missing_bands(scenes, {band: BAND_IDS[band][0] for band in EXTRA_BANDS})
        bare = [scene.name.id for scene in scenes if isinstance(scene, Sentinel2Scene) and not scene.has_metadata]
        if bare:
            notice(
                f"These scenes have neither {PRODUCT_METADATA} nor a STAC item beside them, so their offset comes "
                f"from their names, their pixels or s2_offset=: {join_names(bare, 4)}."
            )

    def catalog_scene(self, item: Item, level: int) -> CatalogScene | None:
        name = item_name(item)
        return Sentinel2CatalogScene(name, item, level) if name else None


def _file_keys(resolution: float | None) -> dict[str, list[str]]:
    """The files of each band, the preferred first: those of 20 m, unless the result is to have finer pixels."""
    metres = 20 if resolution is None else resolution if resolution >= 1 else 10 * resolution / _TEN_METRES_IN_DEGREES
    is_fine = metres < 19
    sizes = ("", "_10m", "_20m") if is_fine else ("", "_20m", "_10m")
    keys = {}
    for band, ids in BAND_IDS.items():
        ordered = ids[::-1] if is_fine else ids
        keys[band] = [band_id + size for band_id in ordered for size in sizes] + [f"{ids[0]}_60m"]
    return keys


def _product_folder(file: SceneFile) -> str:
    """Equal for the files of one copy of a product."""
    folder = f"{file.path}/{file.member}".replace("\\", "/").rstrip("/").rpartition("/")[0]
    return folder.partition("/GRANULE/")[0]


def _metadata_of_renamed_folder(band: SceneFile) -> dict[str, SceneFile]:
    """The XML beside a band or at the top of its SAFE folder, if it is that of the band's tile and time."""
    folders = [band.path.parent]
    while len(folders) < 5:
        folders.append(folders[-1].absolute().parent)
    tile, time = band.name.split("_")[:2]
    for folder in () if band.member else (folders[0], folders[-1]):
        file = SceneFile(folder / PRODUCT_METADATA)
        if file.path.is_file() and f"{tile}_{time}_".upper().encode() in file.read(0, file.size):
            return {PRODUCT_METADATA: file}
    return {}


def _read_metadata(files: Mapping[str, SceneFile]) -> Metadata:
    """The XML's, if there is one; but only an item can say that a provider has changed the numbers."""
    metadata = Metadata()
    if ITEM in files:
        with naming_broken_file(files[ITEM]):
            try:
                metadata = from_item(read_item(files[ITEM]))
            except (LookupError, TypeError, AttributeError):
                raise ValueError("it is not a STAC item") from None
    if PRODUCT_METADATA in files:
        with naming_broken_file(files[PRODUCT_METADATA]):
            metadata = replace(from_xml(files[PRODUCT_METADATA]), is_offset_removed=metadata.is_offset_removed)
    return metadata
