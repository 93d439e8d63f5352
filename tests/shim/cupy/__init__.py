"""A stand-in for the few CuPy calls that lulcnet makes, which runs the kernels on the host.

It is stricter than CuPy: arrays do no arithmetic and never turn into NumPy arrays unasked, memory
starts out as rubbish, and arguments must have exactly the types that the compiler saw.
"""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
import weakref
from pathlib import Path
from types import SimpleNamespace

import numpy as np

shim = SimpleNamespace(backward=False, capacity=8 << 30, reported=None, used=0, uploads=[], downloads=[])
"""For tests: the order of threads, the memory that there is and that is reported, and the copies' shapes."""
_current = threading.local()
_compiler = threading.Lock()
_launched = set()


class OutOfMemoryError(MemoryError):
    pass


class Device:
    def __init__(self, device=None):
        self.id = getattr(_current, "device", 0) if device is None else device

    def __enter__(self):
        self._before, _current.device = Device().id, self.id
        return self

    def __exit__(self, *error):
        _current.device = self._before


class Stream:
    def __init__(self, null=False, non_blocking=False):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *error):
        pass


class ndarray:
    __array_ufunc__ = None

    def __init__(self, memory, device):
        self._memory, self.device = memory, device

    def __getattr__(self, name):
        if name not in ("shape", "dtype", "size", "ndim", "nbytes", "flags", "itemsize"):
            raise AttributeError(f"the shim's arrays have no {name}")
        return getattr(self._memory, name)

    def __array__(self, *arguments, **keys):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __eq__(self, other):
        raise TypeError("arithmetic belongs in kernels")

    __ne__ = __eq__

    def __len__(self):
        return len(self._memory)

    def __getitem__(self, index):
        view = self._memory[index]
        if view.size and not np.shares_memory(view, self._memory):
            raise TypeError("only slices of a device array are allowed")
        return ndarray(view, self.device)

    def __setitem__(self, index, value):
        self._memory[index] = value if np.isscalar(value) else value._memory

    def reshape(self, *shape):
        return ndarray(self._memory.reshape(*shape), self.device)

    def astype(self, dtype, copy=True):
        return self if dtype == self.dtype and not copy else _copy_of(self._memory.astype(dtype))

    def get(self):
        shim.downloads.append(self.shape)
        return self._memory.copy()


def _release(size):
    shim.used -= size


def empty(shape, dtype=float):
    # Of the exact size, from malloc, so that AddressSanitizer guards both ends.
    memory = np.empty(shape, dtype)
    if shim.used + memory.nbytes > shim.capacity:
        raise OutOfMemoryError(f"Out of memory allocating {memory.nbytes} bytes")
    shim.used += memory.nbytes
    weakref.finalize(memory, _release, memory.nbytes)
    memory.reshape(-1).view(np.uint8)[:] = 0xA5
    return ndarray(memory, Device())


def _copy_of(values):
    array = empty(values.shape, values.dtype)
    array._memory[...] = values
    return array


def zeros(shape, dtype=float):
    return _copy_of(np.zeros(shape, dtype))


def asarray(a, dtype=None, order=None):
    if isinstance(a, ndarray):
        return a if a.flags.c_contiguous and a.device.id == Device().id else _copy_of(a._memory)
    shim.uploads.append(a.shape)
    return _copy_of(a)


def asnumpy(a):
    return a.get() if isinstance(a, ndarray) else np.asarray(a)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


class RawModule:
    def __init__(self, *, code, options=()):
        assert "--fmad=false" in options
        if "SHIM_BREAK" in os.environ and "void entropy" in code:  # a right and a wrong piece of source
            right, wrong = os.environ["SHIM_BREAK"].split("\n")
            assert right in code
            code = code.replace(right, wrong)
        entries = "".join(f"SHIM_ENTRY({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
        source = (Path(__file__).parents[1] / "host.h").read_text() + code + entries
        folder = Path(os.environ.get("SHIM_CACHE") or tempfile.mkdtemp())
        library = folder / f"{hashlib.sha256(source.encode()).hexdigest()[:16]}.so"
        checks = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
        flags = "-std=c++20", "-O1", "-g1", "-ffp-contract=off", "-fno-strict-aliasing", "-nostdinc", "-shared", "-fPIC"
        with _compiler:
            if not library.exists():
                subprocess.run(["g++", *flags, *checks, "-xc++", "-", "-o", library], input=source.encode(), check=True)
        self._library = ctypes.CDLL(str(library))

    def get_function(self, name):
        if name not in _launched and "SHIM_LAUNCHED" in os.environ:
            _launched.add(name)
            Path(os.environ["SHIM_LAUNCHED"]).write_text(" ".join(_launched))
        types = ctypes.create_string_buffer(1024)
        self._library[f"describe_{name}"](types)

        def function(grid, block, args):
            (blocks,), (threads,) = grid, block
            if not (0 < blocks < 2**31 and 0 < threads <= 1024):
                raise RuntimeError("CUDA_ERROR_INVALID_VALUE: invalid argument")
            given, values = zip(*map(_argument, args), strict=True)
            if list(given) != types.value.decode().split():
                raise TypeError(f"{name} was compiled for {types.value.decode()}but given {' '.join(given)}")
            pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            self._library[f"launch_{name}"](pointers, blocks, threads, int(shim.backward))

        return function


def _argument(value):
    """Its type and its bytes. Like CuPy, this passes Python's numbers as int64 and float64."""
    if isinstance(value, ndarray):
        if value.device.id != Device().id:
            raise ValueError("the array is on another device than the current one")
        return f"*{value.dtype.str[1:]}", np.array(value._memory.ctypes.data, np.uintp)
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was passed to a kernel")
    return np.array(value).dtype.str[1:], np.array(value)


cuda = SimpleNamespace(
    Device=Device,
    Stream=Stream,
    compiler=SimpleNamespace(CompileException=subprocess.CalledProcessError),
    runtime=SimpleNamespace(
        getDeviceCount=lambda: int(os.environ.get("SHIM_DEVICES", "1")),
        getDeviceProperties=lambda device: {"name": b"host shim"},
        memGetInfo=lambda: (shim.reported or shim.capacity - shim.used, shim.capacity),
    ),
)
