"""Standardises physical values for a model, and fills in those that are missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lulcnet.io.band import Band

LIMIT = 20
"""Standard deviations past which a value is clipped, so that one saturated pixel cannot swamp a chip."""


def training_medians(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """The median of each band, which replaces a missing value."""
    present = [band[~np.isnan(band)] for band in values.T]
    return np.array([np.median(band) if len(band) else 0 for band in present], np.float32)


@dataclass(frozen=True)
class Scaling:
    """Each band's median, mean and standard deviation in the training part."""

    fill: NDArray[np.float32]
    mean: NDArray[np.float32]
    spread: NDArray[np.float32]

    @classmethod
    def of(cls, values: NDArray[np.float32]) -> Self:
        fill = training_medians(values)
        filled = np.where(np.isnan(values), fill, values).astype(np.float64)
        spread = filled.std(axis=0).astype(np.float32)
        return cls(fill, filled.mean(axis=0).astype(np.float32), np.where(spread > 0, spread, np.float32(1)))

    @classmethod
    def from_weights(cls, weights: Mapping[str, NDArray[Any]]) -> Self:
        return cls(weights["fill"], weights["mean"], weights["spread"])

    @property
    def weights(self) -> dict[str, NDArray[Any]]:
        return {"fill": self.fill, "mean": self.mean, "spread": self.spread}

    def table(self, bands: Sequence[Band]) -> NDArray[np.float64]:
        """A row for each band, as `cuda_filters.standardise` takes it."""
        storage = np.array([(band.scale, band.offset) for band in bands], np.float64)
        return np.column_stack([storage, self.fill, self.mean, self.spread])

    def standard(self, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Standardise values whose first axis is the bands. Missing values are filled in first."""
        shape = (-1,) + (1,) * (values.ndim - 1)
        out: NDArray[np.float32] = np.where(np.isnan(values), self.fill.reshape(shape), values)
        out -= self.mean.reshape(shape)
        out /= self.spread.reshape(shape)
        return out.clip(-LIMIT, LIMIT, out=out)
