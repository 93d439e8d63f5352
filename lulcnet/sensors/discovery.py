"""Finds scenes among the user's files and archives, by asking each sensor about their names."""

from collections.abc import Callable, Iterator, Sequence

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.io.archives import SceneFile, list_archive
from lulcnet.io.manifest import check_finished
from lulcnet.io.raster_files import expand_paths
from lulcnet.messages import notice
from lulcnet.sensors.base import SENSORS, SceneFiles, Sensor, sensor_titles
from lulcnet.sensors.scene import SceneName
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location, store_of


def _walk(sources: Sources) -> Iterator[Location]:
    visited = set()
    for source in expand_paths(sources, "scenes"):
        if source.is_file():
            yield source
            continue
        for folder, names in store_of(source).walk(source):
            if folder.resolve() not in visited:
                visited.add(folder.resolve())
                check_finished(folder)
                yield from (folder / name for name in names)


def _scene_name(file: SceneFile, sensors: Sequence[Sensor]) -> SceneName | None:
    return next(filter(None, (sensor.scene_name(file) for sensor in sensors)), None)


def _members(path: Location) -> list[SceneFile] | str:
    """An archive's files, or why it cannot be read."""
    try:
        return list_archive(path)
    except (ValueError, OSError) as error:
        return f"{path} cannot be read ({error})."


def _unopened(name: SceneName, fault: str = "") -> SceneFiles:
    return SceneFiles(name=name, sensor=SENSORS[name.sensor], files={}, fault=fault)


def find_scene_files(
    sources: Sources, is_wanted: Callable[[SceneName], bool], skip_broken: bool, runner: Runner
) -> list[SceneFiles]:
    """What these folders hold, at any depth. Archives named for an unwanted scene stay closed."""
    sensors = list(SENSORS.values())
    files, archives, found = [], {}, []
    for file in map(SceneFile, dict.fromkeys(_walk(sources))):
        if not file.is_archive:
            files.append(file)
            continue
        name = _scene_name(file, sensors)
        if name and not is_wanted(name):
            found.append(_unopened(name))
        else:
            archives[file.path] = name

    for members, name in zip(runner.map(_members, list(archives), "Listing archives"), archives.values(), strict=True):
        if not isinstance(members, str):
            files += members
        elif name:
            found.append(_unopened(name, fault=members))
        elif skip_broken:
            notice(f"Skipped: {members}")
        else:
            raise InputError(f"{members} Download it again, move it away, or set skip_broken=true.")

    by_scene: dict[SceneName, list[SceneFile]] = {}
    for file in files:
        name = _scene_name(file, sensors)
        if name:
            by_scene.setdefault(name, []).append(file)
    for name, scene_files in by_scene.items():
        found += SENSORS[name.sensor].group_files(name, scene_files)

    for reason in sorted({scene.name.unsupported for scene in found} - {""}):
        skipped = [scene.name.id for scene in found if scene.name.unsupported == reason]
        notice(f"Skipped, as they are {reason}: {join_names(skipped, 4)}.")
    found = [scene for scene in found if not scene.name.unsupported]
    if not found:
        raise InputError(
            f"scenes={join_names(sources, 3)} holds no scenes of {sensor_titles()}. "
            "Name the folder of downloads, with the files named as they came."
        )
    return sorted(found, key=lambda scene: (scene.name.overpass, scene.name.row or 0, scene.name.id))
