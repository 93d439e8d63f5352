"""Remembers the digests of large local files, in the user's cache folder. Losing it costs only reading them again."""

import os
import sqlite3
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

from lulcnet.messages import notice

FILE = "lulcnet/digests-1.sqlite"
"""Its name holds the version of its format."""
_MEMORY = ":memory:"

_lock = threading.Lock()
_unusable: set[str] = set()


def _path() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (never raises)
    path = str(Path(home, FILE))
    return _MEMORY if path in _unusable else path


@lru_cache(maxsize=2)
def _database(path: str, process: int) -> sqlite3.Connection:
    if path != _MEMORY:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path, timeout=10, isolation_level=None, check_same_thread=False)
    database.execute("PRAGMA synchronous = OFF")
    database.execute("CREATE TABLE IF NOT EXISTS digests (file BLOB PRIMARY KEY, state TEXT, digest TEXT)")
    return database


def _execute(statement: str, *values: str | bytes) -> list[Any]:
    with _lock:
        path = _path()
        try:
            return _database(path, os.getpid()).execute(statement, values).fetchall()
        except (sqlite3.Error, OSError) as error:
            _unusable.add(path)
            notice(
                f"{path} cannot be used ({error}), so each run reads its inputs whole to see whether they have "
                "changed. Delete it, or set XDG_CACHE_HOME to a folder that you can write to."
            )
            return []


def _keys(file: Path) -> tuple[bytes, bytes]:
    """The path outlasts a drive's being mounted again, and the inode outlasts a move of the folder."""
    status = file.stat()
    return os.fsencode(file), f"{status.st_dev} {status.st_ino} ".encode() + os.fsencode(file.name)


def look_up(file: Path) -> dict[str, str]:
    """The digests that are remembered of a file, by the state in which it was."""
    return dict(_execute("SELECT state, digest FROM digests WHERE file IN (?, ?)", *_keys(file)))


def remember(file: Path, state: str, digest: str) -> None:
    by_path, by_inode = _keys(file)
    _execute("REPLACE INTO digests VALUES (?, ?, ?), (?, ?, ?)", by_path, state, digest, by_inode, state, digest)
