"""The sensor seam. A sensor recognises its files and catalogue items, and opens them as scenes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

from lulcnet.errors import join_names
from lulcnet.io.archives import SceneFile
from lulcnet.io.range_requests import map_concurrently
from lulcnet.messages import notice
from lulcnet.registry import Registry
from lulcnet.sensors.band_files import BandFile
from lulcnet.sensors.bands import BACKSCATTER, BANDS, THERMAL, Radiometry
from lulcnet.sensors.scene import Scene, SceneName
from lulcnet.sensors.stac_items import CatalogScene, Item
from lulcnet.storage.locations import Location

NO_BAND_IN_USE = "has none of the bands in use"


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
    """Why its archive or its metadata cannot be read."""
    reason_to_skip: str = ""
    """Why it is left out, if its catalogue already tells."""
    keys: Mapping[str, Any] = field(default_factory=dict)
    """The user's keys for scenes, by name. They may answer what the files cannot tell."""

    @property
    def place(self) -> Location:
        """Its folder or its archive, for messages."""
        file = next(iter(self.files.values()))
        return file.path if file.member else file.path.parent

    @property
    def is_remote(self) -> bool:
        return any(file.is_remote for file in self.files.values())


class Sensor(ABC):
    """Write the two abstract methods, and decorate the class with `register_sensor`."""

    name: ClassVar[str]
    """The sensor's name, as ``sensors=`` spells it."""
    title: ClassVar[str] = ""
    """For messages, if the name is not enough."""
    choices: ClassVar[tuple[int | str, ...]] = ()
    """The satellites and instruments that ``sensors=`` takes too."""
    bands: ClassVar[tuple[str, ...]] = (*BANDS, THERMAL)
    """The measured bands that its scenes can have."""
    made_from: ClassVar[tuple[str, ...]] = ()
    """The sensors whose observations its scenes repeat."""
    is_annual: ClassVar[bool] = False
    """Whether a scene stands for a whole year. It is then dated 31 December, and ``months=`` does not apply."""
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

    def relate(self, found: list[SceneFiles]) -> list[SceneFiles]:
        """Complete the names with what only all of the sensor's scenes together can tell, such as their overpasses."""
        return found

    def replaces(self, newer: SceneName, older: SceneName) -> bool:
        """Whether a later processing of a frame makes an earlier one useless."""
        return True

    def notice_flaws(self, scenes: Sequence[Scene], filters: Mapping[str, Any]) -> None:
        """Give notices about the sensor's scenes that are used, such as those that lack a mask."""
        unknown = [scene.name.id for scene in scenes if scene.cloud_cover is None and scene.radiometry != BACKSCATTER]
        if filters["max_cloud"] is not None and unknown:
            notice(f"max_cloud= keeps these scenes, as nothing gives their cloud cover: {join_names(unknown, 4)}.")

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
    *others, last = (sensor.title or sensor.name for sensor in SENSORS.values())
    return f"{', '.join(others)} or {last}" if others else last


def open_bands(files: Mapping[str, SceneFile], open_one: Callable[[str, SceneFile], BandFile]) -> dict[str, BandFile]:
    """Open a scene's files by band name; remote ones all at once."""

    def open_and_identify(band: str) -> BandFile:
        opened = open_one(band, files[band])
        if opened.file.is_remote:
            _ = opened.file.identity  # a remote file remembers it, so that it is not asked for file by file later
        return opened

    threads = len(files) if any(file.is_remote for file in files.values()) else 1
    return dict(zip(files, map_concurrently(open_and_identify, list(files), threads), strict=True))
