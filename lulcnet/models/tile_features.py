"""The features of one tile, which are read once however many models classify it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window, union

from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import window_slices
from lulcnet.io.band import NODATA
from lulcnet.series.imagery import CLEAR_COUNT, Block, Image, measured_pixels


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
        self._block = self._as_read = image.read(self._window, self._names, tile.device_name)
        self._has_radar, self._has_count = image.has_radar, CLEAR_COUNT in image.bands
        self._observed = {tuple(names): self._block.observed}

    def observed(self, names: Sequence[str], window: Window) -> NDArray[np.bool_]:
        """The pixels that would count as observed if only these bands had been read."""
        if tuple(names) not in self._observed:
            self._observed[tuple(names)] = self._find_observed(names)
        return self._observed[tuple(names)][window_slices(window, self._window)]

    def _find_observed(self, names: Sequence[str]) -> NDArray[np.bool_]:
        if self._has_count and not self._has_radar:
            return self._block.observed
        stored = self._device.get(self._of_bands(self._as_read, names).stored)  # no copy, unless a GPU computed them
        if self._has_radar and stored.dtype == np.int16:
            return measured_pixels(stored, names)
        return np.asarray((stored != NODATA if stored.dtype == np.int16 else ~np.isnan(stored)).any(axis=0))

    def block(self, names: Sequence[str], window: Window) -> Block:
        if self._is_shared and isinstance(self._block.stored, np.ndarray):
            self._block = replace(self._block, stored=self._device.put(self._block.stored))
        return self._of_bands(crop(self._block, window, self._window), names)

    def _of_bands(self, block: Block, names: Sequence[str]) -> Block:
        if list(names) == self._names:
            return block
        indices = [self._names.index(name) for name in names]
        with self._device.current():
            return Block(block.stored[indices], tuple(block.bands[index] for index in indices), block.observed)
