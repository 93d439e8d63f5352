"""What the sensors share in sorting out downloaded files, and in reading their metadata."""

import datetime
import json
from collections.abc import Callable, Mapping, Sequence
from xml.etree import ElementTree

from lulcnet.errors import InputError, join_names
from lulcnet.io.archives import SceneFile
from lulcnet.messages import notice
from lulcnet.sensors.band_files import BrokenSceneError
from lulcnet.sensors.base import SceneFiles
from lulcnet.sensors.scene import Scene
from lulcnet.sensors.stac_items import Item

MAX_METADATA_BYTES = 1 << 22


def time_in_name(text: str, form: str, name: str) -> datetime.datetime:
    """The date or time that a part of a product's name gives."""
    try:
        return datetime.datetime.strptime(text.upper(), form)
    except ValueError:
        raise InputError(f"{name} has no real date in its name. Give it back the name it came with.") from None


def _folder(file: SceneFile) -> object:
    return (file.path, file.member[: -len(file.name)]) if file.member else file.path.parent


def sort_into_copies(
    files: Sequence[tuple[str, SceneFile]], place_of: Callable[[SceneFile], object] = _folder
) -> list[dict[str, SceneFile]]:
    """Each copy of a scene, as its files by key.

    A scene may be spread over folders. Only a key that occurs twice shows that there are copies.
    """
    if len(dict(files)) == len(files):
        return [dict(files)]
    copies: dict[object, dict[str, SceneFile]] = {}
    for key, file in files:
        copies.setdefault(place_of(file), {})[key] = file
    return list(copies.values())


def choose_files(
    found: SceneFiles, keys: Mapping[str, Sequence[str]], needed: Sequence[str], optional: Sequence[str]
) -> dict[str, SceneFile]:
    """The file of each band that is wanted and is there.

    Args:
        found: The scene.
        keys: For each band that the scene can have, the keys of the files that hold it, the preferred first.
        needed: A missing one of these makes the scene broken.
        optional: The other bands that are wanted.
    """
    chosen = {}
    for band, candidates in keys.items():
        present = [found.files[key] for key in candidates if key in found.files]
        if present and (band in needed or band in optional):
            chosen[band] = present[0]
    missing = [f"{keys[band][0]} ({band})" for band in needed if band in keys and band not in chosen]
    if missing:
        raise BrokenSceneError(f"The scene {found.name.id} in {found.place} lacks {join_names(missing)}.")
    return chosen


def notice_missing_bands(scenes: Sequence[Scene], file_ends: Mapping[str, str]) -> None:
    """Name the scenes that lack a band which others have. `file_ends` says how each band's file is called."""
    for band, end in file_ends.items():
        lacking = [scene.name.id for scene in scenes if band not in scene.bands]
        if 0 < len(lacking) < len(scenes):
            notice(
                f"These scenes have no {end}, and add nothing to {band}: {join_names(lacking, 2)}. "
                "Download that file too, if the product has it."
            )


def _read_small_file(file: SceneFile) -> bytes:
    data = file.read(0, MAX_METADATA_BYTES + 1)
    if len(data) > MAX_METADATA_BYTES:
        raise ValueError("it is far too large for metadata")
    return data


def read_item(file: SceneFile) -> Item:
    """A STAC item that was saved beside a scene. Raises ValueError with what is wrong with it."""
    try:
        item = json.loads(_read_small_file(file))
    except (json.JSONDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"it is cut short or damaged: {error}") from None
    if not (isinstance(item, dict) and isinstance(item.get("properties"), dict)):
        raise ValueError("it is not a STAC item")
    return {"assets": {}} | item


def read_xml(file: SceneFile) -> ElementTree.Element:
    """Raises ValueError with what is wrong with the file."""
    data = _read_small_file(file)
    if b"<!DOCTYPE" in data.upper() or b"<HTML" in data.upper():  # also keeps entities out
        raise ValueError("it is a web page or another document, not a product's metadata")
    try:
        return ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise ValueError(f"it is cut short or damaged: {error}") from None
