"""Landsat behind the sensor seam."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.io.archives import SceneFile
from lulcnet.messages import notice
from lulcnet.sensors.base import SceneFiles, Sensor, register_sensor
from lulcnet.sensors.deliveries import sort_into_copies
from lulcnet.sensors.landsat.catalog_items import LandsatCatalogScene, item_name
from lulcnet.sensors.landsat.names import LANDSAT, LandsatName, parse_name
from lulcnet.sensors.landsat.products import INSTRUMENTS, PRODUCTS
from lulcnet.sensors.landsat.scenes import LandsatFiles, open_landsat_scene
from lulcnet.sensors.scene import Scene, SceneName
from lulcnet.sensors.stac_items import CatalogScene, Item

_FILE_END = re.compile(r"_(?:(\w+)\.tiff?|(mtl\.(?:txt|json|xml)))", re.IGNORECASE)


@register_sensor
class Landsat(Sensor):
    name = LANDSAT
    title = "Landsat 4 to 9"
    choices = ("tm", "etm", "etm+", "oli", *INSTRUMENTS)
    pixel_size, pixel_edge = 30, 15  # the pixels' centres lie on multiples of 30 m

    def scene_name(self, file: SceneFile) -> LandsatName | None:
        try:
            name = parse_name(file.name)
        except ValueError:
            raise InputError(f"{file} has no real date in its name. Give it back the name it came with.") from None
        is_bundle = file.is_archive and not file.is_zip  # USGS delivers no zips
        return name if name and (is_bundle or _end_of(file, name)) else None

    def group_files(self, name: SceneName, files: Sequence[SceneFile]) -> list[SceneFiles]:
        assert isinstance(name, LandsatName)
        ends = [(_end_of(file, name), file) for file in files]
        products: list[SceneFiles] = [
            LandsatFiles(name=name, sensor=self, files=copy, radiometry=product.radiometry, product=product)
            for copy in sort_into_copies(ends)
            for product in PRODUCTS
            if any(product.band.format(number) in copy for number in range(1, 8))
        ]
        return products or [SceneFiles(name=name, sensor=self, files=dict(ends))]

    def open_scene(
        self, found: SceneFiles, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
    ) -> Scene | str:
        assert isinstance(found, LandsatFiles)
        return open_landsat_scene(found, needed, optional, max_cloud)

    def notice_flaws(self, scenes: Sequence[Scene], filters: Mapping[str, Any]) -> None:
        unknown = [scene.name.id for scene in scenes if scene.cloud_cover is None]
        if filters["max_cloud"] is not None and unknown:
            notice(f"max_cloud= keeps these scenes, as no MTL gives their cloud cover: {join_names(unknown, 4)}.")
        untiered = [scene.name.id for scene in scenes if scene.name.tier is None]
        if filters["tiers"] and untiered:
            notice(f"tiers= keeps these scenes, which are from before there were tiers: {join_names(untiered, 4)}.")

    def catalog_scene(self, item: Item, level: int) -> CatalogScene | None:
        name = item_name(item)
        return LandsatCatalogScene(name, item, level) if name else None


def _end_of(file: SceneFile, name: SceneName) -> str:
    """What follows the scene's id in the name of a band or of an MTL; nothing for any other file."""
    match = _FILE_END.fullmatch(file.name, len(name.id))
    return (match[1] or match[2]).lower() if match else ""
