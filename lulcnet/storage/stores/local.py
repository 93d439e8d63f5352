"""The local disk, and drives that are mounted on it."""

import glob
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from lulcnet.errors import InputError
from lulcnet.storage.locations import LOCAL, FileStatus, Store, register_store


@register_store
class LocalStore(Store):
    scheme = LOCAL
    can_hold_results = True

    def status(self, location: Path) -> FileStatus | None:
        try:
            status = location.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        serial = status.st_ino, status.st_ctime_ns
        return FileStatus(status.st_size, status.st_mtime_ns, stat.S_ISDIR(status.st_mode), serial)

    def list_names(self, folder: Path) -> list[str]:
        return [path.name for path in folder.iterdir()]

    def files_among(self, folder: Path, names: Iterable[str]) -> list[str]:
        prefix = f"{folder}{os.sep}"
        return [name for name in names if os.path.isfile(prefix + name)]  # noqa: PTH113 (several times as fast)

    def open(self, location: Path) -> BinaryIO:
        return location.open("rb")

    def read_range(self, location: Path, offset: int, length: int) -> bytes:
        with location.open("rb", buffering=0 if length < 1 << 30 else -1) as file:  # one system call reads 2 GB at most
            file.seek(offset)
            return file.read(length)

    def gdal_name(self, location: Path) -> str:
        return str(location.absolute())  # or rasterio would take a folder named like "zip:" for a URL

    def commit(self, staged: Path, location: Path) -> None:
        location.parent.mkdir(parents=True, exist_ok=True)
        staged.replace(location)

    def walk(self, folder: Path) -> Iterator[tuple[Path, list[str]]]:
        """Links are followed, but no folder is visited twice."""
        visited = set()
        for current, folders, names in os.walk(folder, followlinks=True, onerror=_refuse_unlisted):
            real = os.path.realpath(current)
            if real in visited:
                folders.clear()
                continue
            visited.add(real)
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            yield Path(current), sorted(name for name in names if not name.startswith("."))

    def glob(self, pattern: Path) -> list[Path]:
        # Brackets in the folders that do exist are part of their names.
        root = next((parent for parent in pattern.parents if parent.is_dir()), Path())
        names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        return [root / name for name in names]


def _refuse_unlisted(error: OSError) -> None:
    if isinstance(error, PermissionError) and Path(error.filename).name != "lost+found":
        raise InputError(f"{error.filename} cannot be listed: {error.strerror}. Allow it, or name other folders.")
