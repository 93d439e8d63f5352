"""Sets up GDAL, which reads remote rasters and vectors through its own clients."""

import ctypes
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

_NETWORK_DEFAULTS = {
    "GDAL_HTTP_MAX_RETRY": "8",
    "GDAL_HTTP_RETRY_DELAY": "0.2",
    "GDAL_HTTP_RETRY_CODES": "0,408,429,500,502,503,504",  # 0 is a connection that broke
    "GDAL_HTTP_CONNECTTIMEOUT": "30",
    "GDAL_HTTP_LOW_SPEED_TIME": "60",
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    "GDAL_HTTP_MERGE_CONSECUTIVE_RANGES": "YES",
}

_set_by_us: dict[str, str] = {}


def configure_gdal(options: Mapping[str, str | None]) -> None:
    """Set the options that the user has not. rasterio and pyogrio each have a GDAL, and share only the environment."""
    for name, value in {**_NETWORK_DEFAULTS, **options}.items():
        if os.environ.get(name) in (None, _set_by_us.get(name)) and os.environ.get(name) != value:
            if value is None:
                del os.environ[name], _set_by_us[name]
            else:
                os.environ[name] = _set_by_us[name] = value


def users_variable(*names: str) -> str | None:
    """The first of these environment variables that the user has set."""
    values = (os.environ.get(name) for name in names if os.environ.get(name) != _set_by_us.get(name))
    return next(filter(None, values), None)


def _call_gdal(function: str, *arguments: Any) -> int | None:
    """rasterio 1.4 has no wrapper for these functions. The result is None where they cannot be reached."""
    with suppress(KeyError, OSError, AttributeError):
        return int(getattr(ctypes.CDLL(sys.modules["rasterio._base"].__file__), function)(*arguments))
    return None


def clear_gdal_cache() -> None:
    """GDAL remembers the sizes, listings and bytes of remote files for as long as the process lives."""
    _call_gdal("VSICurlClearCache")
    with suppress(KeyError, AttributeError):
        sys.modules["pyogrio"].vsi_curl_clear_cache()


def forget_in_gdal(prefix: str) -> None:
    """Clear GDAL's cache of the files whose names start so."""
    _call_gdal("VSICurlPartialClearCache", prefix.encode())


def gdal_reads_whole(name: str) -> bool:
    """Have GDAL read a small file into its cache, and say whether it got all of it."""
    data = ctypes.c_void_p()
    is_read = _call_gdal("VSIIngestFile", None, name.encode(), ctypes.byref(data), None, ctypes.c_int64(-1))
    _call_gdal("VSIFree", data)
    return is_read != 0
