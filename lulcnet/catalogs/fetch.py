"""The ``fetch`` command."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from lulcnet.catalogs import saved_searches
from lulcnet.catalogs.download import BROKEN, UNREACHABLE, Download
from lulcnet.catalogs.download_plan import BROKEN_HINT, dem_downloads, download_all, expected_bytes, scene_downloads
from lulcnet.catalogs.known import LANDSAT, Catalog, catalog_named, sensors_named
from lulcnet.catalogs.offers import SceneQuery, YearlySearch, in_degrees
from lulcnet.catalogs.retries import DEFAULT_RETRIES, RetryPolicy
from lulcnet.catalogs.search import CatalogSearch
from lulcnet.errors import InputError, join_names
from lulcnet.geo.area import Area
from lulcnet.io.archives import ServiceError
from lulcnet.io.csv_writing import write_csv
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.filtering import (
    account_for_scenes,
    count_reasons,
    notice_unused_exclusions,
    reason_to_skip,
    summarize_reasons,
    superseded,
)
from lulcnet.sensors.keys import SceneFilters, Season
from lulcnet.sensors.stac_items import CatalogScene
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Years

COLUMNS = ("scene", "year", "date", "cloud_cover", "fetched", "reason")


@dataclass(frozen=True, kw_only=True)
class FetchSettings(Season, SceneFilters, Settings):
    years: Years = key("The years to download, such as 2020-2024.")
    catalog: str = key(
        "The catalogue to download from: planetary_computer, earth_search, usgs, or the address of a STAC API.",
        "planetary_computer",
    )
    collection: str | None = key("The id of the catalogue's collection of scenes, if it is not the usual one.", None)
    level: Literal[1, 2] = key(
        "The processing level: 2 for surface reflectance, or 1 for top of atmosphere. fire needs Level 1, which only "
        "catalog=usgs has.",
        2,
    )
    thermal: bool = key("Also download the thermal band, which the temp bands and fire need.", False)
    dem: bool = key("Also download an elevation model into dem/, from which mosaic computes the slope.", False)
    dem_collection: str = key("The id of the catalogue's collection of elevation.", "cop-dem-glo-30")
    retries: int = key(
        "How often a failed request is tried again. The waits grow, so that 5 retries span some minutes.",
        DEFAULT_RETRIES,
        low=0,
        high=20,
    )
    dry_run: bool = key("Only list the scenes and estimate their size. Nothing is downloaded or written.", False)


def fetch(settings: FetchSettings) -> Path:
    """Download the part of each scene that an area needs, as mosaic reads it.

    Example:
        lulcnet fetch area=riau.gpkg years=2020-2024 max_cloud=80 dem=true out=scenes
        lulcnet fetch area=riau.gpkg years=2023 sensors=[sentinel2,sentinel1] dry_run=true out=scenes
    """
    catalog, area = catalog_named(settings.catalog), load_area(settings)
    if area is None:
        raise InputError("area= is missing. Give a box [west,south,east,north], a map sheet or a vector file.")
    area, collections, retry_policy = in_degrees(area), _collections(settings, catalog), RetryPolicy(settings.retries)
    query = SceneQuery(filters=settings, months=settings.months, level=settings.level, area=area)
    search = YearlySearch(CatalogSearch(catalog, retry_policy), collections, query)
    search.results = saved_searches.load(settings.out, search)
    offers, failed_search = _search(search, settings, area)
    reasons = _reasons_to_skip(offers, query)
    tasks = scene_downloads(offers, reasons, settings.thermal)
    if not tasks and not failed_search:
        _refuse_broken(reasons, settings)
        left_out = [(offer.name, reasons[offer.name.id]) for offer in offers]
        raise InputError(
            f"No scene that {catalog} offers is left to fetch: {summarize_reasons(left_out)}. Widen the choice."
        )
    if settings.dem and not failed_search:
        try:
            tasks += dem_downloads(search.searcher, settings.dem_collection, area)
        except ServiceError as error:
            failed_search = f"The search for elevation failed: {error}"
    wanted = [offer for offer in offers if offer.name.id not in reasons]
    if settings.dry_run:
        if failed_search:
            raise ServiceError(failed_search)
        _refuse_broken(reasons, settings)
        _describe(wanted, tasks, area, settings)
        return settings.out
    with open_output(settings, "fetch", fingerprint_of(area.identity)) as output:
        if failed_search:
            saved_searches.save(output, search)
        reasons |= download_all(output, tasks, wanted, area, settings, settings.thermal, retry_policy)
        _write_table(output, offers, reasons, settings)
        fetched = [offer for offer in offers if offer.name.id not in reasons]
        _refuse_unfinished(output, failed_search, reasons, f"{len(fetched)} of {len(wanted)}", settings)
    broken = [name for name, reason in reasons.items() if reason.startswith(BROKEN)]
    if broken:
        notice(f"Skipped, as they are broken: {join_names(broken, 20)}. {settings.out / 'fetched.csv'} says why.")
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
    sensors = sensors_named(settings.sensors) or [LANDSAT]
    named = str(catalog) if "://" in settings.catalog else settings.catalog
    return catalog.collections(sensors, settings.level, settings.thermal, f"catalog={named}")


def _search(search: YearlySearch, settings: FetchSettings, area: Area) -> tuple[list[CatalogScene], str]:
    """The scenes that were found and, if the service failed after some years, the message for that."""
    offers: list[CatalogScene] = []
    for year in settings.years:
        try:
            offers += search.offers_of(year)
        except ServiceError as error:
            if not search.results:
                raise
            return offers, f"The search for {year} failed, and the earlier ones are kept: {error}"
    search.tell_if_narrowed()
    if not offers:
        narrowed = " max_cloud=," if search.searcher.was_narrowed else ""
        raise InputError(
            f"{search.searcher.catalog} has no scene of {area.name} for {settings.years} in its collection "
            f"{' or '.join(search.collections)}. Check area=,{narrowed} years= and collection=."
        )
    absent = Years(sorted({*settings.years} - {settings.months.year_of(offer.name.date) for offer in offers}))
    if absent:
        notice(f"The catalogue has no scene of this area in {absent}.")
    return sorted(offers, key=lambda offer: (offer.name.date, offer.name.id)), ""


def _reasons_to_skip(offers: Sequence[CatalogScene], query: SceneQuery) -> dict[str, str]:
    """The reason why each scene that is left out is not fetched."""
    names = [offer.name for offer in offers]
    notice_unused_exclusions(query.filters, names)
    older = superseded(name for name in names if not reason_to_skip(name, query.filters, query.months))
    reasons = {
        offer.name.id: older[offer.name] if offer.name in older and offer.is_of_level else query.reason_to_skip(offer)
        for offer in offers
    }
    return {scene: reason for scene, reason in reasons.items() if reason}


def _refuse_broken(reasons: dict[str, str], settings: FetchSettings, progress: str = "") -> None:
    broken = [name for name, reason in reasons.items() if reason.startswith(BROKEN)]
    if broken and not settings.skip_broken:
        also = f" Broken too: {join_names(broken[1:], 20)}." if broken[1:] else ""
        raise InputError(f"{broken[0]} is {reasons[broken[0]].rstrip('.')}.{also}{progress} {BROKEN_HINT}")


def _refuse_unfinished(
    output: OutputFolder, failed_search: str, reasons: dict[str, str], share: str, settings: FetchSettings
) -> None:
    """End with an error, and leave the folder unfinished, if a search or a scene is still missing."""
    unreached = [reason.removeprefix(UNREACHABLE) for reason in reasons.values() if reason.startswith(UNREACHABLE)]
    is_broken = not settings.skip_broken and any(reason.startswith(BROKEN) for reason in reasons.values())
    if not (failed_search or unreached or is_broken):
        return
    output.start()
    progress = f" {share} scenes have arrived."
    if failed_search or unreached:
        raise ServiceError(f"{failed_search or unreached[0]}{progress}")
    _refuse_broken(reasons, settings, progress)


def _describe(offers: Sequence[CatalogScene], tasks: Sequence[Download], area: Area, settings: FetchSettings) -> None:
    rows, total = [], 0.0
    for offer in offers:
        size = expected_bytes(offer, area, settings.thermal)
        cover = "" if offer.cloud_cover is None else f"{offer.cloud_cover:g}"
        rows.append((offer.name.id, cover, f"{size / 1e6:,.1f}"))
        total += size
    show_table("Scenes", ("scene", "cloud %", "MB"), rows)
    tiles = sum(task.name.startswith("dem/") for task in tasks)
    heights = f", and {tiles} DEM tiles" if tiles else ""
    billed = " They are requester pays: AWS bills you." if any(task.asset.requester_pays for task in tasks) else ""
    inform(f"Would fetch {len(rows)} scenes, about {total / 1e6:,.1f} MB before compression{heights}.{billed}")


def _write_table(
    output: OutputFolder, offers: Sequence[CatalogScene], reasons: dict[str, str], settings: FetchSettings
) -> None:
    rows = []
    for offer in offers:
        name, reason = offer.name, reasons.get(offer.name.id, "")
        year = settings.months.year_of(name.date)
        rows.append((name.id, year, name.date.isoformat(), offer.cloud_cover, str(not reason).lower(), reason))
    account_for_scenes(len(offers), count_reasons(row[-1] for row in rows if row[-1]))
    with output.file("fetched.csv") as staged:
        write_csv(staged, COLUMNS, rows)
