"""The log of a run under way, in which each entry is written before the files that it describes get their names."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from lulcnet.outputs.atomic import WORK_FOLDER, reporting_write_errors
from lulcnet.storage.locations import Location, Url
from lulcnet.storage.objects import object_store_of

UPLOADS_AT_ONCE = 16


class AppendedLog:
    """One file on a disk, with a line for each entry."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / WORK_FOLDER / "journal.jsonl"

    def entries(self) -> Iterator[bytes]:
        return iter(self._path.read_bytes().splitlines() if self._path.is_file() else ())

    def add(self, entry: str, then: Callable[[], None]) -> None:
        with reporting_write_errors(self._path), self._path.open("a", encoding="utf-8") as log:
            log.write(f"\n{entry}")
        then()

    def wait(self) -> None:
        """Nothing is ever under way."""

    def clear(self) -> None:
        with reporting_write_errors(self._path):
            self._path.unlink(missing_ok=True)


class ObjectLog:
    """A numbered object for each entry, since objects cannot grow. Many entries and their files go up at once."""

    def __init__(self, folder: Url) -> None:
        self._folder, self._store = folder / WORK_FOLDER / "journal", object_store_of(folder)
        self._files = sorted(self._store.files_under(self._folder))
        self._count = max((int(file.stem) for file in self._files if file.stem.isdecimal()), default=0)
        self._pool = ThreadPoolExecutor(UPLOADS_AT_ONCE, "upload")
        self._under_way: deque[Future[None]] = deque()

    def entries(self) -> Iterator[bytes]:
        return (found[0] for found in self._pool.map(self._store.read_fresh, self._files) if found)

    def add(self, entry: str, then: Callable[[], None]) -> None:
        self._count += 1
        file, data = self._folder / f"{self._count:012}.json", entry.encode()
        self._files.append(file)

        def upload() -> None:
            self._store.write(file, data, len(data))
            then()

        while self._under_way and (self._under_way[0].done() or len(self._under_way) >= 2 * UPLOADS_AT_ONCE):
            self._under_way.popleft().result()
        self._under_way.append(self._pool.submit(upload))

    def wait(self) -> None:
        """Until all uploads have ended, also when one has failed: none may outlast the lock."""
        errors = [upload.exception() for upload in self._under_way]
        self._under_way.clear()
        for error in filter(None, errors):
            raise error

    def clear(self) -> None:
        # The oldest go first: what a kill leaves must not undo what came after it.
        for start in range(0, len(self._files), 1000):
            self._store.remove(self._files[start : start + 1000])
        self._files = []


def log_of(folder: Location) -> AppendedLog | ObjectLog:
    return AppendedLog(folder) if isinstance(folder, Path) else ObjectLog(folder)
