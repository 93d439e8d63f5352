"""Imagery and class maps as RGB arrays, for people to look at."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.legends.legend import Legend

FALSE_COLOUR = ("swir1_median", "nir_median", "red_median")
"""Vegetation is green, bare ground pink and water dark."""
FALSE_COLOUR_RANGE = ((0.0, 0.4), (0.0, 0.5), (0.0, 0.25))
"""Fixed, so that years and places can be compared."""


def picture_bands(names: Sequence[str]) -> list[str]:
    """Three of these bands to show as red, green and blue."""
    for wanted in (FALSE_COLOUR, ("swir1", "nir", "red"), ("red", "green", "blue")):
        if set(wanted) <= set(names):
            return list(wanted)
    return [names[index % len(names)] for index in range(3)]


def imagery_rgba(values: NDArray[np.floating[Any]], names: Sequence[str]) -> NDArray[np.uint8]:
    """(rows, cols, 4) from the physical values (3, rows, cols) of `picture_bands`; clear where missing."""
    present = np.isfinite(values).all(axis=0)
    if tuple(names) == FALSE_COLOUR or not present.any():
        low, high = np.array(FALSE_COLOUR_RANGE).T
    else:
        low, high = np.percentile(values[:, present], (2, 98), axis=1)
    out = np.empty((*present.shape, 4), np.uint8)
    for index, (plane, least, most) in enumerate(zip(values, low.tolist(), high.tolist(), strict=True)):
        shares = np.fmin(np.fmax((plane - least) / max(most - least, 1e-12), 0), 1)
        out[..., index] = np.rint(255 * shares**0.8)
    out[..., 3] = present * np.uint8(255)
    return out


def classes_rgba(codes: NDArray[np.integer[Any]], legend: Legend, gaps: Sequence[int]) -> NDArray[np.uint8]:
    """(rows, cols, 4) in the legend's colours; clear at `gaps`."""
    least = int(codes.min(initial=0))  # a gap may be negative
    index = codes.astype(np.intp) - least
    counts = np.bincount(index.ravel(), minlength=1)
    colours = np.zeros((len(counts), 4), np.uint8)
    for code in set((np.flatnonzero(counts) + least).tolist()) - set(gaps):
        colours[code - least] = _opaque(legend.colour_of(code))
    return colours.take(index, axis=0)


def palette_rgba(
    indices: NDArray[np.integer[Any]], colours: Sequence[str], shown: NDArray[np.bool_]
) -> NDArray[np.uint8]:
    """(rows, cols, 4) from indices into ``#rrggbb`` colours; clear where not `shown`."""
    table = np.array([*map(_opaque, colours), [0, 0, 0, 0]], np.uint8)
    return table.take(np.where(shown, indices, len(colours)), axis=0)


def _opaque(colour: str) -> list[int]:
    return [*bytes.fromhex(colour[1:]), 255]
