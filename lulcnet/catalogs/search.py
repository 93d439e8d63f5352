"""Searching a STAC API."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import shapely

from lulcnet.catalogs import retries
from lulcnet.catalogs.known import Catalog
from lulcnet.catalogs.retries import BUSY_STATUSES, RetryPolicy, TransientError, answered
from lulcnet.errors import InputError
from lulcnet.geo.grid import Bounds
from lulcnet.io.archives import ServiceError
from lulcnet.messages import notice
from lulcnet.sensors.stac_items import Item

PAGE_SIZE = 100
LONG_SEARCH = 500
"""A search with more items than this is narrowed on the server. A shorter one can list what was left out, and why."""


@dataclass(frozen=True)
class Narrowing:
    """What a server may leave out of a long search."""

    query: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Conditions on properties, for the query extension."""
    assets: Sequence[str] = ()
    """The keys of assets that are not needed, for the fields extension."""


class RefusedSearchError(InputError):
    """The server did not accept a search, as some do not for a collection that they lack."""


def boxes_around(shape: Any) -> list[Bounds]:
    """One box around a shape in degrees, or two if it is shorter to go round by 180°."""
    parts = sorted(shapely.bounds(shapely.get_parts(shape)).tolist())
    reach, widest_gap, cut = parts[0][2], 0.0, 0
    for index, (west, _, east, _) in enumerate(parts):
        if west - reach > widest_gap:
            widest_gap, cut = west - reach, index
        reach = max(reach, east)
    groups = [parts[:cut], parts[cut:]] if widest_gap > 360 - (reach - parts[0][0]) else [parts]
    boxes = []
    for group in groups:
        wests, souths, easts, norths = zip(*group, strict=True)
        boxes.append((max(min(wests), -180), max(min(souths), -90), min(max(easts), 180), min(max(norths), 90)))
    return boxes


def _retrying_io(catalog: Catalog, retry_policy: RetryPolicy) -> Any:
    from pystac_client.exceptions import APIError
    from pystac_client.stac_api_io import StacApiIO

    class RetryingIO(StacApiIO):
        def request(self, *args: Any, **options: Any) -> str:
            responses: list[Any] = []
            self.session.hooks["response"] = [lambda response, **_: responses.append(response)]

            def once() -> str:
                responses.clear()
                try:
                    return StacApiIO.request(self, *args, **options)
                except APIError as error:
                    status = getattr(error, "status_code", None)
                    if status in BUSY_STATUSES:
                        raise answered(status, responses[-1].headers) from None
                    if status is None and isinstance(error.__context__, OSError):
                        raise TransientError(f"did not answer ({type(error.__context__).__name__})") from None
                    raise

            remedy = "Check the address and the network, or run again later."
            return retry_policy.retrying(once, urlsplit(str(catalog)).netloc, catalog, remedy)

    return RetryingIO(timeout=retries.TIMEOUT, max_retries=0)


class CatalogSearch:
    def __init__(self, catalog: Catalog, retry_policy: RetryPolicy) -> None:
        from pystac_client import Client

        self.catalog = catalog
        with self._asking():
            stac_io = _retrying_io(catalog, retry_policy)
            self._client = Client.open(catalog.address, stac_io=stac_io, timeout=retries.TIMEOUT)
        self.was_narrowed = False
        """Whether the server has left out items by their properties."""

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
            cause = re.sub(r"\?\S+|(?<=//)[^/\s]*@", "", " ".join(str(error).split()))[:300]
            status = getattr(error, "status_code", None)
            cause, kind = cause or f"status {status}", RefusedSearchError if status in (400, 404, 422) else InputError
            raise kind(
                f"{self.catalog} did not answer as a STAC API ({cause}). Check the address and the network."
            ) from None

    def items(
        self,
        collection: str,
        box: Bounds,
        period: str | None = None,
        shrink: Callable[[Item], Item] = lambda item: item,
        narrow: Callable[[Sequence[Item]], Narrowing] = lambda items: Narrowing(),
    ) -> list[Item]:
        """Every match, once.

        Args:
            collection: The collection's id.
            box: In degrees.
            period: None for any time.
            shrink: Keeps what is needed of each item, as it arrives.
            narrow: Says, from a page of items, what the server may leave out if the search is long.
        """
        search = {"collections": [collection], "bbox": box, "datetime": period, "limit": PAGE_SIZE}
        found: dict[str, Item] = {}
        is_long = False
        with self._asking():
            for items, expected in self._pages(search):
                if expected > LONG_SEARCH and not is_long:
                    is_long, narrowed = True, self._narrowed(search, narrow(items), shrink)
                    if narrowed is not None:
                        return narrowed
                found |= {item["id"]: shrink(item) for item in items}
        return list(found.values())

    def _narrowed(
        self, search: dict[str, Any], narrowing: Narrowing, shrink: Callable[[Item], Item]
    ) -> list[Item] | None:
        """The search again, with the extensions that the server has. None if it has none, or refuses them."""
        extensions: dict[str, Any] = {}
        if narrowing.query and self._client.conforms_to("QUERY"):
            extensions["query"] = narrowing.query
        if narrowing.assets and self._client.conforms_to("FIELDS"):
            extensions["fields"] = {"exclude": [f"assets.{key}" for key in narrowing.assets]}
        if not extensions:
            return None
        try:
            with self._asking():
                found = [shrink(item) for items, _ in self._pages(search | extensions) for item in items]
        except RefusedSearchError:
            return None
        self.was_narrowed |= "query" in extensions
        return found

    def _pages(self, search: dict[str, Any]) -> Iterator[tuple[list[Item], int]]:
        """Each page's new items, and how many the search has at least.

        Servers have both looped and dropped their ``next`` links.
        """
        seen: set[str] = set()
        matched = sent = stale_pages = 0
        for number, page in enumerate(self._client.search(**search).pages_as_dicts(), 1):
            matched = matched or page.get("numberMatched") or page.get("context", {}).get("matched") or 0
            new = {item["id"]: item for item in page["features"] if item["id"] not in seen}
            seen.update(new)
            sent += len(page["features"])
            stale_pages = 0 if new else stale_pages + 1
            if new:
                yield list(new.values()), max(matched, len(seen))
            elif matched and len(seen) >= matched:
                return
            elif stale_pages > 1:  # one such page may be the last
                raise ServiceError(
                    f"{self.catalog} repeats itself: page {number} has nothing new after {len(seen)}"
                    f"{f' of {matched}' if matched else ''} items. Run again later, or use another catalogue."
                )
        if len(seen) < matched <= sent and stale_pages:
            notice(f"{self.catalog} counted {matched} items, of which {len(seen)} differ.")
        elif len(seen) < matched:
            raise ServiceError(
                f"{self.catalog} found {matched} items but sent only {len(seen)}. "
                "Run again later, or use another catalogue."
            )
