"""A family is the jobs of different runs that may share a folder, such as the years of one mosaic."""

import os
from collections.abc import Sequence
from pathlib import Path

from lulcnet.provenance.fingerprints import locations_in
from lulcnet.storage.locations import Location, parse_url, store_of


def sources_of(family: str, folder: Location) -> list[str]:
    """The paths in a family's fingerprint, from the output folder. The fingerprint has only their last names."""
    return [_from_folder(location.resolve(), folder.resolve()) for location in locations_in(family)]


def _from_folder(location: Location, folder: Location) -> str:
    if isinstance(location, Path) and isinstance(folder, Path) and location.anchor == folder.anchor:
        return Path(os.path.relpath(location, folder)).as_posix()
    return str(location)


def are_other_sources(earlier: Sequence[str], now: Sequence[str], folder: Location) -> bool:
    """Whether the earlier sources are still there, and others have taken their place. Otherwise they have moved."""
    return any(_exists(source, folder) for source in earlier if source not in now)


def _exists(source: str, folder: Location) -> bool:
    try:
        location = parse_url(source) or (Path(source) if Path(source).is_absolute() else folder.resolve() / source)
        return location.exists() or bool(store_of(location).glob(location))
    except (OSError, ValueError):
        return False
