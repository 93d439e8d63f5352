"""Reads a static STAC catalogue: JSON files that link to each other, on a disk or remote."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

from lulcnet.errors import InputError
from lulcnet.io.range_requests import map_concurrently
from lulcnet.sensors.stac_items import Item
from lulcnet.storage.locations import Location, StoreError, Url, parse_url

CONTAINERS, ITEM = ("Catalog", "Collection", "FeatureCollection"), "Feature"
_FILES_AT_ONCE = 64


def _read_json(location: Location) -> dict[str, Any]:
    try:
        document = json.loads(location.read_bytes())
    except StoreError:
        raise
    except OSError as error:
        raise InputError(
            f"{location} cannot be read: {error.strerror or error}. Check the catalogue's links."
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{location} is not a STAC file ({error}). Download or make it again.") from None
    return document if isinstance(document, dict) else {}


def kind_of(location: Location) -> str:
    """The STAC type of a local JSON file, such as ``Catalog``; empty if it has none."""
    try:
        return str(_read_json(location).get("type", ""))
    except InputError:
        return ""


def _absolute(href: str, base: Location) -> str:
    """An address in the file `base`, in full. Only a local catalogue can name local files."""
    if "://" in href:
        if isinstance(base, Url) and href.lower().startswith("file:"):
            raise InputError(f"{base} names the local file {href}. Copy the catalogue to this machine, or correct it.")
        return href
    if isinstance(base, Path):
        return os.path.normpath(base.absolute().parent / href)
    return urljoin(str(base), href) if base.scheme.startswith("http") else str(base.parent / href)


def location_of(href: str) -> Location:
    return parse_url(href) or Path(href)


def _items_in(document: dict[str, Any], location: Location) -> Iterator[Item]:
    for item in [document] if document["type"] == ITEM else document.get("features", ()):
        assets = {key: asset | {"href": _absolute(asset["href"], location)} for key, asset in item["assets"].items()}
        yield item | {"assets": assets, "links": []}


def read_items(root: Location) -> Iterator[Item]:
    """Every item under a catalogue, a collection or a list of items, with its assets' addresses in full."""
    waiting, seen = [root], {root.absolute()}
    while waiting:
        batch, waiting = waiting[:_FILES_AT_ONCE], waiting[_FILES_AT_ONCE:]
        documents = map_concurrently(_read_json, batch, len(batch) if isinstance(batch[0], Url) else 1)
        for location, document in zip(batch, documents, strict=True):
            try:
                if document.get("type") not in (*CONTAINERS, ITEM):
                    raise TypeError("it is no catalogue, collection or item")
                yield from _items_in(document, location)
                hrefs = [link["href"] for link in document.get("links", ()) if link["rel"] in ("child", "item")]
            except (LookupError, TypeError, AttributeError) as error:
                raise InputError(f"{location} is not a STAC file ({error}). Name the catalog.json.") from None
            linked = dict.fromkeys(location_of(_absolute(href, location)) for href in hrefs)
            waiting += [child for child in linked if child not in seen]
            seen.update(linked)
