"""Mean-shift smoothing of multispectral imagery."""

import math

import numpy as np

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch

SPECTRUM = 8
"""Values for each pixel. Bands that are not needed are 0."""
MAX_VALUE, MAX_RADIUS, MAX_RANGE = 16_000, 15, 1000
MISSING = -1
ROUNDS = 10


def mean_shift_halo(radius: int) -> int:
    """How many pixels away a mode looks: its window may travel two radii."""
    return 3 * radius


def mean_shift(image: Array, radius: int, spectral_range: int) -> Array:
    """The spectrum of the mode that each pixel climbs to.

    Args:
        image: int16 (rows, cols, `SPECTRUM`), from 0 to `MAX_VALUE`; a pixel with no data has `MISSING` first.
        radius: Of the window, in pixels.
        spectral_range: The Euclidean distance within which a neighbour counts.
    """
    if image.ndim != 3 or image.shape[2] != SPECTRUM:
        raise ValueError(f"image must be (rows, cols, {SPECTRUM}), not {image.shape}")
    if not (1 <= radius <= MAX_RADIUS and 0 <= spectral_range <= MAX_RANGE):
        raise ValueError(f"radius goes from 1 to {MAX_RADIUS} and spectral_range from 0 to {MAX_RANGE}")
    device, (rows, cols, _) = device_of(image), image.shape
    widths = np.array([math.isqrt(radius**2 - down**2) for down in range(-radius, radius + 1)], np.int32)
    modes, limits = device.empty(image.shape, np.int16), (radius, spectral_range**2, 2 * radius, ROUNDS)
    launch("mean_shift", rows * cols, device.put(image), device.put(widths), modes, rows, cols, *limits)
    return modes
