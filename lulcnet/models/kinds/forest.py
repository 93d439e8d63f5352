"""The random forest: scikit-learn fits it, and a kernel applies it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array, Device
from cuda_filters.forest import MAX_TREES, Forest
from lulcnet.datasets.scaling import training_medians
from lulcnet.execution.tiles import Tile
from lulcnet.io.band import NODATA, Band
from lulcnet.models.base import FitContext, InferenceOptions, ModelKind, register_model
from lulcnet.models.classifier import Classifier, PixelClassifier, Winners
from lulcnet.models.member import Member
from lulcnet.series.imagery import Block
from lulcnet.settings.keys import key

if TYPE_CHECKING:
    from lulcnet.models.onnx_graph import OnnxValue

ARRAYS = ("roots", "band", "threshold", "children")


@register_model
@dataclass(frozen=True, kw_only=True)
class RandomForest(ModelKind):
    kind: Literal["forest"] = "forest"
    trees: int = key("The number of trees.", 100, low=1, high=MAX_TREES)
    max_depth: int | None = key(
        "The greatest depth of a tree. By default, trees grow until their leaves are pure.", None, low=1
    )
    min_leaf: int = key("The fewest samples in a leaf.", 1, low=1)
    bands_per_split: int | None = key(
        "The number of bands that each split may choose from; by default the square root of the number of bands.",
        None,
        low=1,
    )
    best_bands: int | None = key(
        "Rank the bands by importance with a first forest, and keep only this many.", None, low=1
    )
    max_samples: int | None = key(
        "The most samples that one tree draws. On dense labels, a limit such as 30000 makes a forest much smaller and "
        "quicker to fit.",
        None,
        low=10,
        stored_if_set=True,
    )

    def fit(self, context: FitContext) -> Member:
        from sklearn.ensemble import RandomForestClassifier

        values = context.samples.values
        fill = training_medians(values)
        fitted = RandomForestClassifier(
            self.trees,
            max_depth=self.max_depth,
            min_samples_leaf=self.min_leaf,
            max_features=min(self.bands_per_split, values.shape[1]) if self.bands_per_split else "sqrt",
            max_samples=self.max_samples if self.max_samples and self.max_samples < len(values) else None,
            random_state=context.seed,
            n_jobs=context.threads,
        ).fit(np.where(np.isnan(values), fill, values), context.samples.codes)
        forest = Forest.from_sklearn(fitted)
        weights = {name: getattr(forest, name) for name in ARRAYS}
        weights |= {"fill": fill, "importance": fitted.feature_importances_}
        return Member(tuple(fitted.classes_.tolist()), weights)

    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        fill, roots = member.band_values("fill", bands), member.array("roots", None, kind="i")
        band = member.array("band", None, kind="i")
        threshold, children = member.array("threshold", len(band)), member.array("children", len(band), 2, kind="i")
        forest = Forest(np.array(member.classes), bands, roots, band, threshold, children, np.zeros(band.shape, bool))
        links = np.concatenate([roots, children.ravel()])
        if (np.bincount(links[links >= 0], minlength=len(band)) != 1).any():
            raise ValueError("a split of the forest has no parent, or several")
        # Sending a missing value the way of the median is the same as filling it in, without a pass over the tile.
        return ForestClassifier(replace(forest, nan_goes_left=fill[band] <= threshold))

    def band_importance(self, member: Member) -> NDArray[Any]:
        """The mean decrease in impurity."""
        return member.weights["importance"]

    def stored_ranges(self, member: Member, bands: int) -> NDArray[Any]:
        """The medians and the thresholds all lie within the training values."""
        lowest, highest = member.weights["fill"].astype(np.float64), member.weights["fill"].astype(np.float64)
        np.minimum.at(lowest, member.weights["band"], member.weights["threshold"])
        np.maximum.at(highest, member.weights["band"], member.weights["threshold"])
        return np.column_stack([lowest, highest])[:bands]

    def bands_to_keep(self) -> int | None:
        return self.best_bands


class ForestClassifier(PixelClassifier):
    """A class's probability is its share of the trees' votes."""

    bytes_per_pixel = PixelClassifier.bytes_per_pixel + 24  # the CPU kernel sorts and gathers the pixels

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._for_storage: dict[tuple[Band, ...], Forest] = {}

    def learning_curve(self) -> Iterator[tuple[dict[str, float], Classifier]]:
        """The trees double in number."""
        roots = self._forest.roots
        for trees in [*(2**power for power in range((len(roots) - 1).bit_length())), len(roots)]:
            yield {"trees": trees}, ForestClassifier(replace(self._forest, roots=roots[:trees]))

    def to_onnx(self, values: "OnnxValue") -> "OnnxValue":
        from lulcnet.models.onnx_steps import forest_votes

        return values.by_pixel(lambda pixels: forest_votes(self._forest, pixels)) / float(len(self._forest.roots))

    def to_device(self, block: Block, tile: Tile) -> Block:
        block = _comparable(block)
        return replace(block, stored=tile.device.put(block.stored))

    def _vote(self, block: Block, device: Device, votes: Literal["none", "winner", "all"]) -> tuple[Array, Array]:
        block, forest = _comparable(block), self._forest
        if block.stored.dtype == np.int16:
            if block.bands not in self._for_storage:
                values = [_every_value(band.scale, band.offset) for band in block.bands]
                self._for_storage[block.bands] = forest._for_stored(values)
            forest = self._for_storage[block.bands]
        return forest._vote(device.put(block.stored), votes)

    def predict(self, block: Block, device: Device, confidence: bool) -> Winners:
        winners, votes = self._vote(block, device, "winner" if confidence else "none")
        shares = device.get(votes) / np.float32(len(self._forest.roots)) if confidence else None
        return Winners(device.get(winners), shares)

    def predict_proba(self, block: Block, device: Device) -> Array:
        _, votes = self._vote(block, device, "all")
        with device.current():
            return votes.astype(np.float32) / np.float32(len(self._forest.roots))


@lru_cache(maxsize=64)
def _every_value(scale: float, offset: float) -> NDArray[np.float64]:
    """The physical value of each int16. A model with many members would spend most of its time making these."""
    return Band("", scale, offset).physical(np.arange(NODATA, -NODATA, dtype=np.float32)).astype(np.float64)


def _comparable(block: Block) -> Block:
    """A block whose stored values the trees can compare: whole numbers that ascend with their values, or the values."""
    if block.stored.dtype == np.int16 and all(band.scale > 0 for band in block.bands):
        return block
    unscaled = tuple(Band(band.name) for band in block.bands)
    if block.bands == unscaled and block.stored.dtype == np.float32:
        return block
    return replace(block, stored=block.physical(), bands=unscaled)
