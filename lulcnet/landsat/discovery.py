"""Finds scenes among the user's files and archives, by their names."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from lulcnet.errors import InputError, listing
from lulcnet.execution.runner import Runner
from lulcnet.landsat.archives import ARCHIVE_SUFFIXES, SceneFile, list_archive
from lulcnet.landsat.names import SceneName, parse_name
from lulcnet.landsat.products import PRODUCTS, SENSORS, Product
from lulcnet.messages import notice
from lulcnet.raster.files import expand
from lulcnet.raster.manifests import check_finished
from lulcnet.settings.values import Sources

_END = re.compile(r"_(?:(\w+)\.tiff?|(mtl\.(?:txt|json|xml)))", re.IGNORECASE)
SKIP_HINT = "Download it again, or leave it out with exclude= or skip_broken=true."


@dataclass(frozen=True, eq=False)
class Delivery:
    """The files of one product of one scene."""

    name: SceneName
    product: Product | None
    """None for an archive that was not opened, and for files with no band among them."""
    files: dict[str, SceneFile]
    """By the end of their names in lower case, such as ``sr_b4`` or ``mtl.txt``."""
    fault: str = ""
    """Why its archive cannot be read."""


def _walk(sources: Sources) -> Iterator[Path]:
    visited = set()
    for source in expand(sources, "scenes"):
        if source.is_file():
            yield source
        for folder, folders, names in os.walk(source, followlinks=True, onerror=_unlisted):
            if (real := os.path.realpath(folder)) in visited:
                folders.clear()
                continue
            visited.add(real)
            check_finished(Path(folder))
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            yield from (Path(folder, name) for name in sorted(names) if not name.startswith("."))


def _unlisted(error: OSError) -> None:
    if isinstance(error, PermissionError) and Path(error.filename).name != "lost+found":
        raise InputError(f"{error.filename} cannot be listed: {error.strerror}. Allow it, or name other folders.")


def _name_of(file: SceneFile) -> SceneName | None:
    try:
        return parse_name(file.name)
    except ValueError:
        raise InputError(f"{file} has no real date in its name. Give it back the name it came with.") from None


def _members(path: Path) -> list[SceneFile] | str:
    try:
        return list_archive(path)
    except (ValueError, OSError) as error:
        return f"{path} cannot be read ({error})."


def find_deliveries(
    sources: Sources, is_wanted: Callable[[SceneName], bool], skip_broken: bool, runner: Runner
) -> list[Delivery]:
    """What these folders hold, at any depth. Archives named for an unwanted scene stay closed."""
    files, archives, found = [], {}, []
    for file in map(SceneFile, dict.fromkeys(_walk(sources))):
        if not file.name.lower().endswith(ARCHIVE_SUFFIXES):
            files.append(file)
        elif (name := _name_of(file)) and not is_wanted(name):
            found.append(Delivery(name, None, {}))
        else:
            archives[file.path] = name
    for members, name in zip(runner.map(_members, list(archives), "Listing archives"), archives.values(), strict=True):
        if not isinstance(members, str):
            files += members
        elif name:
            found.append(Delivery(name, None, {}, members))
        elif skip_broken:
            notice(f"Skipped: {members}")
        else:
            raise InputError(f"{members} Download it again, move it away, or set skip_broken=true.")
    found += _deliveries(files)
    if foreign := [one.name.id for one in found if not is_supported(one.name)]:
        notice(f"Skipped, as they are not of TM, ETM+ or OLI: {listing(foreign, 4)}.")
    found = [one for one in found if is_supported(one.name)]
    if not found:
        raise InputError(
            f"scenes={listing(sources, 3)} holds no scenes of Landsat 4, 5, 7, 8 or 9. "
            "Name the folder of downloads, with the files named as they came."
        )
    return sorted(found, key=lambda one: (one.name.overpass, one.name.row, one.name.id))


def is_supported(name: SceneName) -> bool:
    is_thermal_only = name.instrument == "T" and name.satellite >= 8
    return name.satellite in SENSORS and name.instrument != "M" and not is_thermal_only


def _deliveries(files: Sequence[SceneFile]) -> Iterator[Delivery]:
    by_scene: dict[SceneName, list[tuple[str, SceneFile]]] = {}
    for file in files:
        if (name := _name_of(file)) and (match := _END.fullmatch(file.name, len(name.id))):
            by_scene.setdefault(name, []).append(((match[1] or match[2]).lower(), file))
    for name, own in by_scene.items():
        # A scene may be spread over folders. Only a file that occurs twice shows that there are copies.
        has_copies = max(Counter(end for end, _ in own).values()) > 1
        copies: dict[object, dict[str, SceneFile]] = {}
        for end, file in own:
            place = (file.path, file.member[: -len(file.name)]) if file.member else file.path.parent
            copies.setdefault(has_copies and place, {})[end] = file
        found = [
            Delivery(name, product, copy)
            for copy in copies.values()
            for product in PRODUCTS
            if any(product.band.format(number) in copy for number in range(1, 8))
        ]
        yield from found or [Delivery(name, None, dict(own))]
