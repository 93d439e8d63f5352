"""Checks that a command neither replaces its own inputs nor reads one while someone else replaces it."""

import os
import time
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from lulcnet.errors import InputError
from lulcnet.io.file_kinds import RASTER_SUFFIXES
from lulcnet.provenance.fingerprints import stamps_in
from lulcnet.provenance.identity import Stamp, stamp
from lulcnet.settings.keys import Settings, input_paths
from lulcnet.storage.locations import Location, Url, store_of

CHECK_SECONDS = 2
CHECK_SHARE = 0.02
"""Inputs are checked every few seconds, but so that it takes at most this share of the time."""


def _is_same_folder(first: Location, second: Location) -> bool:
    """Links, a second mount and a disk that ignores case all give one folder several paths."""
    try:
        return first == second or (isinstance(first, Path) and isinstance(second, Path) and first.samefile(second))
    except OSError:
        return False


def _path_within(location: Location, folder: Location) -> str | None:
    """A resolved location's path within a folder, which is empty for the folder itself; None if it lies elsewhere."""
    if _is_same_folder(location, folder):
        return ""
    above = None if location.parent == location else _path_within(location.parent, folder)
    return None if above is None else f"{above}/{location.name}".lstrip("/")


def check_out_is_no_input(settings: Settings) -> None:
    """Refuse an ``out=`` that is also an input."""
    out = settings.out.resolve()
    for name, path in input_paths(settings):
        is_raster = path.suffix.lower() in RASTER_SUFFIXES or (set("*?[") & set(path.name) and not path.exists())
        if _is_same_folder(path.resolve(), out) or (is_raster and _is_same_folder(path.resolve().parent, out)):
            raise InputError(f"out={settings.out} is also where {name}= is read from. Choose another out=.")


class InputWatch:
    """The files that an output folder's results are made from, as they were when the command first saw them."""

    def __init__(self, settings: Settings, results: Collection[str]) -> None:
        self._out, self._results = settings.out, results
        self._stamps: dict[Location, Stamp] = {}
        self._fingerprints: set[str] = set()
        self._due = time.monotonic() + CHECK_SECONDS
        out = settings.out.resolve()
        self._folder_within = cache(lambda folder: _path_within(folder.resolve(), out))
        for key, path in input_paths(settings):
            inner = _path_within(path.resolve(), out)
            if inner is not None and (inner in results or any(name.startswith(f"{inner}/") for name in results)):
                raise InputError(f"{key}={path} is a result that out={self._out} replaces. Choose another out=.")
            if path.is_file():
                self._stamps[path] = stamp(path)
        self._named = set(self._stamps)

    def add(self, fingerprint: str) -> None:
        """Watch the files of a fingerprint. They are refused if, by a link or as a VRT's sources, they are results."""
        for found in stamps_in(fingerprint, self._fingerprints):
            if found.file not in self._stamps or found.file in self._named:
                self._named.discard(found.file)
                self._refuse_if_result(found.file)
                self._stamps[found.file] = found

    def _refuse_if_result(self, file: Location) -> None:
        real = file.resolve() if isinstance(file, Path) and os.path.islink(file) else file  # noqa: PTH114
        folder = self._folder_within(real.parent)
        if folder is None:
            return
        inner = f"{folder}/{real.name}".lstrip("/")
        if inner in self._results or (not folder and real.suffix.lower() in RASTER_SUFFIXES):
            raise InputError(f"out={self._out} holds {inner}, which is read as the input {file}. Choose another out=.")

    @property
    def is_due(self) -> bool:
        return time.monotonic() > self._due

    def changed_input(self) -> Location | None:
        started = time.monotonic()
        remote = [found for found in self._stamps.values() if isinstance(found.file, Url)]
        for store in {store_of(found.file) for found in remote}:
            store.forget_statuses()
        with ThreadPoolExecutor(16) as pool:
            changed = [
                found
                for found, is_changed in zip(remote, pool.map(self._has_changed, remote), strict=True)
                if is_changed
            ]
        local: Iterable[Stamp] = (found for found in self._stamps.values() if isinstance(found.file, Path))
        changed += filter(self._has_changed, local)
        self._due = time.monotonic() + max(CHECK_SECONDS, (time.monotonic() - started) / CHECK_SHARE)
        return changed[0].file if changed else None

    @staticmethod
    def _has_changed(found: Stamp) -> bool:
        try:
            return found.has_changed()
        except OSError as error:
            if isinstance(error, InputError):
                raise
            return True
