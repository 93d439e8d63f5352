"""Whether two models' scores on the same labels differ by more than the choice of places could explain.

Pixels of one place are alike, so places are the units. Both models are scored on the same places, which makes the
spread of their difference smaller than that of either score. The spread is a jackknife's standard error.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.tallies import Tally

SCORES = ("overall_accuracy", "macro_f1", "mean_iou")
CONFIDENCE = 0.95


class Difference(NamedTuple):
    model: str
    other_model: str
    score: str
    difference: float
    """The model's score less the other's."""
    spread: float | None
    """None with only one place."""
    low: float | None
    high: float | None
    """The ends of the 95 % confidence interval."""
    exceeds_spread: bool
    """Whether that interval leaves out 0."""


def _scores(right: NDArray[Any], sizes: NDArray[Any]) -> NDArray[np.float64]:
    """`SCORES` from each class's right pixels, and its labelled plus its mapped pixels. Classes are the last axis."""
    with np.errstate(invalid="ignore"):
        classes = np.count_nonzero(sizes, axis=-1)
        f1, iou = (np.nansum(each, axis=-1) / classes for each in (2 * right / sizes, right / (sizes - right)))
        return np.array([2 * right.sum(axis=-1) / sizes.sum(axis=-1), f1, iou])


def _with_and_without(by_place: Tally, places: NDArray[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The scores on all the places, and (scores, places) with each place left out in turn."""
    place, truth, predicted, pixels = by_place.T
    codes, row = np.union1d(truth, predicted), np.searchsorted(places, place)
    right, sizes = np.zeros((2, len(places), len(codes)))
    np.add.at(right, (row, np.searchsorted(codes, truth)), pixels * (truth == predicted))
    for classes in (truth, predicted):
        np.add.at(sizes, (row, np.searchsorted(codes, classes)), pixels)
    all_right, all_sizes = right.sum(axis=0), sizes.sum(axis=0)
    return _scores(all_right, all_sizes), _scores(all_right - right, all_sizes - sizes)


def differences(errors: Mapping[str, Tally]) -> Iterator[Difference]:
    """For each pair of models and each score. A model's errors are rows of place, label, prediction and count."""
    from scipy.stats import t as student

    places = np.unique(np.concatenate([by_place[:, 0] for by_place in errors.values()]))
    scores = {name: _with_and_without(by_place, places) for name, by_place in errors.items()}
    for (name, (whole, parts)), (other, (other_whole, other_parts)) in combinations(scores.items(), 2):
        spreads = np.sqrt(len(places) - 1) * (parts - other_parts).std(axis=1)
        for score, gap, spread in zip(SCORES, (whole - other_whole).tolist(), spreads.tolist(), strict=True):
            if np.isnan(spread):
                yield Difference(name, other, score, gap, None, None, None, False)
                continue
            margin = spread * float(student.ppf((1 + CONFIDENCE) / 2, len(places) - 1))
            yield Difference(name, other, score, gap, spread, gap - margin, gap + margin, abs(gap) > margin)
