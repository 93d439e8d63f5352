"""A stand-in for the CuPy calls that lulcnet makes, which runs the kernels on the host.

It is stricter than CuPy. Arrays never turn into NumPy arrays unasked, and work only on the current device.
Memory starts out as rubbish and can run out. Asynchronous copies happen as late as they may.
Arguments must have exactly the types that the compiler saw. ``SHIM_DEVICES`` sets the number of devices.
"""

import subprocess
from types import SimpleNamespace

import numpy as np

from cupy import _runtime
from cupy._arrays import asarray, asnumpy, empty, from_dlpack, ndarray, on_device, zeros
from cupy._kernels import RawModule
from cupy._runtime import shim

__all__ = ["RawModule", "asarray", "asnumpy", "empty", "from_dlpack", "ndarray", "shim", "zeros"]

FUNCTIONS = ("arange", "concatenate", "einsum", "exp", "maximum", "ones_like", "stack", "tanh")
"""What the models may call, beside the arrays' own methods."""
globals().update({name: on_device(getattr(np, name)) for name in FUNCTIONS})


def get_default_memory_pool():
    return _runtime.memory_pool


def get_default_pinned_memory_pool():
    return SimpleNamespace(free_all_blocks=lambda: None)


cuda = SimpleNamespace(
    Device=_runtime.Device,
    Event=_runtime.Event,
    Stream=_runtime.Stream,
    get_current_stream=_runtime.Stream,
    compiler=SimpleNamespace(CompileException=subprocess.CalledProcessError),
    runtime=SimpleNamespace(
        getDeviceCount=_runtime.device_count,
        getDeviceProperties=lambda device: {"name": b"host shim"},
        memGetInfo=_runtime.memory_info,
    ),
)
