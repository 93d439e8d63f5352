"""Cuts chips of standardised features and class indices out of labelled images."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from rasterio.windows import Window

from lulcnet.datasets.block_cache import BlockCache, BlockFile, Chip, chip_bytes
from lulcnet.datasets.scaling import Scaling
from lulcnet.geo.grid import expand_window, overlap, window_slices
from lulcnet.legends.legend import MAX_CODE
from lulcnet.sampling.subsets import Subset

IGNORED = -1
"""The class index of a pixel that carries no loss."""
BLOCK = 256
CHIP_MULTIPLE = 32
"""Networks halve a chip up to five times, so its side is a multiple of this."""


def round_up_to_chip_multiple(pixels: int) -> int:
    return -(-pixels // CHIP_MULTIPLE) * CHIP_MULTIPLE


def _blocks(window: Window, whole: Window) -> Iterator[Window]:
    """The blocks of an image that a window meets."""
    inside = overlap(window, whole)
    if inside:
        tops = range(inside.row_off // BLOCK * BLOCK, inside.row_off + inside.height, BLOCK)
        lefts = range(inside.col_off // BLOCK * BLOCK, inside.col_off + inside.width, BLOCK)
        yield from (overlap(Window(left, top, BLOCK, BLOCK), whole) for top, left in product(tops, lefts))


class CacheLimits(NamedTuple):
    """Where decoded blocks may be kept: in so many bytes of memory or, failing that, of a scratch folder."""

    memory: int
    folder: Path
    disk: int


class ChipReader:
    """Reads training chips.

    It holds no open file, so it can go to other processes. It caches nothing until `keep` is called.
    """

    def __init__(self, subset: Subset, classes: Sequence[int], scaling: Scaling) -> None:
        self.subset, self._scaling = subset, scaling
        self._names = [band.name for band in subset.samples.bands]
        self._indices = np.full(MAX_CODE + 2, IGNORED, np.int16)
        self._indices[list(classes)] = range(len(classes))
        self._store: BlockCache | None = None

    def keep(self, reach: int, memory: int, folder: Path, disk: int) -> Self:
        """Decode only once what lies within `reach` of the samples.

        It is kept in so many bytes of `memory` if it fits, or else of `disk`, in a file that the caller removes.
        """
        shapes = {
            (image_index, block.row_off, block.col_off): (block.height, block.width)
            for image_index, top, left in self.subset.cells(BLOCK).tolist()
            for block in _blocks(expand_window(Window(left, top, BLOCK, BLOCK), reach), self._whole(image_index))
        }
        size = sum(chip_bytes(len(self._names), shape) for shape in shapes.values())
        if size <= memory:
            self._store = {}
        elif size <= disk:
            self._store = BlockFile(folder, len(self._names), shapes)
        return self

    def cut(self, image_index: int, window: Window) -> Chip:
        """Read one chip. Beyond the image, the features are 0 and the classes are `IGNORED`."""
        image = np.zeros((len(self._names), window.height, window.width), np.float32)
        mask = np.full(image.shape[1:], IGNORED, np.int16)
        whole = self._whole(image_index)
        for block in filter(None, [overlap(window, whole)]) if self._store is None else _blocks(window, whole):
            shared, (block_image, block_mask) = overlap(block, window), self._block(image_index, block)
            image[:, *window_slices(shared, window)] = block_image[:, *window_slices(shared, block)]
            mask[window_slices(shared, window)] = block_mask[window_slices(shared, block)]
        return image, mask

    def _whole(self, image_index: int) -> Window:
        return self.subset.images[image_index].image.grid.whole

    def _block(self, image_index: int, window: Window) -> Chip:
        if self._store is None:
            return self._read(image_index, window)
        place = image_index, window.row_off, window.col_off
        chip = self._store.get(place)
        if chip is None:
            self._store[place] = chip = self._read(image_index, window)
        return chip

    def _read(self, image_index: int, window: Window) -> Chip:
        block = self.subset.images[image_index].image.read(window, self._names)
        mask = self._indices[self.subset.codes(image_index, window)]
        mask[~block.observed] = IGNORED
        return self._scaling.standard(block.physical()), mask
