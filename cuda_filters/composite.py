"""Masked reducers over a year of observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from cuda_filters.cpu import CPU
from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.sources import enum

VARIABLES = enum("variables.h", "Variable")
REDUCERS = enum("composite.h", "Reducer")
NODATA = -32768

# Reflectance of gv, npv, soil and cloud in the six bands, times 10,000.
ENDMEMBERS = (
    (119, 475, 169, 6250, 2399, 675),
    (1514, 1597, 1421, 3053, 7707, 1975),
    (1799, 2479, 3158, 5437, 7707, 6646),
    (4031, 8714, 7900, 8989, 7002, 6607),
)
_SORT_RUN, _GROUP = 8, 64
_OBSERVATION_ROWS, _LISTS = VARIABLES.index("cloud") + 2, 4


@dataclass(frozen=True)
class Reduction:
    """One output band, stored as ``(value - offset) / step``."""

    variable: str
    reducer: str
    step: float
    offset: float = 0


@cache
def _unmixing() -> NDArray[np.float32]:
    per_cent: NDArray[np.float64] = 100 * np.linalg.pinv(np.array(ENDMEMBERS).T / 10_000)
    return per_cent.astype(np.float32)


def composite(
    numbers: Array, clear: Array, gains: NDArray[np.float32], reductions: Sequence[Reduction | None]
) -> Array:
    """Reduce observations to stored features. Only the variables asked for are computed.

    Args:
        numbers: uint16 (observations, bands, rows, cols): blue, green, red, nir, swir1, swir2
            and, if a reduction needs it, the temperature, in which 0 is missing.
        clear: uint8 (observations, rows, cols), 0 where an observation is dropped.
        gains: (observations, bands, 2) on the host: each band's scale and offset.
        reductions: The bands to make, each once. None leaves a band for the caller to fill.

    Returns:
        int16 (len(reductions) + 1, rows, cols). The last band counts the clear observations.
    """
    device = device_of(numbers)
    observations, bands, rows, cols = numbers.shape
    wanted = {band: reduction for band, reduction in enumerate(reductions) if reduction}
    plan = {reduction.variable: [-1] * len(REDUCERS) for reduction in wanted.values()}
    for band, reduction in wanted.items():
        if plan[reduction.variable][REDUCERS.index(reduction.reducer)] >= 0:
            raise ValueError(f"{reduction} is asked for twice")
        plan[reduction.variable][REDUCERS.index(reduction.reducer)] = band
    if bands not in ((7,) if "temp" in plan else (6, 7)):
        raise ValueError(f"numbers has {bands} bands; it needs 6, or 7 for the temperature")
    if clear.shape != (observations, rows, cols) or gains.shape != (observations, bands, 2):
        raise ValueError(f"clear {clear.shape} and gains {gains.shape} do not match numbers {numbers.shape}")
    tables = (
        np.asarray(gains, np.float32),
        _unmixing(),
        np.array([[VARIABLES.index(variable), *row] for variable, row in plan.items()], np.int32),
        np.array(
            [(1 / reduction.step, reduction.offset) if reduction else (0, 0) for reduction in reductions], np.float32
        ),
    )
    out = device.empty((len(reductions) + 1, rows, cols), np.int16)
    sizes = observations, bands, rows * cols, len(plan), len(reductions)
    workspace = observations * _OBSERVATION_ROWS + _LISTS * (observations + _SORT_RUN)
    arrays = map(device.put, (numbers, clear, *tables))
    launch("composite", rows * cols, *arrays, out, *sizes, workspace=workspace)
    return out


def blank(stored: Array, keep: Array) -> None:
    """Set int16 (bands, rows, cols) to `NODATA`, in place, where uint8 (rows, cols) is 0."""
    if stored.shape[1:] != keep.shape:
        raise ValueError(f"keep {keep.shape} does not match stored {stored.shape}")
    launch("blank_features", stored.size, stored, keep, keep.size)


def median(stack: Array) -> Array:
    """The median of a float32 array over its first axis, NaN aside."""
    device = device_of(stack)
    out = device.empty(stack.shape[1:], np.float32)
    workspace = (len(stack) + _SORT_RUN) * (_GROUP if device is CPU else 1)
    launch("masked_median", out.size, device.put(stack), out, len(stack), out.size, workspace=workspace)
    return out
