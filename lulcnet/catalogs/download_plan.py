"""Which files ``fetch`` downloads, and running those downloads."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

import shapely

from lulcnet.catalogs.download import BROKEN, UNREACHABLE, Download, download
from lulcnet.catalogs.retries import RetryPolicy
from lulcnet.catalogs.search import CatalogSearch, boxes_around
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.area import Area
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import OutputFolder
from lulcnet.sensors.stac_items import DEM_KEYS, CatalogScene, find_asset, footprint, meets
from lulcnet.settings.keys import Settings

DEFAULT_WORKERS = 8
"""Downloads wait for the network, not for cores."""
METRES_IN_A_DEGREE, LARGEST_SCENE = 111_200, 240_000**2
COPIES_IN_MEMORY = 4
"""A band, GDAL's copy of it, and its blocks on their way in and out."""
UNREACHED_SCENES = 3
"""So many scenes that fail for the service's sake show that the others would too."""
BROKEN_HINT = "Run again later, or leave it out with exclude= or skip_broken=true."


def scene_downloads(offers: Sequence[CatalogScene], reasons: dict[str, str], thermal: bool) -> list[Download]:
    """The files of the scenes that have no reason to be left out. Those whose items lack a file get one."""
    tasks = []
    for offer in offers:
        scene = offer.name.id
        if scene in reasons:
            continue
        try:
            assets = offer.assets(thermal)
        except ValueError as error:
            reasons[scene] = f"{BROKEN}{error}"
            continue
        for end, asset in assets.items():
            name = f"{scene}/{offer.file_name(end)}"
            tasks.append(Download(scene, name, asset, offer.check_metadata, offer.is_optional(end)))
    return tasks


def dem_downloads(searcher: CatalogSearch, collection: str, area: Area) -> list[Download]:
    near = replace(area, shape=area.shape.buffer(0.002))  # slope needs the neighbours across a tile's edge
    tasks = {}
    for box in boxes_around(near.shape):
        for item in searcher.items(collection, box):
            asset = find_asset(item, DEM_KEYS)
            if asset and meets(item, near):
                name = f"dem/{re.sub(r'[^A-Za-z0-9_-]', '_', item['id'])}.tif"
                tasks[name] = Download(name, name, asset)
    if not tasks:
        raise InputError(f"The collection {collection} has no elevation for {area.name}. Check dem_collection=.")
    return list(tasks.values())


def _band_bytes(offer: CatalogScene, area: Area, thermal: bool) -> list[float]:
    shape = footprint(offer.item)
    part = area.shape if shape is None else area.shape.intersection(shape)
    boxes = [] if part.is_empty else [shapely.box(*box) for box in boxes_around(part)]
    degrees = sum(box.area * math.cos(math.radians(box.centroid.y)) for box in boxes if box.area)
    square_metres = min(degrees * METRES_IN_A_DEGREE**2, LARGEST_SCENE)
    ends = [end for end in offer.assets(thermal) if end.lower().endswith(".tif")]
    return [square_metres * offer.bytes_per_square_metre(end) for end in ends]


def expected_bytes(offer: CatalogScene, area: Area, thermal: bool) -> float:
    """The size of the area's part of a scene, before compression."""
    return sum(_band_bytes(offer, area, thermal))


def _runner(settings: Settings, offers: Sequence[CatalogScene], area: Area, thermal: bool) -> Runner:
    boxes = replace(area, shape=shapely.MultiPolygon([shapely.box(*box) for box in boxes_around(area.shape)]))
    largest = max((size for offer in offers for size in _band_bytes(offer, boxes, thermal)), default=0) + 1
    fitting = max(int(Runner(settings).memory / 2 / (largest * COPIES_IN_MEMORY)), 1)
    return Runner(replace(settings, workers=settings.workers or min(DEFAULT_WORKERS, fitting)))


def download_all(
    output: OutputFolder,
    tasks: Sequence[Download],
    offers: Sequence[CatalogScene],
    area: Area,
    settings: Settings,
    thermal: bool,
    retry_policy: RetryPolicy,
) -> dict[str, str]:
    """Download each scene and DEM tile as a job of its own. Returns the reason for each one that is missing."""
    fingerprint = area.identity  # a product id stands for its pixels, whichever catalogue serves them
    missing = [task for task in tasks if not output.is_current(task.name, fingerprint)]
    if len(missing) < len(tasks):
        inform(f"{len(tasks) - len(missing)} of {len(tasks)} files are already there.")
    output.check_free(task.name for task in missing)
    failed: dict[str, str] = {}
    if missing:
        output.start()
        failed = _download_files(output, missing, area, _runner(settings, offers, area, thermal), retry_policy)
    changed, offers_by_id = {task.owner for task in missing}, {offer.name.id: offer for offer in offers}
    failures, dead_extras = {}, []
    for owner, group in groupby(tasks, lambda task: task.owner):
        names, dead, reason = _sort_out(list(group), failed)
        if reason:
            failures[owner] = reason
        if reason.startswith(UNREACHABLE):
            continue  # what has arrived of it stays for the next run
        dead_extras += dead
        if names and owner in offers_by_id:
            names += _write_metadata(output, offers_by_id[owner], thermal, fingerprint)
        if owner in changed or not output.keep(owner, fingerprint):
            output.finish(owner, names)
    if dead_extras:
        shown = join_names((name.rpartition("/")[2] for name in dead_extras), 4)
        notice(f"These files are broken in the catalogue, and their scenes are kept without them: {shown}.")
    return failures


def _sort_out(tasks: Sequence[Download], failed: Mapping[str, str]) -> tuple[list[str], list[str], str]:
    """Of one scene: the files to keep, the optional ones that are broken, and any reason why the scene is missing."""
    dead = [task.name for task in tasks if task.is_optional and failed.get(task.name, "").startswith(BROKEN)]
    names = [task.name for task in tasks if task.name not in dead]
    reasons = [failed[name] for name in names if name in failed]
    if not reasons:
        return names, dead, ""
    # Half a scene is of no use. But while the service is failing, it is too early to call the scene broken.
    return [], [], next((reason for reason in reasons if reason.startswith(UNREACHABLE)), min(reasons))


def _write_metadata(output: OutputFolder, offer: CatalogScene, thermal: bool, fingerprint: str) -> list[str]:
    texts = {f"{offer.name.id}/{offer.file_name(end)}": text for end, text in offer.metadata_files(thermal).items()}
    for name, text in texts.items():
        with output.file(name, fingerprint, offer.name.id) as staged:
            staged.write_text(text, "utf-8")
    return list(texts)


def _download_files(
    output: OutputFolder, tasks: Sequence[Download], area: Area, runner: Runner, retry_policy: RetryPolicy
) -> dict[str, str]:
    """Why each file that did not arrive is missing, by its name."""
    failed, unreached, done = {}, set(), set()
    work = partial(download, output.folder.absolute(), area, retry_policy)
    try:
        for task, outcome in runner.as_done(work, tasks, "Fetching"):
            done.add(task.name)
            if not isinstance(outcome, str):
                output.accept([outcome], area.identity, task.owner)
                continue
            failed[task.name] = outcome
            if outcome.startswith(UNREACHABLE):
                unreached.add(task.owner)
            if len(unreached) == UNREACHED_SCENES:
                return failed | {task.name: outcome for task in tasks if task.name not in done}
    finally:
        retry_policy.stop()
    return failed
