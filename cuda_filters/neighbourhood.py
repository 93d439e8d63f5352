"""What lies around a pixel: the mean and deviation of its bands, and smoothed probabilities.

Each function computes a window, `inner`, of its input. The rest of the input serves only as neighbours.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch

Slices: TypeAlias = tuple[slice, slice]


def _place(inner: Slices, shape: Sequence[int]) -> tuple[int, int, int, int]:
    """The top, left, height and width of a window that lies within the shape."""
    rows, cols = (range(*part.indices(size)) for part, size in zip(inner, shape, strict=True))
    return rows.start, cols.start, len(rows), len(cols)


def with_context(features: Array, scaling: NDArray[np.float64], sides: Sequence[int], inner: Slices) -> Array:
    """The physical values of the bands, and their means and standard deviations in square windows.

    Missing values, and what lies beyond the array, are left out of a window. One with no value at all gives NaN.

    Args:
        features: int16 or float32 (bands, rows, cols), contiguous. The lowest int16, or NaN, is missing.
        scaling: (bands, 2) on the host: the scale and offset that give a physical value. It must not change afterwards.
        sides: The odd side of each window, in pixels.
        inner: The pixels to compute.

    Returns:
        float32 planes: all the bands, and then for each side the bands' means and the bands' deviations.
    """
    device, (bands, height, width) = device_of(features), features.shape
    if scaling.shape != (bands, 2) or any(side < 1 or side % 2 == 0 for side in sides):
        raise ValueError(f"scaling {scaling.shape} must fit features {features.shape}, and sides {sides} must be odd")
    top, left, rows, cols = _place(inner, (height, width))
    out = device.empty((bands * (1 + 2 * len(sides)), rows, cols), np.float32)
    physical, single = device.empty((height, width), np.float32), device.empty((3, height, width), np.float32)
    across, square = device.empty((3, height, cols), np.float32), device.empty((3, rows, cols), np.float32)
    table, start = device.put_constant(scaling), f"start_moments_{features.dtype.name}"
    for band in range(bands):
        launch(start, physical.size, features[band], table[band], single, physical, physical.size)
        with device.current():
            out[band] = physical[inner]
        for index, side in enumerate(sides):
            radius, means = side // 2, bands * (1 + 2 * index) + band
            launch(
                "pool_moments", height * cols, single, across, height * cols, cols, height, width, 0, left, radius, 0
            )
            launch("pool_moments", rows * cols, across, square, rows * cols, cols, height, cols, top, 0, radius, 1)
            launch("finish_moments", rows * cols, square, out[means], out[means + bands], rows * cols)
    return out


def smoothing_radius(sigma: float) -> int:
    """How far `smooth` reaches. The Gaussian is cut off at three standard deviations."""
    return math.ceil(3 * sigma)


@lru_cache(maxsize=16)
def gaussian_weights(sigma: float) -> NDArray[np.float32]:
    radius = smoothing_radius(sigma)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    weights[weights < 1e-6] = 0  # so that no product is one of the tiny floats that only a GPU flushes to 0
    return np.asarray(weights / weights.sum(), np.float32)


def smooth(planes: Array, sigma: float, inner: Slices) -> Array:
    """A Gaussian blur of float32 (planes, rows, cols), with a standard deviation in pixels. Beyond the array is 0."""
    device, (count, height, width) = device_of(planes), planes.shape
    top, left, rows, cols = _place(inner, (height, width))
    weights, radius = device.put_constant(gaussian_weights(sigma)), smoothing_radius(sigma)
    across, out = device.empty((height, cols), np.float32), device.empty((count, rows, cols), np.float32)
    for index in range(count):
        launch("blur", height * cols, planes[index], weights, across, cols, height, width, 0, left, radius, 0)
        launch("blur", rows * cols, across, weights, out[index], cols, height, cols, top, 0, radius, 1)
    return out
