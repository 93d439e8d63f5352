"""Reads a window of many scenes as one stack of observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.landsat.products import BANDS
from lulcnet.landsat.quality import Flag, is_clear
from lulcnet.landsat.scenes import Scene
from lulcnet.raster.files import inspect
from lulcnet.raster.grid import Grid
from lulcnet.raster.reading import locate


@dataclass(frozen=True)
class Observations:
    """The scenes that have a clear pixel in the window, as `cuda_filters.composite` takes them."""

    numbers: NDArray[np.uint16]
    clear: NDArray[np.uint8]
    gains: NDArray[np.float32]
    tally: NDArray[np.int64]
    """A row for each scene given: its position, then the pixels it covers, has clear, and is used for."""


def scene_grid(scene: Scene) -> Grid:
    file = inspect(scene.band_files[0])
    if file.grid.crs is None:
        raise InputError(f"{file.path} has no CRS. Download the scene again.")
    return file.grid


def read_observations(
    scenes: Sequence[tuple[Scene, Grid]],
    grid: Grid,
    window: Window,
    drop: tuple[Flag, ...],
    counted: tuple[slice, slice],
) -> Observations:
    """Read `scenes`, which come by overpass and then by row. The tally is of the part `counted`."""
    shape = window.height, window.width
    # Zeros cost no memory until they are written, so scenes that miss the window are free.
    numbers = np.zeros((len(scenes), len(BANDS), *shape), np.uint16)
    clear = np.zeros((len(scenes), *shape), bool)
    gains = np.zeros((len(scenes), len(BANDS), 2), np.float32)
    tally = np.zeros((len(scenes), 4), np.int64)
    tally[:, 0] = range(len(scenes))
    overpasses: list[Any] = []
    for row, (scene, own_grid) in zip(tally, scenes, strict=True):
        if (placement := locate(own_grid, grid, window)) is None:
            continue
        slot = len(overpasses)
        covered, mask = np.zeros(shape, bool), clear[slot]
        if scene.quality:
            (quality,) = placement.read(scene.files[scene.quality])
            covered[placement.target] = is_clear(quality, scene.quality, ())
            usable = is_clear(quality, scene.quality, drop)
        else:
            covered[placement.target] = True
            usable = covered[placement.target].copy()
        row[1] = np.count_nonzero(covered[counted])
        if not usable.any():
            continue
        for plane, file in zip(numbers[slot], scene.band_files, strict=True):
            (values,) = placement.read(file)
            for invalid in scene.product.invalid:
                usable &= values != invalid
            # Reflectance is clipped at 0 anyway.
            plane[placement.target] = values if values.dtype.kind == "u" else np.maximum(values, 0)
        mask[placement.target] = usable
        row[2] = np.count_nonzero(mask[counted])
        for earlier, overpass in enumerate(overpasses):
            if overpass == scene.overpass:
                mask &= ~clear[earlier]
        row[3] = np.count_nonzero(mask[counted])
        gains[slot] = scene.product.scale, scene.product.offset
        overpasses.append(scene.overpass)
    count = len(overpasses)
    return Observations(numbers[:count], clear[:count].view(np.uint8), gains[:count], tally)
