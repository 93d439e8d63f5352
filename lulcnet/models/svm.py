"""The support vector machine with a radial kernel: scikit-learn fits it, and matrix products apply it."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from lulcnet.data.samples import Samples
from lulcnet.data.scaling import Scaling
from lulcnet.messages import notice
from lulcnet.models.classifier import MatrixClassifier
from lulcnet.models.folder import Member
from lulcnet.models.settings import SvmSettings

COSTS = (1.0, 10.0, 100.0, 1000.0)
GAMMAS = (0.1, 0.3, 1.0, 3.0)
"""Over the number of bands."""
FOLDS, SEARCH_SAMPLES = 4, 1500


def _thinned(codes: NDArray[Any], most: int, seed: int) -> NDArray[np.intp]:
    """About `most` rows, with the classes in proportion but none wiped out."""
    shuffled = np.random.default_rng(seed).permutation(len(codes))
    rows = [shuffled[codes[shuffled] == code] for code in np.unique(codes)]
    floor = max(1, most // (10 * len(rows)))
    return np.sort(np.concatenate([own[: max(floor, len(own) * most // len(codes))] for own in rows]))


def _search(
    values: NDArray[Any], samples: Samples, settings: SvmSettings, seed: int, threads: int
) -> tuple[float, ...]:
    """The cost and gamma that do best on places that they were not fitted to."""
    from sklearn.svm import SVC

    gammas = [settings.gamma] if settings.gamma else [gamma / values.shape[1] for gamma in GAMMAS]
    choices = list(product([settings.c] if settings.c else COSTS, gammas))
    rows = _thinned(samples.codes, SEARCH_SAMPLES, seed)
    values, codes = values[rows], samples.codes[rows]
    names, group_of = np.unique(samples.groups[rows], return_inverse=True)
    fold_of = np.random.default_rng(seed).permutation(len(names))[group_of] % FOLDS
    folds = [held for fold in range(FOLDS) if (held := fold_of == fold).any() and len(set(codes[~held])) > 1]
    if len(choices) == 1 or len(names) < 2 * FOLDS:
        return settings.c or 10.0, settings.gamma or 1 / values.shape[1]

    def right(choice: tuple[float, ...]) -> int:
        machine = SVC(C=choice[0], gamma=choice[1])
        return sum(
            int((machine.fit(values[~held], codes[~held]).predict(values[held]) == codes[held]).sum()) for held in folds
        )

    with ThreadPoolExecutor(threads) as pool:
        return choices[int(np.argmax(list(pool.map(right, choices))))]


def fit_svm(samples: Samples, settings: SvmSettings, seed: int, threads: int) -> Member:
    from sklearn.svm import SVC

    scaling = Scaling.of(samples.values)
    values = scaling.standard(samples.values.T).T.astype(np.float64)
    cost, gamma = _search(values, samples, settings, seed, threads)
    rows = _thinned(samples.codes, settings.max_samples, seed)
    if len(rows) < len(values):
        notice(f"The SVM is fitted to about {settings.max_samples:,} of the samples. model.max_samples= allows more.")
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


class SvmClassifier(MatrixClassifier):
    """Each pair of classes votes. The share is a logistic function of the winner's narrowest margin."""

    def __init__(self, member: Member) -> None:
        classes, bands = len(member.classes), len(member.weights["fill"])
        vectors, counts = member.array("vectors", None, bands), member.array("counts", classes, kind="i")
        (gamma,) = member.array("gamma", 1)
        if classes < 2 or counts.min() < 1 or counts.astype(np.int64).sum() != len(vectors) or gamma <= 0:
            raise ValueError("the SVM's support vectors do not match its classes")
        intercepts = np.zeros((classes, classes))
        for (a, b), own in zip(
            combinations(range(classes), 2), member.array("intercepts", classes * (classes - 1) // 2), strict=True
        ):
            intercepts[a, b], intercepts[b, a] = own, -own
        np.fill_diagonal(intercepts, np.inf)
        # libsvm leaves out each vector's own class; a column of zeros stands for it here.
        self._ends = np.cumsum([0, *counts]).tolist()
        own_columns = np.split(member.array("coefficients", classes - 1, len(vectors)).T, self._ends[1:-1])
        coefficients = np.concatenate([np.insert(np.abs(own), k, 0, axis=1) for k, own in enumerate(own_columns)])
        # -gamma |x - v|² is one product, of (x, |x|², 1) with this.
        exponents = gamma * np.column_stack([2 * vectors, -np.ones(len(vectors)), -(vectors**2).sum(axis=1)]).T
        super().__init__(member, {"exponents": exponents, "pulls": coefficients, "lead": intercepts})
        self.width = max(len(vectors), classes * classes)

    def decide(self, xp: Any, arrays: dict[str, Array], values: Array, confidence: bool) -> tuple[Array, Array | None]:
        squares = (values**2).sum(axis=1, keepdims=True)
        kernel = xp.concatenate([values, squares, xp.ones_like(squares)], axis=1) @ arrays["exponents"]
        xp.exp(kernel, out=kernel)
        spans = zip(self._ends, self._ends[1:], strict=False)
        pulls = xp.stack([kernel[:, start:end] @ arrays["pulls"][start:end] for start, end in spans], axis=1)
        margins = pulls - pulls.swapaxes(1, 2) + arrays["lead"]
        winners = (margins > 0).sum(axis=2).argmax(axis=1)
        if not confidence:
            return winners, None
        narrowest = margins[xp.arange(len(values)), winners].min(axis=1)
        return winners, (1 + xp.tanh(narrowest)) / 2
