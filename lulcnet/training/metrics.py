"""Scores of a model on samples that it was not fitted to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.legends.legend import Legend
from lulcnet.messages import inform, show_table

COLUMNS = ("split", "class", "class_name", "samples", "precision", "recall", "f1", "f1_spread")
MATRIX_COLUMNS = ("split", "label", "prediction", "samples")
BOOTSTRAP_ROUNDS, MAX_BUNDLES, CONFIDENCE_BINS = 200, 1000, 10

ClassWeights: TypeAlias = Mapping[int, float] | None
"""How much one sample of each class counts, where the samples do not follow the classes' shares of the ground."""


def _ratio(subset: float, whole: float) -> float | None:
    return float(subset / whole) if whole else None


def tally(truth: NDArray[Any], predicted: NDArray[Any]) -> Tally:
    """Rows of label, prediction and count."""
    pairs, counts = np.unique(truth.astype(np.int64) << 16 | predicted, return_counts=True)
    return np.column_stack([pairs >> 16, pairs & 0xFFFF, counts])


@dataclass(frozen=True)
class Errors:
    """What a model got right and wrong. Both tallies end in a count."""

    by_place: Tally
    """Rows of place, label and prediction."""
    by_confidence: Tally
    """Rows of label, the winner's probability in thousandths, and 1 if the winner is right."""

    @classmethod
    def of(cls, places: NDArray[Any], truth: NDArray[Any], predicted: NDArray[Any], confidence: NDArray[Any]) -> Self:
        ones, thousandths = np.ones(len(truth), np.int64), np.rint(1000 * confidence).astype(np.int64)
        by_place = np.column_stack([places, truth, predicted, ones]).astype(np.int64)
        return cls.total([cls(by_place, np.column_stack([truth, thousandths, truth == predicted, ones]))])

    @classmethod
    def total(cls, parts: Sequence["Errors"]) -> Self:
        nothing = np.empty((0, 4), np.int64)
        return cls(
            add_tallies([nothing, *(part.by_place for part in parts)], 3),
            add_tallies([nothing, *(part.by_confidence for part in parts)], 3),
        )

    @property
    def counts(self) -> Tally:
        """Rows of label, prediction and count."""
        return add_tallies([self.by_place[:, 1:]], 2)


def macro_f1(matrix: NDArray[Any]) -> float:
    """The mean F1 of the classes that are labelled or predicted in a confusion matrix."""
    sizes = matrix.sum(axis=0) + matrix.sum(axis=1)
    return float(np.mean(2 * matrix.diagonal()[sizes > 0] / sizes[sizes > 0]))


def iou_of(f1: float) -> float:
    """A class's intersection over union, which follows from its F1."""
    return f1 / (2 - f1)


def _factors(codes: NDArray[Any], weights: ClassWeights) -> NDArray[np.float64]:
    return np.array([(weights or {}).get(code, 1.0) for code in codes.tolist()])


def scores(counts: Tally, legend: Legend, weights: ClassWeights = None) -> dict[str, Any]:
    """Compute the scores as JSON values. An undefined score is None. The matrix has the labels in its rows."""
    truth, predicted, pixels = counts.T
    codes, index = np.unique(np.concatenate([truth, predicted]), return_inverse=True)
    matrix = np.zeros((len(codes), len(codes)), np.int64)
    np.add.at(matrix, (index[: len(truth)], index[len(truth) :]), pixels)
    weighted = matrix * _factors(codes, weights)[:, None]
    margins = zip(codes, matrix.sum(1), weighted.diagonal(), weighted.sum(1), weighted.sum(0), strict=True)
    classes = [
        {
            "class": int(code),
            "class_name": legend.name_of(int(code)),
            "samples": int(samples),
            "precision": _ratio(right, mapped),
            "recall": _ratio(right, labelled),
            "f1": _ratio(2 * right, labelled + mapped),
        }
        for code, samples, right, labelled, mapped in margins
    ]
    return {
        "samples": int(pixels.sum()),
        "overall_accuracy": _ratio(weighted.trace(), weighted.sum()),
        "macro_f1": macro_f1(weighted),
        "classes": classes,
        "matrix": matrix.tolist(),
    }


def resampled_places(places: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
    """A number for the place of each row, and how often each number is drawn in each round of a bootstrap.

    Very many places are bundled, which leaves the spread as it is.
    """
    names, number_of = np.unique(places, return_inverse=True)
    random, bundles = np.random.default_rng(0), min(len(names), MAX_BUNDLES)
    draws = random.multinomial(bundles, np.full(bundles, 1 / bundles), BOOTSTRAP_ROUNDS)
    return random.permutation(len(names))[number_of] % bundles, draws


def spread(by_place: Tally, weights: ClassWeights = None) -> dict[str, Any]:
    """The standard errors of the scores, by a bootstrap over places. They are None with only one place.

    ``f1_spread`` is by class code.
    """
    places, truth, predicted, pixels = by_place.T
    count, codes = len(np.unique(places)), np.union1d(truth, predicted)
    if count < 2:
        return {"places": count, "overall_accuracy_spread": None, "macro_f1_spread": None, "f1_spread": {}}
    (bundle_of, draws), label_of = resampled_places(places), np.searchsorted(codes, truth)
    weighted = pixels * _factors(codes, weights)[label_of]
    right, sizes = np.zeros((2, draws.shape[1], len(codes)))
    np.add.at(right, (bundle_of, label_of), weighted * (truth == predicted))
    np.add.at(sizes, (bundle_of, label_of), weighted)
    np.add.at(sizes, (bundle_of, np.searchsorted(codes, predicted)), weighted)
    right, sizes = draws @ right, draws @ sizes
    f1 = np.ma.array(2 * right) / sizes  # masked where a round lacks the class
    return {
        "places": count,
        "overall_accuracy_spread": float(np.std(2 * right.sum(axis=1) / sizes.sum(axis=1))),
        "macro_f1_spread": float(f1.mean(axis=1).std()),
        "f1_spread": dict(zip(codes.tolist(), f1.std(axis=0).tolist(), strict=True)),
    }


def calibration_error(by_confidence: Tally, weights: ClassWeights = None) -> float:
    """The expected calibration error: the mean gap between the winner's probability and how often it is right."""
    truth, thousandths, is_right, pixels = by_confidence.T
    codes, label_of = np.unique(truth, return_inverse=True)
    weighted = pixels * _factors(codes, weights)[label_of]
    bins = np.minimum(thousandths * CONFIDENCE_BINS // 1000, CONFIDENCE_BINS - 1)
    return float(abs(np.bincount(bins, weighted * (thousandths / 1000 - is_right))).sum() / weighted.sum())


def summarise(errors: Errors, legend: Legend, weights: ClassWeights = None) -> dict[str, Any]:
    """`scores` with their `spread`, and the `calibration_error`."""
    found = scores(errors.counts, legend, weights) | spread(errors.by_place, weights)
    by_class = found.pop("f1_spread")
    found["classes"] = [entry | {"f1_spread": by_class.get(entry["class"])} for entry in found["classes"]]
    found["calibration_error"] = calibration_error(errors.by_confidence, weights)
    return found | ({"class_weights": {str(code): weight for code, weight in weights.items()}} if weights else {})


def with_spread(found: Mapping[str, Any], name: str) -> str:
    """A score as text, such as ``0.812 ± 0.021``. Models of the first release have no spread."""
    score, deviation = found.get(name), found.get(f"{name}_spread")
    return "-" if score is None else f"{score:.3f}" + ("" if deviation is None else f" ± {deviation:.3f}")


def rows(metrics: Mapping[str, Any]) -> list[list[Any]]:
    """`COLUMNS` for each split's classes."""
    return [
        [split, *(scores.get(name) for name in COLUMNS[1:])]
        for split, found in metrics.items()
        for scores in found["classes"]
    ]


def matrix_rows(metrics: Mapping[str, Any]) -> list[list[Any]]:
    """`MATRIX_COLUMNS` for each cell."""
    return [
        [split, label["class"], predicted["class"], count]
        for split, found in metrics.items()
        for label, row in zip(found["classes"], found["matrix"], strict=True)
        for predicted, count in zip(found["classes"], row, strict=True)
    ]


def show(metrics: Mapping[str, Any]) -> None:
    for split, found in metrics.items():
        title = (
            f"{split.capitalize()}: overall accuracy {with_spread(found, 'overall_accuracy')}, "
            f"macro F1 {with_spread(found, 'macro_f1')}"
        )
        lines = [
            [f"{scores['class']} {scores['class_name']}", f"{scores['samples']:,}"]
            + [with_spread(scores, name) for name in ("precision", "recall", "f1")]
            for scores in found["classes"]
        ]
        show_table(title, ["class", "samples", "precision", "recall", "f1"], lines)
        if "calibration_error" in found:
            inform(" ".join(_remarks(found)))


def _remarks(found: Mapping[str, Any]) -> Iterator[str]:
    if found["places"] > 1:
        yield f"± is the standard error over {found['places']:,} places."
    if "folds" in found:
        folds = found["folds"]
        yield (
            f"The mean and standard deviation of the {folds['count']} folds: overall accuracy "
            f"{with_spread(folds, 'overall_accuracy')}, macro F1 {with_spread(folds, 'macro_f1')}."
        )
    if "class_weights" in found:
        yield "Each class counts by its share of the ground."
    before = found.get("calibration_error_before")
    yield f"The calibration error is {found['calibration_error']:.3f}" + (
        "." if before is None else f", and was {before:.3f} before calibration."
    )
