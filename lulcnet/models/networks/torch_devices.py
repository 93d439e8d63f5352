"""torch on a CPU or a GPU: finding the devices, copying to and from them, and choosing the precision."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.utils.dlpack import from_dlpack

from cuda_filters.device import Array, Device
from lulcnet.execution.devices import GpuLibrary

_per_thread = threading.local()


class TorchGpus(GpuLibrary):
    """A network needs only torch to use a GPU."""

    def find(self) -> tuple[int, str]:
        return torch.cuda.device_count(), "torch sees no GPU. Install a build of torch for CUDA, and check the driver."

    def open(self, index: int) -> str:
        return torch.cuda.get_device_name(index)

    def free_bytes(self, index: int) -> int:
        cached = torch.cuda.memory_reserved(index) - torch.cuda.memory_allocated(index)
        return torch.cuda.mem_get_info(index)[0] + cached

    def release_memory(self) -> None:
        super().release_memory()
        torch.cuda.empty_cache()


def torch_device(name: str) -> torch.device:
    return torch.device(name)


def upload(array: Array, device: torch.device) -> Tensor:
    """A NumPy array goes through torch's pinned buffers, which are reused. A CuPy array is shared, not copied."""
    if not isinstance(array, np.ndarray):
        return from_dlpack(array)
    tensor = torch.from_numpy(np.require(array, requirements="W"))
    return tensor.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else tensor.to(device)


def download(tensor: Tensor) -> NDArray[Any]:
    return tensor.cpu().numpy()


def to_cupy(tensor: Tensor, device: Device) -> Array:
    """A copy that never leaves the GPU. It is waited for, since torch would reuse the memory in its own stream."""
    with device.current():
        copied = device.xp.from_dlpack(tensor).astype(np.float32, copy=True)
        device.xp.cuda.get_current_stream().synchronize()
        return copied


def thread_stream(device: torch.device) -> AbstractContextManager[Any]:
    """The calling thread's own stream, so that one tile's copies overlap another's convolutions."""
    if device.type != "cuda":
        return nullcontext()
    streams = vars(_per_thread)  # torch pools memory by stream, so a thread keeps its own
    if str(device) not in streams:
        streams[str(device)] = torch.cuda.Stream(device)  # type: ignore[no-untyped-call]
    return torch.cuda.stream(streams[str(device)])


def reduced_type(device: torch.device) -> torch.dtype:
    """The narrowest type that this hardware computes in natively."""
    if device.type == "cuda":
        major, _ = torch.cuda.get_device_capability(device)
        return torch.bfloat16 if major >= 8 else torch.float16 if major == 7 else torch.float32
    native = any(getattr(torch.cpu, name, bool)() for name in ("_is_avx512_bf16_supported", "_is_amx_tile_supported"))
    return torch.bfloat16 if native else torch.float32


class _FullFloat32:
    """Turns TF32 off while any thread is inside, since by default a GPU's float32 convolutions keep only 10 bits."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._had_tf32 = False, False

    @contextmanager
    def __call__(self) -> Iterator[None]:
        backends: Any = torch.backends
        with self._lock:
            if not self._users:
                self._had_tf32 = (
                    backends.cudnn.conv.fp32_precision == "tf32",
                    backends.cuda.matmul.fp32_precision == "tf32",
                )
                self._allow(False)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._allow(True)

    def _allow(self, is_allowed: bool) -> None:
        # Through the older flags, which set the newer ones too. Lightning still reads the older ones.
        for backend, had_tf32 in zip((torch.backends.cudnn, torch.backends.cuda.matmul), self._had_tf32, strict=True):
            if had_tf32:
                setattr(backend, "allow_tf32", is_allowed)  # noqa: B010


full_float32 = _FullFloat32()


class _OneThread:
    """Runs torch on one thread.

    Spreading chips over the cores is faster than spreading layers, and gives one result.
    """

    def __init__(self) -> None:
        self._default = torch.get_num_threads()

    @contextmanager
    def __call__(self) -> Iterator[None]:
        torch.get_num_threads()  # torch sets a thread up at its first call, which would undo the next line
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(self._default)


one_thread = _OneThread()
