"""Texture of a stored int16 band."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch

ENTROPY_RADIUS, COOCCURRENCE_RADIUS = 5, 1
ENTROPY_STEP, CONTRAST_STEP, CORRELATION_STEP = 0.001, 0.1, 0.0001


@cache
def _entropy_terms() -> NDArray[np.int64]:
    counts = range((2 * ENTROPY_RADIUS + 1) ** 2 + 1)
    return np.array([round(n * math.log2(n or 1) * 1000 * 2**24) for n in counts], np.int64)


def grey_levels(band: Array, step: int) -> Array:
    """uint8 levels from 1 to 255, each `step` stored units wide; 0 where the band has no value."""
    if step < 1:
        raise ValueError(f"step must be at least 1, not {step}")
    device = device_of(band)
    levels = device.empty(band.shape, np.uint8)
    launch("grey_levels", band.size, device.put(band), levels, step)
    return levels


def entropy(levels: Array) -> Array:
    """Shannon entropy in 11 × 11 windows of `grey_levels`, as int16 thousandths of a bit."""
    device = device_of(levels)
    out = device.empty(levels.shape, np.int16)
    launch("entropy", levels.size, levels, device.put_constant(_entropy_terms()), out, *levels.shape)
    return out


def cooccurrence(levels: Array) -> tuple[Array, Array]:
    """Contrast and correlation in 3 × 3 windows of `grey_levels`, as int16 in their steps.

    Each is the mean of four directions. A direction of one grey level has a correlation of 1.
    """
    device, (rows, cols) = device_of(levels), levels.shape
    framed = device.zeros((rows + 2, cols + 2), np.uint8)
    with device.current():
        framed[1:-1, 1:-1] = levels
    contrast, correlation = (device.empty((rows, cols), np.int16) for _ in range(2))
    launch("cooccurrence", rows * cols, framed, contrast, correlation, cols, 1 / CONTRAST_STEP, 1 / CORRELATION_STEP)
    return contrast, correlation
