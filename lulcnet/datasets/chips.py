"""torchgeo datasets over labelled images. Every chip follows from the seed, the epoch and its index."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from rasterio.windows import Window
from torchgeo.datasets import NonGeoDataset

from lulcnet.datasets.chip_reader import IGNORED, ChipReader, round_up_to_chip_multiple
from lulcnet.geo.grid import overlap, window_slices
from lulcnet.sampling.split import BalancedSampler


def _sample(image: NDArray[np.float32], mask: NDArray[Any]) -> dict[str, Any]:
    return {"image": torch.from_numpy(np.ascontiguousarray(image)), "mask": torch.from_numpy(mask.astype(np.int64))}


@dataclass(frozen=True)
class Augmentation:
    flip_and_rotate: bool = True
    jitter: float = 0
    """The random change of gain and offset, in standard deviations of a band."""


class TrainingChips(NonGeoDataset):
    """Chips round labelled pixels. Index ``epoch * len(self) + i`` is the i-th chip of that epoch."""

    def __init__(
        self, reader: ChipReader, side: int, length: int, seed: int, balance: float, augmentation: Augmentation
    ) -> None:
        self._reader, self._side, self._length, self._seed = reader, side, length, seed
        self._anchors, self._augmentation = BalancedSampler(reader.subset.samples.codes, balance), augmentation

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> dict[str, Any]:
        random, side, subset = np.random.default_rng([self._seed, index]), self._side, self._reader.subset
        assert subset.places is not None
        image_index, row, col = subset.places[self._anchors.draw(random, 1)[0]].tolist()
        grid = subset.images[image_index].image.grid
        top, left = (
            max(0, min(at - int(random.integers(side)), round_up_to_chip_multiple(size) - side))
            for at, size in ((row, grid.height), (col, grid.width))
        )
        image, mask = self._reader.cut(image_index, Window(left, top, side, side))
        if self._augmentation.flip_and_rotate:
            down, across, swap = random.choice((1, -1), 3).tolist()
            image, mask = image[:, ::down, ::across], mask[::down, ::across]
            if swap < 0:
                image, mask = image.swapaxes(1, 2), mask.T
        jitter = self._augmentation.jitter
        if jitter:
            # Haze and sun angle move all bands together; sensors differ band by band.
            noise = random.normal(size=(2, 1, 1, 1)) + 0.5 * random.normal(size=(2, len(image), 1, 1))
            gain, offset = (jitter * noise).astype(np.float32)
            image = image * (1 + gain) + offset
        return _sample(image, mask)


class ValidationChips(NonGeoDataset):
    """Overlapping chips in which only the middle is labelled, so that each pixel counts once.

    An index past the end gives a chip with no labels, which keeps the ranks of a DDP run in step.
    """

    def __init__(self, reader: ChipReader, side: int, margin: int, most: int, seed: int) -> None:
        self._reader, self._core, self._margin = reader, side, margin
        cells = reader.subset.cells(side)
        self._cells = cells[np.sort(np.random.default_rng(seed).permutation(len(cells))[:most])]
        grids = [reader.subset.images[image_index].image.grid for image_index in self._cells[:, 0]]
        largest = max(round_up_to_chip_multiple(max(grid.width, grid.height)) for grid in grids)
        self._side = max(side, min(side + 2 * margin, largest)) if margin else side

    def __len__(self) -> int:
        return len(self._cells)

    def __getitem__(self, index: int) -> dict[str, Any]:
        image_index, row, col = self._cells[index % len(self)].tolist()
        grid = self._reader.subset.images[image_index].image.grid
        top, left = (
            max(0, min(at - self._margin, round_up_to_chip_multiple(size) - self._side))
            for at, size in ((row, grid.height), (col, grid.width))
        )
        window = Window(left, top, self._side, self._side)
        image, mask = self._reader.cut(image_index, window)
        counted = np.full_like(mask, IGNORED)
        if index < len(self):
            core = window_slices(overlap(Window(col, row, self._core, self._core), window), window)
            counted[core] = mask[core]
        return _sample(image, counted)
