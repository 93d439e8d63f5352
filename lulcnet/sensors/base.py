"""The sensor seam. A sensor recognises its files and catalogue items, and opens them as scenes."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, TypeVar

from lulcnet.io.archives import SceneFile
from lulcnet.registry import Registry
from lulcnet.sensors.bands import Radiometry
from lulcnet.sensors.scene import Scene, SceneName
from lulcnet.sensors.stac_items import CatalogScene, Item


@dataclass(frozen=True, eq=False, kw_only=True)
class SceneFiles:
    """The files of one product of one scene, which have not been opened yet."""

    name: SceneName
    sensor: "Sensor"
    files: dict[str, SceneFile]
    """By a key of the sensor's choice; by default, the file's name."""
    radiometry: Radiometry | None = None
    """None for an archive that was not opened, and for files with no band among them."""
    fault: str = ""
    """Why its archive cannot be read."""


class Sensor(ABC):
    """Write the two abstract methods, and decorate the class with `register_sensor`."""

    name: ClassVar[str]
    """The sensor's name, as ``sensors=`` spells it."""
    title: ClassVar[str] = ""
    """For messages, if the name is not enough."""
    choices: ClassVar[tuple[int | str, ...]] = ()
    """The satellites and instruments that ``sensors=`` takes too."""
    pixel_size: ClassVar[float] = 30
    """In metres. Scenes that share no grid are put on one of this size."""
    pixel_edge: ClassVar[float] = 0
    """How many metres the pixels' edges lie off the multiples of their size."""

    @abstractmethod
    def scene_name(self, file: SceneFile) -> SceneName | None:
        """The scene that a file or an archive belongs to; None if it is not of this sensor."""

    @abstractmethod
    def open_scene(
        self, found: SceneFiles, needed: Sequence[str], optional: Sequence[str], max_cloud: float | None
    ) -> Scene | str:
        """The scene with the `needed` bands and those `optional` ones that it has, or the reason to leave it out.

        Raises `BrokenSceneError` if a file is missing or damaged.
        """

    def group_files(self, name: SceneName, files: Sequence[SceneFile]) -> list[SceneFiles]:
        """Sort a scene's files into its products and copies. By default they are one surface reflectance product."""
        by_name = {file.name: file for file in files}
        return [SceneFiles(name=name, sensor=self, files=by_name, radiometry="surface_reflectance")]

    def catalog_scene(self, item: Item, level: int) -> CatalogScene | None:
        """What ``fetch`` can download of a STAC item; None if it is not of this sensor."""
        return None


SENSORS: Registry[Sensor] = Registry("sensors/*/sensor.py", "lulcnet.sensors")
SensorClass = TypeVar("SensorClass", bound=type[Sensor])


def register_sensor(cls: SensorClass) -> SensorClass:
    """A class decorator, after which ``scenes=`` finds the sensor's files."""
    SENSORS.register(cls.name, cls())
    return cls


def sensor_titles() -> str:
    return " or ".join(sensor.title or sensor.name for sensor in SENSORS.values())
