"""Memory for a tile's features. The first write to fresh memory costs nearly as much as computing them."""

from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.scratch import scratch

_in_use: WeakValueDictionary[int, NDArray[np.int16]] = WeakValueDictionary()
"""By the address of its memory, an array that every view of that memory keeps alive."""


def empty_features(shape: tuple[int, ...]) -> NDArray[np.int16]:
    """Like ``np.empty``, but in the memory of the worker's last features, unless anyone still holds a view of them."""
    memory = scratch(shape, np.int16, "features")
    address = memory.ctypes.data
    if address in _in_use:
        return np.empty(shape, np.int16)
    # A view refers to the last array in its chain of bases, and the memoryview ends the chain here.
    _in_use[address] = owner = np.frombuffer(memory.data, np.int16)
    return owner.reshape(shape)
