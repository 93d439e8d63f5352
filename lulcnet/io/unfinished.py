"""Refuses a part of an output folder whose command has not finished."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lulcnet.io.manifest import check_finished, manifest_of
from lulcnet.storage.locations import Location

_DEEPEST = 3
"""No command writes rasters further below its folder."""


def check_parts_finished(folders: Iterable[Location]) -> None:
    """Refuse a folder that is unfinished itself, or that an unfinished command above it writes into."""
    for folder in dict.fromkeys(folders):
        check_finished(folder)
        above, part = folder.resolve(), ""
        for _ in range(_DEEPEST):
            above, part = above.parent, f"{above.name}/{part}"
            # The user's own inputs may lie below out= too, and the rerun needs them.
            if manifest_of(above).get("complete") is False and _writes_into(above, part):
                check_finished(above)


def _writes_into(output: Location, part: str) -> bool:
    if not isinstance(output, Path):  # a store's journal is many files, which are not worth fetching
        return manifest_of(output).get("command") not in ("run", "demo")
    records = json.dumps(manifest_of(output).get("files"))
    with suppress(OSError, ValueError):
        records += (output / ".lulcnet" / "journal.jsonl").read_text("utf-8")
    return json.dumps(part).removesuffix('"') in records
