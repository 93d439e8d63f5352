"""Cuts chips of standardised features and class indices out of labelled images."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.data.parts import Part
from lulcnet.data.scaling import Scaling
from lulcnet.raster.grid import overlap, slices
from lulcnet.raster.legend import MAX_CODE

IGNORED = -1
"""The class index of a pixel that carries no loss."""
BLOCK = 256
MULTIPLE = 32
"""Networks halve a chip up to five times, so its side is a multiple of this."""

Chip = tuple[NDArray[np.float32], NDArray[np.int16]]


def rounded_up(pixels: int) -> int:
    return -(-pixels // MULTIPLE) * MULTIPLE


class Cutter:
    """It holds no open file, so it can go to other processes. Data that fit in `memory` are read only once."""

    def __init__(self, part: Part, classes: Sequence[int], scaling: Scaling, memory: int = 0) -> None:
        self.part, self._scaling = part, scaling
        self._names = [band.name for band in part.samples.bands]
        self._indices = np.full(MAX_CODE + 2, IGNORED, np.int16)
        self._indices[list(classes)] = range(len(classes))
        self._room = memory // (4 * len(self._names) + 2)
        cells = part.cells(BLOCK)
        grids = [part.sheets[sheet].image.grid for sheet in cells[:, 0]]
        self._keeps = sum(min(BLOCK, grid.width) * min(BLOCK, grid.height) for grid in grids) <= self._room
        self._blocks: dict[tuple[int, int, int], Chip] = {}

    def cut(self, sheet: int, window: Window) -> Chip:
        """(bands, rows, cols) and (rows, cols). Beyond the image, they are 0 and `IGNORED`."""
        image = np.zeros((len(self._names), window.height, window.width), np.float32)
        mask = np.full(image.shape[1:], IGNORED, np.int16)
        whole = self.part.sheets[sheet].image.grid.whole
        if (inside := overlap(window, whole)) is None:
            return image, mask
        tops = range(inside.row_off // BLOCK * BLOCK, inside.row_off + inside.height, BLOCK)
        lefts = range(inside.col_off // BLOCK * BLOCK, inside.col_off + inside.width, BLOCK)
        blocks = [overlap(Window(left, top, BLOCK, BLOCK), whole) for top, left in product(tops, lefts)]
        for block in blocks if self._keeps else [inside]:
            shared: Any = overlap(block, inside)
            own_image, own_mask = self._block(sheet, block) if self._keeps else self._read(sheet, block)
            image[:, *slices(shared, window)] = own_image[:, *slices(shared, block)]
            mask[slices(shared, window)] = own_mask[slices(shared, block)]
        return image, mask

    def _block(self, sheet: int, window: Window) -> Chip:
        name = sheet, window.row_off, window.col_off
        if (chip := self._blocks.get(name)) is None:
            chip = self._read(sheet, window)
            if chip[1].size <= self._room:
                self._room -= chip[1].size
                self._blocks[name] = chip
        return chip

    def _read(self, sheet: int, window: Window) -> Chip:
        block = self.part.sheets[sheet].image.read(window, self._names)
        mask = self._indices[self.part.codes(sheet, window)]
        mask[~block.observed] = IGNORED
        return self._scaling.standard(block.physical()), mask
