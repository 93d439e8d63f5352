"""What S3, Google Cloud Storage and Azure have in common: objects in buckets, reached through obstore."""

import posixpath
import re
import threading
import time
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from lulcnet.storage.gdal_settings import clear_gdal_cache
from lulcnet.storage.locations import FileStatus, Store, StoreError, Url, store_of
from lulcnet.storage.secrets import without_secrets

LISTING_SECONDS = 60
"""For how long a listing answers questions about a folder's files."""
SINGLE_UPLOAD_BYTES = 32 << 20
LARGEST_COPY = 5 * 10**9
"""S3 copies no larger object by itself."""
FOLDER = FileStatus(0, "", is_folder=True)
_MEDIA_TYPES = {".html": "text/html; charset=utf-8", ".json": "application/json", ".png": "image/png"}
_MEDIA_TYPES |= {".css": "text/css", ".js": "text/javascript", ".csv": "text/csv", ".tif": "image/tiff"}


@dataclass
class _KnownFolder:
    entries: dict[str, FileStatus | None] = field(default_factory=dict)
    is_listed: bool = False
    """Whether the entries are all that the folder holds."""
    may_list: bool = True
    since: float = field(default_factory=time.monotonic)


def _status_of(found: Any) -> FileStatus:
    return FileStatus(found["size"], (found["e_tag"] or "").strip('"') or found["last_modified"].isoformat())


def _version_of(found: Any) -> dict[str, str]:
    """S3 and Azure compare ETags, and Google compares generations."""
    return {name: found[name] for name in ("e_tag", "version") if found[name]}


class ObjectStore(Store):
    can_hold_results = True
    read_ahead = 1 << 18
    gdal_prefix: str
    credentials_hint: str

    def __init__(self) -> None:
        self._clients: dict[str, Any] = {}
        self._folders: dict[Url, _KnownFolder] = {}
        self._written_to: set[Url] = set()
        self._listing = threading.RLock()

    @abstractmethod
    def connect(self, bucket: str) -> Any:
        """The obstore client of a bucket."""

    def forget_statuses(self) -> None:
        self._folders = {}

    def refresh(self) -> None:
        if self._clients:
            self._clients, self._folders = {}, {}
            clear_gdal_cache()

    @contextmanager
    def _request(self, location: Url) -> Iterator[tuple[Any, str]]:
        """A bucket's client and the key of a location. A missing object raises FileNotFoundError."""
        from obstore import exceptions

        bucket, _, key = location.path.partition("/")
        try:
            client = self._clients.get(bucket) or self._clients.setdefault(bucket, self.connect(bucket))
            yield client, key
        except (exceptions.NotFoundError, FileNotFoundError):
            raise FileNotFoundError(2, "No such file or directory", str(location)) from None
        except (exceptions.BaseError, OSError, ValueError) as error:
            if isinstance(error, StoreError):
                raise
            raise self._explained(location, error) from None

    def _explained(self, location: Url, error: Exception) -> StoreError:
        # The store's answer may quote the key's id and the signed request, so only its code is passed on.
        summary = str(error).partition("\n\nDebug source")[0]
        code = re.search(r"<Code>(\w+)</Code>|status code: (\d{3}[\w ]*)", summary)
        detail = re.search(r"<Code>(\w+)</Code>", summary)
        cause = (detail or code or [None, None, None])[1] or (code[2] if code else None)
        if cause == "NoSuchBucket":
            return StoreError(f"{location} cannot be reached, as its bucket does not exist. Check the name.")
        if re.search(r"PermissionDenied|Unauthenticated|\b40[13] [A-Z]", f"{type(error).__name__} {summary}"):
            return StoreError(f"{location} is refused by its store ({cause or 'forbidden'}). {self.credentials_hint}")
        cause = cause or without_secrets(summary.partition("\n")[0].partition("<")[0])[:300]
        return StoreError(f"{location} cannot be reached ({cause}). Check the address and the network, and run again.")

    def _known(self, folder: Url) -> _KnownFolder:
        known = self._folders.get(folder)
        if known is None or time.monotonic() - known.since > LISTING_SECONDS:
            known = self._folders[folder] = _KnownFolder()
        return known

    def _listed(self, folder: Url) -> _KnownFolder:
        with self._listing:  # so that no write is recorded between the listing and its being kept
            known = self._known(folder)
            if not known.is_listed:
                with self._request(folder) as (client, key):
                    found = client.list_with_delimiter(key or None)
                entries: dict[str, FileStatus | None] = {
                    posixpath.basename(item["path"]): _status_of(item)
                    for item in found["objects"]
                    if item["path"] != key  # a console's marker of a folder
                }
                entries |= {posixpath.basename(prefix): FOLDER for prefix in found["common_prefixes"]}
                known = self._folders[folder] = _KnownFolder(entries, is_listed=True)
            return known

    def status(self, location: Url) -> FileStatus | None:
        """The second question about a folder's files lists it, since there are usually many more to come."""
        if location.parent == location:
            return FOLDER
        known = self._known(location.parent)
        if not known.is_listed and location.name not in known.entries and known.entries and known.may_list:
            try:
                known = self._listed(location.parent)
            except (StoreError, FileNotFoundError):  # some buckets may be read but not listed
                known.may_list = False
        if not known.is_listed and location.name not in known.entries:
            known.entries.setdefault(location.name, self._ask_status(location, known.may_list))
        return known.entries.get(location.name)

    def _ask_status(self, location: Url, may_list: bool) -> FileStatus | None:
        try:
            with self._request(location) as (client, key):
                status = _status_of(client.head(key))
            if status.size:  # an empty object may be the marker of a folder
                return status
        except FileNotFoundError:
            status = None
        except StoreError:
            if may_list:
                raise
            return None  # S3 says "forbidden" of a missing object to those who may not list
        with suppress(FileNotFoundError):
            if may_list and any(self._listed(location).entries.values()):
                return FOLDER
        return status

    def list_names(self, folder: Url) -> list[str]:
        return [name for name, status in list(self._listed(folder).entries.items()) if status]

    def files_under(self, folder: Url) -> dict[Url, FileStatus]:
        """Every file at any depth, hidden ones too, from one fresh listing."""
        bucket = Url(self.scheme, folder.path.partition("/")[0])
        with self._request(folder) as (client, key):
            return {bucket / item["path"]: _status_of(item) for page in client.list(key or None) for item in page}

    def walk(self, folder: Url) -> Iterator[tuple[Url, list[str]]]:
        if not folder.is_dir():
            return
        with self._listing:
            found = {folder: _KnownFolder(is_listed=True)}
            for location, status in self.files_under(folder).items():
                while location != folder:
                    entries = found.setdefault(location.parent, _KnownFolder(is_listed=True)).entries
                    if entries.get(location.name) is not FOLDER:
                        entries[location.name] = status
                    location, status = location.parent, FOLDER
            self._folders |= found
        for inner in sorted(found, key=lambda inner: inner.path.split("/")):
            if not any(part.startswith(".") for part in inner.relative_to(folder).parts):
                entries = found[inner].entries
                yield inner, sorted(name for name in entries if entries[name] is not FOLDER and name[0] != ".")

    def read_range(self, location: Url, offset: int, length: int) -> bytes:
        if length <= 0:
            return b""
        try:
            with self._request(location) as (client, key):
                return bytes(client.get_range(key, start=offset, length=length))
        except StoreError as error:
            if "InvalidRange" in str(error) or "416" in str(error).partition("(")[2][:3]:
                return b""
            raise

    def gdal_name(self, location: Url) -> str:
        with self._request(location):  # connecting also sets up GDAL
            if location.parent in self._written_to:
                self._written_to.clear()
                clear_gdal_cache()
            return f"{self.gdal_prefix}/{location.path}"

    def _note(self, location: Url, status: FileStatus | None) -> None:
        with self._listing:
            self._written_to.add(location.parent)
            self._known(location.parent).entries[location.name] = status
            while status and location.parent.parent != location.parent:
                location = location.parent
                self._known(location.parent).entries[location.name] = FOLDER

    def write(self, location: Url, data: Any, size: int) -> None:
        """Upload bytes, a local file or a file object. The object appears whole, or not at all."""
        media_type = _MEDIA_TYPES.get(location.suffix)
        options = {"attributes": {"Content-Type": media_type}} if media_type else {}
        with self._request(location) as (client, key):
            answer = client.put(key, data, use_multipart=size > SINGLE_UPLOAD_BYTES, chunk_size=16 << 20, **options)
            status = FileStatus(size, answer["e_tag"].strip('"')) if answer["e_tag"] else _status_of(client.head(key))
        self._note(location, status)

    def commit(self, staged: Path, location: Url) -> None:
        self.write(location, staged, staged.stat().st_size)
        staged.unlink()

    def move(self, source: Url, target: Url) -> None:
        """Within one bucket, whose store copies the bytes itself."""
        with self._request(source) as (client, key):
            size, target_key = client.head(key)["size"], target.path.partition("/")[2]
            if size <= LARGEST_COPY:
                client.copy(key, target_key)
                self._note(target, _status_of(client.head(target_key)))
            else:
                self.write(target, self.open(source), size)
        self.remove([source])

    def remove(self, locations: Iterable[Url]) -> None:
        """Delete files of one bucket. Those that do not exist are passed over."""
        files: Sequence[Url] = list(locations)
        if files:
            with suppress(FileNotFoundError), self._request(files[0]) as (client, _):
                client.delete([file.path.partition("/")[2] for file in files])
        for file in files:
            self._note(file, None)

    def read_fresh(self, location: Url) -> tuple[bytes, Any, datetime] | None:
        """A small file as it is now: its bytes, its version for `write_if`, and its time by the store's clock."""
        with suppress(FileNotFoundError), self._request(location) as (client, key):
            answer = client.get(key)
            found = answer.meta
            return bytes(answer.bytes()), _version_of(found), found["last_modified"]
        return None

    def write_if(self, location: Url, data: bytes, version: Any) -> Any:
        """Write only over this version or, for None, only a new file. Returns the new version, or None if refused."""
        from obstore.exceptions import AlreadyExistsError, PreconditionError

        with self._request(location) as (client, key), suppress(AlreadyExistsError, PreconditionError):
            return _version_of(client.put(key, data, mode=version or "create"))
        return None


def object_store_of(location: Url) -> ObjectStore:
    store = store_of(location)
    assert isinstance(store, ObjectStore), f"{location.scheme}:// cannot hold results"
    return store
