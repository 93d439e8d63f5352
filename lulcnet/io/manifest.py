"""Reads what a folder's ``lulcnet.json`` says. `lulcnet.outputs.journal` writes it."""

import json
from types import UnionType
from typing import Any, TypedDict, Union, get_args, get_origin, get_type_hints, is_typeddict

from lulcnet.accounting import Account
from lulcnet.errors import InputError
from lulcnet.provenance.identity import MANIFEST
from lulcnet.storage.locations import Location, StoreError, store_of


class _PixelCounts(TypedDict):
    total: int
    left_out: dict[str, int]


class _Tiling(TypedDict, total=False):
    tile: tuple[int, int]
    pixels: _PixelCounts


_FIELD_TYPES: dict[str, Any] = {
    "command": str,
    "complete": bool,
    "settings": dict[str, Any],
    "files": dict[str, dict[str, Any]],
    "tiling": dict[str, _Tiling],
    "accounting": dict[str, Account],
    "sources": list[str],
    "steps": list[dict[str, Any]],
    "stages": dict[str, str],
    "versions": dict[str, str],
}


def has_type(value: Any, kind: Any) -> bool:
    """Whether a JSON value fits an annotation."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return any(has_type(value, option) for option in arguments)
    if origin is list:
        return isinstance(value, list) and all(has_type(item, arguments[0]) for item in value)
    if origin is tuple:
        return isinstance(value, list) and len(value) == len(arguments) and all(map(has_type, value, arguments))
    if origin is dict:
        return isinstance(value, dict) and all(has_type(item, arguments[1]) for item in value.values())
    if is_typeddict(kind):
        if not isinstance(value, dict) or not kind.__required_keys__ <= value.keys():
            return False
        return all(has_type(value[name], inner) for name, inner in get_type_hints(kind).items() if name in value)
    return kind is Any or type(value) is kind


def without_damaged_fields(manifest: dict[str, Any]) -> dict[str, Any]:
    """A field of the wrong type counts as missing, so that whoever reads the manifest can rely on the types."""
    return {name: value for name, value in manifest.items() if has_type(value, _FIELD_TYPES.get(name, Any))}


def manifest_of(folder: Location) -> dict[str, Any]:
    """Read a folder's ``lulcnet.json``. The result is empty for a folder that lulcnet did not write."""
    if not store_of(folder).files_among(folder, [MANIFEST]):
        return {}
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
    except StoreError:
        raise
    except (OSError, ValueError, RecursionError):
        return {}
    return without_damaged_fields(manifest) if isinstance(manifest, dict) else {}


def settings_of(folder: Location) -> dict[str, Any]:
    """The keys with which lulcnet wrote a folder."""
    keys: dict[str, Any] = manifest_of(folder).get("settings", {})
    return keys


def check_finished(folder: Location) -> None:
    manifest = manifest_of(folder)
    if manifest.get("complete") is False:
        raise InputError(f"{folder} is unfinished. Run its 'lulcnet {manifest.get('command')}' again to finish it.")
