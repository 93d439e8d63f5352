"""Arithmetic on class probabilities, which are contiguous float32 (classes, rows, cols)."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.sources import constant


def add_probabilities(
    total: Array,
    source: Array,
    wanted: Array,
    *,
    places: Sequence[int] | None = None,
    weights: Sequence[float] | None = None,
    share: float = 1,
    lowest: float = 0,
    corner: tuple[int, int] = (0, 0),
) -> None:
    """Add probabilities to a total, in place.

    Args:
        total: What they are added to.
        source: The probabilities. They need not add up to 1.
        wanted: uint8 (rows, cols) like the source. Nothing is added where it is 0.
        places: The plane of the total for each class of the source. By default, the same.
        weights: A factor for each class of the source.
        share: What each pixel's probabilities add up to after they have been weighted.
        lowest: The least that is added for each class of the source.
        corner: The row and column of the total at which the source begins.
    """
    device, (classes, rows, cols), (top, left) = device_of(total), source.shape, corner
    planes = np.array(range(classes) if places is None else places, np.int32)
    factors = np.array([1] * classes if weights is None else weights, np.float32)
    is_inside = 0 <= top <= total.shape[1] - rows and 0 <= left <= total.shape[2] - cols
    has_planes = planes.shape == factors.shape == (classes,) and planes.min() >= 0 and planes.max() < len(total)
    if not is_inside or not has_planes or wanted.shape != (rows, cols):
        raise ValueError(f"probabilities {source.shape} at {corner} do not fit the total {total.shape}")
    arrays = source, wanted, device.put(factors), device.put(planes), total
    sizes = classes, rows * cols, cols, total[0].size, total.shape[2], top * total.shape[2] + left
    launch("add_probabilities", rows * cols, *arrays, share, lowest, *sizes)


@cache
def curve_points() -> NDArray[np.float32]:
    """The probabilities at which `calibrate` takes its curve. They lie closer together towards 0."""
    points = np.arange(constant("probabilities.h", "CURVE_POINTS"), dtype=np.uint32)
    return np.asarray(points << constant("probabilities.h", "CURVE_SHIFT")).view(np.float32)


def calibrate(probabilities: Array, curve: NDArray[np.float32]) -> None:
    """Send each probability through a curve, and make each pixel's add up to 1 again, in place.

    The curve holds a function's values at `curve_points`. It is on the host, and must not change afterwards.
    """
    if curve.shape != curve_points().shape:
        raise ValueError(f"a curve has the shape {curve_points().shape}, not {curve.shape}")
    pixels, table = probabilities[0].size, device_of(probabilities).put_constant(curve)
    launch("calibrate", pixels, probabilities, table, len(probabilities), pixels)


def most_probable(probabilities: Array) -> tuple[Array, Array]:
    """Each pixel's winner, as a uint16 index, and its probability. A tie goes to the first class."""
    device, shape = device_of(probabilities), probabilities.shape[1:]
    winners, highest = device.empty(shape, np.uint16), device.empty(shape, np.float32)
    launch("most_probable", winners.size, probabilities, winners, highest, len(probabilities), winners.size)
    return winners, highest


def to_percent(probabilities: Array) -> Array:
    """uint8 per cent, rounded to the nearest."""
    percent = device_of(probabilities).empty(probabilities.shape, np.uint8)
    launch("to_percent", percent.size, probabilities, percent)
    return percent
