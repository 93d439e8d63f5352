"""Keeps training samples away from held-out ones, since neighbouring pixels are much alike."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from rasterio.crs import CRS

from lulcnet.errors import InputError
from lulcnet.sampling.subsets import Buffer, Subset

TABLE_PIXEL_METRES, EARTH_RADIUS = 30, 6_371_000
BETWEEN_CHIPS = 1e9


def _positions(subset: Subset) -> NDArray[np.float64]:
    """The samples' places in pixels, NaN where unknown. Years of one place coincide, and chips lie far apart."""
    if subset.places is not None:
        is_chip = np.array([image.year is None for image in subset.images])[subset.places[:, 0]]
        return np.asarray(subset.places * [BETWEEN_CHIPS, 1, 1] * np.where(is_chip[:, None], 1, [0, 1, 1]))
    samples = subset.samples
    x, y = np.asarray(samples.table[["x", "y"]], float).T
    if samples.crs and CRS.from_user_input(samples.crs).is_geographic:
        longitude, latitude = np.radians(x), np.radians(y)
        on_sphere = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
        return np.asarray(np.column_stack(on_sphere) * EARTH_RADIUS / TABLE_PIXEL_METRES)
    return np.asarray(np.column_stack([x, y]) / TABLE_PIXEL_METRES)


def keep_apart(training: Subset, held: Subset, pixels: int, is_required: bool) -> tuple[Subset, int]:
    """The training subset without what lies within so many pixels of the held-out one, and the buffer that was used.

    Unless it `is_required`, the buffer shrinks until half of the samples and every class remain.
    """
    from scipy.spatial import KDTree

    if not pixels:
        return training, 0
    own, others = _positions(training), _positions(held)
    is_placed, others = np.isfinite(own).all(axis=1), others[np.isfinite(others).all(axis=1)]
    if not is_placed.any() or not len(others) or own.shape[1] != others.shape[1]:
        if is_required:
            raise InputError("buffer= needs the samples' places. Give the table x and y, or lon and lat.")
        return training, 0
    distances = np.full(len(own), np.inf)
    # On a grid, a window is a square.
    norm = 2 if training.places is None else np.inf
    distances[is_placed] = KDTree(others).query(own[is_placed], p=norm, distance_upper_bound=pixels + 1)[0]
    codes = training.samples.codes
    while pixels and not is_required and not _leaves_enough(codes, distances > pixels):
        pixels //= 2
    if not pixels:
        return training, 0
    kept = training.where(distances > pixels)
    if len(np.unique(kept.samples.codes)) < 2:
        raise InputError(f"buffer={pixels} leaves samples of fewer than two classes to train on. Make it smaller.")
    return replace(kept, buffer=None if held.only is None else Buffer(held.only, pixels)), pixels


def _leaves_enough(codes: NDArray[np.int64], kept: NDArray[np.bool_]) -> bool:
    return bool(kept.mean() >= 0.5 and np.isin(np.unique(codes), codes[kept]).all())
