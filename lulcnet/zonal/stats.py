"""The ``stats`` command."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from lulcnet.errors import join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, tally_chunks
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.legends.legend import Legend, choose_legend
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import pixel_counts, run_jobs
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import key
from lulcnet.zonal.counting import NO_DATA, AreaCounter, as_rows, class_after
from lulcnet.zonal.gaps import notice_half_a_mask
from lulcnet.zonal.language import Language, class_name, language_key
from lulcnet.zonal.periods import DEFAULT_PERIODS, HELP, Periods
from lulcnet.zonal.writing import Writer, write_tables
from lulcnet.zonal.zone_counts import ZoneCounter, ZoneCounts
from lulcnet.zonal.zones import ZoneSettings, open_zones

WORKBOOK = "statistics.xlsx"


@dataclass(frozen=True, kw_only=True)
class StatsSettings(ZoneSettings):
    periods: Periods = key(f"{HELP}; or none.", DEFAULT_PERIODS)
    workbook: bool = key(f"Write {WORKBOOK} beside the CSV files.", True)
    language: Language = language_key()


def stats(settings: StatsSettings) -> Path:
    """Add up the ground area of each class and each transition, by zone, at both levels of the legend.

    Example:
        lulcnet stats maps=collection zones=districts.gpkg zone_field=name out=statistics
    """
    runner = Runner(settings)
    maps = open_maps(settings.maps, runner, years=settings.years, trust_legend=True)
    counter = AreaCounter(maps, PixelAreas.of(maps.grid), settings.periods.among(maps.years))
    by_zone = ZoneCounter(maps, counter.areas, open_zones(settings, maps.grid), counter.count)
    if not counter.areas.known:
        notice("The maps have no CRS that places them on the Earth, so pixels are counted and area_ha is empty.")
    inputs = maps.identity, by_zone.zones.identity, counter.periods
    job = by_zone.job("counts", inputs, counter.bytes_per_pixel, settings)
    with open_output(settings, "stats") as output:
        output.check_free(["coverage.csv", "transitions.csv", *[WORKBOOK] * settings.workbook])
        tally = run_jobs(output, runner, [job], "Counting")[job.name]
        counts = by_zone.counts(tally, settings)
        found = classes_in(counts.tally)
        notice_half_a_mask(pixel_counts(output, job.name), maps, settings, found)
        legend = choose_legend(maps.legend, found, f"maps={join_names(settings.maps, 3)}")
        output.details["grid"] = maps.grid.as_json()
        fingerprint = counts.fingerprint(job.inputs, settings.language)
        write_tables(output, _writers(counts, legend, counter, settings), fingerprint, runner)
    if settings.zones:
        inform(f"Wrote the statistics of {len(counts.labels):,} zones to {settings.out}.")
    else:
        _show(counts.tally, legend, counter, settings)
    return settings.out


def classes_in(tally: Tally) -> set[int]:
    counts = (np.bincount(class_after(rows[:, 1])) for rows in tally_chunks(tally, 1 << 17))
    return {code for chunk_counts in counts for code in np.flatnonzero(chunk_counts).tolist()} - {NO_DATA}


def _writers(counts: ZoneCounts, legend: Legend, counter: AreaCounter, settings: StatsSettings) -> dict[str, Writer]:
    """By file name, the slowest first."""
    from lulcnet.zonal.columns import write_blocks
    from lulcnet.zonal.tables import Level, Table

    years, language = counter.maps.years, settings.language
    times: list[dict[int, tuple[int | None, ...]]] = [
        {index: (year,) for index, year in enumerate(years)},
        dict(enumerate(counter.periods, len(years))),
    ]
    tops = (False, True) if any(entry.parent is not None for entry in legend.classes) else (False,)
    tables = [
        Table(is_change, Level.of(legend, top, language), counts, times[is_change], counter.areas)
        for is_change in (False, True)
        for top in tops
    ]
    writers: dict[str, Writer] = {
        f"{table.name}.csv": partial(write_blocks, names=table.columns, blocks=table.blocks()) for table in tables
    }
    if not settings.workbook:
        return writers
    from lulcnet.zonal.sheets import common_notes, table_sheet
    from lulcnet.zonal.workbook import write_workbook

    sheets = [table_sheet(table, language) for table in tables if table.times]
    notes = common_notes(settings, counter.areas, legend)
    return {WORKBOOK: partial(write_workbook, sheets=sheets, legend=legend, notes=notes, language=language), **writers}


def _show(tally: Tally, legend: Legend, counter: AreaCounter, settings: StatsSettings) -> None:
    years, known = counter.maps.years, counter.areas.known
    coverage, _ = as_rows(tally, years, counter.periods, counter.areas)
    amounts = {(row.code, row.year): row.hectares if known else row.pixels for row in coverage}
    ends = list(dict.fromkeys([years[0], years[-1]]))
    codes = sorted({code for code, year in amounts if year in ends})
    rows = [
        [class_name(legend, code, settings.language), *(f"{amounts.get((code, year), 0):,.0f}" for year in ends)]
        for code in codes
    ]
    columns = ["class", *(f"{year or 'area'} ({'ha' if known else 'pixels'})" for year in ends)]
    show_table(f"Wrote statistics to {settings.out}", columns, rows)
