"""The features of one tile, which are read once however many models classify it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window, union

from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import window_slices
from lulcnet.series.imagery import Block, Image


def crop(block: Block, window: Window, within: Window) -> Block:
    """A view of a window of a block that covers the window `within`."""
    if window == within:
        return block
    rows, cols = window_slices(window, within)
    return Block(block.stored[:, rows, cols], block.bands, block.observed[rows, cols])


class TileFeatures:
    """Some bands of an image, over all the windows that the models need. Several models share one copy on a GPU."""

    def __init__(self, image: Image, names: Sequence[str], windows: Sequence[Window], tile: Tile) -> None:
        self._window = Window(*map(int, union(*windows).flatten()))
        self._names, self._device, self._is_shared = list(names), tile.device, len(windows) > 1
        self._block = image.read(self._window, self._names, tile.device_name)

    def observed(self, window: Window) -> NDArray[np.bool_]:
        return self._block.observed[window_slices(window, self._window)]

    def block(self, names: Sequence[str], window: Window) -> Block:
        if self._is_shared and isinstance(self._block.stored, np.ndarray):
            self._block = replace(self._block, stored=self._device.put(self._block.stored))
        block = crop(self._block, window, self._window)
        if list(names) == self._names:
            return block
        indices = [self._names.index(name) for name in names]
        with self._device.current():
            return Block(block.stored[indices], tuple(block.bands[index] for index in indices), block.observed)
