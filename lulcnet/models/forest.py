"""The random forest: scikit-learn fits it, and the kernels apply it."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from cuda_filters.device import Device
from cuda_filters.forest import Forest
from lulcnet.data.samples import Samples
from lulcnet.data.scaling import training_medians
from lulcnet.models.classifier import PixelClassifier, Votes
from lulcnet.models.folder import Member
from lulcnet.models.settings import ForestSettings
from lulcnet.raster.imagery import NODATA, Band, Block

ARRAYS = ("roots", "band", "threshold", "children")


def fit_forest(samples: Samples, settings: ForestSettings, seed: int, threads: int) -> Member:
    from sklearn.ensemble import RandomForestClassifier

    values = samples.values
    fill = training_medians(values)
    fitted = RandomForestClassifier(
        settings.trees,
        max_depth=settings.max_depth,
        min_samples_leaf=settings.min_leaf,
        max_features=min(settings.bands_per_split, values.shape[1]) if settings.bands_per_split else "sqrt",
        random_state=seed,
        n_jobs=threads,
    ).fit(np.where(np.isnan(values), fill, values), samples.codes)
    forest = Forest.from_sklearn(fitted)
    weights = {name: getattr(forest, name) for name in ARRAYS}
    return Member(tuple(fitted.classes_.tolist()), weights | {"fill": fill, "importance": fitted.feature_importances_})


class ForestClassifier(PixelClassifier):
    def __init__(self, member: Member) -> None:
        fill, roots = member.array("fill", None), member.array("roots", None, kind="i")
        band = member.array("band", None, kind="i")
        threshold, children = member.array("threshold", len(band)), member.array("children", len(band), 2, kind="i")
        forest = Forest(
            np.array(member.classes), len(fill), roots, band, threshold, children, np.zeros(band.shape, bool)
        )
        links = np.concatenate([roots, children.ravel()])
        if (np.bincount(links[links >= 0], minlength=len(band)) != 1).any():
            raise ValueError("a split of the forest has no parent, or several")
        # Sending a missing value the way of the median is the same as filling it in, without a pass over the tile.
        self._forest = replace(forest, nan_goes_left=fill[band] <= threshold)
        self._stored: dict[tuple[Band, ...], Forest] = {}

    def first(self, trees: int) -> Self:
        """The forest of only so many of its trees."""
        fewer = copy(self)
        fewer._forest, fewer._stored = replace(self._forest, roots=self._forest.roots[:trees]), {}
        return fewer

    def predict(self, block: Block, device: Device, confidence: bool) -> Votes:
        forest, features = self._forest, block.stored
        if features.dtype == np.int16 and all(band.scale > 0 for band in block.bands):
            if block.bands not in self._stored:
                every = np.arange(NODATA, -NODATA, dtype=np.float32)
                self._stored[block.bands] = forest._for_stored([band.physical(every) for band in block.bands])
            forest = self._stored[block.bands]
        else:
            features = block.physical()
        winners, votes = forest._vote(device.put(features), "winner" if confidence else "none")
        shares = device.get(votes) / np.float32(len(forest.roots)) if confidence else None
        return device.get(winners), shares
