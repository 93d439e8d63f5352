"""Evaluates a fitted model on a subset of the labels: its errors, and the importance of its bands."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile, TileItem
from lulcnet.geo.grid import overlap
from lulcnet.io.band import NODATA
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.predictor import Predictor
from lulcnet.sampling.subsets import Subset
from lulcnet.series.imagery import Block, Image
from lulcnet.training.held_out import held_out_probabilities
from lulcnet.training.metrics import Errors, tally

PICTURES, PICTURE_SIDE = 4, 128
SHUFFLED_SAMPLES = 1000
SCORING_BYTES = 200
"""For each pixel: its label and place, and the rows that are sorted to count them."""


@dataclass(frozen=True)
class _Patch(TileItem):
    image_index: int


def _patch_errors(predictor: Predictor, subset: Subset, patch: _Patch) -> tuple[Errors, int]:
    """Also gives the number of labelled pixels."""
    labels, labelled_image = subset.rasterize(patch.image_index, patch.tile.window), subset.images[patch.image_index]
    wanted = labels.codes >= 0
    if not wanted.any():
        return Errors.total([]), 0
    mapped = predictor.classify(labelled_image.image, labelled_image.year, patch.tile, subset.regions, True, wanted)
    assert mapped.shares is not None
    planes = labels.groups, labels.codes, mapped.codes, mapped.shares
    return Errors.of(*(plane[mapped.classified] for plane in planes)), int(np.count_nonzero(wanted))


def errors_on_samples(predictor: Predictor, subset: Subset) -> Tally:
    return tally(subset.samples.codes, predictor.predict(subset.samples))


def find_errors(predictor: Predictor, subset: Subset, runner: Runner, name: str = "the labels") -> Errors:
    """Count the errors of the map that ``infer`` would write, at every labelled pixel once."""
    if not subset.images:
        return held_out_probabilities(predictor, subset, runner, predictor.classes).errors(predictor.model.calibration)
    predictor.prepare(runner.device)

    def tiles(image: Image) -> list[Tile]:
        each = image.bytes_per_pixel(predictor.model.band_names) + predictor.bytes_per_pixel(True) + SCORING_BYTES
        return runner.tiles(
            image.grid, halo=predictor.halo, bytes_per_pixel=each, fixed_bytes=predictor.fixed_bytes, on_device=True
        )

    patches = [
        _Patch(tile, number)
        for number, labelled_image in enumerate(subset.images)
        for tile in tiles(labelled_image.image)
        if labelled_image.labels.may_cover(tile.window)
    ]
    with one_blas_thread():
        found = list(runner.map(partial(_patch_errors, predictor, subset), patches, "Scoring"))
    errors, labelled = Errors.total([errors for errors, _ in found]), sum(count for _, count in found)
    unobserved = {"with no observation": labelled - int(errors.by_place[:, -1].sum())}
    account_for(f"pixels of {name} that were to be scored", labelled, unobserved, expected=unobserved)
    return errors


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


def importance(predictor: Predictor, subset: Subset, seed: int) -> NDArray[np.float64]:
    """For each band: the model's own measure, or else the accuracy that is lost when the band is scrambled.

    Of an ensemble that looks at neighbours, only the first part is tried.
    """
    model = predictor.model
    found = [part.settings.band_importance(member) for part in model.parts for member in part.members]
    measures = [measure for measure in found if measure is not None]
    if len(measures) == len(found):
        # A band's context counts towards the band.
        return np.asarray(np.mean([each.reshape(-1, len(model.bands)).sum(axis=0) for each in measures], axis=0))
    if predictor.needs_images:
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
