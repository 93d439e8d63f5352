"""Corrects for a class mix in the training samples that is not the mix on the ground.

Each sample gets a weight: how many labelled pixels it stands for. A member's probabilities are then multiplied by
each class's weighted share over the share that the member has learnt.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import overlap
from lulcnet.models.base import ModelKind
from lulcnet.sampling.sample_table import Samples
from lulcnet.sampling.subsets import Subset
from lulcnet.training.settings import TrainSettings

NEGLIGIBLE = 1.1
"""Factors that are all this close to each other are not worth applying."""
CHIPS_PER_CLASS = 24


def uses_label_shares(settings: TrainSettings, samples: Samples) -> bool:
    if settings.priors == "auto":
        return samples.covers_ground
    return settings.priors in ("labels", True)


def with_label_weights(subset: Subset) -> Subset:
    """Weigh each sample by the labelled pixels of its region, year and class that it stands for."""
    samples = subset.samples
    by_region = "region" in samples.table and any(region is not None for region, *_ in samples.population)
    by_year = any(year for _, year, *_ in samples.population)
    labelled: Counter[Any] = Counter()
    for region, year, code, pixels in samples.population:
        labelled[region if by_region else None, year, code] += pixels
    regions = samples.table["region"].tolist() if by_region else [None] * len(subset)
    strata = list(zip(regions, (samples.years * by_year).tolist(), samples.codes.tolist(), strict=True))
    drawn = Counter(strata)
    weights = np.array([labelled[stratum] / drawn[stratum] for stratum in strata])
    is_known = weights > 0  # a class that only the labels beside stable= have keeps its share of the samples
    return replace(subset, weights=np.where(is_known, weights, weights[is_known].mean() if is_known.any() else 1))


def with_given_shares(subset: Subset, shares: dict[int, float]) -> Subset:
    """Weigh the samples so that the classes have the user's shares."""
    classes, class_of, counts = np.unique(subset.samples.codes, return_inverse=True, return_counts=True)
    if set(classes.tolist()) != set(shares):
        raise InputError(
            f"priors= has the classes {join_names(sorted(shares))}, but the samples have {join_names(classes, 40)}. "
            "Give a share for each of those."
        )
    return replace(subset, weights=(np.array([shares[code] for code in classes.tolist()]) / counts)[class_of])


def is_uneven(factors: Any) -> bool:
    return bool(len(factors) and max(factors) > NEGLIGIBLE * min(factors))


def class_shares(subset: Subset) -> dict[int, float]:
    classes, class_of = np.unique(subset.samples.codes, return_inverse=True)
    totals = np.bincount(class_of, subset.weights)
    return dict(zip(classes.tolist(), (totals / totals.sum()).tolist(), strict=True))


def member_priors(
    kind: ModelKind, classes: Sequence[int], subset: Subset, settings: TrainSettings
) -> tuple[float, ...] | None:
    """The factor for each class of a member that was fitted to this subset. The largest is 1."""
    if subset.weights is None:
        return None
    is_class = [subset.samples.codes == code for code in classes]
    wanted = np.array([subset.weights[mask].sum() for mask in is_class])
    learnt = kind.learnt_shares(np.count_nonzero(is_class, axis=1).astype(float))
    if learnt is None and settings.priors == "auto":
        return None
    factors = wanted if learnt is None else wanted / learnt
    if kind.needs_images and learnt is not None and is_uneven(factors):
        # The samples only centre the chips. The network learns from all the labels in them.
        in_chips = _mix_around(subset, classes, getattr(kind, "chip", 64), settings.data_seed)
        factors = (wanted @ in_chips) / (learnt @ in_chips)
    return tuple((factors / factors.max()).clip(1e-9).tolist()) if is_uneven(factors) else None


def _mix_around(subset: Subset, classes: Sequence[int], side: int, seed: int) -> NDArray[np.float64]:
    """In each row, the mean number of labels of each class in a chip that is centred on the row's class."""
    assert subset.places is not None
    random, mix = np.random.default_rng(seed), np.zeros((len(classes), len(classes)))
    for index, code in enumerate(classes):
        centres = random.permutation(subset.places[subset.samples.codes == code])[:CHIPS_PER_CLASS]
        for image_index, row, col in centres.tolist():
            grid = subset.images[image_index].image.grid
            codes = subset.codes(image_index, overlap(Window(col - side // 2, row - side // 2, side, side), grid.whole))
            mix[index] += [np.count_nonzero(codes == other) / len(centres) for other in classes]
    return np.maximum(mix, np.eye(len(classes)))
