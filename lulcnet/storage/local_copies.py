"""Temporary local files that stand in for remote ones. They are removed when the process ends."""

import atexit
import shutil
import tempfile
import threading
import uuid
from collections.abc import Callable, Hashable
from functools import cache
from pathlib import Path
from typing import BinaryIO

COPY_BYTES = 8 << 20

_copies: dict[Hashable, Path] = {}
_making_folder = threading.Lock()


@cache
def _folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="lulcnet-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def temporary_folder() -> Path:
    """This process's own folder under ``TMPDIR``."""
    with _making_folder:
        return _folder()


def local_copy(version: Hashable, name: str, open_source: Callable[[], BinaryIO]) -> str:
    """The path of a copy of a file. Each `version` of it is downloaded once."""
    if version not in _copies:
        path = temporary_folder() / uuid.uuid4().hex / name
        path.parent.mkdir(parents=True)
        with open_source() as source, path.open("wb") as copy:
            shutil.copyfileobj(source, copy, COPY_BYTES)
        _copies[version] = path
    return str(_copies[version])
