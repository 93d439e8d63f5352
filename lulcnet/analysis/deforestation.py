"""The ``deforestation`` command."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from cuda_filters import change
from cuda_filters.classes import recode
from cuda_filters.device import Array
from cuda_filters.steps import MAX_YEARS
from lulcnet.analysis.counting import KEYS, Cover, as_rows, everywhere, sum_tiles, tally_cube
from lulcnet.analysis.legends import ANNUAL, CUMULATIVE, PRIMARY_LOSS, REGROWTH, SECONDARY, SECONDARY_LOSS
from lulcnet.errors import InputError, listing
from lulcnet.execution.cubes import Coding
from lulcnet.execution.jobs import Job, Product, Result, run_jobs
from lulcnet.execution.output import open_output
from lulcnet.execution.runner import Runner
from lulcnet.execution.survey import open_maps
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.messages import notice, table
from lulcnet.raster.areas import PixelAreas
from lulcnet.raster.imagery import Band
from lulcnet.raster.legend import MAX_CODE
from lulcnet.raster.maps import Maps, map_profile
from lulcnet.raster.tables import write_csv
from lulcnet.raster.writing import Profile
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Sources, Years

COLUMNS = ("year", "class", "class_name", "pixels", "area_ha")


@dataclass(frozen=True, kw_only=True)
class DeforestationSettings(Settings):
    maps: Sources = key("A series of class maps, whose legend has the groups vegetation and anthropic.")
    years: Years | None = key("Picks years or, where the names hold none, labels the maps in order.", None)
    history: Literal["maps", "state"] = key(
        "What the years before a change are read from: the maps, or the pixel's state, which confirms more.", "maps"
    )
    merge: bool = key("Join each year's tiles into one file; false leaves a VRT over them.", True)


def why_not(maps: Maps) -> str | None:
    """What keeps these maps from giving deforestation, with its remedy."""
    if not 2 <= len(maps.years) <= MAX_YEARS:
        return (
            f"has {len(maps.years)} years, and deforestation takes 2 to {MAX_YEARS}. Name a series, or change years=."
        )
    if not (maps.legend.group("vegetation") and maps.legend.group("anthropic")):
        return (
            f"has the legend {maps.legend.name}, which does not say what is vegetation and what is anthropic. "
            "Give legend= a shipped legend, or a file in which classes have 'group: vegetation' or 'group: anthropic'."
        )
    return None


def follow(codes: Array, maps: Maps, from_state: bool = False) -> change.History:
    """The four products of a cube that `maps` has read, on the cube's device."""
    groups = np.full(MAX_CODE + 1, change.OTHER, np.uint8)
    groups[list(maps.legend.group("vegetation"))] = change.VEGETATION
    groups[list(maps.legend.group("anthropic"))] = change.ANTHROPIC
    groups[list(maps.gaps)] = 0
    return change.follow_vegetation(recode(codes, groups), _years(maps), from_state)


def _years(maps: Maps) -> Years:
    return Years(year for year in maps.years if year is not None)


@dataclass(frozen=True)
class _Work:
    maps: Maps
    areas: PixelAreas
    from_state: bool

    @property
    def bytes_per_pixel(self) -> int:
        return len(self.maps.years) * (6 + 2 * np.dtype(self.maps.dtype).itemsize) + 24

    def _follow(self, tile: Tile) -> tuple[change.History, Tally]:
        history = follow(tile.device.put(self.maps.read(tile.window)), self.maps, self.from_state)
        coding = Coding(tuple(ANNUAL.by_code))
        return history, tally_cube(history.annual, coding, self.areas.units(tile.window), everywhere(tile), [])

    def tally(self, tile: Tile) -> Tally:
        return self._follow(tile)[1]

    def __call__(self, tile: Tile) -> Result:
        history, tally = self._follow(tile)
        return Result([tile.device.get(cube) for cube in history], tally)


def count_deforestation(maps: Maps, runner: Runner, from_state: bool = False) -> list[Cover]:
    """The area of each class of `ANNUAL` by year, writing nothing. Ask `why_not` first."""
    work = _Work(maps, PixelAreas.of(maps.grid), from_state)
    return as_rows(sum_tiles(work.tally, maps, runner, work.bytes_per_pixel), maps.years, [], work.areas)[0]


def deforestation(settings: DeforestationSettings) -> Path:
    """Map the annual and cumulative loss of vegetation, and secondary vegetation with its age.

    Example:
        lulcnet deforestation maps=collection out=deforestation
    """
    runner = Runner(settings)
    maps = open_maps(settings.maps, runner, years=settings.years)
    if reason := why_not(maps):
        raise InputError(f"maps={listing(settings.maps, 3)} {reason}")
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
    with open_output(settings, "deforestation") as output:
        output.check_free(["deforestation.csv"])
        tally = run_jobs(output, runner, [job], "Following vegetation")[job.name]
        rows, _ = as_rows(tally, maps.years, [], work.areas)
        with output.file("deforestation.csv") as draft:
            shown = [
                (year, code, ANNUAL.name_of(code), pixels, round(area, 6) if work.areas.known else None)
                for year, code, pixels, area in rows
            ]
            write_csv(draft, COLUMNS, shown)
    _show(rows, work, settings.out)
    return settings.out


def _profiles() -> list[Profile]:
    def green(age: int) -> tuple[int, int, int, int]:
        share = min(age, 30) / 30
        return round(200 - 200 * share), round(235 - 165 * share), round(130 - 95 * share), 255

    colours = {0: (240, 240, 240, 255), change.UNOBSERVED: (255, 255, 255, 0)}
    ages = Profile("uint8", change.UNOBSERVED, (Band("age"),), colours={a: green(a) for a in range(256)} | colours)
    masks = [map_profile(legend, "uint8", change.UNOBSERVED) for legend in (CUMULATIVE, SECONDARY)]
    return [map_profile(ANNUAL, "uint8", 0), *masks, ages]


def _notices(maps: Maps) -> None:
    years = _years(maps)
    if any(later - earlier > 1 for earlier, later in pairwise(years)):
        notice(
            f"The years ({years}) are uneven or not consecutive, so every change counts, and age is in calendar years."
        )
    elif len(years) < 4:
        notice(f"No change can be confirmed in only {len(years)} consecutive years; it takes 4. Try 'transitions'.")
    if ungrouped := [entry.code for entry in maps.legend.classes if entry.group is None]:
        notice(f"The legend {maps.legend.name} gives no group to {listing(ungrouped)}, which count as other (7).")


def _show(rows: list[Cover], work: _Work, out: Path) -> None:
    lines = []
    for code in (PRIMARY_LOSS, SECONDARY_LOSS, REGROWTH):
        own = [row for row in rows if row.code == code]
        hectares = f"{sum(row.hectares for row in own):,.1f}" if work.areas.known else "unknown"
        lines.append([ANNUAL.name_of(code), f"{sum(row.pixels for row in own):,}", hectares])
    table(f"Wrote deforestation to {out}", [str(_years(work.maps)), "pixels", "ha"], lines)
