"""The random forest: scikit-learn fits it, and the kernels apply it."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Device
from cuda_filters.forest import MAX_TREES, Forest
from lulcnet.models.folder import Member
from lulcnet.raster.imagery import NODATA, Band, Block
from lulcnet.settings.keys import key

ARRAYS = ("roots", "band", "threshold", "children")


@dataclass(frozen=True, kw_only=True)
class ForestSettings:
    kind: Literal["forest"] = "forest"
    trees: int = key("How many trees vote.", 100, low=1, high=MAX_TREES)
    max_depth: int | None = key("By default, trees grow until their leaves are pure.", None, low=1)
    min_leaf: int = key("The fewest samples in a leaf.", 1, low=1)
    bands_per_split: int | None = key("Bands tried at a split; by default the square root of all.", None, low=1)


def training_medians(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """What stands in for a band that a pixel lacks."""
    present = [own[~np.isnan(own)] for own in values.T]
    return np.array([np.median(own) if len(own) else 0 for own in present], np.float32)


def fit_forest(
    values: NDArray[np.float32], codes: NDArray[Any], settings: ForestSettings, seed: int, threads: int
) -> Member:
    from sklearn.ensemble import RandomForestClassifier

    fill = training_medians(values)
    fitted = RandomForestClassifier(
        settings.trees,
        max_depth=settings.max_depth,
        min_samples_leaf=settings.min_leaf,
        max_features=min(settings.bands_per_split, values.shape[1]) if settings.bands_per_split else "sqrt",
        random_state=seed,
        n_jobs=threads,
    ).fit(np.where(np.isnan(values), fill, values), codes)
    forest = Forest.from_sklearn(fitted)
    weights = {name: getattr(forest, name) for name in ARRAYS}
    return Member(tuple(fitted.classes_.tolist()), weights | {"fill": fill, "importance": fitted.feature_importances_})


class ForestClassifier:
    def __init__(self, member: Member) -> None:
        fill, (roots, band, threshold, children) = (member.weights["fill"], (member.weights[name] for name in ARRAYS))
        forest = Forest(
            np.array(member.classes), len(fill), roots, band, threshold, children, np.zeros(band.shape, bool)
        )
        # Sending a missing value the way of the median is the same as filling it in, without a pass over the tile.
        self._forest = replace(forest, nan_goes_left=fill[band] <= threshold)
        self._stored: dict[tuple[Band, ...], Forest] = {}

    def predict(
        self, block: Block, device: Device, confidence: bool
    ) -> tuple[NDArray[np.uint8], NDArray[np.float32] | None]:
        """Each pixel's index in the member's classes and, if asked, the winner's share of the votes."""
        forest, features = self._forest, block.stored
        if features.dtype == np.int16 and all(band.scale > 0 for band in block.bands):
            if block.bands not in self._stored:
                every = np.arange(NODATA, -NODATA, dtype=np.float32)
                self._stored[block.bands] = forest._for_stored([band.physical(every) for band in block.bands])
            forest = self._stored[block.bands]
        else:
            features = block.physical()
        winners, votes = forest._vote(device.put(features), confidence)
        shares = None if votes is None else device.get(votes) / np.float32(len(forest.roots))
        return device.get(winners), shares
