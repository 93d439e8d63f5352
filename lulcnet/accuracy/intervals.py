"""95 % intervals that stay honest where a sample shows few errors, or none.

The usual interval, 1.96 standard errors on each side, is zero wide in a stratum whose samples all agree. Yet a rare
class may hide there. Wilson's (1927) interval of a proportion is never zero wide. The strata's intervals are
combined by recovering a variance from each limit (MOVER; Zou and Donner 2008).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lulcnet.accuracy.estimators import Z95, Estimate, Floats, Sample


class Interval(NamedTuple):
    low: float
    high: float


def wilson_limits(proportion: Any, inverse_size: Any) -> tuple[Any, Any]:
    """Wilson's limits for a sample of the size 1 / `inverse_size`. A census has the inverse size 0."""
    spread = Z95**2 * inverse_size
    centre = proportion + spread / 2
    half_width = np.sqrt(np.maximum(spread * proportion * (1 - proportion), 0) + spread**2 / 4)
    return np.maximum((centre - half_width) / (1 + spread), 0), np.minimum((centre + half_width) / (1 + spread), 1)


def wilson_interval(sample: Sample, estimate: Estimate) -> Interval | None:
    """The interval of an area or an accuracy. Other measures have none."""
    if estimate.value is None:
        return None
    everything = np.ones(len(sample.mapped), bool)
    is_mapped, is_actual = sample.mapped == estimate.index, sample.reference == estimate.index
    if estimate.measure == "area":
        return _total(sample, is_actual, everything)[1]
    if estimate.measure == "overall":
        return _proportion(sample, estimate, everything)
    if estimate.measure == "user":
        return _proportion(sample, estimate, is_mapped)
    if estimate.measure == "producer":
        seen, with_hidden = _proportion(sample, estimate, is_actual), _share_found(sample, is_mapped, is_actual)
        return Interval(min(seen.low, with_hidden.low), max(seen.high, with_hidden.high))
    return None


def _by_stratum(sample: Sample, parts: NDArray[np.bool_]) -> Floats:
    """How many units of each stratum these parts make up."""
    units = parts * sample.inside * sample.count[sample.unit]
    return np.bincount(sample.stratum[sample.unit], units, len(sample.areas)).astype(np.float64)


def _unsampled_share(sample: Sample) -> Floats:
    return np.maximum(1 - sample.sizes / sample.pixels, 0)


def _total(sample: Sample, parts: NDArray[np.bool_], possible: NDArray[np.bool_]) -> tuple[float, Interval]:
    """The area of some parts, and its interval. None of it can hide in a stratum that has no `possible` part."""
    shares = _by_stratum(sample, parts) / sample.sizes
    low, high = wilson_limits(shares, _unsampled_share(sample) / sample.sizes)
    areas = np.where(_by_stratum(sample, possible) > 0, sample.areas, 0)
    total = float(areas @ shares)
    below, above = np.linalg.norm(areas * (shares - low)), np.linalg.norm(areas * (high - shares))
    return total, Interval(max(total - float(below), 0), total + float(above))


def _proportion(sample: Sample, estimate: Estimate, among: NDArray[np.bool_]) -> Interval:
    """Wilson's interval at the effective sample size: Kish's, or the one that the standard error implies if less."""
    assert estimate.value is not None
    counts, weights = _by_stratum(sample, among), sample.areas / sample.sizes
    inverse_size = float(counts @ (weights**2 * _unsampled_share(sample)) / (counts @ weights) ** 2)
    variance_of_one = estimate.value * (1 - estimate.value)
    if estimate.error and variance_of_one > 1e-12:
        implied = estimate.error**2 / variance_of_one * (1 - 1 / max(estimate.samples, 1))
        inverse_size = max(inverse_size, implied)
    return Interval(*map(float, wilson_limits(estimate.value, inverse_size)))


def _share_found(sample: Sample, is_mapped: NDArray[np.bool_], is_actual: NDArray[np.bool_]) -> Interval:
    """The interval of found / (found + missed), which allows for omissions in strata whose samples show none."""
    found, found_limits = _total(sample, is_mapped & is_actual, is_mapped)
    missed, missed_limits = _total(sample, ~is_mapped & is_actual, ~is_mapped)
    return Interval(
        _lowest_share(found, found_limits.low, missed, missed_limits.high),
        1 - _lowest_share(missed, missed_limits.low, found, found_limits.high),
    )


def _lowest_share(part: float, part_low: float, rest: float, rest_high: float) -> float:
    """The lower limit of part / (part + rest), from Donner and Zou's (2012) limit of the ratio part / rest."""
    numerator = part_low * (2 * part - part_low)
    if numerator <= 0:
        return 0.0
    root = np.sqrt(max((part * rest) ** 2 - numerator * rest_high * (2 * rest - rest_high), 0))
    return float(numerator / (numerator + part * rest + root))
