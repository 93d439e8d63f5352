"""Tells whether values are in the units that a model was trained on, by their range."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.models.model import Model

MAX_VALUES = 20_000
"""Of each band. More would not change a percentile much."""
FAR_LARGER, FAR_SMALLER = 30, 1 / 200
"""Other land cover can be much darker than what a model was trained on, but it is never this far off."""
OFF_BY = 4
"""This factor is suspect too, in a band most of whose values lie outside the training range."""
RESCALED_BY, SAME_FACTOR = 8, 2
"""Other land cover changes each band by its own factor, but other units change all of them by about the same."""


def percentiles(values: NDArray[Any], percents: tuple[float, ...]) -> NDArray[np.float64]:
    """(bands, percents) of values (bands, pixels). They are NaN for a band that has no value."""
    thinned = values[:, :: 1 + values.shape[1] // MAX_VALUES].astype(np.float64)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(np.nanpercentile(thinned, percents, axis=1).T)


def training_ranges(values: NDArray[Any]) -> tuple[tuple[float, float], ...]:
    """What `Model.ranges` records of training values (bands, samples)."""
    return tuple((low, high) for low, high in np.nan_to_num(percentiles(values, (0.1, 99.9))).tolist())


@dataclass(frozen=True)
class Mismatch:
    text: str
    """Both ranges of a few bands, for a message."""
    is_certain: bool
    """Whether so many bands are off that only other units can explain it."""


def known_ranges(model: Model) -> NDArray[np.float64] | None:
    if model.ranges:
        return np.array(model.ranges)
    stored = [model.settings.stored_ranges(member, len(model.bands)) for member in model.members]
    if any(ranges is None for ranges in stored):
        return None
    stacked = np.array(stored, np.float64)
    return np.column_stack([stacked[:, :, 0].min(axis=0), stacked[:, :, 1].max(axis=0)])


def compare_ranges(model: Model, values: NDArray[Any]) -> Mismatch | None:
    """Compare physical values (bands, pixels) of the model's bands with those that it was trained on."""
    trained = known_ranges(model)
    if trained is None or not values.size:
        return None
    low, median, high = percentiles(values, (1, 50, 99)).T
    size, trained_size = np.maximum(abs(low), abs(high)), abs(trained).max(axis=1)
    telling = (size > 0) & (trained_size > 0)
    ratio = np.where(telling, size, 1) / np.where(telling, trained_size, 1)
    far_off = (ratio >= FAR_LARGER) | (ratio <= FAR_SMALLER)
    suspect = far_off.copy()
    if model.ranges:  # ranges that are guessed from the weights are too rough for this
        is_outside = (median < trained[:, 0]) | (median > trained[:, 1])
        is_apart = (high < trained[:, 0]) | (low > trained[:, 1])
        suspect |= telling & is_outside & (is_apart | (ratio >= OFF_BY) | (ratio <= 1 / OFF_BY))
    if not suspect.any():
        return None
    worst = sorted(np.flatnonzero(suspect), key=lambda index: not far_off[index])[:3]
    text = "; ".join(
        f"{model.band_names[index]} spans {low[index]:.5g} to {high[index]:.5g}, against "
        f"{trained[index, 0]:.5g} to {trained[index, 1]:.5g} in training"
        for index in worst
    )
    are_most_off = far_off.sum() >= telling.sum() / 3 or suspect.sum() >= 0.75 * telling.sum()
    return Mismatch(text, bool(are_most_off) or _is_rescaled(ratio[telling]))


def _is_rescaled(ratios: NDArray[np.float64]) -> bool:
    least, most = ratios.min(), ratios.max()
    return bool(most <= SAME_FACTOR * least and (least >= RESCALED_BY or most <= 1 / RESCALED_BY))
