"""Scores of a model on samples that it was not fitted to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.tallies import Tally
from lulcnet.legends.legend import Legend
from lulcnet.messages import show_table

COLUMNS = ("split", "class", "class_name", "samples", "precision", "recall", "f1")
MATRIX_COLUMNS = ("split", "label", "prediction", "samples")


def _ratio(subset: float, whole: float) -> float | None:
    return float(subset / whole) if whole else None


def tally(truth: NDArray[Any], predicted: NDArray[Any]) -> Tally:
    """Rows of label, prediction and count."""
    pairs, counts = np.unique(truth.astype(np.int64) << 16 | predicted, return_counts=True)
    return np.column_stack([pairs >> 16, pairs & 0xFFFF, counts])


def macro_f1(matrix: NDArray[Any]) -> float:
    """The mean F1 of the classes that are labelled or predicted in a confusion matrix."""
    sizes = matrix.sum(axis=0) + matrix.sum(axis=1)
    return float(np.mean(2 * matrix.diagonal()[sizes > 0] / sizes[sizes > 0]))


def scores(counts: Tally, legend: Legend) -> dict[str, Any]:
    """Compute the scores as JSON values. An undefined score is None. The matrix has the labels in its rows."""
    truth, predicted, pixels = counts.T
    codes, index = np.unique(np.concatenate([truth, predicted]), return_inverse=True)
    matrix = np.zeros((len(codes), len(codes)), np.int64)
    np.add.at(matrix, (index[: len(truth)], index[len(truth) :]), pixels)
    classes = [
        {
            "class": int(code),
            "class_name": legend.name_of(int(code)),
            "samples": int(labelled),
            "precision": _ratio(right, mapped),
            "recall": _ratio(right, labelled),
            "f1": _ratio(2 * right, labelled + mapped),
        }
        for code, right, labelled, mapped in zip(codes, matrix.diagonal(), matrix.sum(1), matrix.sum(0), strict=True)
    ]
    return {
        "samples": int(pixels.sum()),
        "overall_accuracy": _ratio(matrix.trace(), pixels.sum()),
        "macro_f1": macro_f1(matrix),
        "classes": classes,
        "matrix": matrix.tolist(),
    }


def rows(metrics: Mapping[str, Any]) -> list[list[Any]]:
    """`COLUMNS` for each split's classes."""
    return [
        [split, *(scores[name] for name in COLUMNS[1:])]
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
            f"{split.capitalize()}: overall accuracy {found['overall_accuracy']:.3f}, macro F1 {found['macro_f1']:.3f}"
        )
        lines = [
            [f"{scores['class']} {scores['class_name']}", f"{scores['samples']:,}"]
            + ["-" if scores[name] is None else f"{scores[name]:.3f}" for name in COLUMNS[4:]]
            for scores in found["classes"]
        ]
        show_table(title, ["class", *COLUMNS[3:]], lines)
