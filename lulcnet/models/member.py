"""One fitted model: its classes and its weights as plain arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.datasets.scaling import Scaling

WEIGHTS = "weights.safetensors"


@dataclass(frozen=True)
class Member:
    """One fitted model, for every region and year unless it names one."""

    classes: tuple[int, ...]
    """The codes that it writes, ascending."""
    weights: dict[str, NDArray[Any]]
    """Whatever the kind needs to apply the model. They are saved in the model folder."""
    region: str | None = None
    year: int | None = None
    priors: tuple[float, ...] | None = None
    """A factor for each class's probability, which corrects for the class mix of the training samples."""

    @property
    def name(self) -> str:
        return " ".join(str(part) for part in (self.region, self.year) if part is not None)

    def array(self, name: str, *shape: int | None, kind: str = "f") -> NDArray[Any]:
        """One of the weights, which must be finite and of this shape; None is any length."""
        if name not in self.weights:
            raise ValueError(f"{WEIGHTS} lacks {name}")
        array = self.weights[name]
        if array.ndim != len(shape) or any(expected not in (None, size) for expected, size in zip(shape, array.shape)):  # noqa: B905
            raise ValueError(f"{name} has the shape {array.shape}, not {shape}".replace("None", "n"))
        if array.dtype.kind != kind or not np.isfinite(array).all():
            raise ValueError(f"{name} does not hold {'finite real' if kind == 'f' else 'whole'} numbers")
        return array

    def band_values(self, name: str, bands: int) -> NDArray[np.float32]:
        """Weights with one float32 for each band."""
        if self.array(name, bands).dtype != np.float32:
            raise ValueError(f"{name} is not float32")
        return self.weights[name]

    def scaling(self, bands: int) -> Scaling:
        """The standardisation of a model that stored `Scaling.weights`."""
        scaling = Scaling(*(self.band_values(name, bands) for name in ("fill", "mean", "spread")))
        if not (scaling.spread > 0).all():
            raise ValueError("a band's standard deviation is not above 0")
        return scaling
