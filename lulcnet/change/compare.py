"""The ``compare`` command."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from affine import Affine

from lulcnet.accounting import account_for
from lulcnet.change.differences import NO_MAP, Comparison, DifferenceCodes
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import may_overlap
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.csv_writing import write_csv
from lulcnet.legends.legend import MAX_CLASSES, MAX_CODE, Legend, other_meanings
from lulcnet.legends.remapping import Remap, load_remap, resolve_classes
from lulcnet.messages import notice
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.tile_tasks import Job, Product
from lulcnet.series.class_counts import classes_found
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Series, Year, stem_of
from lulcnet.settings.keys import key, merge_key
from lulcnet.settings.values import Sources, Years
from lulcnet.zonal.counting import KEYS
from lulcnet.zonal.gaps import map_pixels
from lulcnet.zonal.language import Language, language_key
from lulcnet.zonal.writing import write_tables
from lulcnet.zonal.zone_counts import ZoneCounter, ZoneCounts
from lulcnet.zonal.zones import ZoneSettings, open_zones

CODES = "codes.csv"


@dataclass(frozen=True, kw_only=True)
class CompareSettings(ZoneSettings):
    reference: Sources = key("The class maps to compare with, such as the published collection, on any grid.")
    remap: Remap = key("From the reference's classes to those of maps=: a mapping, a table, or a legend's remap.", None)
    merge: bool = merge_key()
    language: Language = language_key()


def compare(settings: CompareSettings) -> Path:
    """Map where two collections differ, and add up the differences by year, class and zone.

    Example:
        lulcnet compare maps=collection_5 reference=collection_4 zones=districts.gpkg out=differences
    """
    from lulcnet.change.difference_tables import DifferenceTables

    runner = Runner(settings)
    comparison = _open_comparison(settings, runner)
    maps, codes = comparison.maps, comparison.codes
    job = Job(
        name="differences",
        grid=maps.grid,
        work=comparison,
        inputs=(maps.identity, comparison.reference.identity, comparison.remapped, codes.classes),
        products=(Product(tuple(map(stem_of, maps.years)), codes.profile(), settings.merge),),
        tally_keys=KEYS,
        bytes_per_pixel=comparison.bytes_per_pixel,
        striped=maps.is_striped,
        covers=comparison.covers,
        pixels=map_pixels("pixels of the pairs of maps", maps),
    )
    by_zone = ZoneCounter(maps, comparison.areas, open_zones(settings, maps.grid), comparison.count, comparison.covers)
    zone_job = by_zone.job("zones", (job.inputs, by_zone.zones.identity), comparison.bytes_per_pixel, settings)
    jobs = [job, zone_job] if settings.zones else [job]
    with open_output(settings, "compare") as output:
        output.check_free([CODES, *DifferenceTables.FILES])
        tallies = run_jobs(output, runner, jobs, "Comparing")
        totals = DifferenceTables(ZoneCounts(tallies[job.name], {0: ()}, ()), comparison, settings.language)
        totals.check_shared(f"reference={join_names(settings.reference, 3)} ({comparison.reference.grid})")
        tables = replace(totals, counts=by_zone.counts(tallies["zones"], settings)) if settings.zones else totals
        fingerprint = tables.counts.fingerprint(jobs[-1].inputs, settings.language)
        write_tables(output, tables.writers(), fingerprint, runner)
        with output.file(CODES) as staged:
            write_csv(staged, DifferenceCodes.COLUMNS, codes.rows(settings.language))
    totals.show(f"Wrote the differences to {settings.out}")
    return settings.out


def _open_comparison(settings: CompareSettings, runner: Runner) -> Comparison:
    maps = open_maps(settings.maps, runner, years=settings.years)
    reference = open_maps(settings.reference, runner, "reference", years=settings.years)
    what = f"reference={join_names(settings.reference, 3)}"
    maps, reference = _in_shared_years(maps, reference, what)
    _check_place(maps, reference, what)
    found, found_there = (_classes(series, runner) for series in (maps, reference))
    remapped = {code: code for code in found_there}
    if settings.remap is not None:
        table = {
            str(old): None if new is None else str(new)
            for old, new in load_remap(settings.remap, reference.legend).items()
        }
        resolved = resolve_classes(found_there, maps.legend, table, what).codes
        remapped = {code: NO_MAP if new < 0 else new for code, new in resolved.items()}
    else:
        _notice_other_meanings(maps.legend, reference.legend, found_there, what)
    classes = sorted({*found, *remapped.values()} - {NO_MAP})
    if len(classes) > MAX_CLASSES or MAX_CODE in found:
        raise InputError(f"maps= and {what} have over {MAX_CLASSES} classes, or the class {MAX_CODE}. Use remap=.")
    names = reference.legend.by_code if settings.remap is None else {}
    borrowed = [names[code] for code in classes if code in names and code not in maps.legend.by_code]
    legend = replace(maps.legend, classes=(*maps.legend.classes, *borrowed)).including(classes)
    return Comparison(maps, reference, remapped, DifferenceCodes(tuple(classes), legend), PixelAreas.of(maps.grid))


def _classes(maps: Maps, runner: Runner) -> list[int]:
    """The not-observed class is a class here, as it is in the statistics."""
    return classes_found(replace(maps, legend=Legend(classes=())), runner)


def _in_shared_years(maps: Maps, reference: Maps, what: str) -> tuple[Maps, Maps]:
    def only(series: Maps, years: Sequence[Year]) -> Maps:
        return replace(series, series=Series(series.grid, {year: series.series.layers[year] for year in years}))

    if len(maps.years) == len(reference.years) == 1 and None in (*maps.years, *reference.years):
        return maps, reference
    shared = [year for year in maps.years if year in reference.years]
    if not shared:
        mine, theirs = (Years.among(series.years) or "no year" for series in (maps, reference))
        raise InputError(f"maps= has {mine}, but {what} has {theirs}. Give two series that share a year.")
    alone = {
        "maps": Years.among(set(maps.years) - set(shared)),
        "reference": Years.among(set(reference.years) - set(shared)),
    }
    left_out = {f"only in {name}= ({years})": len(years) for name, years in alone.items()}
    account_for("years", len({*maps.years, *reference.years}), left_out)
    return only(maps, shared), only(reference, shared)


def _check_place(maps: Maps, reference: Maps, what: str) -> None:
    turn = Affine.translation(maps.grid.turn_to_meet(reference.grid), 0)
    place = maps.grid.place(replace(reference.grid, transform=turn @ reference.grid.transform))
    if place is None and not (maps.grid.crs and reference.grid.crs):
        raise InputError(f"{what} ({reference.grid}) cannot be placed on maps= ({maps.grid}). Give both a CRS.")
    if not may_overlap(maps.grid, reference.grid):
        raise InputError(f"{what} ({reference.grid}) does not overlap maps= ({maps.grid}). Check the area and the CRS.")
    if place is None:
        notice(f"{what} is on another grid, so each pixel of maps= is compared with the one under its centre.")
    elif place != maps.grid.whole:
        notice(f"{what} ({reference.grid}) has another extent. Only the extent of maps= ({maps.grid}) is compared.")


def _notice_other_meanings(legend: Legend, other: Legend, codes: Sequence[int], what: str) -> None:
    pairs = other_meanings(legend, other, codes)
    if pairs:
        notice(f"{what} has another legend ({pairs}), but the codes are compared. Translate them with remap=.")
