"""Files on web servers. They can be read, but not listed or written."""

import os
import re
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path
from typing import Any

from lulcnet.storage import clients
from lulcnet.storage.gdal_settings import clear_gdal_cache, configure_gdal
from lulcnet.storage.locations import FileStatus, Store, StoreError, Url, register_store
from lulcnet.storage.secrets import keep_queries_out_of_logs

CONNECTIONS = 128
TIMEOUT_SECONDS = 60
BUSY = (408, 429, 500, 502, 503, 504)
MISSING = (404, 410)
_FILE_NAME = re.compile(r"/.*\.[a-z][a-z0-9]*$", re.IGNORECASE)


@lru_cache(maxsize=1)
def _session(process: int) -> Any:
    import requests

    keep_queries_out_of_logs()
    session = requests.Session()
    for prefix in ("http://", "https://"):
        session.mount(prefix, requests.adapters.HTTPAdapter(pool_maxsize=CONNECTIONS))
    return session


def _get(location: Url, offset: int, length: int) -> tuple[Any, bytes]:
    """The answer to a request for a range, and its bytes. A signed address often allows GET but not HEAD."""
    import requests

    headers = {"Range": f"bytes={offset}-{offset + length - 1}", "Accept-Encoding": "identity"}
    for attempt in range(clients.MAX_RETRIES + 1):
        wait = min(0.1 * 2**attempt, 30)
        try:
            session = _session(os.getpid())
            with session.get(location.full, headers=headers, timeout=TIMEOUT_SECONDS, stream=True) as answer:
                if answer.status_code == 200:  # the server ignores ranges, and sends the file from its start
                    return answer, _start_of(answer, offset + length)[offset:]
                if answer.status_code not in BUSY:
                    return answer, answer.content
                cause, asked = f"HTTP {answer.status_code}", answer.headers.get("Retry-After", "")
                wait = max(wait, min(int(asked), 120)) if asked.isdecimal() else wait
        except requests.RequestException as error:
            cause = type(error).__name__  # its text quotes the query
            if isinstance(error, requests.exceptions.SSLError | ValueError):
                break
        if attempt < clients.MAX_RETRIES:
            time.sleep(wait)
    raise StoreError(f"{location} cannot be reached ({cause}). Check the address and the network, and run again.")


def _start_of(answer: Any, length: int) -> bytes:
    data = bytearray()
    for chunk in answer.iter_content(1 << 16):
        data += chunk
        if len(data) >= length:
            break
    return bytes(data[:length])


def _refusal(location: Url, answer: Any) -> StoreError:
    return StoreError(
        f"{location} is refused by its server (HTTP {answer.status_code}). If the address is signed, sign it again."
    )


@register_store
class SecureWebStore(Store):
    scheme = "https"
    read_ahead = 1 << 18

    def __init__(self) -> None:
        self._statuses: dict[Url, FileStatus | None] = {}
        self._is_in_gdal = False

    def forget_statuses(self) -> None:
        self._statuses = {}

    def refresh(self) -> None:
        self.forget_statuses()
        if self._is_in_gdal:
            clear_gdal_cache()

    def status(self, location: Url) -> FileStatus | None:
        if not _FILE_NAME.search(location.path):  # a service such as a STAC API, which is not asked
            return FileStatus(0, "", is_folder=True)
        statuses = self._statuses
        if location not in statuses:
            statuses[location] = self._ask_status(location)
        return statuses[location]

    def _ask_status(self, location: Url) -> FileStatus | None:
        answer, _ = _get(location, 0, 1)
        if answer.status_code in MISSING:
            return None
        if answer.status_code not in (200, 206, 416):
            raise _refusal(location, answer)
        headers = answer.headers
        size = headers.get("Content-Range", "").rpartition("/")[2] or headers.get("Content-Length", "")
        version = headers.get("ETag") or headers.get("Last-Modified") or ""
        if answer.status_code == 416:
            return FileStatus(0, version)
        return FileStatus(int(size) if size.isdecimal() else len(_get(location, 0, 1 << 40)[1]), version)

    def files_among(self, folder: Url, names: Iterable[str]) -> list[str]:
        """All at once. A signature for one file makes the server refuse the others, which then count as absent."""

        def is_file(name: str) -> bool:
            try:
                return (folder / name).is_file()
            except StoreError as error:
                if "is refused" not in str(error):
                    raise
                return False

        names = list(names)
        with ThreadPoolExecutor(16) as pool:
            return [name for name, found in zip(names, pool.map(is_file, names), strict=True) if found]

    def list_names(self, folder: Url) -> list[str]:
        raise StoreError(f"{folder} cannot be listed, as it is a web address. Name each file.")

    def glob(self, pattern: Url) -> list[Url]:
        return [pattern] if pattern.exists() else []

    def read_range(self, location: Url, offset: int, length: int) -> bytes:
        if length <= 0:
            return b""
        answer, data = _get(location, offset, length)
        if answer.status_code in MISSING:
            raise FileNotFoundError(2, "No such file or directory", str(location))
        if answer.status_code not in (200, 206, 416):
            raise _refusal(location, answer)
        return b"" if answer.status_code == 416 else data

    def gdal_name(self, location: Url) -> str:
        keep_queries_out_of_logs()
        configure_gdal({})
        self._is_in_gdal = True
        return f"/vsicurl/{location.full}"

    def commit(self, staged: Path, location: Url) -> None:
        raise StoreError(f"{location} cannot be written, as it is a web address.")


@register_store
class WebStore(SecureWebStore):
    scheme = "http"
