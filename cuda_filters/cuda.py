"""An NVIDIA GPU, through CuPy."""

import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import cupy
import numpy as np
from numpy.typing import DTypeLike, NDArray

from cuda_filters.device import WORKSPACE_BYTES, Array, Device, DeviceError
from cuda_filters.sources import Entry, flattened
from cuda_filters.transfers import PinnedBuffers

OPTIONS = ("--std=c++17", "--fmad=false")
BLOCK = 128
MAX_BLOCKS = 2**31 - 1
SMALL_COPY_BYTES = 1 << 12
"""Tables up to this size are left to CuPy, so that copying one never waits for a pinned buffer."""


class Cuda(Device):
    """One GPU. `check` is called with the device and a kernel file before that file's first launch."""

    batch_cells = 1 << 25
    xp = cupy

    def __init__(self, index: int, check: Callable[[Device, str], None]) -> None:
        self.index = index
        self.name = f"cuda:{index}"
        self._check = check
        self._checked: set[str] = set()
        self._being_checked: set[str] = set()
        self._functions: dict[str, Any] = {}
        self._constants: dict[int, Array] = {}
        self._first_use = threading.RLock()
        self._per_thread = threading.local()

    def current(self) -> Any:
        return cupy.cuda.Device(self.index)

    def model(self) -> str:
        """The card's name."""
        return str(cupy.cuda.runtime.getDeviceProperties(self.index)["name"].decode())

    def free_bytes(self) -> int:
        """The memory that new arrays can take."""
        with self.current():
            return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def release_memory(self) -> None:
        """Give the memory that CuPy has cached back to the driver, so that torch can have it."""
        with self.current():
            cupy.get_default_memory_pool().free_all_blocks()
            cupy.get_default_pinned_memory_pool().free_all_blocks()

    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        with self.current():
            return cupy.empty(tuple(shape), dtype)

    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        with self.current():
            return cupy.zeros(tuple(shape), dtype)

    def _pinned_buffers(self) -> PinnedBuffers:
        if not hasattr(self._per_thread, "buffers"):
            self._per_thread.buffers = PinnedBuffers()
        buffers: PinnedBuffers = self._per_thread.buffers
        return buffers

    def put(self, array: Array) -> Array:
        with self.current():
            if not isinstance(array, np.ndarray) or array.nbytes <= SMALL_COPY_BYTES:
                return cupy.asarray(array, order="C")
            on_device = cupy.empty(array.shape, array.dtype)
            self._pinned_buffers().upload(array.reshape(-1), on_device.reshape(-1))
            return on_device

    def put_constant(self, array: NDArray[Any]) -> Array:
        with self._first_use, self.current():
            if id(array) not in self._constants:
                self._constants[id(array)] = self.put(array)
                weakref.finalize(array, self._constants.pop, id(array))
                cupy.cuda.get_current_stream().synchronize()  # other threads will read it in their own streams
            return self._constants[id(array)]

    def get(self, array: Array) -> NDArray[Any]:
        with self.current():
            if isinstance(array, np.ndarray) or array.nbytes <= SMALL_COPY_BYTES:
                return np.asarray(cupy.asnumpy(array))
            on_host = np.empty(array.shape, array.dtype)
            self._pinned_buffers().download(self.put(array).reshape(-1), on_host.reshape(-1))
            return on_host

    @contextmanager
    def session(self, threads: int) -> Iterator[None]:
        with self.current():
            # CuPy pools memory by stream, so a thread keeps its stream from tile to tile.
            if not hasattr(self._per_thread, "stream"):
                self._per_thread.stream = cupy.cuda.Stream(non_blocking=True)
            with self._per_thread.stream:
                yield

    def share(self, count: int, work: Callable[[int, int], None], grain: int = 1) -> None:
        with self.current():
            work(0, count)

    def run(self, entry: Entry, items: int, arguments: Sequence[Any], workspace: int, grain: int) -> None:
        # The entries stride over the grid, so any number of blocks covers the items.
        blocks = min(-(-items // (BLOCK * entry.items_per_thread)), MAX_BLOCKS)
        typed = [
            value if parameter.is_array else np.dtype(parameter.dtype).type(value)
            for parameter, value in zip(entry.parameters, arguments, strict=True)
        ]
        with self.current():
            self.check_once(entry.file)
            if entry.has_workspace:
                blocks = min(blocks, max(1, WORKSPACE_BYTES // (4 * workspace * BLOCK)))
                typed += [np.int64(workspace), self.empty((blocks * BLOCK, workspace), np.float32)]
            self._function(entry)((blocks,), (BLOCK,), (np.int64(items), *typed))

    def check_once(self, file: str) -> None:
        """Compile and check the kernels of a file, unless that has been done. Other threads wait for the verdict."""
        if file in self._checked:
            return
        with self._first_use, self.current():
            if file in self._checked or file in self._being_checked:  # the check's own launches come back here
                return
            self._being_checked.add(file)
            try:
                self._check(self, file)
            finally:
                self._being_checked.remove(file)
            self._checked.add(file)

    def _function(self, entry: Entry) -> Any:
        if entry.name in self._functions:
            return self._functions[entry.name]
        with self._first_use:
            # CuPy keeps the compiled module, by its source, in memory and on disk.
            module = cupy.RawModule(code=flattened(entry.file), options=OPTIONS)
            try:
                self._functions[entry.name] = module.get_function(entry.name)
            except cupy.cuda.compiler.CompileException as error:
                raise DeviceError(f"NVRTC cannot compile {entry.file}: {error}") from error
            return self._functions[entry.name]
