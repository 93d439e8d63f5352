"""Reads a window of many scenes as one stack of observations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.scratch import scratch
from lulcnet.geo.grid import Grid
from lulcnet.sensors.band_files import SceneWindow
from lulcnet.sensors.bands import BANDS, THERMAL, Flag
from lulcnet.sensors.scene import Scene


@dataclass(frozen=True)
class Observations:
    """The scenes that have a clear pixel in the window, as `cuda_filters.composite` takes them."""

    numbers: NDArray[np.uint16]
    """The stored numbers. They are valid only until the next read, and may hold anything where a pixel is not clear."""
    clear: NDArray[np.uint8]
    gains: NDArray[np.float32]
    reached: NDArray[np.bool_]
    """The pixels that lie on any scene's raster."""
    tally: NDArray[np.int64]
    """A row for each scene given: the pixels it covers, has clear, and is used for."""


def read_observations(
    scenes: Sequence[Scene],
    grid: Grid,
    window: Window,
    drop: tuple[Flag, ...],
    counted: NDArray[np.bool_],
    with_temperature: bool = False,
) -> Observations:
    """Read `scenes`, which come by overpass and then by row. The tally is of the pixels `counted`."""
    shape, bands = (window.height, window.width), len(BANDS) + with_temperature
    # Memory costs nothing until it is written, so scenes that are all cloud are free.
    numbers = scratch((len(scenes), bands, *shape), np.uint16)
    clear = np.zeros((len(scenes), *shape), bool)
    gains = np.zeros((len(scenes), bands, 2), np.float32)
    tally, reached = np.zeros((len(scenes), 3), np.int64), np.zeros(shape, bool)
    overpasses: list[Any] = []
    for row, scene in zip(tally, scenes, strict=True):
        view, slot = SceneWindow(scene.bands, grid, window), len(overpasses)
        if view.placement("nir") is None:
            continue
        covered = view.covered_by(["nir"])
        reached |= covered
        usable, masks = view.covered_by(BANDS), scene.masks(view, drop)
        if masks:
            covered &= masks.imaged
            usable &= covered & masks.clear
        if usable.any():
            _read_reflectance(scene, view, numbers[slot], usable)
        row[:2] = np.count_nonzero((covered if masks else usable) & counted), np.count_nonzero(usable & counted)
        for earlier, overpass in enumerate(overpasses):
            if overpass == scene.name.overpass:
                usable &= ~clear[earlier]
        if not usable.any():
            continue
        row[2] = np.count_nonzero(usable & counted)
        clear[slot], gains[slot, : len(BANDS)] = usable, [scene.gains[band] for band in BANDS]
        if with_temperature:
            numbers[slot, -1], gains[slot, -1] = scene.read_temperature(view) if THERMAL in scene.bands else (0, 0)
        overpasses.append(scene.name.overpass)
    count = len(overpasses)
    return Observations(numbers[:count], clear[:count].view(np.uint8), gains[:count], reached, tally)


def _read_reflectance(scene: Scene, view: SceneWindow, planes: NDArray[np.uint16], usable: NDArray[np.bool_]) -> None:
    for plane, role in zip(planes, BANDS, strict=False):
        target, values = view.read_covered(role)
        # The extremes take a fraction of the time of a mask, and mostly show that none is needed.
        low, high = values.min(), values.max()
        for invalid in scene.bands[role].invalid:
            if low <= invalid <= high:
                usable[target] &= values != invalid
        if low < 0:
            values[values < 0] = 0  # reflectance is clipped there anyway
        plane[target] = values.view(np.uint16) if values.dtype == np.int16 else values
