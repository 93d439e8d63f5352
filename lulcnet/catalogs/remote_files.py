"""A catalogue's assets as files of a scene.

GDAL never sees an address. So every request is signed afresh, however long a file takes, and no token
reaches GDAL's messages.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from rasterio.windows import Window

from lulcnet.catalogs.retries import BUSY_STATUSES, RetryPolicy, TransientError, answered
from lulcnet.catalogs.signing import Container, container_of
from lulcnet.catalogs.transport import LOGIN, Answer, from_any_server, from_s3, from_web_store
from lulcnet.io.archives import REMOTE_HEAD, SceneFile, ServiceError
from lulcnet.io.range_requests import Buffer, RequestedRanges
from lulcnet.io.tiff_layout import Read
from lulcnet.sensors.stac_items import Asset
from lulcnet.storage.locations import Location, StoreError, Url

SCHEMES = ("http", "https", "s3")
_REFUSALS = (401, 403, LOGIN)
_FRESH_TOKENS = 2
"""How often a refused request is tried with a new token, since the last may have expired on the way."""


class RemoteFile:
    """`read` raises ValueError if this file is broken, and `ServiceError` if the service is."""

    def __init__(self, asset: Asset, retry_policy: RetryPolicy, largest_whole_file: int) -> None:
        self._asset, self._patience, self._largest = asset, retry_policy, largest_whole_file
        self._is_plain_store, self._is_anonymous = True, not asset.requester_pays
        self._whole: bytes | None = None
        """The whole file, if the server ignored the range that was asked for."""
        self.size = 0
        """Known after the first `read`."""

    def read(self, offset: int, length: int) -> Buffer:
        if self._whole is not None:
            return self._whole[offset : offset + length]
        parts = urlsplit(self._asset.href)
        if parts.scheme not in SCHEMES:
            raise ValueError("its address is neither on the web nor in S3")
        remedy = "Run again later: what has arrived is kept."
        host = parts.netloc.rpartition("@")[2]
        return self._patience.retrying(partial(self._try, offset, length), host, self._asset, remedy)

    def _try(self, offset: int, length: int) -> Buffer:
        is_in_s3 = self._asset.href.startswith("s3:")
        answer = self._ask_s3(offset, length) if is_in_s3 else self._ask_web(offset, length)
        if answer.status in BUSY_STATUSES:
            raise answered(answer.status, answer.headers)
        if answer.status in _REFUSALS or (is_in_s3 and answer.status == 400):  # such as an expired session
            raise self._refusal("redirects to a login" if answer.status == LOGIN else f"answered {answer.status}")
        if answer.status == 200:
            self._whole, self.size = bytes(answer.body), answer.size
            return answer.body[offset : offset + length]
        if answer.status != 206:
            is_short = answer.status == 416
            raise ValueError("it is empty or cut short" if is_short else f"the server answered {answer.status}")
        if len(answer.body) != min(length, answer.size - offset):
            raise TransientError("sent other bytes than were asked for")
        if self.size not in (0, answer.size):
            raise ValueError("it changed while it was being read")
        self.size = answer.size
        return answer.body

    def _ask_s3(self, offset: int, length: int) -> Answer:
        asset, is_anonymous = self._asset, self._is_anonymous
        try:
            answer = from_s3(asset.href, asset.region, asset.requester_pays, is_anonymous, offset, length)
        except StoreError:
            raise self._refusal("needs AWS credentials, and none could be loaded") from None
        if is_anonymous and answer.status in _REFUSALS:  # the user's own bucket, perhaps
            self._is_anonymous = False
            return self._ask_s3(offset, length)
        return answer

    def _ask_web(self, offset: int, length: int) -> Answer:
        container = container_of(self._asset.href)
        for _ in range(1 + _FRESH_TOKENS):
            token = container.token(self._patience, self._is_open) if container else ""
            answer = self._ask_with(token, offset, length)
            if not (container and token and answer.status in _REFUSALS):
                break
            container.expire(token)
        return answer

    def _ask_with(self, token: str, offset: int, length: int) -> Answer:
        answer = from_web_store(self._asset.href, token, offset, length) if self._is_plain_store else None
        self._is_plain_store = answer is not None
        return answer or from_any_server(self._asset.href, token, offset, length, self._largest)

    def _is_open(self) -> bool:
        try:
            return self._ask_with("", 0, 1).status in (200, 206)
        except TransientError:
            return False

    def _refusal(self, cause: str) -> ServiceError:
        href = self._asset.href
        container: Container | None = None if href.startswith("s3:") else container_of(href)
        if container:
            advice = (
                "Planetary Computer refuses its own token. Run again later, check this machine's clock, or put an "
                "account's key in PC_SDK_SUBSCRIPTION_KEY."
            )
        elif (urlsplit(href).hostname or "").endswith((".nasa.gov", ".asf.alaska.edu")):
            advice = "NASA's files need an Earthdata login: put it in ~/.netrc, for urs.earthdata.nasa.gov."
        elif href.startswith("s3:") and not self._asset.requester_pays:
            advice = "Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, to an account that may read it."
        else:
            advice = (
                "Earth Search and USGS keep Landsat in a requester pays bucket, which needs your AWS credentials and "
                "bills you; catalog=planetary_computer is free."
            )
        return ServiceError(f"{self._asset} {cause}. {advice}")


@dataclass(frozen=True, kw_only=True)
class AssetFile(SceneFile):
    remote: RemoteFile = field(compare=False)

    @property
    def size(self) -> int:
        if not self.remote.size:
            self.read(0, 1)
        return self.remote.size

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.name, self.size  # a product's name stands for its pixels, whichever catalogue serves them

    def read_stored(self, offset: int, length: int) -> bytes:
        return bytes(self.remote.read(offset, length))

    def request(self, spans: Iterable[tuple[int, int]]) -> Read:
        def read_without_copy(offset: int, length: int) -> Buffer:
            is_in_head = offset + length <= REMOTE_HEAD
            return self.read(offset, length) if is_in_head else self.remote.read(offset, length)

        return RequestedRanges(read_without_copy, spans)

    @contextmanager
    def for_gdal(self, window: Window | None) -> Iterator[Location | str]:
        if self.name.endswith(".jp2"):
            raise ValueError("it is JPEG 2000, and only GeoTIFFs are read from a catalogue, so download its product")
        with super().for_gdal(window) as name:
            yield name


def asset_file(asset: Asset, name: str, retry_policy: RetryPolicy, largest_whole_file: int) -> AssetFile:
    """An asset under the name that its sensor knows it by. No request is made yet."""
    scheme, _, path = str(asset).partition("://")
    return AssetFile(Url(scheme, path), alias=name, remote=RemoteFile(asset, retry_policy, largest_whole_file))


@dataclass(frozen=True, kw_only=True)
class TextFile(SceneFile):
    """A metadata file that is made from a catalogue's item, and is only in memory."""

    text: bytes

    @property
    def is_remote(self) -> bool:
        return False

    @property
    def size(self) -> int:
        return len(self.text)

    def read_stored(self, offset: int, length: int) -> bytes:
        return self.text[offset : offset + length]
