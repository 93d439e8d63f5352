"""Digests of files' contents. A large file is read once: its digest is then remembered, or is in a manifest."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from lulcnet.provenance import digest_cache
from lulcnet.storage.locations import FileStatus, Location, file_status

MANIFEST = "lulcnet.json"
"""An output folder's record of itself, which is no part of its contents."""
ALWAYS_READ_BYTES = 1 << 16
"""Reading so small a file costs no more than looking it up."""
DEEPEST_RESULT = 4
"""How many folders above a file its manifest may lie."""
_XXH3 = "xxh3:"
_CHUNK_BYTES = 1 << 20


@cache
def _xxh3() -> Callable[[], Any] | None:
    """XXH3 is as fast as a disk, and SHA-256 may be slower than all else that is done to a file."""
    try:
        from xxhash import xxh3_128
    except ImportError:
        return None
    return xxh3_128


def digest_of(file: Location, like: str = _XXH3) -> str:
    """Read a file and hash it. `like` is a stored digest whose algorithm to use: the first release's was SHA-256."""
    xxh3 = _xxh3() if like.startswith(_XXH3) else None
    hasher = xxh3() if xxh3 else hashlib.sha256()
    with file.open("rb") as stream:
        for chunk in iter(lambda: stream.read(_CHUNK_BYTES), b""):
            hasher.update(chunk)
    return f"{_XXH3}{hasher.hexdigest()}" if xxh3 else hasher.hexdigest()[:20]


def known_digest(file: Location, status: FileStatus) -> str | None:
    """The digest of a file as it is now, if that takes no reading. A remote file's is its store's own ETag."""
    if not isinstance(file, Path):
        return f"{status.size}:{status.version}" if status.version else None
    if status.size <= ALWAYS_READ_BYTES:
        return None
    real = file.resolve()
    remembered = digest_cache.look_up(real)
    if remembered.get(_state(status)):
        return remembered[_state(status)]
    if any(state.split()[:2] == _state(status).split()[:2] for state in remembered):
        return None  # it was written to and given its old time again, which a manifest cannot tell
    digest = _recorded_digest(real, status)
    if digest:
        digest_cache.remember(real, _state(status), digest)
    return digest


def read_digest(file: Location, status: FileStatus) -> str:
    """Read a file, and remember its digest if it is large."""
    started = time.time_ns()
    digest = digest_of(file)
    if isinstance(file, Path) and status.size > ALWAYS_READ_BYTES and file_status(file) == status:
        # A second write within one tick of the disk's clock would leave the same times.
        changed = status.serial[1]
        tick = 2_000_000_000 if changed % 1_000_000_000 == 0 else 20_000_000
        if started - changed > tick:
            digest_cache.remember(file.resolve(), _state(status), digest)
    return digest


def _state(status: FileStatus) -> str:
    return " ".join(map(str, (status.size, status.version, *status.serial, bool(_xxh3()))))


def _recorded_digest(file: Path, status: FileStatus) -> str | None:
    """What the manifest of the folder that lulcnet wrote the file into says, if the file has not changed since."""
    for folder in file.parents[:DEEPEST_RESULT]:
        with suppress(OSError, KeyError, TypeError):
            manifest = folder / MANIFEST
            record = _records(manifest, file_status(manifest))[file.relative_to(folder).as_posix()]
            digest = str(record["digest"])
            is_comparable = digest.startswith(_XXH3) == bool(_xxh3())
            return digest if is_comparable and record["stamp"] == [status.size, status.version] else None
    return None


@lru_cache(maxsize=8)
def _records(manifest: Path, status: FileStatus) -> Any:
    try:
        return json.loads(manifest.read_bytes())["files"]
    except (ValueError, RecursionError):
        return {}
