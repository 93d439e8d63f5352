"""From physical values to what a model takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lulcnet.io.band import Band

LIMIT = 20
"""Standard deviations past which a value is clipped, so that one saturated pixel cannot swamp a chip."""


def training_medians(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """What stands in for a band that a pixel lacks."""
    present = [own[~np.isnan(own)] for own in values.T]
    return np.array([np.median(own) if len(own) else 0 for own in present], np.float32)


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
        """Values with the bands first, in standard deviations from the mean. None is missing."""
        shape = (-1,) + (1,) * (values.ndim - 1)
        out: NDArray[np.float32] = np.where(np.isnan(values), self.fill.reshape(shape), values)
        out -= self.mean.reshape(shape)
        out /= self.spread.reshape(shape)
        return out.clip(-LIMIT, LIMIT, out=out)
