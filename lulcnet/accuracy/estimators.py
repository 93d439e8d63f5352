"""The stratified estimators of Stehman (2014), which are Olofsson's (2014) where the strata are the map's classes.

Every measure is a function of the areas in the cells of the error matrix. Its variance is that of the estimated
total of its linearisation, which for a ratio is exactly Stehman's equation 28.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Z95 = 1.96
NO_VARIATION_NOTE = "the samples do not vary, so the standard error of 0 understates the uncertainty"
NO_OMISSION_NOTE = "no sample shows the map missing this class, so the interval may be too narrow"
OUTSIDE = -1
"""The class of a unit that was drawn, but lies outside the map or the region."""

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Sample:
    """Strata, the units drawn from them, and the parts of those units. Most units have one part."""

    areas: Floats
    """The area of each stratum. Each stratum has at least one unit."""
    pixels: Floats
    """The pixels in each stratum. It is infinite where unknown, which leaves out the finite population correction."""
    stratum: Indices
    """The stratum of each unit."""
    count: Floats
    """How many equal units each unit stands for."""
    unit: Indices
    """The unit of each part."""
    mapped: Indices
    reference: Indices
    share: Floats
    classes: int

    @cached_property
    def sizes(self) -> Floats:
        return _sums(self.stratum, self.count, len(self.areas))

    @cached_property
    def inside(self) -> Floats:
        """Each part's share, or 0 outside."""
        return np.where(self.mapped == OUTSIDE, 0.0, self.share)

    def _matrix(self, per_unit: Floats) -> Floats:
        cells = np.where(self.mapped == OUTSIDE, 0, self.mapped * self.classes + self.reference)
        return _sums(cells, per_unit[self.unit] * self.inside, self.classes**2).reshape(self.classes, -1)

    @cached_property
    def counts(self) -> Floats:
        """Units by map class (rows) and reference class."""
        return self._matrix(self.count)

    @cached_property
    def totals(self) -> Floats:
        """Estimated areas by map class (rows) and reference class."""
        return self._matrix(self.count * (self.areas / self.sizes)[self.stratum])

    @property
    def has_one_unit(self) -> NDArray[np.bool_]:
        """The strata that have one unit out of several, and so no variance of their own."""
        return np.asarray((self.sizes == 1) & (self.pixels > 1))

    def error(self, values: NDArray[Any]) -> float:
        """The standard error of the estimated total of a value that each part has."""
        z, sizes = _sums(self.unit, values * self.inside, len(self.count)), self.sizes
        means = _sums(self.stratum, z * self.count, len(sizes)) / sizes
        # A lone unit is measured against the mean of all strata, which errs on the wide side.
        centres = np.where(self.has_one_unit, means @ self.areas / self.areas.sum(), means)
        squares = _sums(self.stratum, (z - centres[self.stratum]) ** 2 * self.count, len(sizes))
        unsampled = np.maximum(1 - sizes / self.pixels, 0)
        return float(np.sqrt(np.sum(self.areas**2 * unsampled * squares / np.maximum(sizes - 1, 1) / sizes)))


def _sums(index: Indices, values: Floats, length: int) -> Floats:
    return np.bincount(index, values, length).astype(np.float64)


@dataclass(frozen=True)
class Estimate:
    measure: str
    index: int | None
    """The class, for a measure of one."""
    value: float | None
    error: float | None
    samples: float
    note: str = ""
    """Why the value or the error is missing or zero."""


def estimate(sample: Sample) -> list[Estimate]:
    """Every measure of a sample that has at least one unit inside."""
    found = [*_whole_map(sample), *(one for index in range(sample.classes) for one in _one_class(sample, index))]
    return found if (sample.sizes >= sample.pixels).all() else [_with_caveat(one) for one in found]


def _with_caveat(one: Estimate) -> Estimate:
    """Add a note to an estimate whose standard error is zero, since a sample cannot be certain."""
    if one.value is None or one.error is None or one.error > 1e-12 * max(abs(one.value), 1):
        return one
    if one.samples <= 1 and not one.note:
        return Estimate(one.measure, one.index, one.value, None, one.samples, "one sample gives no standard error")
    note = one.note or NO_VARIATION_NOTE
    return Estimate(one.measure, one.index, one.value, 0.0, one.samples, note)


def _whole_map(sample: Sample) -> Iterator[Estimate]:
    total, size = sample.totals.sum(), float(sample.counts.sum())
    shares, row, col = sample.totals / total, sample.mapped, sample.reference
    mapped, actual, agrees = shares.sum(axis=1), shares.sum(axis=0), (row == col).astype(float)
    overall, chance = float(np.trace(shares)), float(mapped @ actual)
    excess = np.where(np.isclose(mapped, actual, rtol=0, atol=1e-12), 0, np.sign(mapped - actual))
    quantity = float(excess @ (mapped - actual) / 2)

    d_overall = agrees - overall
    d_quantity = (excess[row] - excess[col]) / 2 - quantity
    yield Estimate("overall", None, overall, sample.error(d_overall / total), size)
    if chance < 1 - 1e-12:
        kappa, d_chance = (overall - chance) / (1 - chance), actual[row] + mapped[col] - 2 * chance
        d_kappa = (d_overall - (1 - kappa) * d_chance) / (1 - chance)
        yield Estimate("kappa", None, kappa, sample.error(d_kappa / total), size)
    else:
        yield Estimate("kappa", None, None, None, size, "kappa needs two classes")
    yield Estimate("quantity", None, quantity, sample.error(d_quantity / total), size)
    allocation = max(1 - overall - quantity, 0.0)
    yield Estimate("allocation", None, allocation, sample.error((d_overall + d_quantity) / total), size)


def _one_class(sample: Sample, index: int) -> Iterator[Estimate]:
    is_mapped, is_actual = sample.mapped == index, sample.reference == index
    never_mapped, never_seen = "no sample is mapped as this class", "no sample has this class as its reference"
    for measure, among, axis, absent in (("user", is_mapped, 1, never_mapped), ("producer", is_actual, 0, never_seen)):
        base, size = sample.totals.sum(axis=axis)[index], float(sample.counts.sum(axis=axis)[index])
        if base > 0:
            ratio = float(sample.totals[index, index] / base)
            yield Estimate(measure, index, ratio, sample.error(((is_mapped & is_actual) - ratio * among) / base), size)
        else:
            yield Estimate(measure, index, None, None, size, absent)
    area, size = float(sample.totals[:, index].sum()), float(sample.counts[:, index].sum())
    error, note = sample.error(is_actual), "" if size else never_seen
    if error > 1e-12 * area and size > 1 and size == sample.counts[index, index]:
        note = NO_OMISSION_NOTE
    yield Estimate("area", index, area, error, size, note)


def uncertainty(one: Estimate) -> float | None:
    """Half the width of the 95 % interval, as a share of the estimate."""
    return Z95 * one.error / one.value if one.value and one.error is not None else None
