"""How a fitted model does on a part of the labels: its errors, the bands that it needs, and pictures."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.data.parts import Part
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import OnTile, Tile
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.forest import ForestClassifier
from lulcnet.models.mapper import Mapper
from lulcnet.models.metrics import tally
from lulcnet.models.settings import ForestSettings
from lulcnet.raster.grid import overlap
from lulcnet.raster.imagery import NODATA, Block, Image
from lulcnet.raster.pictures import classes_rgba, imagery_rgba, picture_bands

PICTURES, PICTURE_SIDE = 4, 128
SHUFFLED_SAMPLES = 1000


@dataclass(frozen=True)
class _Patch(OnTile):
    sheet: int


def _patch_errors(mapper: Mapper, part: Part, patch: _Patch) -> Tally:
    truth, sheet = part.codes(patch.sheet, patch.tile.window), part.sheets[patch.sheet]
    if not (truth >= 0).any():
        return np.empty((0, 3), np.int64)
    mapped = mapper.classify(sheet.image, sheet.year, patch.tile, part.regions, wanted=truth >= 0)
    return tally(truth[mapped.classified], mapped.codes[mapped.classified])


def errors_on_samples(mapper: Mapper, part: Part) -> Tally:
    return tally(part.samples.codes, mapper.predict(part.samples))


def errors_by_trees(mapper: Mapper, part: Part) -> Iterator[tuple[int, Tally]]:
    """A forest's curve: its errors as its trees double in number. Other kinds have none."""
    if not isinstance(settings := mapper.model.settings, ForestSettings):
        return
    for trees in [*(2**power for power in range((settings.trees - 1).bit_length())), settings.trees]:
        fewer = copy(mapper)
        fewer.classifiers = [own.first(trees) for own in mapper.classifiers if isinstance(own, ForestClassifier)]
        yield trees, errors_on_samples(fewer, part)


def errors_on_labels(mapper: Mapper, part: Part, runner: Runner) -> Tally:
    """At every labelled pixel, once, of the map that ``infer`` would write."""
    if not part.sheets:
        return errors_on_samples(mapper, part)
    classifier = mapper.classifiers[0]

    def tiles(image: Image) -> list[Tile]:
        each = image.bytes_per_pixel(mapper.model.band_names) + classifier.bytes_per_pixel + 64
        return runner.tiles(
            image.grid, halo=classifier.halo, bytes_per_pixel=each, fixed_bytes=classifier.fixed_bytes, on_device=True
        )

    patches = [
        _Patch(tile, number)
        for number, sheet in enumerate(part.sheets)
        for tile in tiles(sheet.image)
        if sheet.labels.may_cover(tile.window)
    ]
    with one_blas_thread():
        return add_tallies(list(runner.map(partial(_patch_errors, mapper, part), patches, "Scoring")), 2)


def _some_patches(part: Part, count: int, seed: int) -> list[_Patch]:
    """Windows of a lattice, the more likely the more samples they hold."""
    assert part.places is not None
    step = np.array([1, PICTURE_SIDE, PICTURE_SIDE])
    cells, samples = np.unique(part.places // step * step, axis=0, return_counts=True)
    chosen = np.random.default_rng(seed).choice(cells, min(count, len(cells)), False, samples / samples.sum())
    patches = []
    for sheet, top, left in chosen.tolist():
        grid = part.sheets[sheet].image.grid
        patches.append(_Patch(Tile(grid, overlap(Window(left, top, PICTURE_SIDE, PICTURE_SIDE), grid.whole)), sheet))
    return patches


def pictures(mapper: Mapper, part: Part, seed: int) -> list[NDArray[np.uint8]]:
    """For a few places, the imagery, the labels and the prediction side by side, as RGBA."""
    found, legend = [], mapper.model.legend
    for patch in _some_patches(part, PICTURES, seed) if part.sheets else ():
        sheet, window = part.sheets[patch.sheet], patch.tile.window
        names = picture_bands(list(sheet.image.bands))
        mapped = mapper.classify(sheet.image, sheet.year, patch.tile, part.regions)
        predicted = np.where(mapped.classified, mapped.codes.astype(np.int32), -1)
        panels = [imagery_rgba(sheet.image.read(window, names).physical(), names)]
        panels += [classes_rgba(codes, legend, [-1]) for codes in (part.codes(patch.sheet, window), predicted)]
        gap = np.zeros((window.height, 4, 4), np.uint8)
        found.append(np.hstack([panels[0], gap, panels[1], gap, panels[2]]))
    # Weights & Biases wants them all of one size.
    height, width, _ = np.max([picture.shape for picture in found] or [(0, 0, 0)], axis=0)
    return [np.pad(own, ((0, height - own.shape[0]), (0, width - own.shape[1]), (0, 0))) for own in found]


def importance(mapper: Mapper, part: Part, seed: int) -> NDArray[np.float64]:
    """For each band: a forest's loss of impurity, or else the accuracy lost when the band is scrambled."""
    model = mapper.model
    if model.settings.kind == "forest":
        return np.asarray(np.mean([member.weights["importance"] for member in model.members], axis=0))
    if model.settings.kind == "unet":
        right = _right_in_patches(mapper, part, seed)
    else:
        right = _right_in_samples(mapper, part, seed)
    return np.asarray(right[0] - np.array(right[1:]))


def _right_in_samples(mapper: Mapper, part: Part, seed: int) -> list[float]:
    random = np.random.default_rng(seed)
    samples = part.samples.where(random.permutation(len(part)) < SHUFFLED_SAMPLES)
    values, order = samples.values, random.permutation(len(samples.table))
    bands = np.arange(values.shape[1])
    shuffled = (np.where(bands == band, values[order], values) for band in (-1, *bands))
    return [float(np.mean(mapper.predict(samples, own) == samples.codes)) for own in shuffled]


def _right_in_patches(mapper: Mapper, part: Part, seed: int) -> list[float]:
    """Each patch is classified alone, with one band at a time taken as missing."""
    names = mapper.model.band_names
    right, labelled = np.zeros(len(names) + 1), 0
    for patch in _some_patches(part, 2 * PICTURES, seed):
        sheet, window = part.sheets[patch.sheet], patch.tile.window
        block, truth = sheet.image.read(window, names), part.codes(patch.sheet, window)
        truth[~block.observed] = -1
        region = part.regions.names[part.regions.burn(window)[truth >= 0][0]] if part.regions else None
        index, grid = mapper.member_for(region, sheet.year), sheet.image.grid.crop(window)
        for band in range(-1, len(names)):
            own = _without(block, band)
            winners, _ = mapper.classifiers[index].classify(own, Tile(grid, grid.whole), truth >= 0, False)
            right[band + 1] += np.count_nonzero(np.array(mapper.model.members[index].classes)[winners] == truth)
        labelled += int(np.count_nonzero(truth >= 0))
    return list(right / labelled)


def _without(block: Block, band: int) -> Block:
    stored = block.stored.copy()
    if band >= 0:
        stored[band] = NODATA if stored.dtype == np.int16 else np.nan
    return replace(block, stored=stored)
