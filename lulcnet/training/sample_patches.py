"""Visits the imagery around the samples: for their context, or to apply a model that looks at neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile, TileItem
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.context import SCRATCH_BYTES, add_context, context_bands
from lulcnet.models.predictor import Predictor
from lulcnet.sampling.subsets import LabelledImage, Subset

MAX_SIDE = 512


@dataclass(frozen=True)
class _Patch(TileItem):
    """The smallest window that holds the samples of one square of a lattice."""

    image_index: int
    rows: NDArray[np.int64]
    cols: NDArray[np.int64]
    """Where the samples lie in the window."""


def _at_samples(
    work: Callable[[_Patch], NDArray[np.float32]], subset: Subset, runner: Runner, needs: Tile, label: str
) -> NDArray[np.float32]:
    """The work's (planes, samples) for all the samples. `needs` gives the tiles' halo, device and memory."""
    assert subset.places is not None
    side = min(MAX_SIDE, runner.side(needs.halo, needs.bytes_per_pixel, needs.device_name, needs.fixed_bytes))
    cells = subset.places // [1, side, side]
    order = np.lexsort(cells.T[::-1])
    patches = []
    for places in np.split(subset.places[order], 1 + np.flatnonzero(np.diff(cells[order], axis=0).any(axis=1))):
        (image_index, top, left), (_, bottom, right) = places.min(axis=0).tolist(), places.max(axis=0).tolist()
        window = Window(left, top, right - left + 1, bottom - top + 1)
        tile = replace(needs, grid=subset.images[image_index].image.grid, window=window)
        patches.append(_Patch(tile, image_index, places[:, 1] - top, places[:, 2] - left))
    with one_blas_thread():
        return np.hstack(list(runner.map(work, patches, label)))[:, np.argsort(order)]


def with_context_columns(subset: Subset, sides: Sequence[int], runner: Runner) -> Subset:
    """The same subset, whose table also has the columns of `context_bands`."""
    import pandas as pd

    samples, image = subset.samples, subset.images[0].image
    names = [band.name for band in samples.bands]
    columns = [band.name for band in context_bands(samples.bands, sides)]
    each = image.bytes_per_pixel(names) + 4 * len(columns) + SCRATCH_BYTES
    needs = Tile(image.grid, image.grid.whole, max(sides) // 2, "cpu", each)
    values = _at_samples(partial(_context_of, subset.images, names, sides), subset, runner, needs, "Reading context")
    added = pd.DataFrame(values[len(names) :].T, columns=columns[len(names) :], index=samples.table.index)
    return replace(subset, samples=replace(samples, table=pd.concat([samples.table, added], axis=1)))


def _context_of(
    images: Sequence[LabelledImage], names: Sequence[str], sides: Sequence[int], patch: _Patch
) -> NDArray[np.float32]:
    tile = patch.tile
    block = add_context(images[patch.image_index].image.read(tile.padded, names), sides, tile.inner, tile.device)
    return np.asarray(block.stored[:, patch.rows, patch.cols])


def probabilities_at_samples(predictor: Predictor, subset: Subset, runner: Runner) -> NDArray[np.float32]:
    """The probabilities (classes, samples) that ``infer`` would give at the samples' pixels."""
    predictor.prepare(runner.device)
    image = subset.images[0].image
    each = image.bytes_per_pixel(predictor.model.band_names) + predictor.bytes_per_pixel(True)
    needs = Tile(image.grid, image.grid.whole, predictor.halo, runner.device, each, predictor.fixed_bytes)
    work = partial(_probabilities_of, predictor, subset.images, subset.regions)
    return _at_samples(work, subset, runner, needs, "Scoring")


def _probabilities_of(
    predictor: Predictor, images: Sequence[LabelledImage], regions: Any, patch: _Patch
) -> NDArray[np.float32]:
    tile, labelled_image = patch.tile, images[patch.image_index]
    wanted = np.zeros((tile.window.height, tile.window.width), bool)
    wanted[patch.rows, patch.cols] = True
    features = predictor.read(labelled_image.image, tile)
    found = predictor.classify_features(features, labelled_image.year, tile, regions, probabilities=True, wanted=wanted)
    return np.asarray(tile.device.get(found.probabilities)[:, patch.rows, patch.cols])
