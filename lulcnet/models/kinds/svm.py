"""The support vector machine with a radial kernel: scikit-learn fits it, and matrix products apply it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from lulcnet.datasets.scaling import Scaling
from lulcnet.messages import notice
from lulcnet.models.base import FitContext, InferenceOptions, ModelKind, register_model
from lulcnet.models.classifier import Classifier
from lulcnet.models.matrix_classifier import MatrixClassifier, Weights
from lulcnet.models.member import Member
from lulcnet.sampling.sample_table import Samples
from lulcnet.settings.keys import key

if TYPE_CHECKING:
    from lulcnet.models.onnx_graph import OnnxValue

COSTS = (1.0, 10.0, 100.0, 1000.0)
GAMMAS = (0.1, 0.3, 1.0, 3.0)
"""The values of gamma that are tried, each divided by the number of bands."""
FOLDS, SEARCH_SAMPLES = 4, 1500


def _thinned(codes: NDArray[Any], most: int, seed: int) -> NDArray[np.intp]:
    """About `most` rows, with the classes in proportion but none wiped out."""
    shuffled = np.random.default_rng(seed).permutation(len(codes))
    rows = [shuffled[codes[shuffled] == code] for code in np.unique(codes)]
    floor = max(1, most // (10 * len(rows)))
    return np.sort(
        np.concatenate([class_rows[: max(floor, len(class_rows) * most // len(codes))] for class_rows in rows])
    )


def _search(
    values: NDArray[Any], samples: Samples, settings: "SupportVectorMachine", seed: int, threads: int
) -> tuple[float, ...]:
    """The cost and gamma that do best on places that they were not fitted to."""
    from sklearn.svm import SVC

    gammas = [settings.gamma] if settings.gamma else [gamma / values.shape[1] for gamma in GAMMAS]
    choices = list(product([settings.c] if settings.c else COSTS, gammas))
    rows = _thinned(samples.codes, SEARCH_SAMPLES, seed)
    values, codes = values[rows], samples.codes[rows]
    names, group_of = np.unique(samples.groups[rows], return_inverse=True)
    fold_of = np.random.default_rng(seed).permutation(len(names))[group_of] % FOLDS
    folds = [fold_of == fold for fold in range(FOLDS)]
    folds = [held for held in folds if held.any() and len(set(codes[~held])) > 1]
    if len(choices) == 1 or len(names) < 2 * FOLDS:
        return settings.c or 10.0, settings.gamma or 1 / values.shape[1]

    def right(choice: tuple[float, ...]) -> int:
        machine = SVC(C=choice[0], gamma=choice[1])
        return sum(
            int((machine.fit(values[~held], codes[~held]).predict(values[held]) == codes[held]).sum()) for held in folds
        )

    with ThreadPoolExecutor(threads) as pool:
        return choices[int(np.argmax(list(pool.map(right, choices))))]


@register_model
@dataclass(frozen=True, kw_only=True)
class SupportVectorMachine(ModelKind):
    kind: Literal["svm"] = "svm"
    c: float | None = key(
        "The penalty C for a training error. By default, it is chosen by cross-validation.", None, low=1e-6
    )
    gamma: float | None = key(
        "The gamma of the radial (RBF) kernel on standardised bands. By default, it is chosen by cross-validation.",
        None,
        low=1e-9,
    )
    max_samples: int = key(
        "The most samples to fit to, since the time grows with their square. More are subsampled.", 10_000, low=10
    )

    def fit(self, context: FitContext) -> Member:
        from sklearn.svm import SVC

        samples, seed = context.samples, context.seed
        scaling = Scaling.of(samples.values)
        values = scaling.standard(samples.values.T).T.astype(np.float64)
        cost, gamma = _search(values, samples, self, seed, context.threads)
        rows = _thinned(samples.codes, self.max_samples, seed)
        if len(rows) < len(values):
            notice(f"The SVM is fitted to about {self.max_samples:,} of the samples. model.max_samples= allows more.")
        fitted = SVC(C=cost, gamma=gamma, cache_size=500).fit(values[rows], samples.codes[rows])
        sign = -1 if len(fitted.classes_) == 2 else 1  # scikit-learn turns libsvm's sign round for two classes
        weights = {
            "vectors": fitted.support_vectors_,
            "counts": fitted.n_support_.astype(np.int32),
            "coefficients": sign * fitted.dual_coef_,
            "intercepts": sign * fitted.intercept_,
            "gamma": np.array([gamma]),
            "c": np.array([cost]),
        }
        return Member(tuple(fitted.classes_.tolist()), scaling.weights | weights)

    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        return SvmClassifier(member, bands)


class SvmClassifier(MatrixClassifier):
    """Each pair of classes votes, as in libsvm.

    The probabilities are the softmax of each class's narrowest margin over any other class. The confidence is a
    logistic function of the winner's narrowest margin, which is the same where there are two classes.
    """

    def __init__(self, member: Member, bands: int) -> None:
        classes = len(member.classes)
        vectors, counts = member.array("vectors", None, bands), member.array("counts", classes, kind="i")
        (gamma,) = member.array("gamma", 1)
        if classes < 2 or counts.min() < 1 or counts.astype(np.int64).sum() != len(vectors) or gamma <= 0:
            raise ValueError("the SVM's support vectors do not match its classes")

        intercepts = np.zeros((classes, classes))
        stored_intercepts = member.array("intercepts", classes * (classes - 1) // 2)
        for (first, second), intercept in zip(combinations(range(classes), 2), stored_intercepts, strict=True):
            intercepts[first, second], intercepts[second, first] = intercept, -intercept
        np.fill_diagonal(intercepts, np.inf)

        # libsvm leaves out each vector's own class; a column of zeros stands for it here.
        self._ends = np.cumsum([0, *counts]).tolist()
        by_class = np.split(member.array("coefficients", classes - 1, len(vectors)).T, self._ends[1:-1])
        coefficients = np.concatenate([np.insert(np.abs(rows), k, 0, axis=1) for k, rows in enumerate(by_class)])
        # -gamma |x - v|² is one product, of (x, |x|², 1) with this.
        exponents = gamma * np.column_stack([2 * vectors, -np.ones(len(vectors)), -(vectors**2).sum(axis=1)]).T
        weights = {"exponents": exponents, "coefficients": coefficients, "intercepts": intercepts}
        super().__init__(member.scaling(bands), weights, classes, width=max(len(vectors), classes * classes))

    def _vote(self, xp: Any, weights: Weights, values: Array) -> tuple[Array, Array]:
        """The winners, and the margin (pixels, classes, classes) of each class over each other."""
        squares = (values**2).sum(axis=1, keepdims=True)
        kernel = xp.concatenate([values, squares, xp.ones_like(squares)], axis=1) @ weights["exponents"]
        xp.exp(kernel, out=kernel)
        sums = [kernel[:, start:end] @ weights["coefficients"][start:end] for start, end in pairwise(self._ends)]
        support = xp.stack(sums, axis=1)
        margins = support - support.swapaxes(1, 2) + weights["intercepts"]
        return (margins > 0).sum(axis=2).argmax(axis=1), margins

    def decide(self, xp: Any, weights: Weights, values: Array, confidence: bool) -> tuple[Array, Array | None]:
        winners, margins = self._vote(xp, weights, values)
        if not confidence:
            return winners, None
        narrowest = margins[xp.arange(len(values)), winners].min(axis=1)
        return winners, (1 + xp.tanh(narrowest)) / 2

    def logits(self, xp: Any, weights: Weights, values: Array) -> Array:
        winners, margins = self._vote(xp, weights, values)
        narrowest = margins.min(axis=2)
        # Where classes beat each other in a circle, the winner of the vote must still be the most probable.
        narrowest[xp.arange(len(values)), winners] = narrowest.max(axis=1) + 1e-6
        return narrowest

    def onnx_logits(self, weights: Weights, values: "OnnxValue") -> "OnnxValue":
        exponents, coefficients = weights["exponents"], weights["coefficients"]
        squares = (values * values).op("ReduceSum", [1])
        kernel = (values.op("Concat", squares, axis=1) @ exponents[:-1] + exponents[-1]).op("Exp")
        sums = [kernel.slice(1, start, end) @ coefficients[start:end] for start, end in pairwise(self._ends)]
        support = values.graph.op("Concat", *sums, axis=1).reshape(0, len(sums), len(sums))
        margins = support - support.transpose(0, 2, 1) + weights["intercepts"]
        winners = (margins > np.float64(0)).astype(np.float32).op("ReduceSum", [2], keepdims=0).op("ArgMax", axis=1)
        narrowest = margins.op("ReduceMin", [2], keepdims=0)
        return values.graph.op(
            "ScatterElements", narrowest, winners, narrowest.op("ReduceMax", [1]) + np.float64(1e-6), axis=1
        )
