"""The identity of an input file or folder. Every check for an outdated result gets it from here.

An input is its name and its contents, and those of every file that is read with it. Where it lies and when it was
written do not count, so it may be moved or copied.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from lulcnet.errors import InputError
from lulcnet.messages import inform
from lulcnet.provenance.digests import MANIFEST, known_digest, read_digest
from lulcnet.provenance.sidecars import AUXILIARY, SHAPEFILE_TABLES, auxiliary_contents, beside, sidecars
from lulcnet.storage.locations import FileStatus, Location, file_status, parse_url, store_of

__all__ = ["MANIFEST", "SOURCE_FINDERS", "Stamp", "input_identity", "read_digests", "stamp"]

SOURCE_FINDERS: dict[str, Callable[[Location], Iterable[Location]]] = {}
"""By suffix, for formats that refer to other files: the function that lists those files."""

READING_THREADS = 8
NOTICEABLE_BYTES = 5 * 10**9
DEEPEST_SOURCE = 16
_GDAL_SCHEMES = {"vsis3": "s3", "vsigs": "gs", "vsiaz": "az"}


@dataclass(frozen=True)
class Stamp:
    """A file as it was when it was first seen. Making one reads nothing: `fingerprint_of` asks for its digest."""

    file: Location
    status: FileStatus
    name: str
    """Its name or, for a file of a folder, its path within that."""
    find_companions: Callable[[Location], Iterable["Stamp"]] | None = field(default=None, compare=False, repr=False)

    @cached_property
    def companions(self) -> tuple["Stamp", ...]:
        """The other files that are read with it, such as its world file."""
        return tuple(self.find_companions(self.file)) if self.find_companions else ()

    @cached_property
    def known_digest(self) -> str | None:
        """Its digest, if that takes no reading of a large file."""
        if self.name.endswith(AUXILIARY):
            contents = auxiliary_contents(self.file)
            return hashlib.sha256(contents).hexdigest() if contents else ""
        return known_digest(self.file, self.status)

    @cached_property
    def _read(self) -> list[str]:
        return []

    @property
    def digest(self) -> str:
        # Before Python 3.12, a cached property lets only one thread in at a time, whatever the object.
        if self.known_digest is None and not self._read:
            self._read.append(read_digest(self.file, self.status))
        return self._read[0] if self.known_digest is None else self.known_digest

    def with_companions(self) -> Iterator["Stamp"]:
        yield self
        for companion in self.companions:
            yield from companion.with_companions()

    def has_changed(self) -> bool:
        """Whether the file now holds something else. One that was written to may have, in between."""
        now = store_of(self.file).status(self.file)
        if now is None or now == self.status:
            return now is None
        is_written_to = now[:2] != self.status[:2] and not self.name.endswith(AUXILIARY)
        return is_written_to or Stamp(self.file, now, self.name).digest != self.digest


def stamp(file: Location) -> Stamp:
    """The identity of one file with its sidecars. It is also a key for caches of what the file holds."""
    return Stamp(file, file_status(file), file.name, _sidecar_stamps)


def _matters(found: Stamp) -> bool:
    """Merely looking at a file in QGIS leaves statistics, or an empty log, beside it."""
    if found.name.endswith(AUXILIARY):
        return bool(found.digest)
    return not found.name.endswith("-shm") and not (found.name.endswith("-wal") and not found.status.size)


def _sidecar_stamps(file: Location) -> Iterable[Stamp]:
    return filter(_matters, (Stamp(other, file_status(other), other.name) for other in sidecars(file)))


def _file_behind(source: Location) -> Location | None:
    """The file that GDAL's name for a source stands for, such as the archive of ``/vsizip/a.zip/b.tif``."""
    if not isinstance(source, Path) or source.is_file():
        return source if source.is_file() else None
    name = re.sub(r'^\w+:"(.*)":.*|^\w\w+:([^:]+):.*', r"\1\2", str(source))
    name = re.sub(r"^(/vsi(zip|tar|gzip)/)+", "", name).replace("{", "").replace("}", "")
    remote = re.fullmatch(r"/?(vsis3|vsigs|vsiaz)/(.*)|/?vsicurl/(https?):/+(.*)", name)
    url = remote and parse_url(f"{remote[3] or _GDAL_SCHEMES[remote[1]]}://{remote[2] or remote[4]}")
    for location in [url] if url else [Path(name), Path(os.sep, name)]:
        while location != location.parent and not location.exists():
            location = location.parent
        if location.is_file():
            return location
    return None


def _sources(file: Location) -> list[Location]:
    find_sources = SOURCE_FINDERS.get(file.suffix.lower())
    found = map(_file_behind, find_sources(file) if find_sources else ())
    return [source for source in dict.fromkeys(found) if source and source.absolute() != file.absolute()]


def _everything_behind(file: Location) -> Iterator[Stamp]:
    """A file's sidecars and, at any depth, its sources with theirs."""
    yield from _sidecar_stamps(file)
    seen, level = {file}, [file]
    for _ in range(DEEPEST_SOURCE):
        level = [source for parent in level for source in _sources(parent) if source not in seen]
        seen.update(level)
        yield from map(stamp, level)


def input_identity(location: Location) -> tuple[Stamp, ...]:
    """The stamps of every file that is read for an input: a folder's files, or a file with its sidecars and sources."""
    if location.is_dir():
        return tuple(filter(_matters, _folder_stamps(location)))
    if not location.is_file():
        return ()
    others = beside(location, SHAPEFILE_TABLES) if location.suffix.lower() == ".shp" else _sources(location)
    others = [other for other in others if not other.name.endswith(AUXILIARY)]
    return stamp(location), *(Stamp(other, file_status(other), other.name, _everything_behind) for other in others)


def _folder_stamps(folder: Location) -> Iterator[Stamp]:
    store = store_of(folder)
    for current, names in store.walk(folder):
        within = current.relative_to(folder)
        for name in names:
            status = store.status(current / name)
            if name != MANIFEST and status:  # a link may lead nowhere
                has_sources = os.path.splitext(name)[1].lower() in SOURCE_FINDERS  # noqa: PTH122
                companions = _everything_behind if has_sources else None
                yield Stamp(current / name, status, (within / name).as_posix(), companions)


def read_digests(stamps: Sequence[Stamp]) -> None:
    """Work out the digests of many files and their companions, several at a time."""
    try:
        everything = [each for found in stamps for each in found.with_companions()]
        unread = [found for found in everything if found.known_digest is None and not found._read]
        size = sum(found.status.size for found in unread)
        if size > NOTICEABLE_BYTES:
            inform(f"Reading {size / 1e9:,.0f} GB of new inputs once, so that later runs can tell if they change.")
        if size < 1 << 26:
            for found in unread:
                found.digest  # noqa: B018 (it is kept)
        else:
            with ThreadPoolExecutor(READING_THREADS) as pool:
                list(pool.map(lambda found: found.digest, unread))
    except OSError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{error.filename} cannot be read: {error.strerror}. Mend that and run again.") from None
