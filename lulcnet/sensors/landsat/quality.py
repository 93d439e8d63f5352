"""What Landsat's quality bands say about a pixel."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.classes import recode
from lulcnet.sensors.bands import Flag


def _bit(bit: int) -> tuple[int, int]:
    return 1 << bit, 1 << bit


def _high(first_bit: int) -> tuple[int, int]:
    return 3 << first_bit, 3 << first_bit


def _code(code: int) -> tuple[int, int]:
    return 0xFFFF, code


LAYOUTS = {
    "qa_pixel": {
        "fill": _bit(0),
        "dilated_cloud": _bit(1),
        "cirrus": _bit(2),
        "cloud": _bit(3),
        "shadow": _bit(4),
        "snow": _bit(5),
    },
    "pixel_qa": {"fill": _bit(0), "shadow": _bit(3), "snow": _bit(4), "cloud": _bit(5), "cirrus": _high(8)},
    "bqa": {"fill": _bit(0), "cloud": _bit(4), "shadow": _high(7), "snow": _high(9), "cirrus": _high(11)},
    "early_bqa": {"fill": _bit(0), "snow": _high(10), "cirrus": _high(12), "cloud": _high(14)},
    "cfmask": {"fill": _code(255), "shadow": _code(2), "snow": _code(3), "cloud": _code(4)},
}
"""By the end of the file's name. A flag is set where ``value & mask == wanted``."""

BEFORE_COLLECTIONS = {"bqa": "early_bqa"}
"""Files that kept their name when Collection 1 changed their layout."""


FILL, FLAGGED, CLEAR = range(3)


@cache
def _table(layout: str, drop: tuple[Flag, ...]) -> NDArray[np.uint8]:
    values, table = np.arange(65_536), np.full(65_536, CLEAR, np.uint8)
    for flag in (*drop, "fill"):
        if flag in LAYOUTS[layout]:
            mask, wanted = LAYOUTS[layout][flag]
            table[values & mask == wanted] = FILL if flag == "fill" else FLAGGED
    return table


def classify_quality(quality: NDArray[Any], layout: str, drop: tuple[Flag, ...]) -> NDArray[np.uint8]:
    """Each pixel as `FILL`, `FLAGGED` with any of `drop`, or `CLEAR`."""
    words = quality if quality.dtype == np.uint8 else quality.astype(np.uint16, copy=False)
    return np.asarray(recode(words, _table(layout, drop)))
