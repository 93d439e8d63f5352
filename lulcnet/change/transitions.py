"""The ``transitions`` command."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

import cuda_filters as cf
from cuda_filters.change import code_pairs
from cuda_filters.classes import distinct, recode
from cuda_filters.device import Array
from cuda_filters.launch import device_of
from lulcnet.change.legends import TYPOLOGY
from lulcnet.errors import InputError, count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import overlap, window_slices
from lulcnet.io.band import Band
from lulcnet.io.csv_writing import write_csv
from lulcnet.io.footprint import CELL
from lulcnet.io.raster_reading import Layer
from lulcnet.io.raster_writing import Profile
from lulcnet.legends.legend import MAX_CLASSES, MAX_CODE, Colour, Legend, LegendClass, choose_legend
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import pixel_counts, run_jobs
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.series.class_counts import classes_found
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps, map_profile
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Series, Year
from lulcnet.settings.keys import SeriesSettings, key, merge_key
from lulcnet.settings.values import Years
from lulcnet.zonal.gaps import map_pixels, notice_half_a_mask
from lulcnet.zonal.periods import DEFAULT_PERIODS, HELP, Period, Periods, as_indices

COLUMNS = ("code", "class_from", "class_to", "class_from_name", "class_to_name", "typology")
NO_FILE = 255
"""The typology's nodata. A gap in a map is 0."""
MAX_NAMED_PAIRS = 64**2
"""GDAL's time to store names grows with the square of their number. Beyond this many, only codes.csv has them."""


@dataclass(frozen=True, kw_only=True)
class TransitionsSettings(SeriesSettings):
    periods: Periods = key(f"{HELP}.", DEFAULT_PERIODS)
    min_pixels: int = key(
        "Patches of one transition with fewer pixels than this are absorbed by their neighbours. 1 keeps them all.",
        1,
        low=1,
        high=1000,
    )
    connectivity: Literal[4, 8] = key("Whether pixels that touch at a corner belong to one patch (8) or not (4).", 8)
    merge: bool = merge_key()


def kind_of_change(before: int, after: int, legend: Legend) -> int:
    """The class of `TYPOLOGY`."""
    was, now = (legend.by_code[code].group for code in (before, after))
    rules = (
        (0, before == after),
        (2, now == "water" != was),
        (3, was == "water" != now),
        (4, after in legend.plantations),
        (5, (was, now) == ("vegetation", "anthropic")),
        (1, (was, now) == ("anthropic", "vegetation")),
    )
    return next((kind for kind, applies in rules if applies), 0)


@dataclass(frozen=True)
class _Numbering:
    """The code of each pair of classes."""

    class_index: ClassIndex
    codes: NDArray[np.uint16]
    """The transition code for the byte indices of both classes; `nodata` where either is a gap."""
    kinds: NDArray[np.uint8]
    """The kind of change for each transition code."""
    nodata: int

    @classmethod
    def of(cls, found: Sequence[int], legend: Legend) -> Self:
        # Going by the legend gives every area of one collection the same numbers.
        known = sorted(set(legend.by_code) - set(legend.group("not_observed")))
        known = known if len(known) <= MAX_CLASSES else list(found)
        if max(known) < 100:
            inner = np.add.outer(100 * np.array(found), found)
        else:
            ranks = np.searchsorted(known, found)
            inner = np.add.outer(len(known) * ranks, ranks) + 1
        nodata = MAX_CODE if 0 in inner else 0
        kinds = np.zeros(MAX_CODE + 1, np.uint8)
        kinds[inner] = [[kind_of_change(before, after, legend) for after in found] for before in found]
        return cls(
            ClassIndex(tuple(found)), np.pad(inner, (1, 0), constant_values=nodata).astype(np.uint16), kinds, nodata
        )

    def rows(self, legend: Legend) -> list[tuple[int, int, int, str, str, int]]:
        """The rows of the table of codes, with the `COLUMNS`."""
        classes = list(enumerate(self.class_index.codes, 1))
        pairs = [(int(self.codes[i, j]), before, after) for i, before in classes for j, after in classes]
        return [(code, a, b, legend.name_of(a), legend.name_of(b), int(self.kinds[code])) for code, a, b in pairs]

    def legend(self, legend: Legend) -> Legend:
        """A change has the colour of its new class, and no change a pale shade of it."""
        classes = []
        for code, before, after, old, new, _ in self.rows(legend):
            colour = legend.colour_of(after)
            pale = "#" + bytes(204 + part // 5 for part in bytes.fromhex(colour[1:])).hex()
            name, colour = (f"{old}, unchanged", pale) if before == after else (f"{old} to {new}", colour)
            classes.append(LegendClass(code=code, name=name, colour=Colour(colour)))
        return Legend(name=f"{legend.name}_transitions", classes=tuple(classes))

    def profile(self, legend: Legend) -> Profile:
        if len(self.class_index.codes) ** 2 <= MAX_NAMED_PAIRS:
            return map_profile(self.legend(legend), "uint16", self.nodata)
        return Profile("uint16", self.nodata, (Band("class"),))


def _absorb_small(plane: Array, nodata: int, step: cf.Spatial) -> Array:
    """The spatial filter on (1, rows, cols) of codes; in halves, if there are more codes than bytes."""
    device = device_of(plane)
    codes = sorted(set(distinct(plane).tolist()) - {nodata})
    if len(codes) <= MAX_CLASSES:
        class_index = ClassIndex(tuple(codes))
        return class_index.unpack(cf.apply(class_index.pack(plane), [step]), nodata, "uint16")
    axis = 1 if plane.shape[1] > plane.shape[2] else 2
    middle, halo = plane.shape[axis] // 2, step.halo(1)
    if middle <= halo:
        raise InputError(f"Over {MAX_CLASSES} kinds of transition lie within {halo} pixels. Lower min_pixels=.")

    def part(start: int | None, stop: int | None) -> tuple[slice, ...]:
        return *[slice(None)] * axis, slice(start, stop)

    out = device.empty(plane.shape, np.uint16)
    first, second = (device.put(plane[part(*ends)]) for ends in ((None, middle + halo), (middle - halo, None)))
    out[part(None, middle)] = _absorb_small(first, nodata, step)[part(None, middle)]
    out[part(middle, None)] = _absorb_small(second, nodata, step)[part(halo, None)]
    return out


@dataclass(frozen=True)
class _Work:
    maps: Maps
    periods: Sequence[Period]
    numbering: _Numbering
    spatial: cf.Spatial | None

    def __call__(self, tile: Tile) -> Result:
        device, numbering = tile.device, self.numbering
        cube = numbering.class_index.pack(device.put(self.maps.read(tile.padded)))
        codes = code_pairs(cube, as_indices(self.periods, self.maps.years), numbering.codes)
        if self.spatial:
            for index in range(len(codes)):
                codes[index : index + 1] = _absorb_small(codes[index : index + 1], numbering.nodata, self.spatial)
        pairs, kinds = (device.get(array)[:, *tile.inner] for array in (codes, recode(codes, numbering.kinds)))
        for cell in _cells_without_files(self.maps, tile.window):
            kinds[:, *window_slices(cell, tile.window)] = NO_FILE
        return Result([pairs, kinds])


def _cells_without_files(maps: Maps, window: Window) -> Iterator[Window]:
    """The parts of a window that no file stores. Tiles that are wholly so are skipped, and must look the same."""
    for top in range(window.row_off // CELL * CELL, window.row_off + window.height, CELL):
        for left in range(window.col_off // CELL * CELL, window.col_off + window.width, CELL):
            cell = overlap(Window(left, top, CELL, CELL), window)
            if cell and not maps.covers(cell):
                yield cell


def transitions(settings: TransitionsSettings) -> Path:
    """Map the change between pairs of years, as codes of both classes and as five kinds of change.

    Example:
        lulcnet transitions maps=collection periods=[annual,2000-2020] out=transitions
    """
    runner, what = Runner(settings), f"maps={join_names(settings.maps, 3)}"
    maps = open_maps(settings.maps, runner, years=settings.years, trust_legend=True)
    periods = settings.periods.among(maps.years)
    if not periods:
        years = Years.among(maps.years) or "no year"
        raise InputError(f"{what} has {years}, which gives none of periods=. Name more years, or other periods.")
    ends = {year for period in periods for year in period}
    layers: dict[Year, Layer] = {year: layer for year, layer in maps.series.layers.items() if year in ends}
    maps = replace(maps, series=Series(maps.grid, layers))
    found = classes_found(maps, runner)
    if not 0 < len(found) <= MAX_CLASSES:
        raise InputError(f"{what} has {len(found)} classes, not 1 to {MAX_CLASSES}. Check the maps and nodata=.")
    legend = choose_legend(maps.legend, found, what)
    if not any(entry.group for entry in legend.classes):
        notice(f"The legend {legend.name} has no groups, so the typology misses change. Give legend= one that has.")
    numbering = _Numbering.of(found, legend)
    spatial = cf.Spatial(settings.min_pixels, connectivity=settings.connectivity) if settings.min_pixels > 1 else None
    names = tuple(f"{first}_{last}" for first, last in periods)
    job = Job(
        name="transitions",
        grid=maps.grid,
        work=_Work(maps, periods, numbering, spatial),
        inputs=(maps.identity, periods, settings.min_pixels, settings.connectivity),
        products=(
            Product(names, numbering.profile(legend), settings.merge),
            Product(
                tuple(f"typology/{name}" for name in names), map_profile(TYPOLOGY, "uint8", NO_FILE), settings.merge
            ),
        ),
        halo=spatial.halo(1) if spatial else 0,
        bytes_per_pixel=len(ends) * (1 + 2 * np.dtype(maps.dtype).itemsize) + 5 * len(periods) + 24,
        striped=maps.is_striped,
        covers=maps.covers,
        pixels=map_pixels("pixels of the pairs of maps", maps),
    )
    with open_output(settings, "transitions") as output:
        output.check_free(["codes.csv"])
        run_jobs(output, runner, [job], "Mapping transitions")
        notice_half_a_mask(pixel_counts(output, job.name), maps, settings, found)
        with output.file("codes.csv") as staged:
            write_csv(staged, COLUMNS, numbering.rows(legend))
    inform(f"Wrote {count_of(len(periods), 'map')} of transitions to {settings.out}; codes.csv explains their codes.")
    return settings.out
