"""Compiles the kernels' real source for the host, under the sanitizers, and launches their entries."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

from cupy._arrays import ndarray
from cupy._runtime import Device, shim

_compiler = threading.Lock()
_launched = set()
_PLAIN_ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
"""The compiler itself would run far slower under AddressSanitizer."""


class RawModule:
    def __init__(self, *, code, options=()):
        assert "--fmad=false" in options
        if "SHIM_BREAK" in os.environ and "void entropy" in code:  # a right and a wrong piece of source
            right, wrong = os.environ["SHIM_BREAK"].split("\n")
            assert right in code
            code = code.replace(right, wrong)
        entries = "".join(f"SHIM_ENTRY({name})\n" for name in re.findall(r"__global__ void (\w+)", code))
        source = (Path(__file__).parents[1] / "host.h").read_text() + code + entries
        checks = "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"
        flags = "-std=c++20", "-O1", "-g1", "-ffp-contract=off", "-fno-strict-aliasing", "-nostdinc", "-shared", "-fPIC"
        command = ["g++", *flags, *checks, "-xc++", "-"]
        folder = Path(os.environ.get("SHIM_CACHE") or tempfile.mkdtemp())
        library = folder / f"{hashlib.sha256(f'{command}{source}'.encode()).hexdigest()[:16]}.so"
        with _compiler:
            if not library.exists():
                unfinished = library.with_suffix(f".{os.getpid()}")  # other test processes share the folder
                subprocess.run([*command, "-o", unfinished], input=source.encode(), check=True, env=_PLAIN_ENVIRONMENT)
                unfinished.replace(library)
        self._library = ctypes.CDLL(str(library))

    def get_function(self, name):
        if name not in _launched and "SHIM_LAUNCHED" in os.environ:
            _launched.add(name)
            Path(os.environ["SHIM_LAUNCHED"]).write_text(" ".join(_launched))
        types, loaded_on = ctypes.create_string_buffer(1024), Device().id
        self._library[f"describe_{name}"](types)

        def function(grid, block, args):
            (blocks,), (threads,) = grid, block
            if Device().id != loaded_on:
                raise RuntimeError("CUDA_ERROR_INVALID_HANDLE: the function was loaded on another device")
            shim.launches.append(name)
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
        return f"*{value.dtype.str[1:]}", np.array(value.ready().ctypes.data, np.uintp)
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was passed to a kernel")
    return np.array(value).dtype.str[1:], np.array(value)
