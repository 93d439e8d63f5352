"""A path or a URL, and the protocol of the stores behind them.

Code that reads users' files takes a `Location`. It uses only the methods that `Path` and `Url` share, which mypy
checks, and asks `store_of` for anything else.
"""

import io
import posixpath
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO, Literal, NamedTuple, Self, TypeAlias, TypeVar
from urllib.parse import urlsplit

from lulcnet.errors import InputError
from lulcnet.registry import Registry
from lulcnet.storage.local_copies import local_copy
from lulcnet.storage.range_reader import RangeReader

LOCAL = "file"
_URL = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+)://(.*)", re.DOTALL)


class FileStatus(NamedTuple):
    size: int
    version: int | str
    """Changes whenever the file does: a modification time, or an ETag."""
    is_folder: bool = False
    serial: tuple[int, ...] = ()
    """On a local disk, the inode and its time of change, which differ even after an edit that keeps the times."""


class StoreError(InputError, OSError):
    """A store failed, after any retries. It reaches the user as one line, unless a handler of OSError says more."""

    @property
    def strerror(self) -> str:  # type: ignore[override]
        return str(self).rstrip(".")


@dataclass(frozen=True, order=True)
class Url:
    """A file or folder in a store other than the local disk, with the part of `Path`'s interface that lulcnet uses."""

    scheme: str
    path: str
    """What follows ``://``, such as ``bucket/folder/file.tif``."""
    query: str = field(default="", compare=False, repr=False)
    """What follows the ``?`` of a web address. It may be a signature, so it is never shown or stored."""

    def __str__(self) -> str:
        return f"{self.scheme}://{self.path}"

    @property
    def full(self) -> str:
        """The address with its query, for requests only."""
        return f"{self}?{self.query}" if self.query else str(self)

    def __fspath__(self) -> str:
        """A temporary copy, for libraries that read only local files."""
        status = file_status(self)
        if status.is_folder:
            raise StoreError(f"{self} is a folder, and only a file can be read here. Copy it to a local folder.")
        return local_copy((self, status), self.name, lambda: self.open("rb"))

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

    def with_suffix(self, suffix: str) -> Self:
        return self.with_name(self.stem + suffix)

    def as_posix(self) -> str:
        return str(self)

    def is_relative_to(self, folder: "Location") -> bool:
        return f"{self}/".startswith(f"{folder}/")

    def relative_to(self, folder: "Location") -> PurePosixPath:
        return PurePosixPath(str(self)).relative_to(str(folder))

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

    def glob(self, pattern: str) -> Iterator[Self]:
        return iter(store_of(self).glob(self / pattern))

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
    can_hold_results = False
    """Whether ``out=`` may name it, which needs a lock and a journal there."""
    read_ahead = io.DEFAULT_BUFFER_SIZE
    """The least that `open` reads at a time."""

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
        reader = RangeReader(partial(self.read_range, location), file_size(location))
        return io.BufferedReader(reader, self.read_ahead)

    def files_among(self, folder: Any, names: Iterable[str]) -> list[str]:
        """Which of these names are files in a folder."""
        return [name for name in names if (folder / name).is_file()]

    def forget_statuses(self) -> None:  # noqa: B027 (most stores remember nothing)
        """Forget which files there are, since others may have changed them."""

    def refresh(self) -> None:
        """Forget everything, as at the start of a command."""
        self.forget_statuses()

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
        if pattern.name == "**":
            return [inner for folder in folders for inner, _ in self.walk(folder)]
        return [child for folder in folders for child in folder.iterdir() if fnmatchcase(child.name, pattern.name)]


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
    if scheme == LOCAL:
        return Path(match[2])
    if "@" in match[2].partition("/")[0]:
        host = match[2].partition("/")[0].rpartition("@")[2]
        raise InputError(f"The address of {host} holds a user name. Give credentials in the environment or ~/.netrc.")
    if scheme in ("http", "https"):
        parts = urlsplit(text)
        return Url(scheme, (parts.netloc + parts.path).rstrip("/"), parts.query)
    return Url(scheme, match[2].rstrip("/"))


def refresh_stores() -> None:
    """Stores remember listings for a while. A command starts with none, and so sees the files as they are."""
    for store in STORES.values():
        store.refresh()


def file_status(location: Location) -> FileStatus:
    status = store_of(location).status(location)
    if status is None:
        raise FileNotFoundError(2, "No such file or directory", str(location))
    return status


def file_size(location: Location) -> int:
    return file_status(location).size


def gdal_name(location: Location) -> str:
    return store_of(location).gdal_name(location)


def is_within(location: Location, folder: Location) -> bool:
    """Whether a location is a folder or lies under it, however either is spelt."""
    return type(location) is type(folder) and location.resolve().is_relative_to(folder.resolve())
