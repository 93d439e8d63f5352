"""Evaluates a fitted model on a subset of the labels: its errors, the importance of its bands, and pictures."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile, TileItem
from lulcnet.geo.grid import overlap
from lulcnet.io.band import NODATA
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.predictor import Predictor
from lulcnet.sampling.subsets import Subset
from lulcnet.series.imagery import Block, Image
from lulcnet.series.rgba import classes_rgba, imagery_rgba, picture_bands
from lulcnet.training.metrics import tally

PICTURES, PICTURE_SIDE = 4, 128
SHUFFLED_SAMPLES = 1000


@dataclass(frozen=True)
class _Patch(TileItem):
    image_index: int


def _patch_errors(predictor: Predictor, subset: Subset, patch: _Patch) -> Tally:
    truth, image_index = subset.codes(patch.image_index, patch.tile.window), subset.images[patch.image_index]
    if not (truth >= 0).any():
        return np.empty((0, 3), np.int64)
    mapped = predictor.classify(image_index.image, image_index.year, patch.tile, subset.regions, wanted=truth >= 0)
    return tally(truth[mapped.classified], mapped.codes[mapped.classified])


def errors_on_samples(predictor: Predictor, subset: Subset) -> Tally:
    return tally(subset.samples.codes, predictor.predict(subset.samples))


def errors_on_labels(predictor: Predictor, subset: Subset, runner: Runner) -> Tally:
    """Count the errors of the map that ``infer`` would write, at every labelled pixel once."""
    if not subset.images:
        return errors_on_samples(predictor, subset)
    classifier = predictor.classifiers[0]
    predictor.prepare(runner.device)

    def tiles(image: Image) -> list[Tile]:
        each = image.bytes_per_pixel(predictor.model.band_names) + classifier.bytes_per_pixel + 64
        return runner.tiles(
            image.grid, halo=classifier.halo, bytes_per_pixel=each, fixed_bytes=classifier.fixed_bytes, on_device=True
        )

    patches = [
        _Patch(tile, number)
        for number, image_index in enumerate(subset.images)
        for tile in tiles(image_index.image)
        if image_index.labels.may_cover(tile.window)
    ]
    with one_blas_thread():
        return add_tallies(list(runner.map(partial(_patch_errors, predictor, subset), patches, "Scoring")), 2)


def _some_patches(subset: Subset, count: int, seed: int) -> list[_Patch]:
    """Choose windows of a lattice at random, favouring those with more samples."""
    assert subset.places is not None
    step = np.array([1, PICTURE_SIDE, PICTURE_SIDE])
    cells, samples = np.unique(subset.places // step * step, axis=0, return_counts=True)
    chosen = np.random.default_rng(seed).choice(cells, min(count, len(cells)), False, samples / samples.sum())
    patches = []
    for image_index, top, left in chosen.tolist():
        grid = subset.images[image_index].image.grid
        patches.append(
            _Patch(Tile(grid, overlap(Window(left, top, PICTURE_SIDE, PICTURE_SIDE), grid.whole)), image_index)
        )
    return patches


def pictures(predictor: Predictor, subset: Subset, seed: int) -> list[NDArray[np.uint8]]:
    """For a few places, the imagery, the labels and the prediction side by side, as RGBA."""
    found, legend = [], predictor.model.legend
    for patch in _some_patches(subset, PICTURES, seed) if subset.images else ():
        image_index, window = subset.images[patch.image_index], patch.tile.window
        names = picture_bands(list(image_index.image.bands))
        mapped = predictor.classify(image_index.image, image_index.year, patch.tile, subset.regions)
        predicted = np.where(mapped.classified, mapped.codes.astype(np.int32), -1)
        panels = [imagery_rgba(image_index.image.read(window, names).physical(), names)]
        panels += [classes_rgba(codes, legend, [-1]) for codes in (subset.codes(patch.image_index, window), predicted)]
        gap = np.zeros((window.height, 4, 4), np.uint8)
        found.append(np.hstack([panels[0], gap, panels[1], gap, panels[2]]))
    # Weights & Biases wants them all of one size.
    height, width, _ = np.max([picture.shape for picture in found] or [(0, 0, 0)], axis=0)
    return [
        np.pad(picture, ((0, height - picture.shape[0]), (0, width - picture.shape[1]), (0, 0))) for picture in found
    ]


def importance(predictor: Predictor, subset: Subset, seed: int) -> NDArray[np.float64]:
    """For each band: the model's own measure, or else the accuracy that is lost when the band is scrambled."""
    model = predictor.model
    measures = [model.settings.band_importance(member) for member in model.members]
    if measures[0] is not None:
        return np.asarray(np.mean(np.array(measures), axis=0))
    if model.settings.needs_images:
        right = _right_in_patches(predictor, subset, seed)
    else:
        right = _right_in_samples(predictor, subset, seed)
    return np.asarray(right[0] - np.array(right[1:]))


def _right_in_samples(predictor: Predictor, subset: Subset, seed: int) -> list[float]:
    random = np.random.default_rng(seed)
    samples = subset.samples.where(random.permutation(len(subset)) < SHUFFLED_SAMPLES)
    values, order = samples.values, random.permutation(len(samples.table))
    bands = np.arange(values.shape[1])
    shuffled = (np.where(bands == band, values[order], values) for band in (-1, *bands))
    return [float(np.mean(predictor.predict(samples, altered) == samples.codes)) for altered in shuffled]


def _right_in_patches(predictor: Predictor, subset: Subset, seed: int) -> list[float]:
    """Each patch is classified alone, with one band at a time taken as missing."""
    names = predictor.model.band_names
    right, labelled = np.zeros(len(names) + 1), 0
    for patch in _some_patches(subset, 2 * PICTURES, seed):
        image_index, window = subset.images[patch.image_index], patch.tile.window
        block, truth = image_index.image.read(window, names), subset.codes(patch.image_index, window)
        truth[~block.observed] = -1
        region = subset.regions.names[subset.regions.rasterize(window)[truth >= 0][0]] if subset.regions else None
        index, grid = predictor.member_for(region, image_index.year), image_index.image.grid.crop(window)
        for band in range(-1, len(names)):
            altered = _without(block, band)
            winners, _ = predictor.classifiers[index].classify(altered, Tile(grid, grid.whole), truth >= 0, False)
            right[band + 1] += np.count_nonzero(np.array(predictor.model.members[index].classes)[winners] == truth)
        labelled += int(np.count_nonzero(truth >= 0))
    return list(right / labelled)


def _without(block: Block, band: int) -> Block:
    stored = block.stored.copy()
    if band >= 0:
        stored[band] = NODATA if stored.dtype == np.int16 else np.nan
    return replace(block, stored=stored)
