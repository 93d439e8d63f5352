"""Reads what a folder's ``lulcnet.json`` says. `lulcnet.outputs.journal` writes it."""

import json
from typing import Any

from lulcnet.errors import InputError
from lulcnet.provenance.identity import MANIFEST
from lulcnet.storage.locations import Location


def manifest_of(folder: Location) -> dict[str, Any]:
    """Read a folder's ``lulcnet.json``. The result is empty for a folder that lulcnet did not write."""
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
    except (OSError, ValueError, RecursionError):
        return {}
    return manifest if isinstance(manifest, dict) else {}


def settings_of(folder: Location) -> dict[str, Any]:
    """The keys with which lulcnet wrote a folder."""
    keys = manifest_of(folder).get("settings")
    return keys if isinstance(keys, dict) else {}


def check_finished(folder: Location) -> None:
    manifest = manifest_of(folder)
    if manifest.get("complete") is False:
        raise InputError(f"{folder} is unfinished. Run its 'lulcnet {manifest.get('command')}' again to finish it.")
