"""Chooses the devices that tiles are computed on."""

import ctypes
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

from cuda_filters.cpu import CPU
from cuda_filters.device import Device, DeviceError
from cuda_filters.launch import gpu, release_gpu_memory
from lulcnet.errors import InputError
from lulcnet.messages import notice

INSTALL = "In the lulcnet checkout, run: pip install '.[cuda13]' (or cuda12, to match torch's CUDA version)."


class GpuLibrary:
    """The library through which a command's work reaches a GPU. This one is CuPy; a U-Net's is torch."""

    def find(self) -> tuple[int, str]:
        """How many GPUs it sees and, if none, what is missing."""
        return find_gpus()

    def open(self, index: int) -> str:
        """Check that a GPU works, and return the card's name. Raises RuntimeError."""
        device = gpu(index)
        device.check_once("classes.cu")  # the smallest file shows that the driver and the compiler work
        return device.model()

    def free_bytes(self, index: int) -> int:
        return gpu(index).free_bytes()

    def release_memory(self) -> None:
        """Give cached memory back to the driver, since the next stage may use the other library."""
        release_gpu_memory()


CUPY = GpuLibrary()


def find_gpus() -> tuple[int, str]:
    """How many GPUs CuPy sees and, if none, what is missing."""
    try:
        cupy: Any = import_module("cupy")
    except ImportError as error:
        return 0, f"CuPy {'is not installed' if error.name == 'cupy' else f'does not load ({error})'}. {INSTALL}"
    try:
        return cupy.cuda.runtime.getDeviceCount(), "CuPy sees no GPU. Check CUDA_VISIBLE_DEVICES."
    except RuntimeError as error:
        return 0, f"CuPy finds no working NVIDIA driver ({error}). Install or update it until nvidia-smi lists a GPU."


@cache
def _has_gpu_kernels() -> bool:
    return find_gpus()[0] > 0


def gpu_index(name: str) -> int:
    return int(name.partition(":")[2])


def device_named(name: str) -> Device:
    """Where the kernels run, for a name that `choose_device` returned.

    A U-Net needs no CuPy to use a GPU. Without it, the kernels that compute its features run on the CPU.
    """
    return gpu(gpu_index(name)) if name != "cpu" and _has_gpu_kernels() else CPU


def _has_driver() -> bool:
    # Importing CuPy takes a second, which a machine with no driver need not spend.
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def parse_device(wanted: str) -> tuple[str, int]:
    """``auto``, ``cpu`` or ``cuda``, and the index of the GPU."""
    match = re.fullmatch(r"(auto|cpu|cuda)(?:(?<=cuda):(\d+))?", wanted.lower())
    if not match:
        raise InputError(f"device= takes auto, cpu, cuda or cuda:N, not {wanted!r}.")
    return match[1], int(match[2] or 0)


def choose_device(wanted: str, library: GpuLibrary = CUPY) -> str:
    """``cpu`` or ``cuda:N``, checked and ready."""
    kind, index = parse_device(wanted)
    if kind == "cpu":
        return "cpu"
    count, missing = (0, "") if kind == "auto" and not _has_driver() else library.find()
    if kind == "auto" and not count:
        notice(f"device=auto chose the CPU ({CPU.build} kernels). {missing}".strip())
        return "cpu"
    if index >= count:
        why = f"There are only {count}, counted from 0." if count else missing
        raise InputError(f"device={wanted} needs a usable GPU. {why} Or use device=cpu.")
    try:
        card = library.open(index)
    except RuntimeError as error:
        raise InputError(f"cuda:{index} cannot be used: {error}. Run 'lulcnet doctor', or use device=cpu.") from None
    if kind == "auto":
        notice(f"device=auto chose cuda:{index} ({card}).")
    return f"cuda:{index}"


def choose_devices(wanted: str, library: GpuLibrary = CUPY) -> list[str]:
    """Like `choose_device`, but ``auto`` and ``cuda`` stand for all the GPUs."""
    first = choose_device(wanted, library)
    if first == "cpu" or ":" in wanted:
        return [first]
    names = [first, *(choose_device(f"cuda:{index}", library) for index in range(1, library.find()[0]))]
    if len(names) > 1:
        notice(f"Tiles are spread over {len(names)} GPUs. device=cuda:N uses just one.")
    return names


def gpu_bytes(names: Sequence[str], library: GpuLibrary) -> int:
    """The free memory that tiles can use when they are spread evenly over these GPUs."""
    return min(library.free_bytes(gpu_index(name)) for name in names) * len(names)


@contextmanager
def reporting_device_errors() -> Iterator[None]:
    """Kernels are compiled and checked at their first use, so a faulty GPU can show in the middle of a command."""
    try:
        yield
    except DeviceError as error:
        raise InputError(f"{str(error).rstrip('.')}. Run 'lulcnet doctor', or use device=cpu.") from None
