"""Finds scenes among the user's files and archives, by asking each sensor about their names."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.io.archives import SceneFile, ServiceError, list_archive
from lulcnet.io.manifest import check_finished
from lulcnet.io.range_requests import map_concurrently
from lulcnet.io.raster_search import expand_paths
from lulcnet.messages import notice
from lulcnet.provenance.identity import MANIFEST
from lulcnet.sensors.base import SENSORS, SceneFiles, Sensor
from lulcnet.sensors.scene import SceneName
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location, StoreError, store_of

REMOTE_SCENES_AT_ONCE = 32


def _walk(sources: Sources) -> Iterator[Location]:
    visited = set()
    for source in expand_paths(sources, "scenes"):
        if source.is_file():
            yield source
            continue
        for folder, names in store_of(source).walk(source):
            real_folder = folder.resolve()
            if real_folder not in visited:
                visited.add(real_folder)
                if MANIFEST in names or folder == source:
                    check_finished(folder)
                yield from (folder / name for name in names)


def _scene_name(file: SceneFile, sensors: Sequence[Sensor]) -> SceneName | None:
    return next(filter(None, (sensor.scene_name(file) for sensor in sensors)), None)


def _members(path: Location) -> list[SceneFile] | str:
    """An archive's files, or why it cannot be read."""
    try:
        return [file for file in list_archive(path) if not file.name.startswith(".")]
    except (ServiceError, StoreError):
        raise
    except (ValueError, OSError) as error:
        return f"{path} cannot be read ({error})."


def unopened(name: SceneName, fault: str = "") -> SceneFiles:
    """A scene that is known only by its name, because it is not wanted or has a fault."""
    return SceneFiles(name=name, sensor=SENSORS[name.sensor], files={}, fault=fault)


def group_into_scenes(files: Iterable[SceneFile]) -> list[SceneFiles]:
    """The scenes that some of these files belong to."""
    sensors = list(SENSORS.values())
    by_scene: dict[SceneName, list[SceneFile]] = {}
    for file in files:
        name = _scene_name(file, sensors)
        if name:
            by_scene.setdefault(name, []).append(file)

    def group(name: SceneName) -> list[SceneFiles]:
        return SENSORS[name.sensor].group_files(name, by_scene[name])

    is_remote = any(scene_files[0].is_remote for scene_files in by_scene.values())
    groups = map_concurrently(group, list(by_scene), REMOTE_SCENES_AT_ONCE if is_remote else 1)
    return [scene for scenes in groups for scene in scenes]


def find_scene_files(
    sources: Sources, is_wanted: Callable[[SceneName], bool], skip_broken: bool, runner: Runner
) -> list[SceneFiles]:
    """What these folders hold, at any depth. Archives named for an unwanted scene stay closed."""
    sensors, named_sources = list(SENSORS.values()), set(sources)
    files, archives, found = [], {}, []
    for file in map(SceneFile, dict.fromkeys(_walk(sources))):
        if not file.is_archive:
            files.append(file)
            continue
        name = _scene_name(file, sensors)
        if name and (name.unsupported or not is_wanted(name)):
            found.append(unopened(name))
        elif name or not file.is_zip or named_sources == {file.path}:  # most other zips hold no imagery
            archives[file.path] = name

    if any(SceneFile(path).is_remote for path in archives):
        listings = iter(map_concurrently(_members, list(archives), REMOTE_SCENES_AT_ONCE))
    else:
        listings = runner.map(_members, list(archives), "Listing archives")
    for members, name in zip(listings, archives.values(), strict=True):
        if not isinstance(members, str):
            files += members
        elif name:
            found.append(unopened(name, fault=members))
        elif skip_broken:
            notice(f"Skipped: {members}")
        else:
            raise InputError(f"{members} Download it again, move it away, or set skip_broken=true.")
    return found + group_into_scenes(files)


def in_reading_order(found: Sequence[SceneFiles]) -> list[SceneFiles]:
    """The scenes that can be read, by overpass, then by row, then the newest first. The others get a notice."""
    for reason in sorted({scene.name.unsupported for scene in found} - {""}):
        skipped = [scene.name.id for scene in found if scene.name.unsupported == reason]
        notice(f"Skipped, as they are {reason}: {join_names(skipped, 4)}.")
    related = []
    for sensor in SENSORS.values():
        related += sensor.relate([scene for scene in found if scene.sensor is sensor and not scene.name.unsupported])

    def position(scene: SceneFiles) -> tuple[object, ...]:
        name = scene.name
        newest_first = [-number for number in name.version] if name.row is None else []
        return name.overpass, name.row or 0, newest_first, name.id

    return sorted(related, key=position)
