"""A model's probabilities on samples that it was not fitted to. They score it, calibrate it, and weigh a blend."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.runner import Runner
from lulcnet.models.calibration import FLOORS, TEMPERATURES, Calibration
from lulcnet.models.predictor import Predictor
from lulcnet.sampling.subsets import Subset
from lulcnet.training.metrics import Errors
from lulcnet.training.sample_patches import probabilities_at_samples

MIN_PLACES = 10
"""Fewer held-out places say too little to calibrate a model or to weigh a blend."""
MAX_CALIBRATION_SAMPLES = 20_000
MIN_WEIGHT = 0.05
"""A model with less weight in a blend is not worth its time."""
BLEND_TOLERANCE = 0.02
"""The share by which a blend's held-out error may exceed the least, for the sake of more even weights."""


@dataclass(frozen=True)
class HeldOut:
    classes: NDArray[np.int64]
    probabilities: NDArray[np.float32]
    """(classes, samples), before calibration."""
    codes: NDArray[np.int64]
    groups: NDArray[Any]
    weights: NDArray[np.float64]

    @classmethod
    def joined(cls, folds: Sequence["HeldOut"]) -> Self:
        names = "probabilities", "codes", "groups", "weights"
        return cls(folds[0].classes, *(np.hstack([getattr(fold, name) for fold in folds]) for name in names))

    @classmethod
    def blended(cls, models: Sequence[Self], weights: Sequence[float]) -> Self:
        """The weighted mean of several models on the same samples."""
        weighted = [np.float32(weight) * model.probabilities for model, weight in zip(models, weights, strict=True)]
        return replace(models[0], probabilities=np.sum(weighted, axis=0))

    @property
    def places(self) -> int:
        return len(np.unique(self.groups))

    def errors(self, calibration: Calibration | None) -> Errors:
        final = calibration.apply(self.probabilities) if calibration else self.probabilities
        winners = self.classes[self.probabilities.argmax(axis=0)]
        return Errors.of(np.unique(self.groups, return_inverse=True)[1], self.codes, winners, final.max(axis=0))


def held_out_probabilities(predictor: Predictor, subset: Subset, runner: Runner, classes: Sequence[int]) -> HeldOut:
    """`classes` are ascending, and include those of the model."""
    samples = subset.samples
    if predictor.needs_images:
        uncalibrated = copy(predictor)
        uncalibrated.model = replace(predictor.model, calibration=None)
        found = probabilities_at_samples(uncalibrated, subset, runner)
    else:
        found = predictor.sample_probabilities(
            samples, np.asarray(samples.table[predictor.model.band_names], "float32")
        )
    probabilities = np.zeros((len(classes), len(subset)), np.float32)
    probabilities[np.searchsorted(classes, predictor.classes)] = found
    weights = np.ones(len(subset)) if subset.weights is None else subset.weights
    return HeldOut(np.array(classes), probabilities, samples.codes, samples.groups, weights)


def fit_calibration(held: HeldOut) -> Calibration | None:
    """The calibration under which the labels are most likely. None if there are too few places.

    A penalty that fades with the number of places keeps a model that made no error from becoming wholly sure.
    """
    from scipy.optimize import minimize

    known = np.flatnonzero(np.isin(held.codes, held.classes))
    if held.places < MIN_PLACES or not len(known):
        return None
    rows = np.random.default_rng(0).permutation(known)[:MAX_CALIBRATION_SAMPLES]
    probabilities, weights = held.probabilities[:, rows].astype(np.float64), held.weights[rows]
    of_label, places = probabilities[np.searchsorted(held.classes, held.codes[rows]), np.arange(len(rows))], held.places

    def loss(logs: NDArray[np.float64]) -> float:
        temperature, floor = np.exp(logs)
        totals = ((probabilities + floor) ** (1 / temperature)).sum(axis=0)
        surprise = np.log(totals) - np.log(of_label + floor) / temperature
        return float(np.average(surprise, weights=weights) + logs[0] ** 2 / places)

    limits = np.array([TEMPERATURES, FLOORS])
    best = minimize(loss, np.log([1, 1e-3]), method="L-BFGS-B", bounds=np.log(limits)).x
    # Rounded, so that the last bits of the optimiser do not make it another model.
    return Calibration(*(float(f"{value:.3g}") for value in np.exp(best).clip(*limits.T)))


def blend_weights(models: Sequence[HeldOut]) -> list[float]:
    """The most even weights whose blend has nearly the least squared error (Brier score).

    Held-out places lie among the training places. Farther away, a blend of several models is safer than the one that
    happened to win here.
    """
    first, count = models[0], len(models)
    if count == 1 or first.places < MIN_PLACES:
        return [1 / count] * count
    truth, shares = first.classes[:, None] == first.codes, first.weights / first.weights.sum()
    errors = np.stack([model.probabilities - truth for model in models])
    gram = np.einsum("aks,bks,s->ab", errors, errors, shares)
    # A model takes part if it gains at least half as much as the best one over guessing by the classes' shares.
    guessing, least = 1 - ((truth @ shares) ** 2).sum(), gram.diagonal().min()
    is_able = gram.diagonal() <= max((guessing + least) / 2, (1 + BLEND_TOLERANCE) * least)
    weights = np.zeros(count)
    weights[is_able] = _even_weights(gram[np.ix_(is_able, is_able)]).round(2)
    weights[weights < min(MIN_WEIGHT, weights.max())] = 0
    return [float(weight) for weight in weights / weights.sum()]


def _even_weights(gram: NDArray[np.float64]) -> NDArray[np.float64]:
    """A greater penalty gives more even weights, and a greater error."""
    blends = [_least_error(gram, penalty + 1e-12) for penalty in np.geomspace(1e-4, 100, 61) * gram.diagonal().mean()]
    allowed = (1 + BLEND_TOLERANCE) * blends[0] @ gram @ blends[0] + 1e-12
    return [blend for blend in blends if blend @ gram @ blend <= allowed][-1]


def _least_error(gram: NDArray[np.float64], penalty: float) -> NDArray[np.float64]:
    """The weights, adding up to 1, with the least ``w @ gram @ w + penalty * w @ w``."""
    from scipy.optimize import nnls

    count = len(gram)
    root = np.linalg.cholesky(gram + penalty * np.eye(count)).T
    # They are this least-squares solution, rescaled.
    solution = nnls(np.vstack([root, np.ones(count)]), np.r_[np.zeros(count), 1])[0]
    return np.asarray(solution / solution.sum())
