"""Memory that passes from one tile to the next. Fresh memory must be cleared, at a tenth of a mosaic's time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_lent: ContextVar[dict[str, NDArray[np.uint8]] | None] = ContextVar("scratch", default=None)


class ScratchPool:
    """Keeps the buffers of each item that is being processed. The buffers are freed with the pool."""

    def __init__(self) -> None:
        self._idle: list[dict[str, NDArray[np.uint8]]] = []

    @contextmanager
    def lend(self) -> Iterator[None]:
        try:
            holder = self._idle.pop()
        except IndexError:
            holder = {}
        token = _lent.set(holder)
        try:
            yield
        finally:
            _lent.reset(token)
            self._idle.append(holder)


def scratch(shape: tuple[int, ...], dtype: DTypeLike, slot: str = "") -> NDArray[Any]:
    """Like ``np.empty``, but inside a runner's work the array is valid only until the next call for its slot."""
    holder, size = _lent.get(), math.prod(shape) * np.dtype(dtype).itemsize
    if holder is None:
        return np.empty(shape, dtype)
    if slot not in holder or len(holder[slot]) < size:
        holder.pop(slot, None)
        holder[slot] = np.empty(size, np.uint8)
    return holder[slot][:size].view(dtype).reshape(shape)
