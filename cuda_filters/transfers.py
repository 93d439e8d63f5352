"""Copies between the host and a GPU, through pinned buffers that are allocated once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import cupy
import cupyx
import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import PINNED_BYTES, Array


@dataclass(frozen=True)
class _Buffer:
    memory: NDArray[np.uint8]
    copied: Any
    """The CUDA event that follows the last copy to or from the buffer."""


class PinnedBuffers:
    """Two buffers for one thread: the host fills or empties one while the GPU copies the other.

    CuPy on its own pins a buffer as large as each array and keeps it, which no memory budget would see.
    """

    def __init__(self) -> None:
        self._buffers = [
            _Buffer(cupyx.empty_pinned((PINNED_BYTES // 2,), np.uint8), cupy.cuda.Event(disable_timing=True))
            for _ in range(2)
        ]

    def _chunks(self, size: int, dtype: np.dtype[Any]) -> Iterator[tuple[slice, NDArray[Any], Any]]:
        """Each part of a flat array, with the pinned memory that it passes through and that memory's event."""
        length = len(self._buffers[0].memory) // dtype.itemsize
        for start, buffer in zip(range(0, size, length), cycle(self._buffers)):
            end = min(start + length, size)
            yield slice(start, end), buffer.memory.view(dtype)[: end - start], buffer.copied

    def upload(self, source: NDArray[Any], target: Array) -> None:
        """Copy a flat host array to the GPU, in the current stream."""
        for part, pinned, copied in self._chunks(source.size, source.dtype):
            copied.synchronize()
            pinned[:] = source[part]
            target[part].set(pinned)
            copied.record()

    def download(self, source: Array, target: NDArray[Any]) -> None:
        """Copy a flat GPU array to the host, and wait for it."""
        under_way: list[tuple[slice, NDArray[Any], Any]] = []

        def finish_oldest() -> None:
            part, pinned, copied = under_way.pop(0)
            copied.synchronize()
            target[part] = pinned

        for buffer in self._buffers:  # an upload in another stream may still be reading them
            buffer.copied.synchronize()
        for part, pinned, copied in self._chunks(target.size, target.dtype):
            source[part].get(out=pinned, blocking=False)
            copied.record()
            under_way.append((part, pinned, copied))
            if len(under_way) == len(self._buffers):
                finish_oldest()
        while under_way:
            finish_oldest()
