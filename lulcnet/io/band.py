"""A raster band's name and scaling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

NODATA = -32768


@dataclass(frozen=True)
class Band:
    """A stored value stands for ``stored * scale + offset``."""

    name: str
    scale: float = 1
    offset: float = 0

    def physical(self, stored: NDArray[Any]) -> NDArray[np.float32]:
        """float32, NaN where missing. Models see only these values, however the features were stored."""
        values = (stored.astype(np.float64) * self.scale + self.offset).astype(np.float32)
        if stored.dtype == np.int16:
            values[stored == NODATA] = np.nan
        return values
