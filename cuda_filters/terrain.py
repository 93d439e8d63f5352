"""Slope from heights."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch

SLOPE_STEP = 0.01
_LIMITS = 1 << 14


@cache
def _limits() -> NDArray[np.float32]:
    angles = (np.arange(_LIMITS) + 0.5) * SLOPE_STEP
    return np.where(angles < 90, np.tan(np.radians(angles)) ** 2, np.inf).astype(np.float32)


def slope(heights: Array, spacing: NDArray[np.float32]) -> Array:
    """The slope of all but the outermost pixels, as int16 hundredths of a degree.

    Args:
        heights: float32 (rows + 2, cols + 2), NaN where missing.
        spacing: (rows, 2) on the host: the width and height of each row's pixels, in the heights' unit.
    """
    device, (rows, cols) = device_of(heights), _inner_shape(heights, spacing)
    out = device.empty((rows, cols), np.int16)
    tables = device.put(np.asarray(spacing, np.float32)), device.put_constant(_limits())
    launch("slope", rows * cols, device.put(heights), *tables, out, cols)
    return out


def gradient(heights: Array, spacing: NDArray[np.float32]) -> tuple[Array, Array]:
    """The float32 rise per unit of distance along the rows and down the columns. It takes what `slope` takes."""
    device, (rows, cols) = device_of(heights), _inner_shape(heights, spacing)
    across, down = device.empty((rows, cols), np.float32), device.empty((rows, cols), np.float32)
    launch(
        "gradient", rows * cols, device.put(heights), device.put(np.asarray(spacing, np.float32)), across, down, cols
    )
    return across, down


def _inner_shape(heights: Array, spacing: NDArray[np.float32]) -> tuple[int, int]:
    rows, cols = (side - 2 for side in heights.shape)
    if min(rows, cols) < 0 or spacing.shape != (rows, 2):
        raise ValueError(f"spacing {spacing.shape} does not match the inside of heights {heights.shape}")
    return rows, cols
