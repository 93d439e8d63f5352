"""A sensor from outside lulcnet. Its files are named like ``TOY_2020-06-15_nir.tif``.

Reflectance is stored in thousandths, and a file ``TOY_2020-06-15_quality.tif`` holds 1 for cloud.
"""

import datetime
import re

import numpy as np

from lulcnet.plugins import BrokenSceneError, QualityMasks, Scene, SceneName, Sensor, open_band, register_sensor


class ToyScene(Scene):
    def masks(self, view, drop):
        is_cloud = view.read("quality") == 1
        imaged = np.ones_like(is_cloud)
        return QualityMasks(imaged, clear=~is_cloud if "cloud" in drop else imaged)


@register_sensor
class ToySensor(Sensor):
    name = "toy"

    def scene_name(self, file):
        match = re.fullmatch(r"(TOY_([\d-]{10}))_\w+\.tif", file.name)
        return match and SceneName(id=match[1], sensor=self.name, date=datetime.date.fromisoformat(match[2]))

    def open_scene(self, found, needed, optional, max_cloud):
        bands = {}
        for band in {*needed, "quality"}:
            file = found.files.get(f"{found.name.id}_{band}.tif")
            if file is None:
                raise BrokenSceneError(f"{found.name.id} lacks its band {band}.")
            bands[band] = open_band(file)
        return ToyScene(name=found.name, bands=bands, gains=dict.fromkeys(needed, (0.001, 0.0)))
