"""One request for a range of bytes, over HTTP or from S3. No library's error is passed on, as it may show a token."""

import datetime
import re
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any
from urllib.parse import unquote, urlsplit

from lulcnet.catalogs import retries
from lulcnet.catalogs.retries import TransientError
from lulcnet.io.range_requests import Buffer
from lulcnet.storage.clients import s3_client
from lulcnet.storage.secrets import keep_queries_out_of_logs

LOGIN = 302
"""The status that stands for any redirect to a login."""
_sessions = threading.local()


@dataclass(frozen=True)
class Answer:
    status: int
    """206 with the bytes that were asked for, or 200 with the whole file."""
    body: Buffer = b""
    size: int = 0
    """Of the whole file."""
    headers: Mapping[str, str] = field(default_factory=dict)


def _from_store(store: Any, key: str, offset: int, length: int) -> Answer | None:
    """None if the request failed with no status."""
    from obstore import exceptions

    try:
        result = store.get(key, options={"range": (offset, offset + length)})
        size = result.meta["size"]
        return Answer(206, memoryview(result.bytes()), size)  # a copy would cost as much as the request
    except (exceptions.BaseError, OSError, ValueError) as error:
        status = re.search(r"status code: (\d{3})", str(error))
        return Answer(int(status[1])) if status else None


@lru_cache(maxsize=16)
def _web_store(root: str) -> Any:
    from obstore.store import HTTPStore

    silence, whole = (datetime.timedelta(seconds=factor * retries.TIMEOUT) for factor in (1, 30))
    options: Any = {"allow_http": True, "connect_timeout": silence, "read_timeout": silence, "timeout": whole}
    return HTTPStore.from_url(root, client_options=options, retry_config={"max_retries": 0})


def from_web_store(href: str, token: str, offset: int, length: int) -> Answer | None:
    """The quick way, which does not hold Python's lock. None if the server is not a plain store of files."""
    parts = urlsplit(href)
    if parts.query or parts.username or "//" in parts.path:
        return None
    store = _web_store(f"{parts.scheme}://{parts.netloc}/{'?' * bool(token)}{token}")
    answer = _from_store(store, unquote(parts.path).lstrip("/"), offset, length)
    return None if answer is None or answer.status == 401 else answer


def from_any_server(href: str, token: str, offset: int, length: int, largest: int) -> Answer:
    """The way that follows a login with ``~/.netrc``, and takes a whole file from a server that ignores ranges."""
    import requests

    if not hasattr(_sessions, "session"):
        keep_queries_out_of_logs()
        _sessions.session = requests.Session()
    address = f"{href}{'&' if '?' in href else '?'}{token}" if token else href
    headers = {"Range": f"bytes={offset}-{offset + length - 1}", "Accept-Encoding": "identity"}
    try:
        with _sessions.session.get(address, headers=headers, timeout=retries.TIMEOUT, stream=True) as response:
            is_page = "html" in response.headers.get("content-type", "")
            if response.history and is_page and response.status_code not in retries.BUSY_STATUSES:
                return Answer(LOGIN)
            body = bytearray()
            for part in response.iter_content(1 << 18):
                body += part
                if len(body) > max(largest, length):
                    raise ValueError("its server ignores range requests, and it is too large to take whole")
    except requests.TooManyRedirects:
        return Answer(LOGIN)
    except requests.RequestException as error:
        raise TransientError(f"did not answer ({type(error).__name__})") from None
    if response.status_code != 206:
        return Answer(response.status_code, bytes(body), len(body), response.headers)
    sent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("content-range", ""))
    if not sent or int(sent[1]) != offset:
        raise TransientError("sent other bytes than were asked for")
    return Answer(206, bytes(body), int(sent[2]))


def from_s3(href: str, region: str | None, requester_pays: bool, anonymous: bool, offset: int, length: int) -> Answer:
    parts = urlsplit(href)
    store = s3_client(parts.netloc, region=region, requester_pays=requester_pays, anonymous=anonymous, max_retries=0)
    answer = _from_store(store, parts.path[1:], offset, length)
    if answer is None:
        raise TransientError("did not answer")
    return answer
