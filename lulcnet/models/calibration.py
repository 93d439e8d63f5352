"""Temperature scaling, which makes probabilities as sure as the model is right. It never changes the winner."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.probabilities import curve_points

TEMPERATURES = 0.25, 50.0
FLOORS = 1e-12, 0.1
POSSIBLE = 1e-15
"""The least probability of a class that a member knows. A class that it lacks has 0, which calibration keeps."""


@dataclass(frozen=True)
class Calibration:
    """Each probability becomes ``(probability + floor) ** (1 / temperature)``, and they are made to add up to 1."""

    temperature: float
    """Above 1 it makes a model less sure, and below 1 surer."""
    floor: float
    """It gives a chance to a class that got no vote at all."""

    def __post_init__(self) -> None:
        if not (TEMPERATURES[0] <= self.temperature <= TEMPERATURES[1] and FLOORS[0] <= self.floor <= FLOORS[1]):
            raise ValueError("its calibration is out of range")

    def _raised(self, probabilities: NDArray[Any]) -> NDArray[np.float64]:
        raised = (probabilities.astype(np.float64) + self.floor) ** (1 / self.temperature)
        return np.where(probabilities > 0, raised.clip(1e-20), 0)  # a GPU would flush far smaller floats to 0

    def apply(self, probabilities: NDArray[Any]) -> NDArray[np.float64]:
        """Calibrate (classes, ...) on the host."""
        raised = self._raised(probabilities)
        return np.asarray(raised / raised.sum(axis=0))

    @cached_property
    def curve(self) -> NDArray[np.float32]:
        """The table that `cuda_filters.probabilities.calibrate` takes."""
        return self._raised(curve_points()).astype(np.float32)
