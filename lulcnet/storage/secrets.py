"""Keeps signatures and passwords out of messages and logs."""

import logging
import re
from functools import cache

_QUERY = re.compile(r"""(https?(?:://|%3A%2F%2F)[^\s?'"]+)(?:\?|%3F)[^\s'")]+""", re.IGNORECASE)
_USER = re.compile(r"(https?://)[^\s/@]+@")
_CHATTY_LOGGERS = (
    *("rasterio._env", "rasterio._err", "rasterio._base", "rasterio._io"),
    *("urllib3.connection", "urllib3.connectionpool", "urllib3.util.retry"),
)
_BARE_QUERY = re.compile(r"\?[^\s=]+=[^\s'\")]*")
"""GDAL also names a file by the last part of its address."""


def without_secrets(text: str) -> str:
    """The text, with each web address cut off before its query."""
    return _USER.sub(r"\1", _BARE_QUERY.sub("", _QUERY.sub(r"\1", text)))


def _cleaned(record: logging.LogRecord) -> bool:
    record.msg, record.args = without_secrets(record.getMessage()), None
    return True


@cache
def keep_queries_out_of_logs() -> None:
    """GDAL and urllib3 log whole addresses."""
    for name in _CHATTY_LOGGERS:
        logging.getLogger(name).addFilter(_cleaned)
