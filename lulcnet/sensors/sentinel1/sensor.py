"""Sentinel-1 RTC behind the sensor seam: Planetary Computer's, OPERA's and HyP3's."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lulcnet.errors import join_names
from lulcnet.io.archives import SceneFile
from lulcnet.messages import notice
from lulcnet.sensors.band_files import BandFile, BrokenSceneError, open_band
from lulcnet.sensors.bands import BACKSCATTER, POLARISATIONS, QUALITY
from lulcnet.sensors.base import NO_BAND_IN_USE, SceneFiles, Sensor, open_bands, register_sensor
from lulcnet.sensors.deliveries import choose_files, notice_missing_bands, sort_into_copies
from lulcnet.sensors.quality_codes import CodedScene, QualityCodes
from lulcnet.sensors.scene import Scene, SceneName
from lulcnet.sensors.sentinel1.names import HYP3, MASK, OPERA, SENTINEL_1, Sentinel1Name, file_key, item_name, name_of
from lulcnet.sensors.stac_items import Asset, CatalogScene, Item, file_names, find_assets

MASKS = {OPERA: "mask.tif", HYP3: "ls_map.tif"}
"""How the name of each maker's mask of layover and shadow ends."""
OPERA_CODES, HYP3_CODES = QualityCodes(fill=(255,), usable=(0,)), QualityCodes(fill=(0,), usable=(1,))
FILL = -32_768
LONGEST_PASS = datetime.timedelta(minutes=45)
"""Less than half an orbit, so that a satellite cannot have seen a place twice in that time."""
_KEYS = {band: (band.upper(),) for band in POLARISATIONS} | {QUALITY: (MASK,)}


@dataclass(frozen=True)
class Sentinel1CatalogScene(CatalogScene):
    name: Sentinel1Name

    def bytes_per_square_metre(self, end: str) -> float:
        return 4 / (30 if self.name.maker == OPERA else 10) ** 2

    def assets(self, thermal: bool) -> dict[str, Asset]:
        found = find_assets(self.item, {f"{band.upper()}.tif": (band,) for band in POLARISATIONS})
        if not found:
            raise ValueError("its item has no asset vv, vh, hh or hv")
        return found | (find_assets(self.item, {MASKS[self.name.maker]: ()}) if self.name.maker in MASKS else {})


@register_sensor
class Sentinel1(Sensor):
    name = SENTINEL_1
    title = "Sentinel-1 RTC"
    bands = POLARISATIONS

    def scene_name(self, file: SceneFile) -> SceneName | None:
        return name_of(file)

    def group_files(self, name: SceneName, files: Sequence[SceneFile]) -> list[SceneFiles]:
        return [
            SceneFiles(name=name, sensor=self, files=copy, radiometry=BACKSCATTER if copy.keys() - {MASK} else None)
            for copy in sort_into_copies([(file_key(file, name), file) for file in files])
        ]

    def relate(self, found: list[SceneFiles]) -> list[SceneFiles]:
        """Give the bursts and slices of one pass one start, so that they count once where they overlap."""
        names = {scene.name for scene in found if isinstance(scene.name, Sentinel1Name)}
        related: dict[SceneName, SceneName] = {}
        pass_starts: dict[object, datetime.datetime] = {}
        for name in sorted(names, key=lambda name: name.start):
            if name.start - pass_starts.get(name.satellite, datetime.datetime.min) > LONGEST_PASS:
                pass_starts[name.satellite] = name.start
            related[name] = replace(name, pass_start=pass_starts[name.satellite])
        return [replace(scene, name=related[scene.name]) for scene in found]

    def open_scene(
        self, found: SceneFiles, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
    ) -> Scene | str:
        name = found.name
        assert isinstance(name, Sentinel1Name)
        files = choose_files(found, _KEYS, needed, optional)
        lost = [band.upper() for band in name.polarisations if band in optional and band not in files]
        if lost:
            raise BrokenSceneError(f"The scene {name.id} in {found.place} lacks {join_names(lost)}.")
        if not files.keys() - {QUALITY}:
            return NO_BAND_IN_USE

        def open_one(band: str, file: SceneFile) -> BandFile:
            return open_band(file) if band == QUALITY else open_band(file, (FILL,), backscatter=name.unit)

        return CodedScene(
            name=name,
            bands=open_bands(files, open_one),
            gains={band: (1.0, 0.0) for band in files if band != QUALITY},
            radiometry=BACKSCATTER,
            time=name.start.time(),
            codes=HYP3_CODES if name.maker == HYP3 else OPERA_CODES,
        )

    def notice_flaws(self, scenes: Sequence[Scene], filters: Mapping[str, Any]) -> None:
        names = {scene: scene.name for scene in scenes if isinstance(scene.name, Sentinel1Name)}
        for maker, end in MASKS.items():
            unmasked = [name.id for scene, name in names.items() if name.maker == maker and QUALITY not in scene.bands]
            if unmasked:
                notice(
                    f"These scenes have no _{end}, so layover and radar shadow stay in: {join_names(unmasked, 2)}. "
                    "Download that file too, if the land is hilly."
                )
        notice_missing_bands(scenes, {band: f"_{band.upper()}.tif" for band in POLARISATIONS})
        sigma0 = [name.id for name in names.values() if name.is_sigma0]
        if sigma0:
            notice(
                f"These scenes are sigma0, which is about 1 dB below the gamma0 of other products: "
                f"{join_names(sigma0, 2)}. Order gamma0 if they are to be used with those, or with a model of those."
            )

    def catalog_scene(self, item: Item, level: int) -> CatalogScene | None:
        name = item_name([item["id"], *file_names(item).values()])
        return Sentinel1CatalogScene(name, item, level) if name else None
