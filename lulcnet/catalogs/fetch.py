"""The ``fetch`` command."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Literal

from lulcnet.catalogs.download import BROKEN, OUTSIDE, Download, download
from lulcnet.catalogs.search import Catalog, CatalogSearch, catalog_named
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.area import DEGREES, Area
from lulcnet.io.tables import write_csv
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.base import SENSORS, sensor_titles
from lulcnet.sensors.filtering import notice_unused_exclusions, reason_to_skip, summarize_reasons, superseded
from lulcnet.sensors.keys import SceneFilters, Season
from lulcnet.sensors.scene import SceneName, too_cloudy
from lulcnet.sensors.stac_items import DEM_KEYS, CatalogScene, Item, find_asset, footprint, meets, period
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Years

DEFAULT_WORKERS = 8
"""Downloads wait for the network, not for cores."""
PIXELS_IN_A_SQUARE_DEGREE = 111_200**2 / 30**2
SCENE_PIXELS = 8000**2
BYTES_PER_PIXEL = 8
"""A band, GDAL's copy of it, and its blocks on their way in and out."""
COLUMNS = ("scene", "year", "date", "cloud_cover", "fetched", "reason")
_HINT = "Run again later, or leave it out with exclude= or skip_broken=true."


@dataclass(frozen=True, kw_only=True)
class FetchSettings(Season, SceneFilters, Settings):
    years: Years = key("The years to fetch.")
    catalog: str = key("planetary_computer, earth_search, usgs, or the address of a STAC API.", "planetary_computer")
    collection: str | None = key("The catalogue's collection of scenes, if it is not the usual one.", None)
    level: Literal[1, 2] = key(
        "The processing level: 2 for surface reflectance, or 1 for top of atmosphere. fire needs Level 1, which only "
        "catalog=usgs has.",
        2,
    )
    thermal: bool = key("Also fetch the thermal band, for the temp bands and for fire.", False)
    dem: bool = key("Also fetch elevation, into dem/.", False)
    dem_collection: str = key("The catalogue's collection of elevation.", "cop-dem-glo-30")
    retries: int = key("How often a failed request is tried again.", 5, low=0, high=20)
    dry_run: bool = key("Only list the scenes and their size.", False)


def fetch(settings: FetchSettings) -> Path:
    """Download the part of each Landsat scene that an area needs, as mosaic reads it.

    Example:
        lulcnet fetch area=riau.gpkg years=2020-2024 max_cloud=80 dem=true out=scenes
    """
    catalog, area = catalog_named(settings.catalog), load_area(settings)
    if area is None:
        raise InputError("area= is missing. Give a box [west,south,east,north], a map sheet or a vector file.")
    area, collections = area.to(DEGREES), _collections(settings, catalog)
    searcher = CatalogSearch(catalog, settings.retries)
    offers = _search(settings, searcher, collections, area)
    if not offers:
        raise InputError(
            f"{catalog} has no scene of {area.name} for {settings.years} in its collection {collections[0]}. "
            "Check area=, years= and collection=."
        )
    reasons = _reasons_to_skip(offers, settings)
    tasks = _scene_tasks(offers, reasons, settings)
    if not tasks:
        left_out = [(offer.name, reasons[offer.name.id]) for offer in offers]
        raise InputError(
            f"No scene that {catalog} offers is left to fetch: {summarize_reasons(left_out)}. Widen the choice."
        )
    tasks += _dem_tasks(searcher, settings.dem_collection, area) if settings.dem else []
    if settings.dry_run:
        _describe([offer for offer in offers if offer.name.id not in reasons], tasks, area, settings)
        return settings.out
    wanted = [offer for offer in offers if offer.name.id not in reasons]
    texts = {offer.name.id: offer.metadata_files(settings.thermal) for offer in wanted}
    with open_output(settings, "fetch", fingerprint_of(area.identity)) as output:
        reasons |= _download_all(output, tasks, texts, area, settings)
        _write_table(output, offers, reasons, settings)
    broken = [name for name, reason in reasons.items() if reason.startswith(BROKEN)]
    if broken:
        notice(f"Skipped, as they are broken: {join_names(broken, 20)}. {settings.out / 'fetched.csv'} says why.")
    fetched = [offer for offer in offers if offer.name.id not in reasons]
    if not fetched:
        raise InputError(f"No scene could be fetched. {settings.out / 'fetched.csv'} says why.")
    heights = f" Give mosaic dem={settings.out / 'dem'} for slope." if settings.dem else ""
    inform(f"{settings.out} has {len(fetched)} of the {len(offers)} scenes found for {settings.years}.{heights}")
    return settings.out


def _collections(settings: FetchSettings, catalog: Catalog) -> list[str]:
    if settings.dem and not catalog.has_dem:
        raise InputError(f"catalog={settings.catalog} has no elevation. Use dem=false, or another catalog=.")
    if settings.collection:
        return [settings.collection]
    if settings.level not in catalog.scenes:
        raise InputError(f"catalog={settings.catalog} has no known Level 1. Use catalog=usgs, or name a collection=.")
    apart = [catalog.temperature] if catalog.temperature and settings.thermal and settings.level == 2 else []
    return [catalog.scenes[settings.level], *apart]


def _search(
    settings: FetchSettings, searcher: CatalogSearch, collections: Sequence[str], area: Area
) -> list[CatalogScene]:
    found: dict[SceneName, CatalogScene] = {}
    for year in settings.years:
        for collection in collections:
            for item in searcher.items(collection, area.bounds, period(*settings.months.span(year))):
                scene = _recognise(item, settings.level)
                if scene.name in found:  # USGS has one item for reflectance and one for temperature
                    earlier = found[scene.name].item
                    earlier["assets"] = item["assets"] | earlier["assets"]
                elif not scene.name.unsupported and settings.months.year_of(scene.name.date) == year:
                    found |= {scene.name: scene} if meets(item, area) else {}
    if found and (absent := Years(sorted({*settings.years} - {settings.months.year_of(n.date) for n in found}))):
        notice(f"The catalogue has no scene of this area in {absent}.")
    return sorted(found.values(), key=lambda scene: (scene.name.date, scene.name.id))


def _recognise(item: Item, level: int) -> CatalogScene:
    try:
        for sensor in SENSORS.values():
            scene = sensor.catalog_scene(item, level)
            if scene:
                return scene
        raise ValueError(f"it is not named as a product of {sensor_titles()}")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"The item {item['id']} cannot be used ({error}). Check collection=.") from None


def _reasons_to_skip(offers: Sequence[CatalogScene], settings: FetchSettings) -> dict[str, str]:
    """The reason why each scene that is left out is not fetched."""
    notice_unused_exclusions(settings, [offer.name for offer in offers])
    reasons = {offer.name: reason_to_skip(offer.name, settings, settings.months) for offer in offers}
    reasons |= superseded(name for name, reason in reasons.items() if not reason)
    for offer in offers:
        if not offer.is_of_level:
            reasons[offer.name] = f"not of level={settings.level}"
        reasons[offer.name] = reasons[offer.name] or too_cloudy(offer.cloud_cover, settings.max_cloud)
    return {name.id: reason for name, reason in reasons.items() if reason}


def _scene_tasks(offers: Sequence[CatalogScene], reasons: dict[str, str], settings: FetchSettings) -> list[Download]:
    """Scenes whose items lack a file are added to `reasons`."""
    tasks = []
    for offer in offers:
        scene = offer.name.id
        if scene in reasons:
            continue
        try:
            assets = offer.assets(settings.thermal)
        except ValueError as error:
            if not settings.skip_broken:
                raise InputError(f"The scene {scene} is broken: {error}. {_HINT}") from None
            reasons[scene] = f"{BROKEN}{error}"
        else:
            tasks += [
                Download(scene, f"{scene}/{scene}_{end}", asset, offer.check_metadata) for end, asset in assets.items()
            ]
    return tasks


def _dem_tasks(searcher: CatalogSearch, collection: str, area: Area) -> list[Download]:
    near = replace(area, shape=area.shape.buffer(0.002))  # slope needs the neighbours across a tile's edge
    west, south, east, north = near.bounds
    box = max(west, -180), max(south, -90), min(east, 180), min(north, 90)
    tasks = []
    for item in searcher.items(collection, box):
        if meets(item, near) and (asset := find_asset(item, DEM_KEYS)):
            name = f"dem/{re.sub(r'[^A-Za-z0-9_-]', '_', item['id'])}.tif"
            tasks.append(Download(name, name, asset))
    if not tasks:
        raise InputError(f"The collection {collection} has no elevation for {area.name}. Check dem_collection=.")
    return tasks


def _describe(offers: Sequence[CatalogScene], tasks: Sequence[Download], area: Area, settings: FetchSettings) -> None:
    rows, total = [], 0.0
    for offer in offers:
        shape = footprint(offer.item)
        part = (area.shape if shape is None else area.shape.intersection(shape)).envelope
        pixels = part.area * PIXELS_IN_A_SQUARE_DEGREE * math.cos(math.radians(part.centroid.y))
        size = 2 * min(pixels, SCENE_PIXELS) * sum(end.endswith(".TIF") for end in offer.assets(settings.thermal))
        cover = "" if offer.cloud_cover is None else f"{offer.cloud_cover:g}"
        rows.append((offer.name.id, cover, f"{size / 1e6:,.1f}"))
        total += size
    show_table("Scenes", ("scene", "cloud %", "MB"), rows)
    tiles = sum(task.name.startswith("dem/") for task in tasks)
    heights = f", and {tiles} DEM tiles" if tiles else ""
    billed = " They are requester pays: AWS bills you." if any(task.asset.requester_pays for task in tasks) else ""
    inform(f"Would fetch {len(rows)} scenes, about {total / 1e6:,.1f} MB before compression{heights}.{billed}")


def _runner(settings: FetchSettings, area: Area) -> Runner:
    pixels = min(area.shape.envelope.area * PIXELS_IN_A_SQUARE_DEGREE, SCENE_PIXELS) + 1
    fitting = max(int(Runner(settings).memory / 2 / (pixels * BYTES_PER_PIXEL)), 1)
    return Runner(replace(settings, workers=settings.workers or min(DEFAULT_WORKERS, fitting)))


def _download_all(
    output: OutputFolder,
    tasks: Sequence[Download],
    texts: Mapping[str, Mapping[str, str]],
    area: Area,
    settings: FetchSettings,
) -> dict[str, str]:
    """Download each scene and DEM tile as a job of its own. Returns the reason for each one that is missing."""
    fingerprint = area.identity  # a product id stands for its pixels, whichever catalogue serves them
    missing = [task for task in tasks if not output.is_current(task.name, fingerprint)]
    if len(missing) < len(tasks):
        inform(f"{len(tasks) - len(missing)} of {len(tasks)} files are already there.")
    output.check_free(task.name for task in missing)
    if missing:
        output.start()
    failures: dict[str, str] = {}
    work = partial(download, output.folder.absolute(), area, settings.retries)
    for task, outcome in _runner(settings, area).as_done(work, missing, "Fetching"):
        if not isinstance(outcome, str):
            output.accept([outcome], fingerprint, task.owner)
        elif outcome == OUTSIDE or settings.skip_broken:
            failures[task.owner] = min(outcome, failures.get(task.owner, outcome))
        else:
            raise InputError(f"{task.owner} is {outcome} {_HINT}")
    changed = {task.owner for task in missing}
    for owner, owner_tasks in groupby(tasks, lambda task: task.owner):
        names = [] if owner in failures else [task.name for task in owner_tasks]  # half a scene is of no use
        for end, text in texts.get(owner, {}).items() if names else ():
            names.append(f"{owner}/{owner}_{end}")
            with output.file(names[-1], fingerprint, owner) as staged:
                staged.write_text(text, "utf-8")
        if owner in changed or not output.keep(owner, fingerprint):
            output.finish(owner, names)
    return failures


def _write_table(
    output: OutputFolder, offers: Sequence[CatalogScene], reasons: dict[str, str], settings: FetchSettings
) -> None:
    rows = []
    for offer in offers:
        name, reason = offer.name, reasons.get(offer.name.id, "")
        year = settings.months.year_of(name.date)
        rows.append((name.id, year, name.date.isoformat(), offer.cloud_cover, str(not reason).lower(), reason))
    with output.file("fetched.csv") as staged:
        write_csv(staged, COLUMNS, rows)
