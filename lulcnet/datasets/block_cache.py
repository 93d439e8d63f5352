"""Where decoded blocks of labelled images are kept, so that training decodes each only once."""

import mmap
import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from itertools import accumulate
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Chip: TypeAlias = tuple[NDArray[np.float32], NDArray[np.int16]]
"""Standardised features (bands, rows, cols), and class indices (rows, cols)."""
BlockKey: TypeAlias = tuple[int, int, int]
"""The index of a block's image, and the block's top row and left column."""


class BlockCache(Protocol):
    """A mapping from block keys to decoded blocks. A dict will do."""

    def get(self, place: BlockKey, /) -> Chip | None: ...

    def __setitem__(self, place: BlockKey, chip: Chip, /) -> None: ...


def chip_bytes(bands: int, shape: tuple[int, int]) -> int:
    """The bytes that a chip takes, rounded up so that the next one is aligned."""
    return -(-(4 * bands + 2) * shape[0] * shape[1] // 64) * 64


class BlockFile:
    """A scratch file that all the loader processes fill and read. The system keeps what it can of it in memory.

    It starts with a byte for each block, which is set once the block is whole. Two processes that write
    one block write the same bytes.
    """

    def __init__(self, folder: Path, bands: int, shapes: Mapping[BlockKey, tuple[int, int]]) -> None:
        sizes = (chip_bytes(bands, shape) for shape in shapes.values())
        *starts, end = accumulate(sizes, initial=-(-len(shapes) // 64) * 64)
        self._bands = bands
        self._slots = {place: (index, starts[index], shape) for index, (place, shape) in enumerate(shapes.items())}
        handle, self._path = tempfile.mkstemp(".blocks", dir=folder)
        with os.fdopen(handle, "wb") as file:
            file.write(bytes(len(shapes)))
            file.truncate(end)
        self._view: mmap.mmap | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_view": None}

    def get(self, place: BlockKey, /) -> Chip | None:
        if self._view is None:
            with Path(self._path).open("rb") as file:
                self._view = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        if place not in self._slots or not self._view[self._slots[place][0]]:
            return None
        _, start, shape = self._slots[place]
        image = np.ndarray((self._bands, *shape), np.float32, self._view, start)
        return image, np.ndarray(shape, np.int16, self._view, start + image.nbytes)

    def __setitem__(self, place: BlockKey, chip: Chip, /) -> None:
        if place not in self._slots:
            return
        index, start, _ = self._slots[place]
        # Not through the view, where a full disk would kill the process. Here the block is just not kept.
        with suppress(OSError), Path(self._path).open("r+b") as file:
            file.seek(start)
            file.writelines(array.tobytes() for array in chip)
            file.seek(index)
            file.write(b"\1")
