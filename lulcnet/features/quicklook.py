"""A small picture of a raster that has been written."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.output import atomic
from lulcnet.features.bands import BANDS
from lulcnet.raster.files import opened
from lulcnet.raster.imagery import CLEAR_COUNT
from lulcnet.raster.pictures import imagery_rgba, picture_bands

LONGEST_SIDE = 1536


def read_shrunk(path: Path, bands: Sequence[int]) -> NDArray[Any]:
    """Every so many pixels, so that the longer side has at most `LONGEST_SIDE`."""
    with opened(path) as dataset:
        stride = -(-max(dataset.shape) // LONGEST_SIDE)
        shape = len(bands), *(-(-side // stride) for side in dataset.shape)
        values: NDArray[Any] = dataset.read(list(bands), out_shape=shape)
    return values


def save_png(folder: Path, name: str, rgba: NDArray[np.uint8]) -> None:
    from PIL import Image

    with atomic(folder, name) as draft:
        Image.fromarray(rgba).save(draft, "PNG", compress_level=1)


def quicklook_name(year: int) -> str:
    return f"quicklooks/{year}.png"


def write_quicklook(folder: Path, names: Sequence[str], year: int) -> None:
    """Of a year's mosaic, whose bands have these names."""
    shown = picture_bands([name for name in names if name != CLEAR_COUNT] or names)
    path = tiled if (tiled := folder / f"{year}.vrt").exists() else folder / f"{year}.tif"
    stored = read_shrunk(path, [names.index(name) + 1 for name in shown])
    values = np.stack([BANDS[name].physical(plane) for name, plane in zip(shown, stored, strict=True)])
    save_png(folder, quicklook_name(year), imagery_rgba(values, shown))
