"""The ``integrate`` command."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cuda_filters.change import highest
from cuda_filters.classes import recode
from lulcnet.accounting import account_for
from lulcnet.errors import InputError, count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.io.raster_reading import Layer, box_in
from lulcnet.legends.legend import MAX_CODE, NEUTRAL, OTHER, Legend, other_meanings
from lulcnet.messages import collected_notices, inform, notice
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import Pixels, run_jobs
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.postprocess.alignment import check_alignable
from lulcnet.postprocess.burn_maps import is_burn_legend
from lulcnet.series.class_counts import classes_found
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps, map_profile, storage_for
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Series, Year, common_grid, open_series, stem_of
from lulcnet.settings.keys import SeriesSettings, key, merge_key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True, kw_only=True)
class IntegrateSettings(SeriesSettings):
    maps: Sources = key("The basic theme: a series of class maps, or a list of folders with a region in each.")
    themes: Sources = key("The cross-cut themes: a list with one folder, glob or raster for each.", ())
    prevalence: tuple[int, ...] = key(
        "The classes in their order of prevalence, strongest first. By default, the legend's order.",
        (),
        low=0,
        high=MAX_CODE,
    )
    merge: bool = merge_key()


@dataclass(frozen=True)
class _Theme:
    maps: Maps
    years: Sequence[Year]
    """The theme's year for each year of the basic theme."""
    classes: Sequence[int]
    """The classes that the theme contributes."""


@dataclass(frozen=True)
class _Work:
    basic: Maps
    themes: Sequence[_Theme]
    prevalence: Sequence[int]

    def __call__(self, tile: Tile) -> Result:
        basic, device = self.basic, tile.device
        codes = device.put(basic.read(tile.window))
        found = ClassIndex.of(codes, [basic.nodata], [code for theme in self.themes for code in theme.classes]).codes
        # With bytes that ascend in prevalence, the highest byte wins.
        weak = [code for code in found if code not in self.prevalence]
        class_index = ClassIndex((*weak, *(code for code in reversed(self.prevalence) if code in found)))
        cube = class_index.pack(codes)
        for theme in self.themes:
            ranks = np.zeros(MAX_CODE + 1, np.uint8)
            ranks[list(theme.classes)] = class_index.bytes_of(theme.classes)
            cube = highest(cube, recode(device.put(theme.maps.read(tile.window, theme.years, basic.grid)), ranks))
        return Result([device.get(class_index.unpack(cube, basic.nodata, basic.dtype))])


def integrate(settings: IntegrateSettings) -> Path:
    """Lay the cross-cut themes over the basic theme, in order of prevalence, and join regional maps.

    Example:
        lulcnet integrate maps=basic themes=[oil_palm,mangrove] out=integrated
    """
    runner = Runner(settings)
    basic = _open_regions(settings, runner)
    prevalence = list(dict.fromkeys(settings.prevalence or basic.legend.prevalence))
    themes = [_open_theme(source, basic, prevalence, settings) for source in settings.themes]
    classes = list(dict.fromkeys(code for theme in themes for code in theme.classes))
    unranked = [code for code in classes if code not in prevalence]
    if unranked:
        notice(
            f"prevalence= lacks {join_names(unranked)}: ranked last, in the order of themes=, above the basic theme."
        )
        prevalence += unranked
    basic = replace(basic, legend=_joint_legend(basic.legend, themes)).able_to_hold(classes)
    profile = map_profile(basic.legend, basic.dtype, basic.nodata)
    every = [basic, *(theme.maps for theme in themes)]
    job = Job(
        name="maps",
        grid=basic.grid,
        work=_Work(basic, themes, prevalence),
        inputs=(basic.identity, [(theme.maps.identity, theme.years, theme.classes) for theme in themes], prevalence),
        products=(Product(tuple(map(stem_of, basic.years)), profile, settings.merge),),
        bytes_per_pixel=len(basic.years) * (5 + 3 * np.dtype(basic.dtype).itemsize) + 48,
        striped=basic.is_striped,
        covers=lambda window: any(maps.grid != basic.grid or maps.covers(window) for maps in every),
        pixels=Pixels(expected=(), remedy=basic.nodata_remedy) if basic.nodata_remedy else Pixels(),
    )
    with open_output(settings, "integrate") as output:
        run_jobs(output, runner, [job], "Integrating")
    order = " > ".join([*(basic.legend.name_of(code) for code in prevalence if code in classes), "the basic theme"])
    inform(f"Wrote {count_of(len(basic.years), 'integrated map')} to {settings.out}: {order}.")
    return settings.out


def _open_regions(settings: IntegrateSettings, runner: Runner) -> Maps:
    """The basic theme. Where regions overlap, the first with data wins."""
    if len(settings.maps) < 2 or not all(source.is_dir() for source in settings.maps):
        return open_maps(settings.maps, runner, years=settings.years)
    regions = [open_maps((source,), runner, years=settings.years) for source in settings.maps]
    years = sorted({year for region in regions for year in region.years}, key=lambda year: year or 0)
    if None in years and len(years) > 1:
        raise InputError(
            f"Only some of maps={join_names(settings.maps, 3)} have years. Put the year in each file's name."
        )
    layers = {}
    for year in years:
        pieces = (piece for region in regions if year in region.years for piece in region.series.layers[year].pieces)
        layers[year] = Layer(stem_of(year), tuple(pieces))
    for source, region in zip(settings.maps, regions, strict=True):
        absent = Years(year for year in years if year is not None and year not in region.years)
        if absent:
            notice(f"{source} has nothing in {absent}.")
    grid = common_grid([file for region in regions for file in region.series.files])
    # One region's classes outside the default legend make the whole of it another scheme.
    legend = next((region.legend for region in regions if region.legend.name == NEUTRAL), regions[0].legend)
    found = {code for region in regions for code in classes_found(region, runner)}
    legend = legend.including(found)
    for source, region in zip(settings.maps, regions, strict=True) if settings.legend is None else ():
        _note_other_meanings(legend, region, found, source)
    return Maps(Series(grid, layers), legend, *storage_for(set(legend.by_code)))


def _open_theme(source: Location, basic: Maps, prevalence: Sequence[int], settings: IntegrateSettings) -> _Theme:
    # legend= is for the result: a theme's own legend says which class it maps, and its other classes are dropped.
    runner, labels = Runner(replace(settings, legend=None)), settings.years
    with collected_notices():
        with suppress(InputError):
            open_series((source,), "themes")
            labels = None
        maps = open_maps((source,), runner, "themes", labels)
    if is_burn_legend(maps.legend):
        raise InputError(
            f"The theme {source} is of burns, which are no land cover. "
            "Give it to 'lulcnet burned', with the collection as land_cover=."
        )
    years = _align(maps, basic, source, settings.maps)
    _account_for_extent(maps, basic, source)
    if maps.legend.theme is not None:
        _note_other_meanings(basic.legend, maps, [maps.legend.theme], source)
        return _Theme(maps, years, [maps.legend.theme])
    found = classes_found(maps, runner)
    classes = [code for code in found if code in prevalence]
    if classes:
        _note_other_meanings(basic.legend, maps, classes, source)
        return _Theme(maps, years, classes)
    if not set(found) - {0, OTHER}:
        notice(f"The theme {source} has no class in any year, and adds nothing.")
        return _Theme(maps, years, [])
    raise InputError(
        f"The theme {source} holds {join_names(found)}, and prevalence= has none of them ({join_names(prevalence)}). "
        "Give the theme's pixels the code of their class, or add that code to prevalence=."
    )


def _note_other_meanings(legend: Legend, maps: Maps, codes: Iterable[int], source: Location) -> None:
    differences = other_meanings(legend, maps.own_legend, codes) if maps.own_legend else ""
    if differences:
        notice(
            f"{source} has another legend than the result: in it, {differences}. Its codes are kept, and take the "
            "result's names. If they mean something else, change them first with filter's step remap."
        )


def _align(theme: Maps, basic: Maps, source: Location, sources: Sources) -> list[Year]:
    """The theme's year for each of the basic theme's, if both can be aligned in space and time."""
    both = f"The theme {source} ({_describe(theme)}) and maps={join_names(sources, 3)} ({_describe(basic)})"
    check_alignable(basic.grid, theme.grid, both)
    if theme.years == [None]:
        years: list[Year] = [None] * len(basic.years)
        if len(years) > 1:
            notice(f"The theme {source} has no year, so it applies to every year.")
    elif set(basic.years) <= set(theme.years):
        years = basic.years
    else:
        # A theme that is absent in some years would show as change on the ground.
        raise InputError(f"{both} differ in years. Map the theme in every year, or pick shared ones with years=.")
    if basic.grid.place(theme.grid) is None:
        notice(f"{both} are on different grids. The theme is resampled by nearest neighbour.")
    return years


def _account_for_extent(theme: Maps, basic: Maps, source: Location) -> None:
    """The result has the basic theme's extent, so a theme that reaches further is cut."""
    left, top, right, bottom = box_in(theme.grid, basic.grid)
    width = min(right, theme.grid.width) - max(left, 0)
    height = min(bottom, theme.grid.height) - max(top, 0)
    pixels = theme.grid.width * theme.grid.height
    outside = {"outside the basic theme": pixels - round(max(width, 0) * max(height, 0))}
    account_for(f"pixels of each map of {source}", pixels, outside, remedy="The result has the extent of maps=.")


def _describe(maps: Maps) -> str:
    return f"{Years.among(maps.years) or 'no year'}; {maps.grid}"


def _joint_legend(legend: Legend, themes: Sequence[_Theme]) -> Legend:
    """The basic theme's legend, with the classes that only the themes' legends have."""
    for theme in themes:
        gaps = set(theme.classes) & set(legend.group("not_observed"))
        if gaps:
            raise InputError(f"A theme has the class {min(gaps)}, a gap in the legend {legend.name}. Change legend=.")
        if theme.maps.legend.theme is not None:
            new = [e for e in theme.maps.legend.classes if e.code in theme.classes and e.code not in legend.by_code]
            legend = replace(legend, classes=(*legend.classes, *new))
        legend = legend.including(theme.classes)
    return replace(legend, theme=None)
