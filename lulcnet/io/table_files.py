"""The bytes of a table, which may be gzipped or lie in a zip archive."""

import gzip
import io
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.settings.limits import MAX_TABLE_BYTES, check_limit
from lulcnet.storage.locations import Location, file_size

_ZIPPED_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm")


def table_members(names: list[str]) -> list[str]:
    """The tables among the members of an archive. A ``.txt`` file there is usually a read-me."""
    return [name for name in names if name.lower().endswith(_ZIPPED_SUFFIXES) and PurePosixPath(name).name[0] != "."]


def table_bytes(path: Location, member: str | None = None) -> bytes:
    """The content of a file, or of `member` or the only table in an archive."""
    check_limit(path, file_size(path), MAX_TABLE_BYTES, "bytes", "Save it as Parquet.")
    if path.suffix.lower() not in (".gz", ".zip"):
        return path.read_bytes()
    try:
        with path.open("rb") as file:
            if path.suffix.lower() == ".gz":
                data = read_unpacked(gzip.GzipFile(fileobj=file), path)
            else:
                archive = zipfile.ZipFile(file)
                data = read_unpacked(archive.open(member or _only_table(archive.namelist(), path)), path)
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Download or pack it again.") from None
    return data


def read_unpacked(stream: Any, path: Location) -> bytes:
    """All of a stream whose length is not known, or cannot be trusted."""
    data = io.BytesIO()
    while data.write(stream.read(1 << 22)):
        check_limit(path, data.tell(), MAX_TABLE_BYTES, "bytes or more once unpacked", "Save it as Parquet.")
    return data.getvalue()


def _only_table(names: list[str], path: Location) -> str:
    members = table_members(names)
    if len(members) != 1:
        raise InputError(f"{path} holds {len(members)} tables ({join_names(members or names)}). Zip just one.")
    return members[0]
