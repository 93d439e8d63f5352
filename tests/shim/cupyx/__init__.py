"""The stand-in for pinned host memory, which counts it."""

import weakref

import numpy as np
from cupy import shim


def _unpin(size):
    shim.pinned -= size


def empty_pinned(shape, dtype=float):
    memory = np.empty(shape, dtype)
    shim.pinned += memory.nbytes
    weakref.finalize(memory, _unpin, memory.nbytes)
    return memory
