"""A scene's files: loose or inside a ``.tar``, ``.tar.gz`` or ``.zip``, on the local disk or remote.

Nothing is unpacked. A member is a span of its archive, and its name never becomes a path.
"""

import re
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.io.decompression import Decompressed
from lulcnet.io.range_requests import RequestedRanges
from lulcnet.io.tiff_layout import Read, read_layout, sparse_copy
from lulcnet.provenance.identity import Stamp, stamp
from lulcnet.storage.locations import Location, file_size, file_status, gdal_name, store_of

ARCHIVE_SUFFIX = re.compile(r"\.(tar|tar\.gz|tgz|zip)$", re.IGNORECASE)
MAX_MEMBERS = 100_000
REMOTE_HEAD = 1 << 15
"""The first bytes of a remote file, which hold a COG's header. They are asked for once."""
_ZIP_HEADER = struct.Struct("<4s22xHH")
"""A member's signature, and the lengths of the name and the extra field that come before its data."""
_DAMAGE = (zlib.error, EOFError, tarfile.TarError, zipfile.BadZipFile, struct.error, NotImplementedError)


class ServiceError(InputError):
    """A service is busy, or refuses. That says nothing of a file, so no scene counts as broken for it."""


@contextmanager
def _contents(path: Location, is_compressed: bool, zip_start: int = 0) -> Iterator[Any]:
    with path.open("rb") as file:
        try:
            yield Decompressed(file, (path.absolute(), file_status(path)), zip_start) if is_compressed else file
        except _DAMAGE as error:
            raise ValueError(f"the archive is cut short or damaged: {error}") from None


@dataclass(frozen=True)
class SceneFile:
    """Its methods raise ValueError or OSError if the file is broken, and `ServiceError` if its server is."""

    path: Location
    """The file itself, or its archive."""
    member: str = ""
    start: int = 0
    length: int = 0
    is_compressed: bool = False
    zip_start: int = 0
    """Where the deflated data of a zip's member begin."""
    alias: str = ""
    """For a catalogue's asset, the name that ``fetch`` would give it."""

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        return self.alias or (self.member.replace("\\", "/").rpartition("/")[2] if self.member else self.path.name)

    @property
    def folder_names(self) -> list[str]:
        """The names of the folders around it, the nearest first. An archive counts as a folder."""
        inner = self.member.replace("\\", "/").split("/")[:-1]
        outer = str(self.path.absolute()).replace("\\", "/").split("/")
        archive = [ARCHIVE_SUFFIX.sub("", outer[-1])] if self.member else []
        return [*outer[:-1], *archive, *inner][::-1]

    @property
    def is_archive(self) -> bool:
        return not self.member and ARCHIVE_SUFFIX.search(self.name) is not None

    @property
    def is_zip(self) -> bool:
        """Whether it is a zip, or lies in one."""
        return self.path.name.lower().endswith(".zip")

    @property
    def is_remote(self) -> bool:
        return not isinstance(self.path, Path)

    @cached_property
    def _remote_size(self) -> int:
        return file_size(self.path)

    @cached_property
    def _remote_stamp(self) -> Stamp:
        return stamp(self.path)

    @property
    def size(self) -> int:
        if self.member:
            return self.length
        return self._remote_size if self.is_remote else file_size(self.path)

    @property
    def identity(self) -> tuple[Any, ...]:
        """The values that identify it in fingerprints."""
        return self._remote_stamp if self.is_remote else stamp(self.path), self.member

    def read_stored(self, offset: int, length: int) -> bytes:
        """Bytes of the file at `path`, with no cache and no decompression."""
        return store_of(self.path).read_range(self.path, offset, length)

    def read(self, offset: int, length: int) -> bytes:
        """So many bytes from an offset, or fewer at the end of the file. Any thread may call it."""
        if self.is_compressed:
            with self.reader() as read:
                return read(offset, length)
        if self.is_remote and offset + length <= REMOTE_HEAD:
            head: bytes = vars(self).get("_head") or self._read_within(0, REMOTE_HEAD)
            vars(self)["_head"] = head
            return head[offset : offset + length]
        return self._read_within(offset, length)

    def _read_within(self, offset: int, length: int) -> bytes:
        if self.member or (self.is_remote and offset):
            length = min(length, self.size - offset)
        return self.read_stored(self.start + offset, length) if length > 0 else b""

    def forget_head(self) -> None:
        """Free the first bytes of a remote file, once its header has been parsed."""
        vars(self).pop("_head", None)

    def request(self, spans: Iterable[tuple[int, int]]) -> Read:
        """A function that reads the file. If that is remote, these first and after-last bytes are asked for now."""
        return RequestedRanges(self.read, spans) if self.is_remote and not self.is_compressed else self.read

    @contextmanager
    def reader(self) -> Iterator[Read]:
        """A function that reads the file through one handle, for one thread."""
        if self.is_remote and not self.is_compressed:
            yield self.read
            return
        size = self.size
        with _contents(self.path, self.is_compressed, self.zip_start) as stream:

            def read(offset: int, length: int) -> bytes:
                stream.seek(self.start + offset)
                return bytes(stream.read(max(min(length, size - offset), 0)))

            yield read

    @contextmanager
    def for_gdal(self, window: Window | None) -> Iterator[Location | str]:
        """A name under which GDAL can open this raster and read the window."""
        is_tiff = not self.name.lower().endswith(".jp2")
        if is_tiff and (self.is_compressed or self.is_remote):
            # GDAL's own /vsigzip/ would decompress from the start at each open, and its messages would show tokens.
            with self.reader() as read:
                layout = read_layout(read, self.size)
                fetch = read if self.is_compressed else self.request(layout.spans(window))
                with sparse_copy(fetch, self.size, layout, window) as path:
                    yield path
        elif self.is_compressed:
            if not self.zip_start:
                raise ValueError("JPEG 2000 cannot be read inside a .tar.gz, so unpack the archive")
            yield f"/vsizip/{{{gdal_name(self.path)}}}/{self.member}"
        else:
            yield f"/vsisubfile/{self.start}_{self.length},{gdal_name(self.path)}" if self.member else self.path


def list_archive(path: Location) -> list[SceneFile]:
    """Its regular files. ValueError if it is cut short or damaged."""
    return _list_zip(path) if SceneFile(path).is_zip else _list_tar(path)


def _list_tar(path: Location) -> list[SceneFile]:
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
        while is_compressed and stream.read(1 << 20):  # to the checksum
            pass
    return files


def _list_zip(path: Location) -> list[SceneFile]:
    with _contents(path, is_compressed=False) as stream, zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    if len(members) > MAX_MEMBERS:
        raise ValueError(f"the archive has more than {MAX_MEMBERS:,} members")
    headers = [(member.header_offset, member.header_offset + _ZIP_HEADER.size) for member in members]
    read, files = SceneFile(path).request(headers), []
    for member in members:
        if member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is encrypted, or packed in an unusual way, so it must be unpacked first")
        header = read(member.header_offset, _ZIP_HEADER.size).ljust(_ZIP_HEADER.size)
        signature, name_length, extra_length = _ZIP_HEADER.unpack(header)
        if signature != b"PK\x03\x04":
            raise ValueError(f"the archive is damaged at {member.filename}")
        start = member.header_offset + _ZIP_HEADER.size + name_length + extra_length
        if member.compress_type == zipfile.ZIP_STORED:
            files.append(SceneFile(path, member.filename, start, member.file_size))
        else:
            files.append(SceneFile(path, member.filename, 0, member.file_size, is_compressed=True, zip_start=start))
    return files
