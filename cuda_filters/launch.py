"""Finds an array's device, and launches kernels with their arguments checked."""

import operator
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from cuda_filters.cpu import CPU
from cuda_filters.device import Array, Device
from cuda_filters.sources import Entry, Parameter, entries

if TYPE_CHECKING:
    from cuda_filters.cuda import Cuda

GRAIN = 4096
"""CPU threads start at multiples of this many items: whole vectors, and whole forest crowds."""

first_use_checks: list[Callable[[Device, str], None]] = []
"""Each is called with a GPU and a kernel file before that file's first launch there."""

_gpus: dict[int, "Cuda"] = {}
_opening = threading.Lock()


def _check_first_use(device: Device, file: str) -> None:
    for check in first_use_checks:
        check(device, file)


def gpu(index: int) -> "Cuda":
    """The GPU with this index. It imports CuPy."""
    with _opening:
        if index not in _gpus:
            from cuda_filters.cuda import Cuda

            _gpus[index] = Cuda(index, _check_first_use)
        return _gpus[index]


def release_gpu_memory() -> None:
    """Give CuPy's cached memory back on every GPU that has been used."""
    for device in list(_gpus.values()):
        device.release_memory()


def device_of(array: Array) -> Device:
    if isinstance(array, np.ndarray):
        return CPU
    if type(array).__module__.partition(".")[0] == "cupy":
        return gpu(array.device.id)
    raise TypeError(f"expected a NumPy or CuPy array, not {type(array).__name__}")


def _checked(entry: Entry, parameter: Parameter, value: Any, device: Device) -> Any:
    where = f"{entry.name}({parameter.name}=)"
    if not parameter.is_array:
        if parameter.dtype == "float32":
            return float(value)
        if parameter.dtype != "int64" or not hasattr(value, "__index__"):
            raise TypeError(f"{where} is {parameter.dtype} and was given {value!r}; whole numbers pass as int64")
        return int(operator.index(value))
    if device_of(value) is not device:
        raise TypeError(f"{where} is on {device_of(value).name}, the other arrays on {device.name}")
    if value.dtype != parameter.dtype:
        raise TypeError(f"{where} must be {parameter.dtype}, not {value.dtype}")
    if not value.flags.c_contiguous:
        raise TypeError(f"{where} must be contiguous")
    if parameter.is_written and device is CPU and not value.flags.writeable:
        raise TypeError(f"{where} must be writeable")
    return value


def launch(name: str, items: int, *arguments: Any, workspace: int = 0, grain: int = GRAIN) -> None:
    """Run a kernel over `items` work items, on the device of its first argument.

    Args:
        name: The entry in ``kernels/*.cu``.
        items: What an item is, the kernel's header says.
        arguments: The entry's parameters after ``items``.
        workspace: Floats of scratch for each lane, for an entry that ends in ``workspace``.
        grain: CPU threads divide the items at multiples of this.
    """
    entry = entries()[name]
    if len(arguments) != len(entry.parameters):
        raise TypeError(f"{name} takes {len(entry.parameters)} arguments, not {len(arguments)}")
    if entry.has_workspace != (workspace > 0):
        raise TypeError(f"{name} takes {'a' if entry.has_workspace else 'no'} workspace")
    if not 0 <= items < 2**62:
        raise ValueError(f"{name} cannot run over {items} items")
    device = device_of(arguments[0])
    checked = [_checked(entry, *pair, device) for pair in zip(entry.parameters, arguments, strict=True)]
    if items:
        device.run(entry, int(items), checked, workspace, grain)
