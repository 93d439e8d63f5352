"""Devices, streams, events and memory."""

import os
import threading
import weakref
from collections import Counter
from types import SimpleNamespace

import numpy as np

shim = SimpleNamespace(
    backward=False,  # the order in which a launch runs its threads
    capacity=8 << 30,  # of each device
    reported=None,  # the free memory that the driver claims, if not the true figure
    used=Counter(),  # by device
    cached=Counter(),  # freed by the program, but kept by the pool
    pinned=0,
    bytes_up=0,
    bytes_down=0,
    launches=[],
)
"""What tests can set and read."""

_thread = threading.local()


class OutOfMemoryError(MemoryError):
    pass


def device_count():
    return int(os.environ.get("SHIM_DEVICES", "1"))


class Device:
    def __init__(self, device=None):
        self.id = getattr(_thread, "device", 0) if device is None else device

    def __enter__(self):
        if not 0 <= self.id < device_count():
            raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        self._before, _thread.device = Device().id, self.id
        return self

    def __exit__(self, *error):
        _thread.device = self._before


def enqueue(copy):
    """An asynchronous copy happens as late as it may, so that reusing its buffer too early gives wrong results."""
    vars(_thread).setdefault("queue", []).append(copy)


def drain():
    for copy in vars(_thread).pop("queue", ()):
        copy()


class Stream:
    def __init__(self, null=False, non_blocking=False):
        self._device = Device().id

    def __enter__(self):
        if Device().id != self._device:
            raise RuntimeError("This stream was not created on the current device")
        return self

    def __exit__(self, *error):
        drain()

    def synchronize(self):
        drain()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self._device, self._is_recorded = Device().id, False

    def record(self):
        if Device().id != self._device:
            raise RuntimeError("cudaErrorInvalidResourceHandle: the event is of another device")
        self._is_recorded = True

    def synchronize(self):
        if self._is_recorded:
            drain()
        self._is_recorded = False


def _release(device, size):
    shim.used[device] -= size
    shim.cached[device] += size


def allocate(shape, dtype):
    """Of the exact size, from malloc, so that AddressSanitizer guards both ends. It starts out as rubbish."""
    memory, device = np.empty(shape, dtype), Device().id
    if shim.used[device] + memory.nbytes > shim.capacity:
        raise OutOfMemoryError(f"Out of memory allocating {memory.nbytes} bytes")
    shim.used[device] += memory.nbytes
    shim.cached[device] = max(0, shim.cached[device] - memory.nbytes)
    weakref.finalize(memory, _release, device, memory.nbytes)
    memory.reshape(-1).view(np.uint8)[:] = 0xA5
    return memory


def memory_info():
    device = Device().id
    return shim.reported or shim.capacity - shim.used[device] - shim.cached[device], shim.capacity


memory_pool = SimpleNamespace(
    free_bytes=lambda: 0 if shim.reported else shim.cached[Device().id],
    free_all_blocks=lambda: shim.cached.pop(Device().id, None),
)
