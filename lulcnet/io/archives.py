"""A scene's files, loose or inside a ``.tar`` or ``.tar.gz``.

Nothing is unpacked. A member is a span of its archive, and its name never becomes a path.
"""

import io
import tarfile
import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, BinaryIO

from rasterio.windows import Window

from lulcnet.io.tiff_layout import Read, read_layout, sparse_copy
from lulcnet.provenance.identity import Stamp, stamp
from lulcnet.storage.locations import Location, file_size, gdal_name

ARCHIVE_SUFFIXES = (".tar", ".tar.gz", ".tgz")
MAX_MEMBERS = 100_000
MARK_SPACING = 1 << 24
_GZIP, _INPUT, _OUTPUT = 31, 1 << 16, 1 << 20


@dataclass
class _Marks:
    """Places in a gzip file from which decompression can go on, so that a seek need not start over."""

    places: list[tuple[int, int, Any]] = field(default_factory=lambda: [(0, 0, zlib.decompressobj(_GZIP))])
    """The position in the contents, the position in the file, and the decompressor's state."""
    lock: threading.Lock = field(default_factory=threading.Lock)


@lru_cache(maxsize=256)
def _marks(archive: Stamp) -> _Marks:
    return _Marks()


class _Gzip(io.RawIOBase):
    """The contents of a gzip file, with quick seeks."""

    def __init__(self, file: BinaryIO, marks: _Marks) -> None:
        self._file, self._marks, self._wanted = file, marks, 0
        self._resume(marks.places[0])

    def _resume(self, place: tuple[int, int, Any]) -> None:
        self._position, self._state, self._input = place[0], place[2].copy(), b""
        self._file.seek(place[1])

    def _more(self, most: int) -> bytes:
        while True:
            self._input = self._input or self._file.read(_INPUT)
            if self._state.eof:
                if not self._input.strip(b"\0"):
                    return b""
                self._state = zlib.decompressobj(_GZIP)  # parallel compressors write several streams
            is_last = not self._input
            data: bytes = self._state.decompress(self._input, min(most, _OUTPUT))
            self._input = self._state.unused_data if self._state.eof else self._state.unconsumed_tail
            self._position += len(data)
            with self._marks.lock:
                if self._position >= self._marks.places[-1][0] + MARK_SPACING and not self._state.eof:
                    place = self._position, self._file.tell() - len(self._input), self._state.copy()
                    self._marks.places.append(place)
            if data:
                return data
            if is_last and not self._state.eof:
                raise EOFError("it is cut short")

    def seek(self, offset: int, whence: int = 0) -> int:
        self._wanted = offset
        return offset

    def tell(self) -> int:
        return self._wanted

    def read(self, size: int = -1) -> bytes:
        places = self._marks.places
        nearest = places[bisect_right(places, self._wanted, key=lambda place: place[0]) - 1]
        if not nearest[0] <= self._position <= self._wanted:
            self._resume(nearest)
        while self._position < self._wanted and self._more(self._wanted - self._position):
            pass
        parts, end = [], self._wanted + size
        while self._wanted <= self._position < end and (data := self._more(end - self._position)):
            parts.append(data)
        self._wanted += sum(map(len, parts))
        return b"".join(parts)


@contextmanager
def _contents(path: Location, is_compressed: bool) -> Iterator[Any]:
    with path.open("rb") as file:
        try:
            yield _Gzip(file, _marks(stamp(path))) if is_compressed else file
        except (zlib.error, EOFError, tarfile.TarError) as error:
            raise ValueError(f"the archive is cut short or damaged: {error}") from None


@dataclass(frozen=True)
class SceneFile:
    path: Location
    """The file itself, or its archive."""
    member: str = ""
    start: int = 0
    length: int = 0
    is_compressed: bool = False

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        return self.member.replace("\\", "/").rpartition("/")[2] if self.member else self.path.name

    @property
    def is_archive(self) -> bool:
        return not self.member and self.name.lower().endswith(ARCHIVE_SUFFIXES)

    @property
    def size(self) -> int:
        return self.length if self.member else file_size(self.path)

    @contextmanager
    def reader(self) -> Iterator[Read]:
        size = self.size
        with _contents(self.path, self.is_compressed) as stream:

            def read(offset: int, length: int) -> bytes:
                stream.seek(self.start + offset)
                return bytes(stream.read(max(min(length, size - offset), 0)))

            yield read

    @contextmanager
    def for_gdal(self, window: Window | None) -> Iterator[Location | str]:
        """A name under which GDAL can open this raster and read the window."""
        if self.is_compressed:  # GDAL's own /vsigzip/ would decompress from the start at each open
            with self.reader() as read, sparse_copy(read, self.length, read_layout(read, self.length), window) as path:
                yield path
        else:
            yield f"/vsisubfile/{self.start}_{self.length},{gdal_name(self.path)}" if self.member else self.path


def list_archive(path: Location) -> list[SceneFile]:
    """Its regular files. ValueError if it is cut short or damaged."""
    with path.open("rb") as file:
        is_compressed = file.read(2) == b"\x1f\x8b"  # browsers decompress downloads and keep the name
    with _contents(path, is_compressed) as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
        files = []
        for count, member in enumerate(archive):
            if count == MAX_MEMBERS:
                raise ValueError(f"the archive has more than {MAX_MEMBERS:,} members")
            if member.isreg() and not member.issparse():
                files.append(SceneFile(path, member.name, member.offset_data, member.size, is_compressed))
        # tarfile takes a cut or damaged header for the end, and would lose the later members silently.
        stream.seek(archive.offset)
        if stream.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
            raise EOFError("it has no end mark")
        while is_compressed and stream.read(_OUTPUT):  # to the checksum
            pass
    return files
