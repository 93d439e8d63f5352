"""One short hash of all that a result depends on. An output folder keeps it beside each file.

The package's version is no part of it. A release that corrects a result adds a part to that job's fingerprint.
"""

import hashlib
import json
import re
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lulcnet.provenance.identity import Stamp, read_digests, stamp
from lulcnet.provenance.sidecars import AUXILIARY, overrides_raster
from lulcnet.settings.keys import to_json
from lulcnet.storage.locations import Location, Url

FIRST_RELEASE = "0.1.0"
MAX_REMEMBERED = 200_000
_FINGERPRINT = re.compile(r'"([0-9a-f]{20})"')


@dataclass(frozen=True)
class _Origin:
    """What a fingerprint was last made from in this process."""

    stamps: list[Stamp]
    locations: list[Location]
    nested: list[str]
    """The fingerprints among its parts."""
    first_release: str
    """What the first release would have made of the same parts."""


_origins: dict[str, _Origin] = {}
_lock = threading.Lock()


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _text(values: Any, spell: Callable[[Any], Any]) -> str:
    def default(value: Any) -> Any:
        if not isinstance(value, Stamp | Location):
            raise TypeError(f"a fingerprint cannot hold {value!r}")
        return spell(value)

    return json.dumps(values, sort_keys=True, default=default)


def fingerprint_of(*parts: Any) -> str:
    """A hash of settings, stamps and other JSON values.

    A stamp stands for its file's name and contents, and so does the path of a file. Any other path stands for its
    last name alone.
    """
    values = to_json(parts, keep=(Stamp, Path, Url))
    stamps: list[Stamp] = []
    locations: list[Location] = []
    files: dict[Location, Stamp] = {}

    def as_first_release(value: Stamp | Location) -> Any:
        if isinstance(value, Stamp):
            stamps.append(value)
            return str(value.file.resolve()), value.status.size, value.status.version
        locations.append(value)
        if value.is_file():
            stamps.append(files.setdefault(value, stamp(value)))
        return str(value.absolute())

    def by_contents(value: Stamp | Location) -> Any:
        found = value if isinstance(value, Stamp) else files.get(value)
        return [(each.name, each.digest) for each in found.with_companions()] if found else value.name

    earlier = _text([FIRST_RELEASE, values], as_first_release)
    read_digests(stamps)
    fingerprint = _hash(_text(values, by_contents))
    with _lock:
        nested = [found for found in _FINGERPRINT.findall(earlier) if found in _origins]
        earlier = _FINGERPRINT.sub(lambda found: f'"{_as_first_release(found[1])}"', earlier)
        _origins.pop(fingerprint, None)
        _origins[fingerprint] = _Origin(stamps, locations, nested, _hash(earlier))
        if len(_origins) > MAX_REMEMBERED:
            for oldest in list(_origins)[: MAX_REMEMBERED // 2]:
                del _origins[oldest]
    return fingerprint


def _as_first_release(fingerprint: str) -> str:
    return _origins[fingerprint].first_release if fingerprint in _origins else fingerprint


def _origins_of(fingerprint: str, seen: set[str]) -> Iterator[_Origin]:
    origin = _origins.get(fingerprint)
    if origin and fingerprint not in seen:
        seen.add(fingerprint)
        yield origin
        for nested in origin.nested:
            yield from _origins_of(nested, seen)


def stamps_in(fingerprint: str, seen: set[str] | None = None) -> list[Stamp]:
    """Every file that a fingerprint stands for, except through the fingerprints in `seen`, to which these are added."""
    origins = _origins_of(fingerprint, set() if seen is None else seen)
    return [each for origin in origins for found in origin.stamps for each in found.with_companions()]


def locations_in(fingerprint: str) -> list[Location]:
    return [location for origin in _origins_of(fingerprint, set()) for location in origin.locations]


def is_same_fingerprint(stored: Any, fingerprint: str, written: Any = None) -> bool:
    """Whether a stored fingerprint says the same as one that was just made.

    The first release knew a file by its path, size and time, so its results count while their inputs stay in place.
    It ignored sidecars, so none may be newer than `written`, the result's time in nanoseconds.
    """
    if stored == fingerprint or stored != _as_first_release(fingerprint):
        return bool(stored == fingerprint)
    stamps = (found for origin in _origins_of(fingerprint, set()) for found in origin.stamps)
    companions = (each for found in stamps for companion in found.companions for each in companion.with_companions())
    return not isinstance(written, int) or not any(_is_newer(companion, written) for companion in companions)


def _is_newer(companion: Stamp, written: int) -> bool:
    changed = companion.status.version
    if isinstance(changed, int) and changed <= written:
        return False
    return not companion.name.endswith(AUXILIARY) or overrides_raster(companion.file)
