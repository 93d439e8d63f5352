"""Reads ranges of bytes from files on the web or in S3.

GDAL never sees an address. So every request is signed afresh, however long a file takes, and no token
reaches GDAL's messages.
"""

import logging
import re
import threading
import time
from collections.abc import Mapping
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from lulcnet.catalogs import search as catalogs
from lulcnet.errors import InputError
from lulcnet.sensors.stac_items import Asset

LONGEST_WAIT = 120
_LARGEST_WHOLE_FILE = 1 << 29
_QUERY = re.compile(r"\?\S+")
_sessions, _making_client = threading.local(), threading.Lock()


class _TransientError(Exception):
    """A failure that may not happen on another try."""

    def __init__(self, cause: str, wait: float = 0, is_refusal: bool = False) -> None:
        super().__init__(cause)
        self.wait, self.is_refusal = wait, is_refusal


def _hide_tokens(record: logging.LogRecord) -> bool:
    record.msg, record.args = _QUERY.sub("?…", record.getMessage()), None
    return True


for _name in ("connectionpool", "connection", "util.retry"):
    logging.getLogger(f"urllib3.{_name}").addFilter(_hide_tokens)


def _refusal(asset: Asset, cause: str) -> InputError:
    return InputError(
        f"{asset} {cause}. Earth Search and USGS keep scenes in a requester pays bucket, which needs your AWS "
        "credentials and bills you; catalog=planetary_computer is free."
    )


class RemoteFile:
    """`read` raises ValueError if this file is broken, and `InputError` if the service is."""

    def __init__(self, asset: Asset, retries: int) -> None:
        self._asset, self._retries = asset, retries
        self._whole: bytes | None = None
        """The whole file, if the server ignored the range that was asked for."""
        self.size = 0
        """Known after the first `read`."""

    def read(self, offset: int, length: int) -> bytes:
        attempt = 0
        while self._whole is None:
            try:
                return self._try(offset, length)
            except _TransientError as error:
                if attempt < (min(self._retries, 2) if error.is_refusal else self._retries):
                    time.sleep(min(max(error.wait, catalogs.BACKOFF * 2**attempt), LONGEST_WAIT))
                    attempt += 1
                elif error.is_refusal:
                    raise _refusal(self._asset, str(error)) from None
                else:
                    raise InputError(
                        f"{self._asset} {error}, {attempt + 1} times. Run again later: what has arrived is kept."
                    ) from None
        return self._whole[offset : offset + length]

    def _try(self, offset: int, length: int) -> bytes:
        scheme = urlsplit(self._asset.href).scheme
        if scheme not in ("http", "https", "s3"):
            raise ValueError("its address is neither on the web nor in S3")
        span = f"bytes={offset}-{offset + length - 1}"
        status, headers, body = (_from_s3 if scheme == "s3" else _from_web)(self._asset, span)
        if status in catalogs.RETRY_STATUSES:
            wait = headers.get("retry-after", "")
            raise _TransientError(f"answered {status}", float(wait) if wait.isdigit() else 0)
        if status in (401, 403):
            raise _refusal(self._asset, f"answered {status}")
        if status == 200:
            self._whole, self.size = body, len(body)
            return body[offset : offset + length]
        if status != 206:
            raise ValueError("it is empty or cut short" if status == 416 else f"the server answered {status}")
        sent = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", headers.get("content-range", ""))
        if not sent or int(sent[1]) != offset or len(body) != min(length, int(sent[2]) - offset):
            raise _TransientError("sent other bytes than were asked for")
        if self.size not in (0, int(sent[2])):
            raise ValueError("it changed while it was being read")
        self.size = int(sent[2])
        return body


_Answer = tuple[int, Mapping[str, str], bytes]


def _signed(href: str) -> str:
    import planetary_computer
    import requests

    try:
        return str(planetary_computer.sign_url(href))  # which leaves other hosts' addresses as they are
    except requests.HTTPError:  # a container that is not Planetary Computer's, and may be open
        return href
    except (requests.RequestException, ValueError) as error:  # after the SDK's own retries
        raise InputError(
            f"Planetary Computer gave no token ({type(error).__name__}). Run again later: what has arrived is kept."
        ) from None


def _from_web(asset: Asset, span: str) -> _Answer:
    import requests
    from planetary_computer.sas import TOKEN_CACHE

    if not hasattr(_sessions, "own"):
        _sessions.own = requests.Session()
    address, headers = _signed(asset.href), {"Range": span, "Accept-Encoding": "identity"}
    try:
        with _sessions.own.get(address, headers=headers, timeout=catalogs.TIMEOUT, stream=True) as response:
            if response.history and "html" in response.headers.get("content-type", ""):
                raise _refusal(asset, "redirects to a login")
            if response.status_code in (401, 403) and address != asset.href:
                TOKEN_CACHE.clear()  # the token may have expired on the way
                raise _TransientError(f"answered {response.status_code}", is_refusal=True)
            body = bytearray()
            for part in response.iter_content(1 << 18):
                body += part
                if len(body) > _LARGEST_WHOLE_FILE:
                    raise ValueError("its server ignores range requests, and it is too large to take whole")
            return response.status_code, response.headers, bytes(body)
    except requests.TooManyRedirects:
        raise _refusal(asset, "redirects to a login") from None
    except requests.RequestException as error:  # whose text has the token in it
        raise _TransientError(f"did not answer ({type(error).__name__})") from None


@cache
def _s3_client(region: str, is_signed: bool) -> Any:
    import botocore.config
    import botocore.session

    config = botocore.config.Config(
        signature_version="s3v4" if is_signed else botocore.UNSIGNED,
        retries={"total_max_attempts": 1},
        read_timeout=catalogs.TIMEOUT,
        max_pool_connections=64,
    )
    return botocore.session.get_session().create_client("s3", region, config=config)


def _from_s3(asset: Asset, span: str) -> _Answer:
    from botocore import exceptions

    place, payer = urlsplit(asset.href), {"RequestPayer": "requester"} if asset.requester_pays else {}
    try:
        with _making_client:
            client = _s3_client(asset.region, asset.requester_pays)
        answer = client.get_object(Bucket=place.netloc, Key=place.path[1:], Range=span, **payer)
        body = answer["Body"].read()
    except exceptions.ClientError as error:
        answer, body = error.response, b""
        if answer["ResponseMetadata"]["HTTPStatusCode"] == 400:  # such as an expired session
            raise _refusal(asset, f"answered {answer['Error'].get('Code')}") from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError) as error:
        raise _TransientError(f"did not answer ({type(error).__name__})") from None
    except exceptions.BotoCoreError as error:
        raise _refusal(asset, f"cannot be asked for ({' '.join(str(error).split())})") from None
    return answer["ResponseMetadata"]["HTTPStatusCode"], answer["ResponseMetadata"]["HTTPHeaders"], body
