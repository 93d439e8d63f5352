"""The ``filter`` command."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.chain import apply_counting
from cuda_filters.classes import count_changes
from cuda_filters.device import Array
from cuda_filters.steps import MAX_YEARS
from cuda_filters.temporal import Counting
from lulcnet.errors import InputError, count_of
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile
from lulcnet.io.raster_reading import Layer, read_layers
from lulcnet.io.tables import write_csv
from lulcnet.messages import notice, show_table
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.postprocess.chains import Chain, applicable, load_chain
from lulcnet.postprocess.segment_majority import BYTES_PER_PIXEL, SEGMENTS_PROFILE, Segmenter, images_for
from lulcnet.postprocess.steps import SegmentMajority, StepKeys, codes_in
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps, map_profile
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import open_series, stem_of
from lulcnet.settings.keys import SeriesSettings, key, merge_key, to_json
from lulcnet.settings.values import Name, Sources, Years

CHANGE_COLUMNS = ("step", "year", "class_from", "class_to", "pixels", "position")


@dataclass(frozen=True, kw_only=True)
class FilterSettings(SeriesSettings):
    chain: Chain = key(
        "The filter steps: a shipped chain (theme, integrated or collection41), a YAML file, or a list of these.",
        (Name("theme"),),
    )
    keep_years: Years | None = key("Years that the filters read but never change.", None)
    canopy_height: Sources = key("A raster of canopy height in metres, on any grid, for the canopy step.", ())
    features: Sources = key("Imagery of the maps' years, on any grid, for the segment_majority step.", ())
    save_segments: bool = key(
        "Also write the segments of the segment_majority step, as a series under segments/.", False
    )
    merge: bool = merge_key()


@dataclass(frozen=True)
class _Work:
    maps: Maps
    steps: Sequence[StepKeys]
    keep_years: Sequence[int]
    height: Layer | None
    segmenters: Mapping[int, Segmenter]
    """The segmenter of each ``segment_majority`` step, by its position in the chain."""
    save_segments: bool

    @property
    def halo(self) -> int:
        maps, halo = self.maps, sum(segmenter.halo for segmenter in self.segmenters.values())
        for at, step in enumerate(self.steps):
            if at not in self.segmenters:
                halo += step.for_kernels(ClassIndex(step.named_codes), maps.legend, maps.years).halo(len(maps.years))
        return halo

    @property
    def bytes_per_pixel(self) -> int:
        a_year = 3 + 2 * np.dtype(self.maps.dtype).itemsize + 4 * self.save_segments
        return len(self.maps.years) * a_year + (BYTES_PER_PIXEL if self.segmenters else 24)

    def __call__(self, tile: Tile) -> Result:
        maps, device = self.maps, tile.device
        codes = maps.read(tile.padded)
        on_device = device.put(codes)
        class_index = ClassIndex.of(on_device, maps.gaps, [code for step in self.steps for code in step.named_codes])
        shape = len(maps.years), tile.window.height, tile.window.width
        segments = np.zeros(shape, np.uint32) if self.save_segments else None
        cube, counts = self._filter(class_index.pack(on_device), class_index, tile, segments)
        step, year, old, new = np.nonzero(counts)
        names = class_index.table(maps.nodata)
        changes = np.column_stack([step, year, names[old], names[new], counts[step, year, old, new]])
        out = device.get(class_index.unpack(cube, maps.nodata, maps.dtype))[:, *tile.inner]
        if set(maps.gaps[1:]) & set(class_index.gaps):  # a gap that is left keeps its own code
            np.copyto(out, codes[:, *tile.inner], where=out == maps.nodata)
        return Result([out] if segments is None else [out, segments], changes)

    def _filter(
        self, cube: Array, class_index: ClassIndex, tile: Tile, segments: Any
    ) -> tuple[Array, NDArray[np.int64]]:
        """The cube after the chain, and its changes by step, year and the two bytes."""
        legend, years = self.maps.legend, self.maps.years
        height = None if self.height is None else self._read_height(self.height, tile)
        counting, counts = Counting(len(class_index.codes) + 1, tile.inner), []
        for at, run in groupby(enumerate(self.steps), lambda item: item[0] if item[0] in self.segmenters else -1):
            steps = [step for _, step in run]
            segmenter = self.segmenters.get(at)
            if segmenter:
                excluded = class_index.bytes_of(codes_in(steps[0].exclude, legend))
                before, cube = cube, segmenter.apply(cube, excluded, tile, segments)
                counts.append(count_changes(before, cube, *counting))
            else:
                kernels = [step.for_kernels(class_index, legend, years) for step in steps]
                cube, new_counts = apply_counting(cube, kernels, counting, self.keep_years, height)
                counts += new_counts
        return cube, np.array(counts, np.int64).reshape(-1, len(years), counting.classes, counting.classes)

    def _read_height(self, layer: Layer, tile: Tile) -> Any:
        (stored,) = read_layers([layer], tile.grid, tile.padded, np.float32, np.nan)
        file, index = layer.pieces[0].file, layer.pieces[0].index - 1
        return tile.device.put(stored * np.float32(file.scales[index]) + np.float32(file.offsets[index]))


def filter(settings: FilterSettings) -> Path:
    """Clean a series of class maps with a chain of temporal and spatial filters.

    Example:
        lulcnet filter maps=raw chain=theme out=maps
    """
    steps = load_chain(settings.chain)
    runner = Runner(settings)
    maps = open_maps(settings.maps, runner, years=settings.years)
    _check_years(maps, settings.keep_years)
    steps = applicable(steps, maps.legend, bool(settings.canopy_height))
    maps = maps.able_to_hold({code for step in steps for code in step.named_codes})
    job = _job(steps, maps, settings, runner)
    with open_output(settings, "filter") as output:
        output.details["steps"] = [{"step": step.name, **to_json(step)} for step in steps]
        changes = run_jobs(output, runner, [job], "Filtering")[job.name]
        with output.file("changes.csv") as staged:
            rows = [(steps[at].name, maps.years[year], *rest, at + 1) for at, year, *rest in changes.tolist()]
            write_csv(staged, CHANGE_COLUMNS, rows)
    _show(changes, steps, maps, settings.out)
    return settings.out


def _job(steps: Sequence[StepKeys], maps: Maps, settings: FilterSettings, runner: Runner) -> Job:
    heights = open_series(settings.canopy_height, "canopy_height") if settings.canopy_height else None
    if heights and len(heights.layers) > 1:
        raise InputError(f"canopy_height= has {len(heights.layers)} years. Name the raster of one.")
    height = next(iter(heights.layers.values())) if heights else None
    keep_years = [index for index, year in enumerate(maps.years) if year in (settings.keep_years or ())]
    segmenters = _segmenters(steps, maps, settings, runner)
    work = _Work(maps, steps, keep_years, height, segmenters, settings.save_segments)
    stems = tuple(map(stem_of, maps.years))
    products = [Product(stems, map_profile(maps.legend, maps.dtype, maps.nodata), settings.merge)]
    if settings.save_segments:
        products.append(Product(tuple(f"segments/{stem}" for stem in stems), SEGMENTS_PROFILE, settings.merge))
    rasters = maps.identity, heights and heights.identity, [segmenter.identity for segmenter in segmenters.values()]
    return Job(
        name="maps",
        grid=maps.grid,
        work=work,
        inputs=(rasters, [(step.name, step) for step in steps], keep_years),
        products=tuple(products),
        tally_keys=4,
        halo=work.halo,
        bytes_per_pixel=work.bytes_per_pixel,
        striped=maps.is_striped,
        covers=maps.covers,
    )


def _segmenters(
    steps: Sequence[StepKeys], maps: Maps, settings: FilterSettings, runner: Runner
) -> dict[int, Segmenter]:
    wanted = {at: step for at, step in enumerate(steps) if isinstance(step, SegmentMajority)}
    if not wanted:
        if settings.save_segments:
            raise InputError("save_segments=true needs the step segment_majority. Add it to chain=.")
        return {}
    images = images_for(settings.features, maps, settings.years)
    images = {index: image for index, image in images.items() if maps.years[index] not in (settings.keep_years or ())}
    return {at: Segmenter.of(step, images, maps, runner) for at, step in wanted.items()}


def _check_years(maps: Maps, keep_years: Years | None) -> None:
    years = Years.among(maps.years)
    if len(years) > MAX_YEARS:
        raise InputError(f"The maps have {len(years)} years, over the limit of {MAX_YEARS}. Pick some with years=.")
    if keep_years and not set(keep_years) & set(years):
        raise InputError(f"keep_years={keep_years} names none of the maps' years ({years}). Change it.")
    if not years.are_consecutive:
        notice(f"The years ({years}) are uneven or not consecutive. The filters count maps, not calendar years.")


def _show(changes: Tally, steps: Sequence[StepKeys], maps: Maps, out: Path) -> None:
    totals = dict(add_tallies([changes[:, [0, 4]]], 1).tolist())
    cells = len(maps.years) * maps.grid.width * maps.grid.height
    rows = [
        [f"{step.name} {getattr(step, 'years', '')}", f"{totals.get(at, 0):,}", f"{totals.get(at, 0) / cells:.2%}"]
        for at, step in enumerate(steps)
    ]
    show_table(f"Wrote {count_of(len(maps.years), 'filtered map')} to {out}", ["step", "pixels changed", "share"], rows)
