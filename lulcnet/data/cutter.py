"""Cuts chips of standardised features and class indices out of labelled images."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Self

import numpy as np
from rasterio.windows import Window

from lulcnet.data.parts import Part
from lulcnet.data.scaling import Scaling
from lulcnet.data.stores import BlockFile, Chip, Store, chip_bytes
from lulcnet.raster.grid import grown, overlap, slices
from lulcnet.raster.legend import MAX_CODE

IGNORED = -1
"""The class index of a pixel that carries no loss."""
BLOCK = 256
MULTIPLE = 32
"""Networks halve a chip up to five times, so its side is a multiple of this."""


def rounded_up(pixels: int) -> int:
    return -(-pixels // MULTIPLE) * MULTIPLE


def _blocks(window: Window, whole: Window) -> Iterator[Window]:
    """Those of an image that a window meets."""
    if inside := overlap(window, whole):
        tops = range(inside.row_off // BLOCK * BLOCK, inside.row_off + inside.height, BLOCK)
        lefts = range(inside.col_off // BLOCK * BLOCK, inside.col_off + inside.width, BLOCK)
        yield from (overlap(Window(left, top, BLOCK, BLOCK), whole) for top, left in product(tops, lefts))


class Cutter:
    """It holds no open file, so it can go to other processes. Until `keep` is called, it reads each chip anew."""

    def __init__(self, part: Part, classes: Sequence[int], scaling: Scaling) -> None:
        self.part, self._scaling = part, scaling
        self._names = [band.name for band in part.samples.bands]
        self._indices = np.full(MAX_CODE + 2, IGNORED, np.int16)
        self._indices[list(classes)] = range(len(classes))
        self._store: Store | None = None

    def keep(self, reach: int, memory: int, folder: Path, disk: int) -> Self:
        """Decode only once what lies within `reach` of the samples.

        It is kept in so many bytes of `memory` if it fits, or else of `disk`, in a file that the caller removes.
        """
        shapes = {
            (sheet, block.row_off, block.col_off): (block.height, block.width)
            for sheet, top, left in self.part.cells(BLOCK).tolist()
            for block in _blocks(grown(Window(left, top, BLOCK, BLOCK), reach), self._whole(sheet))
        }
        size = sum(chip_bytes(len(self._names), shape) for shape in shapes.values())
        if size <= memory:
            self._store = {}
        elif size <= disk:
            self._store = BlockFile(folder, len(self._names), shapes)
        return self

    def cut(self, sheet: int, window: Window) -> Chip:
        """Beyond the image, the features are 0 and the classes `IGNORED`."""
        image = np.zeros((len(self._names), window.height, window.width), np.float32)
        mask = np.full(image.shape[1:], IGNORED, np.int16)
        whole = self._whole(sheet)
        for block in filter(None, [overlap(window, whole)]) if self._store is None else _blocks(window, whole):
            shared, (own_image, own_mask) = overlap(block, window), self._block(sheet, block)
            image[:, *slices(shared, window)] = own_image[:, *slices(shared, block)]
            mask[slices(shared, window)] = own_mask[slices(shared, block)]
        return image, mask

    def _whole(self, sheet: int) -> Window:
        return self.part.sheets[sheet].image.grid.whole

    def _block(self, sheet: int, window: Window) -> Chip:
        if self._store is None:
            return self._read(sheet, window)
        place = sheet, window.row_off, window.col_off
        if (chip := self._store.get(place)) is None:
            self._store[place] = chip = self._read(sheet, window)
        return chip

    def _read(self, sheet: int, window: Window) -> Chip:
        block = self.part.sheets[sheet].image.read(window, self._names)
        mask = self._indices[self.part.codes(sheet, window)]
        mask[~block.observed] = IGNORED
        return self._scaling.standard(block.physical()), mask
