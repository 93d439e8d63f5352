"""The identity of an input file or folder. Every check for an outdated result gets it from here."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

from lulcnet.storage.locations import Location, file_status, store_of

MANIFEST = "lulcnet.json"
"""An output folder's record of itself, which is no part of its contents."""
REPLACED_SUFFIXES = (".shx", ".dbf", ".prj", ".cpg", ".tfw", ".tifw", ".pgw", ".jgw", ".j2w", ".wld", ".hdr")
ADDED_SUFFIXES = (".aux.xml", ".msk")
"""The sidecars in which GDAL looks for a file's attributes, georeferencing, nodata and mask."""

Stamp: TypeAlias = tuple[str, int, int | str]
"""What tells one version of a file from the next: its full name, its size and its store's version of it."""

SOURCE_FINDERS: dict[str, Callable[[Location], Iterable[Location]]] = {}
"""By suffix, for formats that refer to other files: the function that lists those files."""


def stamp(file: Location) -> Stamp:
    status = file_status(file)
    return str(file.resolve()), status.size, status.version


def sidecars(file: Location) -> list[Location]:
    names = [file.stem + spelling for suffix in REPLACED_SUFFIXES for spelling in (suffix, suffix.upper())]
    names += [file.name + suffix for suffix in ADDED_SUFFIXES]
    candidates = (file.with_name(name) for name in names if name != file.name)
    return [candidate for candidate in candidates if candidate.is_file()]


def _files_in(folder: Location) -> Iterator[Location]:
    for current, names in store_of(folder).walk(folder):
        yield from (current / name for name in names if name != MANIFEST)


def input_identity(location: Location) -> tuple[Stamp, ...]:
    """The stamps of every file that is read for an input: a folder's files, or a file with its sidecars and sources."""
    files = list(_files_in(location)) if location.is_dir() else [location, *sidecars(location)]
    for file in list(files):
        find_sources = SOURCE_FINDERS.get(file.suffix.lower())
        if find_sources:
            files += find_sources(file)
    return tuple(stamp(file) for file in dict.fromkeys(files) if file.is_file())
