"""Which device runs the kernels."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from cuda_filters.cpu import CPU
from cuda_filters.device import Device, DeviceError
from cuda_filters.launch import gpu
from lulcnet.errors import InputError
from lulcnet.messages import notice

INSTALL = "In the lulcnet checkout, run: pip install '.[cuda13]' (or cuda12, to match torch's CUDA version)."


def device_named(name: str) -> Device:
    """The device for a name that `choose_device` returned."""
    return CPU if name == "cpu" else gpu(int(name.partition(":")[2]))


def find_gpus() -> tuple[int, str]:
    """How many GPUs CuPy sees and, if none, what is missing."""
    try:
        cupy: Any = import_module("cupy")
    except ImportError as error:
        return (0, f"CuPy {'is not installed' if error.name == 'cupy' else f'does not load ({error})'}. {INSTALL}")
    try:
        return cupy.cuda.runtime.getDeviceCount(), "CuPy sees no GPU. Check CUDA_VISIBLE_DEVICES."
    except RuntimeError as error:
        return (0, f"CuPy finds no working NVIDIA driver ({error}). Install or update it until nvidia-smi lists a GPU.")


def _has_driver() -> bool:
    # Importing CuPy takes a second, which a machine with no driver need not spend.
    import ctypes

    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


def choose_device(wanted: str) -> str:
    """``cpu`` or ``cuda:N``, checked and ready."""
    match = re.fullmatch(r"auto|cpu|cuda(?::(\d+))?", wanted.lower())
    if not match:
        raise InputError(f"device= takes auto, cpu, cuda or cuda:N, not {wanted!r}.")
    if match[0] == "cpu":
        return "cpu"
    is_auto, index = match[0] == "auto", int(match[1] or 0)
    count, missing = (0, "") if is_auto and not _has_driver() else find_gpus()
    if is_auto and not count:
        notice(f"device=auto chose the CPU ({CPU.build} kernels). {missing}".strip())
        return "cpu"
    if index >= count:
        why = f"There are only {count}, counted from 0." if count else missing
        raise InputError(f"device={wanted} needs a usable GPU. {why} Or use device=cpu.")
    try:
        device = gpu(index)
        device.check_once("classes.cu")  # the smallest file shows that the driver and the compiler work
    except RuntimeError as error:
        raise InputError(f"cuda:{index} cannot be used: {error}. Run 'lulcnet doctor', or use device=cpu.") from None
    if is_auto:
        notice(f"device=auto chose {device.name} ({device.model()}).")
    return f"cuda:{index}"


def choose_devices(wanted: str) -> list[str]:
    """Like `choose_device`, but ``auto`` and ``cuda`` stand for all the GPUs."""
    first = choose_device(wanted)
    if first == "cpu" or ":" in wanted:
        return [first]
    names = [first, *(choose_device(f"cuda:{index}") for index in range(1, find_gpus()[0]))]
    if len(names) > 1:
        notice(f"Tiles are spread over {len(names)} GPUs. device=cuda:N uses just one.")
    return names


def gpu_bytes(names: Sequence[str]) -> int:
    """Free memory that tiles can use when they are spread evenly."""
    devices: list[Any] = [device_named(name) for name in names]
    return int(min(device.free_bytes() for device in devices) * len(devices))


@contextmanager
def reporting_device_errors() -> Iterator[None]:
    """Kernels are compiled and checked at their first use, so a faulty GPU can show in the middle of a command."""
    try:
        yield
    except DeviceError as error:
        raise InputError(f"{str(error).rstrip('.')}. Run 'lulcnet doctor', or use device=cpu.") from None
