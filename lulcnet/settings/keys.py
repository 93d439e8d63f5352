"""Declaring keys, and the keys that every command takes."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal

from lulcnet.settings.presets import preset_names
from lulcnet.settings.values import Memory, Name, Sources, Years
from lulcnet.storage.locations import Location
from lulcnet.storage.secrets import without_secrets

_ADDRESSES = re.compile(r"\[?https?://(\S|(?<=,) )+")


def key(
    help: str,
    default: Any = MISSING,
    *,
    low: float | None = None,
    high: float | None = None,
    stored_as: str = "",
    stored_if_set: bool = False,
) -> Any:
    """Declare a key, as a field of a settings class. The field's annotation says how its value is parsed.

    Args:
        help: What ``--help`` and the Python function's docstring say of it.
        default: Without one, the key is required.
        low: The smallest value allowed.
        high: The largest value allowed.
        stored_as: The name under which the key was first released. It stays an alias, and stored files keep it.
        stored_if_set: Leave the key out of stored settings and fingerprints while it has its default. A key that is
            added to a released command needs this, so that folders written without it stay up to date.
    """
    metadata: dict[str, Any] = {"help": help, "low": low, "high": high, "stored_as": stored_as}
    if stored_if_set:
        metadata["unstored_default"] = default
    if isinstance(default, dict):
        return field(default_factory=lambda: dict(default), metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keys that every command takes. A command ignores those that do not apply to it."""

    out: Path = key("Folder for the results. Running again finishes or updates it.")
    device: str = key("Where to compute: auto, cpu, cuda (all the GPUs) or cuda:N.", "auto")
    workers: int | None = key(
        "The most tiles that are processed at a time; by default one for each core.", None, low=1, high=1024
    )
    tile: int | None = key(
        "The side of a tile in pixels. By default, it is chosen to fit the memory.", None, low=8, high=32_768
    )
    memory: Memory | None = key("Memory to stay under, such as 2GB; by default half of what is free.", None)
    scheduler: str = key("local, or a Dask scheduler's address or scheduler file.", "local")
    seed: int = key("The seed of all random choices.", 0, low=0, high=2**32 - 1)
    legend: Name | Location | None = key(f"A legend file, or one of {', '.join(preset_names('legend'))}.", None)
    nodata: Literal["none"] | float | None = key("Overrides a class raster's nodata tag: a value, or none.", None)

    def nested_inputs(self) -> Iterator[tuple[str, Location]]:
        """Files that are read although no key of the command names them, such as the edits of a filter step."""
        return iter(())


MAPS_HELP = "A series of class maps: a folder, a glob, a list, or one raster with a band a year."


@dataclass(frozen=True, kw_only=True)
class SeriesSettings(Settings):
    """The keys of a command that reads class maps. A command that can do without them declares ``maps`` again."""

    maps: Sources = key(MAPS_HELP)
    years: Years | None = key(
        "Picks years of the maps or, if the file names hold no year, labels the maps in order.", None
    )


def merge_key() -> Any:
    return key("Join each map's tiles into one file; false leaves a VRT over them.", True)


def features_nodata_key() -> Any:
    return key("For imagery with no nodata tag: a pixel with this value in all its bands is missing.", None)


EXECUTION_KEYS = ("out", "device", "workers", "tile", "memory", "scheduler")
"""The keys that say how the work is run. Results never depend on them."""


def shared_keys(settings: Settings) -> dict[str, Any]:
    """The keys of `Settings` alone, to hand on to another stage."""
    return {item.name: getattr(settings, item.name) for item in fields(Settings)}


def _stored_fields(settings: Any) -> Iterator[Field[Any]]:
    for item in fields(settings):
        if "unstored_default" not in item.metadata or getattr(settings, item.name) != item.metadata["unstored_default"]:
            yield item


def to_json(value: Any, keep: tuple[type, ...] = ()) -> Any:
    """Settings, or any part of them, as JSON values. Objects of the types in `keep` are left as they are."""
    if isinstance(value, keep):
        return value
    if isinstance(value, Location):
        return str(value)
    if is_dataclass(value) and not isinstance(value, type):
        names = {item.name: item.metadata.get("stored_as") or item.name for item in _stored_fields(value)}
        return {stored: to_json(getattr(value, name), keep) for name, stored in names.items()}
    if isinstance(value, Mapping):
        return {str(name): to_json(item, keep) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item, keep) for item in (value.as_given if isinstance(value, Years) else value)]
    if isinstance(value, str):  # the sections of a project hold their addresses as text
        return without_secrets(value) if _ADDRESSES.fullmatch(value) else str(value)
    return value


def input_paths(settings: Settings) -> Iterator[tuple[str, Location]]:
    """Each key that names something to read, with its path."""
    for item in fields(settings):
        value = getattr(settings, item.name)
        for path in value if isinstance(value, tuple) else (value,):
            if isinstance(path, Location) and item.name != "out":
                yield item.name, path
    yield from settings.nested_inputs()
