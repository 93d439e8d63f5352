"""A small picture of a year's mosaic."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lulcnet.io.band import Band
from lulcnet.outputs.quicklooks import read_downsampled
from lulcnet.series.imagery import CLEAR_COUNT
from lulcnet.series.rgba import imagery_rgba, picture_bands


def quicklook_name(year: int) -> str:
    return f"quicklooks/{year}.png"


def quicklook(bands: Sequence[Band], year: int, folder: Path) -> NDArray[np.uint8]:
    """Draw a small picture of a year's mosaic, which has these bands."""
    names = [band.name for band in bands]
    shown = picture_bands([name for name in names if name != CLEAR_COUNT] or names)
    tiled = folder / f"{year}.vrt"
    path = tiled if tiled.exists() else folder / f"{year}.tif"
    stored = read_downsampled(path, [names.index(name) + 1 for name in shown])
    values = np.stack([bands[names.index(name)].physical(plane) for name, plane in zip(shown, stored, strict=True)])
    return imagery_rgba(values, shown)
