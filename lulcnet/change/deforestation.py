"""The ``deforestation`` command."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from cuda_filters import change
from cuda_filters.classes import recode
from cuda_filters.device import Array
from cuda_filters.steps import MAX_YEARS
from lulcnet.change.class_groups import with_groups_overridden
from lulcnet.change.legends import ANNUAL, CUMULATIVE, PRIMARY_LOSS, REGROWTH, SECONDARY, SECONDARY_LOSS
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, tally_chunks
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.band import Band
from lulcnet.io.raster_writing import Profile
from lulcnet.io.tables import write_csv
from lulcnet.legends.legend import MAX_CODE
from lulcnet.messages import notice, show_table
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps, map_profile
from lulcnet.series.open_maps import open_maps
from lulcnet.settings.keys import key, merge_key
from lulcnet.settings.values import Years
from lulcnet.zonal.counting import KEYS, ClassArea, Runs, as_rows, no_rows, sum_tiles, tally_cube, whole_tile_runs
from lulcnet.zonal.zones import Zones, ZoneSettings, open_zones, zones_found

COLUMNS = ("year", "class", "class_name", "pixels", "area_ha")
TOTALS, BY_ZONE = "deforestation.csv", "zones.csv"
CHANGES = PRIMARY_LOSS, SECONDARY_LOSS, REGROWTH
ZONES_SHOWN = 15


@dataclass(frozen=True, kw_only=True)
class DeforestationSettings(ZoneSettings):
    vegetation: tuple[int, ...] = key("The classes whose loss counts, such as [1,2,3]; by default the legend's.", ())
    anthropic: tuple[int, ...] = key(
        "The classes of human use that vegetation is lost to. By default, the legend's or, if vegetation= is given, "
        "all other classes.",
        (),
    )
    history: Literal["maps", "state"] = key(
        "How the years before a change are judged. maps requires their mapped classes to agree. state uses the last "
        "state that was confirmed for the pixel, so a single noisy year does not hide a later change.",
        "maps",
    )
    merge: bool = merge_key()


def reason_unsuitable(maps: Maps) -> str | None:
    """Explain why deforestation cannot be computed from these maps, and give the remedy."""
    if not 2 <= len(maps.years) <= MAX_YEARS:
        return (
            f"has {len(maps.years)} years, and deforestation takes 2 to {MAX_YEARS}. Name a series, or change years=."
        )
    if not (maps.legend.group("vegetation") and maps.legend.group("anthropic")):
        return (
            f"has the legend {maps.legend.name}, which does not say what is vegetation and what is anthropic. "
            "Give 'lulcnet deforestation' the codes, such as vegetation=[1,2,3]; or give legend= a shipped legend, "
            "such as mapbiomas_brazil, or a file in which classes have 'group: vegetation' or 'group: anthropic'."
        )
    return None


def vegetation_history(codes: Array, maps: Maps, from_state: bool = False) -> change.History:
    """The four products of a cube that `maps` has read, on the cube's device."""
    groups = np.full(MAX_CODE + 1, change.OTHER, np.uint8)
    groups[list(maps.legend.group("vegetation"))] = change.VEGETATION
    groups[list(maps.legend.group("anthropic"))] = change.ANTHROPIC
    groups[list(maps.gaps)] = 0
    return change.follow_vegetation(recode(codes, groups), Years.among(maps.years), from_state)


@dataclass(frozen=True)
class _Work:
    maps: Maps
    areas: PixelAreas
    from_state: bool
    runs: Callable[[Tile], Runs] = whole_tile_runs

    @property
    def bytes_per_pixel(self) -> int:
        return len(self.maps.years) * (6 + 2 * np.dtype(self.maps.dtype).itemsize) + 24

    def _follow(self, tile: Tile, runs: Runs) -> tuple[change.History, Tally]:
        history = vegetation_history(tile.device.put(self.maps.read(tile.window)), self.maps, self.from_state)
        class_index = ClassIndex(tuple(ANNUAL.by_code))
        return history, tally_cube(history.annual, class_index, self.areas.units(tile.window), runs, [])

    def tally(self, tile: Tile) -> Tally:
        runs = self.runs(tile)
        return self._follow(tile, runs)[1] if len(runs) else no_rows()

    def count(self, tile: Tile) -> Result:
        return Result(tally=self.tally(tile))

    def __call__(self, tile: Tile) -> Result:
        history, tally = self._follow(tile, self.runs(tile))
        return Result([tile.device.get(cube) for cube in history], tally)


def count_deforestation(maps: Maps, runner: Runner, from_state: bool = False) -> list[ClassArea]:
    """The area of each class of `ANNUAL` by year, writing nothing. Ask `reason_unsuitable` first."""
    work = _Work(maps, PixelAreas.of(maps.grid), from_state)
    return as_rows(sum_tiles(work.tally, maps, runner, work.bytes_per_pixel), maps.years, [], work.areas)[0]


def deforestation(settings: DeforestationSettings) -> Path:
    """Map the annual and cumulative loss of vegetation, and secondary vegetation with its age.

    For a chart and a map of the loss, give the result to 'lulcnet report' as deforestation=.

    Example:
        lulcnet deforestation maps=collection zones=districts.gpkg zone_field=name out=deforestation
    """
    runner = Runner(settings)
    maps = open_maps(settings.maps, runner, years=settings.years)
    given = maps.legend
    maps = replace(maps, legend=with_groups_overridden(given, settings.vegetation, settings.anthropic))
    reason = reason_unsuitable(maps)
    if reason:
        raise InputError(f"maps={join_names(settings.maps, 3)} {reason}")
    zones = open_zones(settings, maps.grid)
    if settings.vegetation and not settings.anthropic and not given.group("water"):
        notice("Every other class counts as anthropic, water too. To leave some out, list the rest in anthropic=.")
    _notices(maps)
    work = _Work(maps, PixelAreas.of(maps.grid), settings.history == "state")
    job = Job(
        name="deforestation",
        grid=maps.grid,
        work=work,
        inputs=(maps.identity, settings.history),
        products=tuple(
            Product(tuple(f"{folder}/{year}" for year in maps.years), profile, settings.merge)
            for folder, profile in zip(change.History._fields, _profiles(), strict=True)
        ),
        tally_keys=KEYS,
        bytes_per_pixel=work.bytes_per_pixel,
        striped=maps.is_striped,
        covers=maps.covers,
    )
    jobs = [job, _zones_job(job, work, zones)] if settings.zones else [job]
    with open_output(settings, "deforestation") as output:
        output.check_free([TOTALS, BY_ZONE] if settings.zones else [TOTALS])
        tallies = run_jobs(output, runner, jobs, "Following vegetation")
        rows, _ = as_rows(tallies[job.name], maps.years, [], work.areas)
        _write(output, TOTALS, COLUMNS, (_cells(row, work.areas) for row in rows))
        sizes = _write_zones(output, tallies["zones"], zones, work, settings) if settings.zones else []
    _show(rows, work, settings.out)
    if sizes:
        _show_zones(sizes, work.areas, settings.out)
    return settings.out


def _zones_job(job: Job, work: _Work, zones: Zones) -> Job:
    """A job of its own, so that other zones need no new maps."""
    return replace(
        job,
        name="zones",
        work=replace(work, runs=zones.runs).count,
        inputs=(job.inputs, zones.identity),
        products=(),
        covers=lambda window: zones.covers(window) and work.maps.covers(window),
    )


def _write_zones(
    output: OutputFolder, tally: Tally, zones: Zones, work: _Work, settings: DeforestationSettings
) -> list[tuple[str, list[float]]]:
    """Zone by zone, as there may be millions of rows. Returns each zone's name and the sizes of its `CHANGES`."""
    names = zones_found(tally, zones, settings.zones, f"maps={join_names(settings.maps, 3)} ({work.maps.grid})")
    areas, sizes = work.areas, []

    def lines() -> Iterator[tuple[Any, ...]]:
        for name, chunk in zip(names.values(), tally_chunks(tally, 1), strict=True):
            rows, _ = as_rows(chunk, work.maps.years, [], areas)
            amounts = [(row.code, row.hectares if areas.known else row.pixels) for row in rows]
            sizes.append((name, [sum(size for code, size in amounts if code == kind) for kind in CHANGES]))
            yield from ((name, *_cells(row, areas)) for row in rows)

    _write(output, BY_ZONE, ("zone", *COLUMNS), lines())
    return sizes


def _cells(row: ClassArea, areas: PixelAreas) -> tuple[Any, ...]:
    return row.year, row.code, ANNUAL.name_of(row.code), row.pixels, round(row.hectares, 6) if areas.known else None


def _write(output: OutputFolder, name: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with output.file(name) as staged:
        write_csv(staged, columns, rows)


def _profiles() -> list[Profile]:
    def green(age: int) -> tuple[int, int, int, int]:
        share = min(age, 30) / 30
        return round(200 - 200 * share), round(235 - 165 * share), round(130 - 95 * share), 255

    colours = {0: (240, 240, 240, 255), change.UNOBSERVED: (255, 255, 255, 0)}
    ages = Profile("uint8", change.UNOBSERVED, (Band("age"),), colours={a: green(a) for a in range(256)} | colours)
    masks = [map_profile(legend, "uint8", change.UNOBSERVED) for legend in (CUMULATIVE, SECONDARY)]
    return [map_profile(ANNUAL, "uint8", 0), *masks, ages]


def _notices(maps: Maps) -> None:
    years = Years.among(maps.years)
    if not years.are_consecutive:
        notice(
            f"The years ({years}) are uneven or not consecutive, so every change counts, and age is in calendar years."
        )
    elif len(years) < 4:
        notice(f"No change can be confirmed in only {len(years)} consecutive years; it takes 4. Try 'transitions'.")
    ungrouped = [entry.code for entry in maps.legend.classes if entry.group is None]
    if ungrouped:
        notice(f"The legend {maps.legend.name} gives no group to {join_names(ungrouped)}, which count as other (7).")


def _show(rows: list[ClassArea], work: _Work, out: Path) -> None:
    lines = []
    for code in CHANGES:
        class_rows = [row for row in rows if row.code == code]
        hectares = f"{sum(row.hectares for row in class_rows):,.1f}" if work.areas.known else "unknown"
        lines.append([ANNUAL.name_of(code), f"{sum(row.pixels for row in class_rows):,}", hectares])
    show_table(f"Wrote deforestation to {out}", [str(Years.among(work.maps.years)), "pixels", "ha"], lines)


def _show_zones(sizes: Sequence[tuple[str, list[float]]], areas: PixelAreas, out: Path) -> None:
    worst = sorted(sizes, key=lambda zone: -sum(zone[1][:2]))[:ZONES_SHOWN]
    lines = [[name, *(f"{amount:,.1f}" for amount in amounts)] for name, amounts in worst]
    which = "By zone" if len(worst) == len(sizes) else f"The {len(worst)} of {len(sizes):,} zones that lost most"
    title = f"{which}, in {'ha' if areas.known else 'pixels'}; each year is in {out / BY_ZONE}"
    show_table(title, ["zone", "primary lost", "secondary lost", "regrowth"], lines)
