"""Masked reducers over a year of observations."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from cuda_filters.composite_plan import (
    GAPS,
    MONTH,
    RADAR_REDUCERS,
    REDUCERS,
    SORT_RUN,
    VARIABLES,
    Dates,
    Reduction,
    plan_composite,
)
from cuda_filters.cpu import CPU
from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.sources import constant

__all__ = [
    "ENDMEMBERS",
    "GAPS",
    "MONTH",
    "NODATA",
    "RADAR_REDUCERS",
    "REDUCERS",
    "SATURATED",
    "VARIABLES",
    "Dates",
    "Reduction",
    "blank",
    "composite",
    "median",
]

NODATA = -32768
SATURATED = constant("composite.h", "SATURATED")

# Reflectance of gv, npv, soil and cloud in the six bands, times 10,000.
ENDMEMBERS = (
    (119, 475, 169, 6250, 2399, 675),
    (1514, 1597, 1421, 3053, 7707, 1975),
    (1799, 2479, 3158, 5437, 7707, 6646),
    (4031, 8714, 7900, 8989, 7002, 6607),
)
_GROUP = 64


@cache
def _unmixing() -> NDArray[np.float32]:
    per_cent: NDArray[np.float64] = 100 * np.linalg.pinv(np.array(ENDMEMBERS).T / 10_000)
    return per_cent.astype(np.float32)


def composite(
    numbers: Array,
    clear: Array,
    gains: NDArray[np.float32],
    reductions: Sequence[Reduction | None],
    *,
    bands: Sequence[str] | None = None,
    dates: Dates | None = None,
    out: Array | None = None,
) -> Array:
    """Reduce observations to stored features. Only the variables asked for are computed.

    Args:
        numbers: (observations, bands, rows, cols). Optical bands are uint16, and begin with blue, green, red,
            nir, swir1 and swir2. Radar's are float32 power. In any but those six, a number not above 0 is missing.
        clear: uint8 (observations, rows, cols): 0 where an observation is dropped, and `SATURATED` where
            only ``at_min_nbr`` passes it by.
        gains: (observations, bands, 2) on the host: each band's scale and offset.
        reductions: The bands to make, each once. None leaves a band for the caller to fill.
        bands: The names of the bands of `numbers`; by default the six, and then ``temp``.
        dates: When the observations were made, for `MONTH` and for steps.
        out: An array to write into, whose other bands are kept.

    Returns:
        int16 (len(reductions) + 1, rows, cols). The last band counts the clear observations.
    """
    device = device_of(numbers)
    observations, band_count, rows, cols = numbers.shape
    bands = VARIABLES[: min(band_count, 7)] if bands is None else bands
    if len(bands) != band_count:
        raise ValueError(f"numbers has {band_count} bands, but their names are {bands}")
    if clear.shape != (observations, rows, cols) or gains.shape != (observations, band_count, 2):
        raise ValueError(f"clear {clear.shape} and gains {gains.shape} do not match numbers {numbers.shape}")
    shape = len(reductions) + 1, rows, cols
    out = device.empty(shape, np.int16) if out is None else out
    if out.shape != shape:
        raise ValueError(f"out has the shape {out.shape}, not {shape}")
    is_radar = numbers.dtype == np.float32
    plan, workspace = plan_composite(reductions, bands, observations, dates, is_radar)
    storage = [(1 / reduction.step, reduction.offset) if reduction else (0, 0) for reduction in reductions]
    tables = np.asarray(gains, np.float32), *([] if is_radar else [_unmixing()]), plan, np.array(storage, np.float32)
    arrays = map(device.put, (numbers, clear, *tables))
    launch("composite_radar" if is_radar else "composite", rows * cols, *arrays, out, rows * cols, workspace=workspace)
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
    workspace = (len(stack) + SORT_RUN) * (_GROUP if device is CPU else 1)
    launch("masked_median", out.size, device.put(stack), out, len(stack), out.size, workspace=workspace)
    return out
