"""A random forest that decides by majority vote."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from cuda_filters.classes import recode
from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.sources import enum

MAX_TREES = MAX_BANDS = 65_535
MAX_CLASSES = 256
_VOTES = enum("forest_node.h", "Votes")


@dataclass(frozen=True, eq=False)
class Forest:
    """Build one with `from_sklearn`; the fields are not public.

    The arrays list the splits of all trees. A child or root is the index of a later split or, below
    zero, the leaf ``~class index``. A value up to the threshold goes left.
    """

    classes: NDArray[Any]
    bands: int
    roots: NDArray[np.int32]
    band: NDArray[np.int32]
    threshold: NDArray[np.float64]
    children: NDArray[np.int32]
    nan_goes_left: NDArray[np.bool_]
    has_nodata: bool = False
    """Whether the lowest int16 goes the way of NaN."""

    def __post_init__(self) -> None:
        # The kernels trust these arrays, and they may have come from a file.
        splits = self.band.size
        shapes = self.band.shape, self.threshold.shape, self.nan_goes_left.shape, self.children.shape
        if shapes != ((splits,), (splits,), (splits,), (splits, 2)) or self.roots.ndim != 1:
            raise ValueError("the forest's arrays do not match in shape")
        if any(array.dtype.kind != "i" for array in (self.roots, self.band, self.children)):
            raise ValueError("the forest's indices are not whole numbers")
        if not (0 < len(self.roots) <= MAX_TREES and self.bands <= MAX_BANDS and len(self.classes) <= MAX_CLASSES):
            raise ValueError(f"a forest has 1 to {MAX_TREES} trees, {MAX_BANDS} bands and {MAX_CLASSES} classes")
        links = np.concatenate([self.roots, self.children.ravel()])
        if links.min() < -len(self.classes) or links.max() >= splits:
            raise ValueError("a child index of the forest is out of range")
        if ((self.children >= 0) & (self.children <= np.arange(splits)[:, None])).any():
            raise ValueError("a split of the forest points back, which could make a cycle")
        if ((self.band < 0) | (self.band >= self.bands) | np.isnan(self.threshold)).any():
            raise ValueError("a split of the forest has no valid band or threshold")

    @classmethod
    def from_sklearn(cls, forest: Any) -> Self:
        """Take the trees of a fitted ``RandomForestClassifier`` or ``ExtraTreesClassifier``.

        Each tree casts one vote, and ties go to the lowest class. scikit-learn averages the leaves'
        probabilities instead, so the two can differ where leaves are impure.
        """
        if not hasattr(forest, "classes_") or getattr(forest, "n_outputs_", None) != 1:
            raise ValueError("from_sklearn needs a fitted forest classifier with one output")
        roots, parts, first = [], [], 0
        for estimator in forest.estimators_:
            tree = estimator.tree_
            is_split = tree.children_left >= 0
            link = np.where(is_split, first + np.cumsum(is_split) - 1, ~tree.value[:, 0].argmax(axis=1))
            children = link[np.stack([tree.children_left, tree.children_right], axis=1)]
            parts.append([part[is_split] for part in (tree.feature, tree.threshold, children, tree.missing_go_to_left)])
            roots.append(link[0])
            first += is_split.sum()
        band, threshold, children, nan_goes_left = map(np.concatenate, zip(*parts, strict=True))
        return cls(
            np.asarray(forest.classes_),
            int(forest.n_features_in_),
            np.array(roots, np.int32),
            band.astype(np.int32),
            threshold,
            children.astype(np.int32),
            nan_goes_left.astype(bool),
        )

    def predict(self, features: Array) -> Array:
        """The class label of each pixel of int16 or float32 features (bands, rows, cols)."""
        winners, _ = self._vote(features)
        device = device_of(winners)
        if self.classes.dtype.kind in "iuf" and np.isin(self.classes, np.arange(65_536)).all():
            table = self.classes.astype(np.uint8 if self.classes.max() < 256 else np.uint16)
            with device.current():
                return recode(winners, table).astype(self.classes.dtype, copy=False)
        return device.put(self.classes[device.get(winners)])

    def _vote(self, features: Array, votes: Literal["none", "winner", "all"] = "none") -> tuple[Array, Array]:
        """The winner's index in `classes`, and uint16 `votes`: the winner's, or a plane for each class.

        Counting votes costs time, since every tree must then be asked.
        """
        device = device_of(features)
        if features.dtype not in (np.int16, np.float32):
            raise TypeError(f"features must be int16 or float32, not {features.dtype}")
        if features.ndim < 2 or len(features) != self.bands:
            raise ValueError(f"features must be ({self.bands} bands, rows, cols), not {features.shape}")
        nodes = self._whole_nodes if features.dtype == np.int16 else self._real_nodes
        winners = device.empty(features.shape[1:], np.uint8)
        shapes = {"none": (1,), "winner": winners.shape, "all": (len(self.classes), *winners.shape)}
        counts = device.empty(shapes[votes], np.uint16)
        arrays = device.put(features), device.put_constant(nodes), device.put(self.roots.astype(np.int32))
        sizes = self.bands, winners.size, len(self.roots), len(self.classes)
        launch(f"forest_{features.dtype.name}", winners.size, *arrays, winners, counts, *sizes, _VOTES.index(votes))
        return winners, counts

    def _for_stored(self, values: Sequence[NDArray[np.floating]]) -> Self:
        """The same forest for int16 features, given what -32768 to 32767 stand for in each band."""
        threshold = np.empty_like(self.threshold)
        for band, ascending in enumerate(values):
            mine = self.band == band
            threshold[mine] = np.searchsorted(np.asarray(ascending, float), self.threshold[mine], "right") - 32_769
        return replace(self, threshold=threshold, has_nodata=True)

    def _nodes(self, threshold: NDArray[Any], missing_left: NDArray[Any]) -> NDArray[np.int32]:
        return np.column_stack([self.band | missing_left.astype(np.int32) << 16, threshold, self.children]).astype(
            np.int32
        )

    @cached_property
    def _whole_nodes(self) -> NDArray[np.int32]:
        threshold = np.floor(self.threshold.clip(-32_768, 32_767)).astype(np.int32)
        # Only the lowest value can lie above a threshold that was raised to it.
        return self._nodes(threshold, self.nan_goes_left if self.has_nodata else self.threshold >= -32_768)

    @cached_property
    def _real_nodes(self) -> NDArray[np.int32]:
        nearest = self.threshold.astype(np.float32)
        below = np.where(nearest > self.threshold, np.nextafter(nearest, np.float32(-np.inf)), nearest)
        return self._nodes(below.view(np.int32), self.nan_goes_left)
