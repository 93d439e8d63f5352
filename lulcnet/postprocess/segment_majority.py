"""The ``segment_majority`` step: which imagery each year takes, how it is scaled, and the work on one tile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.meanshift import MAX_VALUE, MISSING, SPECTRUM, mean_shift
from cuda_filters.segments import apply_majority, list_members
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import describe_bounds
from lulcnet.io.band import Band
from lulcnet.io.raster_writing import Profile
from lulcnet.messages import notice
from lulcnet.postprocess.chain_run import ChainRun, TileStep
from lulcnet.postprocess.segmentation import RANGE, Segments, global_numbers, segment, segments_halo
from lulcnet.postprocess.steps import SegmentMajority, codes_in
from lulcnet.series.imagery import CLEAR_COUNT, Image, StoredImage, open_imagery
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Sources, Years

MEDIANS = tuple(f"{band}_median" for band in ("blue", "green", "red", "nir", "swir1", "swir2"))
SAMPLED_PIXELS = 250_000
BYTES_PER_PIXEL = 200
SEGMENTS_PROFILE = Profile("uint32", 0, (Band("segment"),))


def images_for(features: Sources, maps: Maps, years: Years | None) -> dict[int, Image]:
    """Choose the imagery for each year of the maps, on the maps' grid. The keys are the years' indices."""
    if not features:
        raise InputError("segment_majority needs imagery to segment. Give features= that of the maps' years.")
    try:
        found = open_imagery(features).images
    except InputError:  # files with no year in their names may be an image for each of `years`
        found = open_imagery(features, years=years).images
    images: dict[Year, Image] = {
        year: StoredImage(image.files, maps.grid) for year, image in found.items() if isinstance(image, StoredImage)
    }
    if None in images or len(maps.years) == len(images) == 1:
        if len(maps.years) > 1:
            notice("features= has no year, so every year takes the same segments.")
        elif None not in (years_apart := {*images, *maps.years}) and len(years_apart) > 1:
            notice(f"The map of {maps.years[0]} takes its segments from the imagery of {join_names(images)}.")
        return dict.fromkeys(range(len(maps.years)), next(iter(images.values())))
    if not set(images) & set(maps.years):
        raise InputError(
            f"features= is of {join_names(images)} and maps= of "
            f"{join_names(year or 'no year' for year in maps.years)}. "
            "Give imagery of the maps' years, or say which year a map is of with years=."
        )
    lacking = [year for year in maps.years if year not in images]
    if lacking:
        notice(f"segment_majority leaves {join_names(lacking)} as it is, since features= has no imagery of it.")
    return {index: images[year] for index, year in enumerate(maps.years) if year in images}


def _bands(step: SegmentMajority, image: Image) -> list[str]:
    if len(step.bands) > SPECTRUM:
        raise InputError(
            f"segment_majority.bands has {len(step.bands)} bands, over the limit of {SPECTRUM}. Drop some."
        )
    names = list(step.bands) or [name for name in MEDIANS if name in image.bands]
    if not step.bands and len(names) < 3:
        names = [name for name in image.bands if name != CLEAR_COUNT]
    if len(names) > SPECTRUM:
        names = [names[index] for index in np.linspace(0, len(names) - 1, SPECTRUM).round().astype(int)]
        notice(f"segment_majority takes the bands {join_names(names)}. Choose others with its key bands.")
    image.require(names)
    return names


def _values(image: Image, names: Sequence[str], window: Any, picks: Any = np.s_[:, :]) -> NDArray[np.float32]:
    block = image.read(window, names)
    planes = [band.physical(plane[picks]) for band, plane in zip(block.bands, block.stored, strict=True)]
    return np.where(block.observed[picks], np.stack(planes), np.float32(np.nan))


def _sample_values(image: Image, names: Sequence[str], stride: int, tile: Tile) -> NDArray[np.float32]:
    picks = np.s_[-tile.window.row_off % stride :: stride, -tile.window.col_off % stride :: stride]
    values = _values(image, names, tile.window, picks).reshape(len(names), -1)
    return np.asarray(values[:, np.isfinite(values).all(axis=0)])


@dataclass(frozen=True)
class _ScaledImage:
    """An image, and the scaling that makes the spectral radius the same in every band and every tile."""

    image: Image
    names: list[str]
    middles: NDArray[np.float32]
    gains: NDArray[np.float32]

    @classmethod
    def of(cls, image: Image, step: SegmentMajority, runner: Runner) -> Self | None:
        names, grid = _bands(step, image), image.grid
        stride = math.ceil(math.sqrt(grid.width * grid.height / SAMPLED_PIXELS))
        tiles = runner.tiles(grid, bytes_per_pixel=image.bytes_per_pixel(names))
        values = np.hstack(
            list(runner.map(partial(_sample_values, image, names, stride), tiles, "Scaling the imagery"))
        )
        if not values.size:
            return None
        least, low, middles, high, most = np.percentile(values.astype(np.float64), (0, 5, 50, 95, 100), axis=1)
        # The standard deviation of a normal distribution with these percentiles: clouds do not inflate it.
        spreads = np.select([high > low, most > least], [high - low, most - least], 1) / 3.29
        gains = RANGE / (step.spectral_radius * spreads * math.sqrt(len(names)))
        return cls(image, names, middles.astype(np.float32), gains.astype(np.float32))

    def read(self, tile: Tile) -> NDArray[np.int16]:
        values = _values(self.image, self.names, tile.padded)
        out = np.zeros((*values.shape[1:], SPECTRUM), np.int16)
        for band, (plane, middle, gain) in enumerate(zip(values, self.middles, self.gains, strict=True)):
            out[..., band] = np.nan_to_num(np.rint((plane - middle) * gain) + MAX_VALUE // 2).clip(0, MAX_VALUE)
        out[~np.isfinite(values).all(axis=0), 0] = MISSING
        return out


@dataclass(frozen=True)
class Segmenter(TileStep):
    keys: SegmentMajority
    years: dict[Year, _ScaledImage]
    """The imagery of each year that the step may change."""
    all_years: Sequence[Year]

    @classmethod
    def of(cls, step: SegmentMajority, images: dict[int, Image], maps: Maps, runner: Runner) -> Self:
        wanted = {index: image for index, image in images.items() if maps.years[index] not in (step.skip_years or ())}
        scaled = {image: _ScaledImage.of(image, step, runner) for image in dict.fromkeys(wanted.values())}
        by_index = {index: scaled[image] for index, image in wanted.items()}
        years = {index: image for index, image in by_index.items() if image}
        if wanted and not years:
            raise InputError(
                f"features= has no observation on the maps, which span {describe_bounds(maps.grid.bounds())}. "
                "Check that both are of one place."
            )
        empty = [maps.years[index] for index in wanted if index not in years]
        if empty:
            notice(f"segment_majority leaves {join_names(empty)} as it is, since features= has no observation then.")
        return cls(step, {maps.years[index]: image for index, image in years.items()}, maps.years)

    @property
    def identity(self) -> Any:
        return [(self.all_years.index(year), scaled.image.identity) for year, scaled in self.years.items()]

    @property
    def halo(self) -> int:
        return segments_halo(self.keys.spatial_radius, self.keys.reach, self.keys.min_pixels)

    def bytes_per_pixel(self, years: int) -> int:
        return BYTES_PER_PIXEL

    def _segments(self, scaled: _ScaledImage, tile: Tile) -> Segments:
        modes = mean_shift(tile.device.put(scaled.read(tile)), self.keys.spatial_radius, RANGE)
        return segment(tile.device.get(modes), tile.padded, self.keys.min_pixels, self.keys.reach)

    def apply(self, run: ChainRun) -> Array:
        tile, last = run.tile, None
        excluded = run.class_index.bytes_of(codes_in(self.keys.exclude, run.legend))
        out = tile.device.empty(run.cube.shape, np.uint8)
        out[:] = run.cube
        for index, year in enumerate(run.years):
            scaled = self.years.get(year)
            if scaled is None:
                continue
            if scaled is not last:
                last, segments = scaled, self._segments(scaled, tile)
                members = list_members(segments, tile.device)
            apply_majority(out[index], members, excluded)
            if run.segments is not None:
                run.segments[index] = global_numbers(segments, tile.padded, tile.grid.width)[tile.inner]
        return out
