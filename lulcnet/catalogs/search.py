"""Searching STAC catalogues."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from lulcnet.errors import InputError, suggestion
from lulcnet.geo.grid import Bounds

PAGE_SIZE, TIMEOUT = 100, 60
RETRY_STATUSES = (408, 429, 500, 502, 503, 504)
"""Statuses after which a request is tried again."""
BACKOFF = 0.5
"""The first wait before a retry, in seconds. Each later wait is twice as long."""


@dataclass(frozen=True)
class Catalog:
    address: str
    scenes: dict[int, str] = field(default_factory=lambda: {2: "landsat-c2-l2"})
    """The collection of each level."""
    temperature: str | None = None
    """The collection of Level 2's thermal band, if that is kept apart."""
    has_dem: bool = True

    def __str__(self) -> str:
        parts = urlsplit(self.address)  # without a password or a key
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


CATALOGS = {
    "planetary_computer": Catalog("https://planetarycomputer.microsoft.com/api/stac/v1"),
    "earth_search": Catalog("https://earth-search.aws.element84.com/v1"),
    "usgs": Catalog(
        "https://landsatlook.usgs.gov/stac-server", {1: "landsat-c2l1", 2: "landsat-c2l2-sr"}, "landsat-c2l2-st", False
    ),
}


def catalog_named(text: str) -> Catalog:
    if text.lower().startswith(("http://", "https://")):
        return next((known for known in CATALOGS.values() if known.address == text.rstrip("/")), Catalog(text))
    name = text.lower().replace("-", "_")
    if name not in CATALOGS:
        raise InputError(f"There is no catalog={text}. {suggestion(name, CATALOGS)} Or give a STAC API's address.")
    return CATALOGS[name]


class CatalogSearch:
    def __init__(self, catalog: Catalog, retries: int) -> None:
        from pystac_client import Client
        from pystac_client.stac_api_io import StacApiIO
        from urllib3.util import Retry

        self._catalog = catalog
        retry = Retry(retries, backoff_factor=BACKOFF, status_forcelist=RETRY_STATUSES, allowed_methods=None)
        with self._asking():
            stac_io = StacApiIO(timeout=TIMEOUT, max_retries=retry)
            self._client = Client.open(catalog.address, stac_io=stac_io, timeout=TIMEOUT)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        from pystac import STACError, STACTypeError
        from pystac_client.exceptions import APIError
        from pystac_client.warnings import PystacClientWarning

        try:
            with warnings.catch_warnings(action="ignore", category=PystacClientWarning):
                yield
        except InputError:
            raise
        except (APIError, STACError, STACTypeError, PystacClientWarning, ValueError, LookupError, TypeError) as error:
            cause = " ".join(str(error).split())[:300]
            raise InputError(
                f"{self._catalog} did not answer as a STAC API ({cause}). Check catalog= and the network."
            ) from None

    def items(self, collection: str, box: Bounds, period: str | None = None) -> list[dict[str, Any]]:
        """Every match, once. Servers have both looped and dropped their ``next`` links."""
        found: dict[str, dict[str, Any]] = {}
        matched = None
        with self._asking():
            search = self._client.search(collections=[collection], bbox=box, datetime=period, limit=PAGE_SIZE)
            for number, page in enumerate(search.pages_as_dicts(), 1):
                matched = matched or page.get("numberMatched") or page.get("context", {}).get("matched")
                before = len(found)
                found |= {item["id"]: item for item in page["features"]}
                if len(found) == before:
                    of = f" of {matched}" if matched else ""
                    raise InputError(
                        f"{self._catalog} repeats itself: page {number} has nothing new after {before}{of} items. "
                        "Run again later, or use another catalog=."
                    )
            if matched and len(found) < matched:
                raise InputError(
                    f"{self._catalog} found {matched} items but sent only {len(found)}. "
                    "Run again later, or use another catalog=."
                )
        return list(found.values())
