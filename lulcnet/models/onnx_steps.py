"""The kernels of inference as ONNX operators: the forest, the context, the smoothing and the layout of chips.

Sums are taken in the kernels' order and precision, so that a value on a threshold, or a tied vote, falls the same way.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from cuda_filters.forest import Forest
from cuda_filters.neighbourhood import gaussian_weights, smoothing_radius
from lulcnet.datasets.chip_reader import CHIP_MULTIPLE
from lulcnet.models.chip_layout import ChipLayout
from lulcnet.models.onnx_graph import ML_DOMAIN, OnnxValue

ROWS, COLS = 2, 3


def forest_votes(forest: Forest, pixels: OnnxValue) -> OnnxValue:
    """Each class's number of votes (pixels, classes), from physical values (pixels, bands)."""
    splits, links = len(forest.band), np.concatenate([forest.roots, forest.children.ravel()])
    # ONNX wants a node for each leaf, where the forest only names the leaf's class. Leaves are numbered after splits.
    leaf_classes = ~links[links < 0]
    leaves = splits + np.arange(len(leaf_classes))
    links[links < 0] = leaves
    roots, children = links[: len(forest.roots)], links[len(forest.roots) :].reshape(-1, 2)
    tree_of, level = np.zeros(splits + len(leaves), np.int64), roots
    tree_of[roots] = np.arange(len(roots))
    while len(level := level[level < splits]):
        tree_of[children[level]] = tree_of[level, None]
        level = children[level].ravel()
    order = np.argsort(tree_of, kind="stable")  # a tree's nodes lie together, with its root first
    number_of = np.empty_like(order)
    number_of[order] = np.arange(len(order)) - np.searchsorted(tree_of[order], tree_of[order])

    def of_nodes(of_splits: np.ndarray) -> list[float]:
        return np.pad(of_splits, (0, len(leaves)))[order].tolist()  # type: ignore[no-any-return]

    nearest = forest.threshold.astype(np.float32)
    thresholds = np.where(nearest > forest.threshold, np.nextafter(nearest, np.float32(-np.inf)), nearest)
    return pixels.op(
        "TreeEnsembleRegressor",
        domain=ML_DOMAIN,
        n_targets=len(forest.classes),
        nodes_treeids=tree_of[order].tolist(),
        nodes_nodeids=number_of[order].tolist(),
        nodes_modes=np.where(order < splits, "BRANCH_LEQ", "LEAF").tolist(),
        nodes_featureids=of_nodes(forest.band),
        nodes_values=of_nodes(thresholds),
        nodes_truenodeids=of_nodes(number_of[children[:, 0]]),
        nodes_falsenodeids=of_nodes(number_of[children[:, 1]]),
        nodes_missing_value_tracks_true=of_nodes(forest.nan_goes_left.astype(int)),
        target_treeids=tree_of[leaves].tolist(),
        target_nodeids=number_of[leaves].tolist(),
        target_ids=leaf_classes.tolist(),
        target_weights=[1.0] * len(leaves),
    )


def with_context(values: OnnxValue, sides: Sequence[int]) -> OnnxValue:
    """`cuda_filters.neighbourhood.with_context`."""
    single = values.op("IsNaN").op("Not").astype(np.float32), values.filled(0.0)
    planes = [values]
    for side in sides:
        across = _pooled_moments([*single, single[0] * 0.0], COLS, side // 2)
        count, mean, squares = _pooled_moments(across, ROWS, side // 2)
        deviation = (squares / count.op("Max", 1.0)).op("Sqrt")
        planes += [(count > 0.0).choose(plane, float("nan")) for plane in (mean, deviation)]
    return values.graph.op("Concat", *planes, axis=1)


def _pooled_moments(moments: Sequence[OnnxValue], axis: int, radius: int) -> list[OnnxValue]:
    """Moments are the number of values, their mean, and the sum of their squared deviations."""
    counts, means, squares = (plane.shifted(axis, radius) for plane in moments)
    count = reduce(add, counts)
    mean = reduce(add, (moments[0] * moments[1]).shifted(axis, radius)) / count.op("Max", 1.0)
    deviations = [each - mean for each in means]
    terms = zip(squares, counts, deviations, strict=True)
    return [count, mean, reduce(add, (square + number * apart * apart for square, number, apart in terms))]


def smoothed(planes: OnnxValue, sigma: float) -> OnnxValue:
    """`cuda_filters.neighbourhood.smooth`."""
    for axis in (COLS, ROWS):
        taps = zip(planes.shifted(axis, smoothing_radius(sigma)), gaussian_weights(sigma), strict=True)
        planes = reduce(add, (neighbour * weight for neighbour, weight in taps))
    return planes


class _Axis(NamedTuple):
    """The chips along one axis of the image. All are vectors of one number but `cut` and `join`."""

    chips: OnnxValue
    side: OnnxValue
    padding: OnnxValue
    cut: OnnxValue
    """For each place in the row of chips, its place in the padded image."""
    join: OnnxValue
    """For each place in the image, its place in the row of chips."""


def _axis(layout: ChipLayout, size: OnnxValue) -> _Axis:
    """`ChipLayout` along one axis, for a size that is known only when the model runs. Integers divide downwards."""

    def counting_to(stop: OnnxValue) -> OnnxValue:
        return size.graph.op("Range", 0, stop.op("Squeeze"), 1)

    padded = (size + (CHIP_MULTIPLE - 1)) / CHIP_MULTIPLE * CHIP_MULTIPLE
    is_cut = padded > max(layout.chip, layout.whole)
    side = is_cut.choose(layout.chip, padded if layout.shrinks else layout.chip)
    stride = is_cut.choose(layout.chip - 2 * layout.margin, side)
    chips, padded = (size + stride - 1) / stride, padded.op("Max", side)
    starts = (counting_to(chips) * stride - layout.margin).op("Min", padded - side).op("Max", 0)
    places = counting_to(size)
    join = places / stride * side + places - starts.op("Gather", places / stride)
    return _Axis(chips, side, padded - size, (starts.reshape(-1, 1) + counting_to(side)).reshape(-1), join)


def by_chip(values: OnnxValue, layout: ChipLayout, network: Callable[[OnnxValue], OnnxValue]) -> OnnxValue:
    """Apply a network to the chips that ``infer`` would cut, one at a time, and join their middles."""
    batch, bands = values.length(0), values.length(1)
    down, across = (_axis(layout, values.length(axis)) for axis in (ROWS, COLS))
    padded = values.op("Pad", values.graph.vector(0, 0, down.padding, across.padding), None, [ROWS, COLS])
    laid_out = padded.op("Gather", down.cut, axis=ROWS).op("Gather", across.cut, axis=COLS)
    chips = laid_out.reshape(batch, bands, down.chips, down.side, across.chips, across.side).transpose(0, 2, 4, 1, 3, 5)
    found = values.graph.scan(chips.reshape(-1, 1, bands, down.side, across.side), network, 4)
    found = found.reshape(batch, down.chips, across.chips, -1, down.side, across.side).transpose(0, 3, 1, 4, 2, 5)
    found = found.reshape(batch, -1, down.chips * down.side, across.chips * across.side)
    return found.op("Gather", down.join, axis=ROWS).op("Gather", across.join, axis=COLS)
