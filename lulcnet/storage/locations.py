"""A path or a URL, and the protocol of the stores behind them.

Code that reads users' files takes a `Location`. It uses only the methods that `Path` and `Url` share, which mypy
checks, and asks `store_of` for anything else.
"""

import io
import posixpath
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, Literal, NamedTuple, Self, TypeAlias, TypeVar

from lulcnet.errors import InputError
from lulcnet.registry import Registry

LOCAL = "file"
_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+)://(.*)", re.DOTALL)


class FileStatus(NamedTuple):
    size: int
    version: int | str
    """Changes whenever the file does: a modification time, or an ETag."""
    is_folder: bool = False


@dataclass(frozen=True, order=True)
class Url:
    """A file or folder in a store other than the local disk, with the part of `Path`'s interface that lulcnet uses."""

    scheme: str
    path: str
    """What follows ``://``, such as ``bucket/folder/file.tif``."""

    def __str__(self) -> str:
        return f"{self.scheme}://{self.path}"

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=posixpath.normpath(f"{self.path}/{name}"))

    @property
    def name(self) -> str:
        return posixpath.basename(self.path)

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.name).suffix

    @property
    def parent(self) -> Self:
        return replace(self, path=posixpath.dirname(self.path) or self.path)

    def with_name(self, name: str) -> Self:
        return self.parent / name

    def absolute(self) -> Self:
        return self

    def resolve(self) -> Self:
        return self

    def exists(self) -> bool:
        return store_of(self).status(self) is not None

    def is_dir(self) -> bool:
        status = store_of(self).status(self)
        return status is not None and status.is_folder

    def is_file(self) -> bool:
        status = store_of(self).status(self)
        return status is not None and not status.is_folder

    def iterdir(self) -> Iterator[Self]:
        return (self / name for name in store_of(self).list_names(self))

    def open(self, mode: Literal["rb"]) -> BinaryIO:
        return store_of(self).open(self)

    def read_bytes(self) -> bytes:
        return store_of(self).read_range(self, 0, file_size(self))

    def read_text(self, encoding: str) -> str:
        return self.read_bytes().decode(encoding)


Location: TypeAlias = Path | Url


class Store(ABC):
    """Files of one URL scheme. Write the five abstract methods, and decorate the class with `register_store`."""

    scheme: str

    @abstractmethod
    def status(self, location: Any) -> FileStatus | None:
        """None if there is no such file or folder."""

    @abstractmethod
    def list_names(self, folder: Any) -> list[str]:
        """The names of the files and folders that lie directly in a folder."""

    @abstractmethod
    def read_range(self, location: Any, offset: int, length: int) -> bytes:
        """So many bytes from an offset, or fewer at the end of the file. Raises OSError."""

    @abstractmethod
    def gdal_name(self, location: Any) -> str:
        """The name under which GDAL opens a file, such as ``/vsis3/bucket/file.tif``."""

    @abstractmethod
    def commit(self, staged: Path, location: Any) -> None:
        """Move a finished local file to its place. Readers see the old file or the new one, never a part."""

    def open(self, location: Any) -> BinaryIO:
        """A file to read and seek in."""
        return io.BufferedReader(_RangeReader(self, location))

    def walk(self, folder: Any) -> Iterator[tuple[Any, list[str]]]:
        """A folder and every folder under it, each with the sorted names of its files. Hidden ones are left out."""
        names = sorted(name for name in self.list_names(folder) if not name.startswith("."))
        folders = [name for name in names if (folder / name).is_dir()]
        yield folder, [name for name in names if name not in folders]
        for name in folders:
            yield from self.walk(folder / name)

    def glob(self, pattern: Any) -> list[Any]:
        """The files and folders that match a pattern."""
        if pattern.exists() or pattern.parent == pattern:
            return [pattern] if pattern.exists() else []
        folders = [folder for folder in self.glob(pattern.parent) if folder.is_dir()]
        return [child for folder in folders for child in folder.iterdir() if fnmatchcase(child.name, pattern.name)]


class _RangeReader(io.RawIOBase):
    def __init__(self, store: Store, location: Location) -> None:
        self._store, self._location = store, location
        self._size, self._position = file_size(location), 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        length = min(len(buffer), self._size - self._position)
        data = self._store.read_range(self._location, self._position, length) if length > 0 else b""
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)


STORES: Registry[Store] = Registry("storage/stores/[!_]*.py", "lulcnet.stores")
StoreClass = TypeVar("StoreClass", bound=type[Store])


def register_store(cls: StoreClass) -> StoreClass:
    """A class decorator, after which keys take URLs of the store's scheme."""
    STORES.register(cls.scheme, cls())
    return cls


def store_of(location: Location) -> Store:
    return STORES[location.scheme if isinstance(location, Url) else LOCAL]


def parse_url(text: str) -> Location | None:
    """The location that a URL names; None for text that is no URL."""
    match = _URL.fullmatch(text)
    if match is None:
        return None
    scheme = match[1].lower()
    if scheme not in STORES:
        raise InputError(f"{text} cannot be read, as lulcnet has no store for {scheme}://. Copy it to a local folder.")
    return Path(match[2]) if scheme == LOCAL else Url(scheme, match[2].rstrip("/"))


def file_status(location: Location) -> FileStatus:
    status = store_of(location).status(location)
    if status is None:
        raise FileNotFoundError(2, "No such file or directory", str(location))
    return status


def file_size(location: Location) -> int:
    return file_status(location).size


def gdal_name(location: Location) -> str:
    return store_of(location).gdal_name(location)


def is_within(location: Location, folder: Path) -> bool:
    """Whether a location is a local folder or lies under it, however either is spelt."""
    return isinstance(location, Path) and location.resolve().is_relative_to(folder.resolve())
