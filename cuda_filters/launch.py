"""Finds an array's device, and launches kernels with their arguments checked."""

import operator
import threading
from typing import Any

import numpy as np

from cuda_filters.cpu import CPU
from cuda_filters.device import Array, Device
from cuda_filters.sources import Entry, Parameter, entries

GRAIN = 4096
"""CPU threads start at multiples of this many items: whole vectors, and whole forest crowds."""

_gpus: dict[int, Device] = {}
_first_use = threading.RLock()


def gpu(index: int) -> Device:
    """A GPU that has passed the self-check."""
    with _first_use:
        if index not in _gpus:
            from cuda_filters.cuda import Cuda
            from cuda_filters.selfcheck import self_check

            _gpus[index] = Cuda(index)  # the check's own launches come back here
            try:
                self_check(_gpus[index])
            except BaseException:
                del _gpus[index]
                raise
        return _gpus[index]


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
