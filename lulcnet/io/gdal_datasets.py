"""Opens a raster with GDAL, in such a way that threads can share a remote store.

rasterio holds Python's lock during some calls, and GDAL needs that lock to log a retry. So no thread may wait for a
request that another has under way: GDAL never lists a bucket, and one thread at a time opens a file.
"""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rasterio
from rasterio.session import DummySession

from lulcnet.provenance.sidecars import sidecars
from lulcnet.storage.locations import Location, Url, gdal_name

_SOURCE_SUFFIXES = ".tif,.tiff,.gtif,.vrt,.jp2,.nc,.img,.png,.jpg,.asc,.dat,.hdr,.tar,.zip,.gz"
_OPENING = [threading.Lock() for _ in range(1024)]


def gdal_environment(**options: Any) -> Any:
    """GDAL finds its own credentials. Without a session, rasterio would start boto3 each time, which takes 40 ms."""
    return rasterio.Env(session=DummySession(), **options)


def _files_to_ask_for(file: Url) -> str:
    """GDAL lists a bucket to see whether a missing file is a folder, so it is told which names can exist."""
    endings = [re.split(r'[, "]', each.name)[-1] for each in (file, *sidecars(file))]
    return ",".join([*endings, _SOURCE_SUFFIXES] if file.suffix.lower() == ".vrt" else endings)


@contextmanager
def open_dataset(file: Location | str, **options: str) -> Iterator[Any]:
    """`file` is a location, one of GDAL's own names, or the text of a VRT."""
    name = file if isinstance(file, str) else gdal_name(file)
    is_in_bucket = re.search(r"/vsi(s3|gs|az)/", name) is not None
    if not is_in_bucket and not isinstance(file, Url):
        with rasterio.open(name, **options) as dataset:
            yield dataset
        return
    settings = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
    if is_in_bucket:
        endings = _files_to_ask_for(file) if isinstance(file, Url) else _SOURCE_SUFFIXES
        settings["CPL_VSIL_CURL_ALLOWED_EXTENSIONS"] = endings
    with gdal_environment(**settings):
        with _OPENING[hash(name) % len(_OPENING)]:
            dataset = rasterio.open(name, **options)
        with dataset:
            yield dataset
