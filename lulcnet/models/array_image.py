"""Values in memory, as an image that a model can classify."""

from collections.abc import Sequence

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io.band import Band
from lulcnet.series.imagery import Block, Image


class ArrayImage(Image):
    """Physical values in memory, in the order of a model's bands."""

    name, recipe, identity = "the values", None, None

    def __init__(self, planes: NDArray[np.float32], observed: NDArray[np.bool_], names: Sequence[str]) -> None:
        self._planes, self.observed = planes, observed
        self.grid = Grid(None, Affine.identity(), width=observed.shape[1], height=observed.shape[0])
        self.bands = {name: Band(name) for name in names}

    def bytes_per_pixel(self, names: Sequence[str]) -> int:
        return 4 * len(names)

    def read(self, window: Window, names: Sequence[str], device: str = "cpu") -> Block:
        rows, cols = window.toslices()
        stored = np.ascontiguousarray(self._planes[:, rows, cols])
        return Block(stored, tuple(self.bands.values()), self.observed[rows, cols])
