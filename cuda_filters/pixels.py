"""Steps of reading scenes that run only on the host. ``binding/pixels.h`` has their bodies."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.cpu import CPU

DIFFERENCES, FLOAT_DIFFERENCES = 2, 3
"""TIFF's predictors."""
_functions: dict[tuple[str, str], Any] = {}


def _function(name: str) -> Any:
    if (CPU.build, name) not in _functions:
        _functions[CPU.build, name] = getattr(import_module(f"cuda_filters._{CPU.build}"), name)
    return _functions[CPU.build, name]


def undo_predictor(block: NDArray[Any], predictor: int) -> None:
    """Turn a TIFF block's differences back into its values, in place. Samples have 1, 2 or 4 bytes."""
    if predictor == FLOAT_DIFFERENCES:
        _function("undo_float_differences")(block.view(np.uint32))
    elif predictor == DIFFERENCES:
        _function(f"undo_differences_uint{8 * block.itemsize}")(block.view(f"u{block.itemsize}"))


def drop_invalid(
    numbers: NDArray[Any], usable: NDArray[np.bool_], invalid: Sequence[float], highest: int | None = None
) -> None:
    """Clear `usable`, in place, where a number is one of `invalid` or above `highest`."""
    is_compiled = numbers.dtype in (np.uint16, np.int16) and numbers.flags.c_contiguous and usable.flags.c_contiguous
    if not is_compiled:
        usable &= ~np.isin(numbers, invalid)
        if highest is not None:
            usable &= numbers <= highest
        return
    limits = np.iinfo(numbers.dtype)
    high = limits.max if highest is None else min(highest, limits.max)
    codes = [int(code) for code in invalid if limits.min <= code <= high and code == int(code)]
    if high < limits.max and not codes:
        codes = [limits.max]
    drop = _function(f"drop_invalid_{numbers.dtype}")
    for first in range(0, len(codes), 2):
        pair = codes[first : first + 2]
        drop(numbers, usable.view(np.uint8), limits.min, high, pair[0], pair[-1])


def average(
    values: NDArray[Any],
    valid: NDArray[np.bool_],
    rows: NDArray[np.float64],
    cols: NDArray[np.float64],
    size: tuple[float, float],
) -> NDArray[np.float32]:
    """The mean of the valid values in a box round each centre, weighted by area.

    Args:
        values: uint16, or float32 that is finite everywhere.
        valid: Where this is false under a centre, the mean is NaN.
        rows: The centres' positions, in pixels of `values`: (height, width) or, on parallel axes, (height, 1).
        cols: Likewise (height, width), or (1, width).
        size: The boxes' height and width, in pixels of `values`.
    """
    out = np.empty((rows.shape[0], cols.shape[1]), np.float32)
    arrays = map(np.ascontiguousarray, (values, valid.view(np.uint8), rows, cols))
    _function(f"average_{values.dtype}")(*arrays, size[0] / 2, size[1] / 2, out)
    return out


def average_pairs(
    values: NDArray[np.uint16], valid: NDArray[np.bool_], out: NDArray[np.uint16], usable: NDArray[np.bool_]
) -> None:
    """`average` for boxes of exactly 2 × 2 pixels, rounded into `out`. `usable` is cleared where it would give NaN."""
    _function("average_pairs")(values, valid.view(np.uint8), out, usable.view(np.uint8))
