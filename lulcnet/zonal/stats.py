"""The ``stats`` command."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from lulcnet.errors import join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import ROWS_AT_ONCE, Tally, tally_chunks
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.legends.legend import Legend, choose_legend
from lulcnet.messages import inform, notice, progress, show_table
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.tile_tasks import Job
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import key
from lulcnet.version import __version__
from lulcnet.zonal.counting import KEYS, NO_DATA, AreaCounter, as_rows, class_after
from lulcnet.zonal.periods import DEFAULT_PERIODS, HELP, Periods
from lulcnet.zonal.zones import ZoneSettings, open_zones, zones_found

if TYPE_CHECKING:
    from lulcnet.zonal.tables import Table

WORKBOOK = "statistics.xlsx"
Writer = Callable[[Path], None]


@dataclass(frozen=True, kw_only=True)
class StatsSettings(ZoneSettings):
    periods: Periods = key(f"{HELP}; or none.", DEFAULT_PERIODS)
    workbook: bool = key(f"Write {WORKBOOK} beside the CSV files.", True)


def stats(settings: StatsSettings) -> Path:
    """Add up the ground area of each class and each transition, by zone, at both levels of the legend.

    Example:
        lulcnet stats maps=collection zones=districts.gpkg zone_field=name out=statistics
    """
    runner = Runner(settings)
    maps = open_maps(settings.maps, runner, years=settings.years, trust_legend=True)
    periods = settings.periods.among(maps.years)
    zones = open_zones(settings, maps.grid)
    counter = AreaCounter(maps, PixelAreas.of(maps.grid), periods, zones.runs)
    if not counter.areas.known:
        notice("The maps have no CRS that places them on the Earth, so pixels are counted and area_ha is empty.")
    job = Job(
        name="counts",
        grid=maps.grid,
        work=counter,
        inputs=(maps.identity, zones.identity, periods),
        tally_keys=KEYS,
        bytes_per_pixel=counter.bytes_per_pixel,
        striped=maps.is_striped,
        covers=lambda window: zones.covers(window) and maps.covers(window),
    )
    with open_output(settings, "stats") as output:
        output.check_free(["coverage.csv", "transitions.csv", *[WORKBOOK] * settings.workbook])
        tally = run_jobs(output, runner, [job], "Counting")[job.name]
        names = zones_found(tally, zones, settings.zones, f"maps={join_names(settings.maps, 3)} ({maps.grid})")
        counts = (np.bincount(class_after(rows[:, 1])) for rows in tally_chunks(tally, ROWS_AT_ONCE))
        found = {code for year_counts in counts for code in np.flatnonzero(year_counts).tolist()} - {NO_DATA}
        legend = choose_legend(maps.legend, found, f"maps={join_names(settings.maps, 3)}")
        tables = _tables(tally, names, legend, counter)
        writers = _writers(tables, legend, settings)
        _write(output, writers, fingerprint_of(job.inputs, "\0".join(names.values())), runner.workers)
    if settings.zones:
        inform(f"Wrote the statistics of {len(names):,} zones to {settings.out}.")
    else:
        _show(tally, legend, counter, settings.out)
    return settings.out


def _tables(tally: Tally, names: dict[int, str], legend: Legend, counter: AreaCounter) -> list["Table"]:
    from lulcnet.zonal.tables import Level, Table

    years = counter.maps.years
    times: list[dict[int, tuple[int | None, ...]]] = [
        {index: (year,) for index, year in enumerate(years)},
        dict(enumerate(counter.periods, len(years))),
    ]
    tops = (False, True) if any(entry.parent is not None for entry in legend.classes) else (False,)
    return [
        Table(is_change, Level.of(legend, top), tally, times[is_change], names, counter.areas)
        for is_change in (False, True)
        for top in tops
    ]


def _write(output: OutputFolder, writers: dict[str, Writer], fingerprint: str, workers: int) -> None:
    """Write the missing files side by side, in this process, which holds the tally."""
    missing = [name for name in writers if not output.is_current(name, fingerprint)]
    with progress("Writing tables", len(missing)) as advance, ExitStack() as files, ThreadPoolExecutor(workers) as pool:
        for written in [
            pool.submit(writers[name], files.enter_context(output.file(name, fingerprint))) for name in missing
        ]:
            written.result()
            advance()


def _writers(tables: Sequence["Table"], legend: Legend, settings: StatsSettings) -> dict[str, Writer]:
    """By file name, the slowest first."""
    from lulcnet.zonal.tables import write_table

    writers: dict[str, Writer] = {f"{table.name}.csv": partial(write_table, table=table) for table in tables}
    if not settings.workbook:
        return writers
    from lulcnet.zonal.workbook import write_workbook

    areas = tables[0].areas
    notes = [
        ("Maps", join_names(source.name for source in settings.maps)),
        ("Grid", str(areas.grid)),
        ("Legend", legend.name),
        ("Zones", settings.zones.name if settings.zones else "The whole map"),
        ("Unit", "Hectares on the WGS 84 ellipsoid" if areas.known else "Pixels, since the maps have no CRS"),
        ("Pixels", "A pixel belongs to every zone that holds its centre, so overlapping zones each count it."),
        ("Empty cells", "The class or the transition does not occur."),
        ("Accuracy", "These are mapped areas. They are not adjusted for the errors of the maps."),
        ("Made by", f"lulcnet {__version__}"),
    ]
    sheets = [table for table in tables if table.times]
    return {WORKBOOK: partial(write_workbook, tables=sheets, legend=legend, notes=notes), **writers}


def _show(tally: Tally, legend: Legend, counter: AreaCounter, out: Path) -> None:
    years, known = counter.maps.years, counter.areas.known
    coverage, _ = as_rows(tally, years, counter.periods, counter.areas)
    amounts = {(row.code, row.year): row.hectares if known else row.pixels for row in coverage}
    ends = list(dict.fromkeys([years[0], years[-1]]))
    codes = sorted({code for code, year in amounts if year in ends})
    rows = [[legend.name_of(code), *(f"{amounts.get((code, year), 0):,.0f}" for year in ends)] for code in codes]
    columns = ["class", *(f"{year or 'area'} ({'ha' if known else 'pixels'})" for year in ends)]
    show_table(f"Wrote statistics to {out}", columns, rows)
