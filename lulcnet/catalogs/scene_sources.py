"""``scenes=`` as folders and as catalogues, whose scenes are read in place.

A catalogue's scene becomes the files that ``fetch`` would write, so both ways give the same result.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lulcnet.accounting import account_for
from lulcnet.catalogs import static_catalogs
from lulcnet.catalogs.known import LANDSAT, Catalog, catalog_named, known_name, sensors_named
from lulcnet.catalogs.offers import SceneQuery, YearlySearch, in_degrees, recognise
from lulcnet.catalogs.remote_files import SCHEMES, TextFile, asset_file
from lulcnet.catalogs.retries import RetryPolicy
from lulcnet.catalogs.search import CatalogSearch
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.geo.area import Area
from lulcnet.io.archives import ARCHIVE_SUFFIX, SceneFile
from lulcnet.messages import inform
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.bands import THERMAL
from lulcnet.sensors.base import SENSORS, SceneFiles
from lulcnet.sensors.discovery import find_scene_files, group_into_scenes, unopened
from lulcnet.sensors.filtering import LeftOut
from lulcnet.sensors.scene import Scene
from lulcnet.sensors.selection import SceneRequest, choose_scenes
from lulcnet.sensors.stac_items import CatalogScene
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location, Url

_LARGEST_WHOLE_FILE = 1 << 24
"""From a server that ignores ranges. Such files stay in memory for the whole run."""
_RADARS = {"sentinel1": {"vv", "vh"}, "palsar": {"hh", "hv"}}
_SCENE_FILE = re.compile(r"\.(tiff?|jp2|txt|xml)$", re.IGNORECASE)


def names_catalog(source: Location) -> bool:
    """Whether a value of ``scenes=`` is a STAC API, by its address or its name. No request is made.

    A name such as ``usgs`` may have been made absolute, as if it were a path. A folder of that name comes first.
    """
    if isinstance(source, Path):
        return known_name(source.name) is not None and source.parent.is_dir() and not os.path.lexists(source)
    is_file = source.suffix.lower() == ".json" or ARCHIVE_SUFFIX.search(source.name) or _SCENE_FILE.search(source.name)
    return source.scheme in ("http", "https") and not is_file


def _is_static_catalog(source: Location, sources: Sources) -> bool:
    if source.suffix.lower() != ".json" or not source.is_file():
        return False
    # In a list of a download's files, the item is just one more of them.
    if all(other.suffix.lower() == ".json" for other in sources):
        return True
    return static_catalogs.kind_of(source) in static_catalogs.CONTAINERS


def select_scenes(request: SceneRequest, runner: Runner) -> tuple[list[Scene], LeftOut]:
    """The usable scenes, by overpass and then by row, and the other scenes of the years asked for."""
    folders, found, retry_policy = [], [], RetryPolicy()
    for source in request.sources:
        if names_catalog(source):
            found += _as_files(_search(source, request, retry_policy), request, retry_policy, is_trusted=False)
        elif _is_static_catalog(source, request.sources):
            found += _as_files(_read_static(source, request), request, retry_policy, is_trusted=True)
        else:
            folders.append(source)
    if folders:
        found += find_scene_files(tuple(folders), request.admits, request.filters.skip_broken, runner)
    return choose_scenes(request, found, runner)


def _query(request: SceneRequest, area: Area | None) -> SceneQuery:
    return SceneQuery(
        filters=request.filters, months=request.months, level=request.level or 2, area=area and in_degrees(area)
    )


def _catalog_and_collection(source: Location) -> tuple[Catalog, str | None]:
    if isinstance(source, Path):
        return catalog_named(source.name), None
    match = re.fullmatch(r"([^?]*?)(?:/collections/([^/?]+)(?:/items)?)?(\?.*)?", source.full)
    assert match is not None
    return catalog_named(match[1] + (match[3] or "")), match[2]


def _sensors(request: SceneRequest) -> list[str]:
    if request.filters.sensors:
        return [name for name in sensors_named(request.filters.sensors) if request.uses(SENSORS[name])]
    # The presets take radar if there is some, but that is no request to read it from a catalogue.
    if request.uses(SENSORS[LANDSAT]):
        return [LANDSAT]
    bands = {*request.needed, *request.optional}
    return [name for name, usual_bands in _RADARS.items() if bands & usual_bands]


def _search(source: Location, request: SceneRequest, retry_policy: RetryPolicy) -> list[CatalogScene]:
    key = f"scenes={source if isinstance(source, Url) else source.name}"
    if request.filters.area is None or request.years is None:
        raise InputError(f"{key} is a catalogue of the whole world. Give area= and years=.")
    query, (catalog, collection) = _query(request, load_area(request.filters)), _catalog_and_collection(source)
    thermal = THERMAL in (*request.needed, *request.optional)
    collections = [collection] if collection else catalog.collections(_sensors(request), query.level, thermal, key)
    if not collections:
        raise InputError(f"No sensor of {key} has the bands in use. Name one that has them with sensors=.")
    hint = "" if collection or request.filters.sensors else " For other sensors, name them with sensors=."
    inform(f"Searching {catalog} for {' and '.join(collections)}.{hint}")
    search = YearlySearch(CatalogSearch(catalog, retry_policy), collections, query)
    offers = [offer for year in request.years for offer in search.offers_of(year)]
    search.tell_if_narrowed()
    if not offers:
        raise InputError(
            f"{key} has no scene of the area for {request.years} in its collection {' or '.join(collections)}. "
            "Check area=, years=, sensors= and max_cloud=."
        )
    return offers


def _read_static(source: Location, request: SceneRequest) -> list[CatalogScene]:
    query = _query(request, request.area)
    items, total = [], 0
    for item in static_catalogs.read_items(source):
        total += 1
        if recognise(item, query.level):
            items.append(query.shrink(item))
    offers = query.offers_among(items)
    if items and not offers and query.area:
        raise InputError(f"No item of scenes={source} that lulcnet can read meets {query.area.name}. Check the area.")
    others = {
        "of no known sensor": total - len(items),
        "outside area=, repeated or unsupported": len(items) - len(offers),
    }
    account_for(f"items of {source.name}", total, others, expected=list(others)[1:])
    return offers


def _as_files(
    offers: Sequence[CatalogScene], request: SceneRequest, retry_policy: RetryPolicy, is_trusted: bool
) -> list[SceneFiles]:
    """`is_trusted` if the addresses come from `static_catalogs`, which lets only a local catalogue name local files."""
    query, found = _query(request, None), []
    for offer in offers:
        reason = query.reason_to_skip(offer)
        if reason:
            found.append(replace(unopened(offer.name), reason_to_skip=reason))
            continue
        try:
            files = _files_of(offer, retry_policy, is_trusted)
        except ValueError as error:
            found.append(unopened(offer.name, f"The scene {offer.name.id} is broken: {error}."))
        else:
            found += group_into_scenes(files) or [unopened(offer.name)]
    return found


def _files_of(offer: CatalogScene, retry_policy: RetryPolicy, is_trusted: bool) -> list[SceneFile]:
    files: list[SceneFile] = []
    for end, asset in offer.assets(thermal=True).items():
        name, scheme = offer.file_name(end), asset.href.partition("://")[0]
        if scheme in SCHEMES or not (is_trusted or scheme in ("gs", "az", "abfs")):
            files.append(asset_file(asset, name, retry_policy, _LARGEST_WHOLE_FILE))
            continue
        location = static_catalogs.location_of(asset.href)
        if isinstance(location, Url) or location.is_file():  # a download often has fewer files than its item lists
            files.append(SceneFile(location, alias=name))
    for end, text in offer.metadata_files(thermal=True).items() if files else ():
        name = offer.file_name(end)
        files.append(TextFile(files[0].path.with_name(name), text=text.encode()))
    return files
