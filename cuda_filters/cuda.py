"""An NVIDIA GPU, through CuPy, which only allocates, copies and launches."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike, NDArray

from cuda_filters.device import Array, Device
from cuda_filters.sources import Entry, flattened

OPTIONS = ("--std=c++17", "--fmad=false")
BLOCK = 128
MAX_BLOCKS = 2**31 - 1
WORKSPACE_BYTES = 256 << 20


class Cuda(Device):
    batch_cells = 1 << 25

    def __init__(self, index: int) -> None:
        self.index = index
        self.name = f"cuda:{index}"
        self._functions: dict[str, Any] = {}
        self._compiling = threading.Lock()
        self._own = threading.local()

    def _current(self) -> Any:
        return cupy.cuda.Device(self.index)

    def model(self) -> str:
        return str(cupy.cuda.runtime.getDeviceProperties(self.index)["name"].decode())

    def free_bytes(self) -> int:
        with self._current():
            return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        with self._current():
            return cupy.empty(tuple(shape), dtype)

    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        with self._current():
            return cupy.zeros(tuple(shape), dtype)

    def put(self, array: Array) -> Array:
        with self._current():
            return cupy.asarray(array, order="C")

    def get(self, array: Array) -> NDArray[Any]:
        with self._current():
            return np.asarray(cupy.asnumpy(array))

    @contextmanager
    def session(self, threads: int) -> Iterator[None]:
        with self._current():
            # CuPy pools memory by stream, so a thread keeps its stream from tile to tile.
            if not hasattr(self._own, "stream"):
                self._own.stream = cupy.cuda.Stream(non_blocking=True)
            with self._own.stream:
                yield

    def share(self, count: int, work: Callable[[int, int], None], grain: int = 1) -> None:
        with self._current():
            work(0, count)

    def run(self, entry: Entry, items: int, arguments: Sequence[Any], workspace: int, grain: int) -> None:
        # The entries stride over the grid, so any number of blocks covers the items.
        blocks = min(-(-items // BLOCK), MAX_BLOCKS)
        typed = [
            value if parameter.is_array else np.dtype(parameter.dtype).type(value)
            for parameter, value in zip(entry.parameters, arguments, strict=True)
        ]
        if entry.has_workspace:
            blocks = min(blocks, max(1, WORKSPACE_BYTES // (4 * workspace * BLOCK)))
            typed.append(self.empty((workspace, blocks * BLOCK), np.float32))
        with self._current():
            self._function(entry)((blocks,), (BLOCK,), (np.int64(items), *typed))

    def _function(self, entry: Entry) -> Any:
        with self._compiling:
            if entry.name not in self._functions:
                # CuPy keeps the compiled module, by its source, in memory and on disk.
                module = cupy.RawModule(code=flattened(entry.file), options=OPTIONS)
                try:
                    self._functions[entry.name] = module.get_function(entry.name)
                except cupy.cuda.compiler.CompileException as error:
                    raise RuntimeError(f"NVRTC cannot compile {entry.file}: {error}") from error
            return self._functions[entry.name]
