"""The ``burned`` command."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from lulcnet.errors import InputError, count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.fires.burn_history import MASKED, NOT_OBSERVED, UNBURNED, UNDATED, BurnHistory, BurnMonths, LandCover
from lulcnet.fires.burn_rasters import UNKNOWN, raster_job
from lulcnet.fires.burn_tables import BURNED_COLUMNS, FREQUENCY_COLUMNS, MONTH_COLUMNS, BurnTables, count_burns
from lulcnet.fires.scar_check import CHECK_COLUMNS, ScarCheck
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.csv_writing import write_csv
from lulcnet.legends.legend import MAX_CODE
from lulcnet.messages import inform, notice, show_table
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.postprocess.burn_maps import BURN_LEGEND, burned_class
from lulcnet.postprocess.steps import ClassList
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import key, merge_key
from lulcnet.settings.values import Sources
from lulcnet.zonal.zone_counts import ZoneCounter
from lulcnet.zonal.zones import ZoneSettings, open_zones

CLOUDY_YEAR = 0.2
"""A year gets a notice if more than this share of the area was not observed."""


@dataclass(frozen=True, kw_only=True)
class BurnedSettings(ZoneSettings):
    maps: Sources = key("A series of maps of burns, such as filter chain=burned wrote, or masks in which 1 is burned.")
    burned_class: int | None = key(
        "The maps' code for burned. By default the class of a theme's map, or the class named burned, or 1.",
        None,
        low=0,
        high=MAX_CODE,
    )
    features: Sources = key("The mosaics of bands=burned, which give each burn its month.", ())
    land_cover: Sources = key(
        "A series of land-cover maps, on any grid, by which burns are masked and tabulated. legend= describes it.", ()
    )
    mask: ClassList | None = key(
        "The land-cover classes on which no burn counts. By default water, aquaculture and mining; [] masks none.",
        None,
        low=0,
        high=MAX_CODE,
    )
    hotspots: Sources = key(
        "Active fires to check the scars against: FIRMS tables, shapefiles or zips, or a folder that fire wrote.", ()
    )
    merge: bool = merge_key()


def burned(settings: BurnedSettings) -> Path:
    """Map and add up burned area: by year and month, cumulatively, and by land cover and zone.

    Example:
        lulcnet burned maps=burns features=burn_features land_cover=collection out=burned
    """
    runner = Runner(settings)
    history = _open_history(settings, runner)
    maps, areas = history.maps, PixelAreas.of(history.maps.grid)
    if not areas.known:
        notice("The maps have no CRS that places them on the Earth, so pixels are counted and the areas are empty.")
    by_zone = ZoneCounter(maps, areas, open_zones(settings, maps.grid), partial(count_burns, history), history.covers)
    counting = by_zone.job("counts", (history.identity, by_zone.zones.identity), history.bytes_per_pixel, settings)
    check = ScarCheck.open(settings.hotspots, history) if settings.hotspots else None
    jobs = [raster_job(history, settings.merge), counting, *([check.job()] if check else [])]
    with open_output(settings, "burned") as output:
        tallies = run_jobs(output, runner, jobs, "Mapping burned area")
        tables = BurnTables(history, by_zone.counts(tallies[counting.name], settings), areas)
        zone_columns = tables.counts.columns
        _write(output, "burned.csv", (*zone_columns, *BURNED_COLUMNS), tables.burned())
        _write(output, "months.csv", (*zone_columns, *MONTH_COLUMNS), tables.months())
        _write(output, "frequency.csv", (*zone_columns, *FREQUENCY_COLUMNS), tables.frequency())
        if check:
            rows = list(check.rows(tallies["hotspots"]))
            _write(output, "hotspots.csv", CHECK_COLUMNS, rows)
            totals = [["" if cell is None else str(cell) for cell in row] for row in rows if row[1] == "all"]
            show_table("Hotspots in a scar of the same month or the next", CHECK_COLUMNS, totals)
        output.details["grid"] = maps.grid.as_json()
        output.details["caveats"] = _caveats(tables)
        for caveat in output.details["caveats"]:
            notice(caveat)
    _show(tables, settings)
    return settings.out


def _open_history(settings: BurnedSettings, runner: Runner) -> BurnHistory:
    is_for_land_cover = settings.land_cover and settings.legend != BURN_LEGEND
    burns_runner = Runner(replace(settings, legend=None)) if is_for_land_cover else runner
    remedy = "That does no harm to maps of burns."
    maps = open_maps(settings.maps, burns_runner, years=settings.years, as_labels=True, remedy=remedy)
    if None in maps.years:
        raise InputError(
            f"maps={join_names(settings.maps, 3)} has no year. Give it with years=, or in the file's name."
        )
    if len(maps.years) >= UNKNOWN:
        raise InputError(
            f"The maps have {len(maps.years)} years, over the limit of {UNKNOWN - 1}. Pick some with years=."
        )
    code = burned_class(maps.legend) if settings.burned_class is None else settings.burned_class
    if code in maps.gaps:
        raise InputError(f"{code} marks missing data in the maps, so it cannot be burned. Give nodata=none.")
    if code not in maps.legend.by_code and settings.burned_class is not None:
        notice(f"burned_class={code} is none of the maps' classes ({join_names(maps.legend.by_code)}).")
    land_cover = None
    if settings.land_cover:
        legend = settings.legend if is_for_land_cover else None
        cover = open_maps(settings.land_cover, Runner(replace(settings, legend=legend, nodata=None)), "land_cover")
        land_cover = LandCover.of(cover, maps, settings.mask)
    elif settings.mask:
        raise InputError("mask= names classes of the land cover. Give land_cover= too.")
    else:
        notice("Without land_cover= no burn is masked, although water and mines often look burned.")
    return BurnHistory(maps, code, land_cover, BurnMonths.open(settings.features, maps) if settings.features else None)


def _write(output: OutputFolder, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with output.file(name) as staged:
        write_csv(staged, columns, rows)


def _caveats(tables: BurnTables) -> list[str]:
    units = tables.state_units()
    if not units[:, UNBURNED].any():
        return ["No pixel of the maps is unburned. If their nodata value stands for unburned, give nodata=none."]
    shares = units[:, NOT_OBSERVED] / units.sum(axis=1).clip(1)
    years = tables.history.maps.years
    cloudy = [f"{year} ({share:.0%})" for year, share in zip(years, shares, strict=True) if share > CLOUDY_YEAR]
    return [f"Much of the area was not observed in {join_names(cloudy, 8)}, so more may have burned."] * bool(cloudy)


def _show(tables: BurnTables, settings: BurnedSettings) -> None:
    years, areas = tables.history.maps.years, tables.areas
    if settings.zones:
        zones = count_of(len(tables.counts.labels), "zone")
        inform(f"Wrote the burned area of {count_of(len(years), 'year')} and {zones} to {settings.out}.")
        return
    rows = []
    for year, units in zip(years, tables.state_units(), strict=True):
        amounts = units[1 : UNDATED + 1].sum(), units[MASKED], units[NOT_OBSERVED]
        rows.append([str(year), *(f"{areas.hectares(amount) if areas.known else amount:,.0f}" for amount in amounts)])
    columns = [f"{name} ({'ha' if areas.known else 'pixels'})" for name in ("burned", "masked", "not observed")]
    show_table(f"Wrote the burned area to {settings.out}", ["year", *columns], rows)
