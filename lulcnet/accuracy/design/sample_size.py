"""How many samples, and how many of them in each stratum."""

import math
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]
Allocation = Literal["equal", "proportional", "optimal"]


def _rounded_up(size: float) -> int:
    return math.ceil(size - 1e-9)


def cochran(areas: Floats, accuracies: Floats, target_error: float, pixels: float = math.inf) -> int:
    """The size at which overall accuracy has this standard error (Olofsson et al. 2014, equation 13)."""
    weights, variances = areas / areas.sum(), accuracies * (1 - accuracies)
    return _rounded_up((weights @ np.sqrt(variances)) ** 2 / (target_error**2 + weights @ variances / pixels))


def bonferroni(pixels: int, classes: int, margin: float) -> int:
    """The size at which all the classes' shares are within the margin at 95 % (Collection 4.1, equation 1)."""
    z = NormalDist().inv_cdf(1 - 0.05 / max(classes - 1, 1) / 2)
    spread = z**2 * 0.25  # p q is greatest at p = 1/2
    return _rounded_up(pixels * spread / ((pixels - 1) * margin**2 + spread))


def allocate(size: int, method: Allocation, areas: Floats, accuracies: Floats, pixels: Counts, floor: int) -> Counts:
    """Divide `size` among the strata. Each gets at least the minimum, even beyond the size, and at most its pixels."""
    # Neyman's optimum would give a stratum that is expected to be perfect nothing at all.
    spreads = np.sqrt(accuracies * (1 - accuracies)).clip(1e-3)
    weights = {"equal": np.ones(len(areas)), "proportional": areas, "optimal": areas * spreads}[method].clip(1e-12)
    least = np.minimum(floor, pixels)
    size = int(np.clip(size, least.sum(), pixels.sum()))
    low, high = 0.0, float((pixels / weights).max())
    for _ in range(200):
        middle = (low + high) / 2
        low, high = (middle, high) if np.clip(middle * weights, least, pixels).sum() < size else (low, middle)
    exact = np.clip(high * weights, least, pixels)
    counts: Counts = np.floor(exact + 1e-9).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: size - counts.sum()]] += 1
    return counts
