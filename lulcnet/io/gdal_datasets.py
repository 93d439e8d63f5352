"""Opens a raster with GDAL, so that threads can share a remote store, and a broken connection loses nothing.

rasterio holds Python's lock during some calls, and GDAL needs that lock to log a retry. So no thread may wait for a
request that another has under way: GDAL never lists a bucket, and one thread at a time opens a file.
"""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, TypeVar

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.env import hasenv
from rasterio.errors import RasterioError, RasterioIOError
from rasterio.session import DummySession

from lulcnet.provenance.sidecars import sidecars
from lulcnet.storage.gdal_settings import clear_gdal_cache, forget_in_gdal, gdal_reads_whole
from lulcnet.storage.locations import Location, Url, file_size, gdal_name

T = TypeVar("T")

ATTEMPTS = 8
SMALL_BYTES = 1 << 20
_WEB = "/vsicurl/"
_REMOTE = (_WEB, "/vsis3/", "/vsigs/", "/vsiaz/")
_SOURCE_SUFFIXES = ".tif,.tiff,.gtif,.vrt,.jp2,.nc,.img,.png,.jpg,.asc,.dat,.hdr,.tar,.zip,.gz"
_OPENING = [threading.Lock() for _ in range(1024)]


def gdal_environment(**options: Any) -> Any:
    """GDAL finds its own credentials. Without a session, rasterio would start boto3 each time, which takes 40 ms."""
    return rasterio.Env(session=DummySession(), **options)


def _files_to_ask_for(file: Url, beside: list[Location]) -> str:
    """GDAL lists a bucket to see whether a missing file is a folder, so it is told which names can exist."""
    endings = [re.split(r'[, "]', each.name)[-1] for each in (file, *beside)]
    return ",".join([*endings, _SOURCE_SUFFIXES] if file.suffix.lower() == ".vrt" else endings)


class _HeaderWatch(logging.Filter):
    """GDAL opens a TIFF without the tags that it could not read, such as the CRS, and only logs a warning."""

    def __init__(self) -> None:
        self.seen = threading.local()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING and "IO error during reading" in record.getMessage():
            self.seen.lost_tag = True
        return True


_header_watch = _HeaderWatch()
for _logger in ("rasterio._env", "rasterio._err"):
    logging.getLogger(_logger).addFilter(_header_watch)


def _open_remote(name: str, options: dict[str, str], small_sidecars: list[str]) -> Any:
    with _OPENING[hash(name) % len(_OPENING)]:
        for sidecar in small_sidecars:  # GDAL would pass over one that it could not read
            if not gdal_reads_whole(sidecar):
                forget_in_gdal(sidecar)
                raise RasterioIOError(f"{sidecar.rpartition('/')[2]} beside it cannot be read")
        _header_watch.seen.lost_tag = False
        dataset = rasterio.open(name, **options)
    if _header_watch.seen.lost_tag:
        dataset.close()
        raise RasterioIOError("its header is cut short")
    return dataset


def _forget(name: str) -> None:
    if name.startswith(_REMOTE) and not name.lower().partition("?")[0].endswith(".vrt"):
        forget_in_gdal(name)
    else:
        clear_gdal_cache()


def _retried(name: str, first: Callable[[], T], again: Callable[[], T]) -> T:
    """GDAL asks again after most failures, but it takes an answer that broke off for whole, and caches it."""
    for attempt in [first, *[again] * (ATTEMPTS - 2)]:
        try:
            return attempt()
        except (RasterioError, CPLE_BaseError) as error:
            if "HTTP response code" in str(error):
                raise
            _forget(name)
    return again()


@contextmanager
def _remote_dataset(name: str, open_anew: Callable[[], Any]) -> Iterator[Any]:
    def read(method: str, *arguments: Any, **keywords: Any) -> Any:
        def read_anew() -> Any:
            with open_anew() as fresh:
                return getattr(fresh, method)(*arguments, **keywords)

        return _retried(name, partial(getattr(type(dataset), method), dataset, *arguments, **keywords), read_anew)

    with _retried(name, open_anew, open_anew) as dataset:
        dataset.read, dataset.read_masks = partial(read, "read"), partial(read, "read_masks")
        try:
            yield dataset
        finally:
            del dataset.read, dataset.read_masks


@contextmanager
def open_dataset(file: Location | str, **options: str) -> Iterator[Any]:
    """`file` is a location, one of GDAL's own names, or the text of a VRT."""
    name = file if isinstance(file, str) else gdal_name(file)
    if not any(prefix in name for prefix in _REMOTE):
        # Loader processes and users' own threads are outside any command's environment.
        with nullcontext() if hasenv() else gdal_environment(), rasterio.open(name, **options) as dataset:
            yield dataset
        return
    settings, small = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}, []
    if _WEB not in name:
        endings = _SOURCE_SUFFIXES
        if isinstance(file, Url):
            beside = sidecars(file)
            endings = _files_to_ask_for(file, beside)
            small = [gdal_name(sidecar) for sidecar in beside if 0 < file_size(sidecar) < SMALL_BYTES]
        settings["CPL_VSIL_CURL_ALLOWED_EXTENSIONS"] = endings
    with gdal_environment(**settings), _remote_dataset(name, partial(_open_remote, name, options, small)) as dataset:
        yield dataset
