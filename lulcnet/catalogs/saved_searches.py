"""Keeps the searches of a ``fetch`` whose catalogue failed, so that the next run need not repeat them."""

import json
import time
from dataclasses import fields

from lulcnet.catalogs.offers import YearlySearch
from lulcnet.outputs.atomic import WORK_FOLDER
from lulcnet.outputs.folder import OutputFolder
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.keys import SceneFilters
from lulcnet.sensors.stac_items import Item
from lulcnet.storage.locations import Location

FILE, FORMAT = f"{WORK_FOLDER}/searches.json", 1
LIFETIME = 24 * 3600
"""In seconds. Catalogues grow, and their links change."""
_NOT_FOR_SEARCHES = ("area", "buffer", "skip_broken", "s2_offset")


def _fingerprint(search: YearlySearch) -> str:
    query = search.query
    keys = [getattr(query.filters, item.name) for item in fields(SceneFilters) if item.name not in _NOT_FOR_SEARCHES]
    return fingerprint_of(str(search.searcher.catalog), keys, query.months, query.level)


def save(output: OutputFolder, search: YearlySearch) -> None:
    """A run that ends well removes the file. Searches whose addresses may hold a token are not kept."""
    results = {question: items for question, items in search.results.items() if "?" not in json.dumps(items)}
    record = {"format": FORMAT, "fingerprint": _fingerprint(search), "time": time.time(), "results": results}
    with output.file(FILE) as staged:
        staged.write_text(json.dumps(record), "utf-8")


def load(folder: Location, search: YearlySearch) -> dict[str, list[Item]]:
    try:
        record = json.loads((folder / FILE).read_text("utf-8"))
        is_fresh = 0 <= time.time() - record["time"] < LIFETIME
        if is_fresh and (record["format"], record["fingerprint"]) == (FORMAT, _fingerprint(search)):
            return dict(record["results"])
    except (OSError, ValueError, LookupError, TypeError):
        pass
    return {}
