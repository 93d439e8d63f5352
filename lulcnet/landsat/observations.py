"""Reads a window of many scenes as one stack of observations."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.scratch import scratch
from lulcnet.landsat.calibration import Thermal
from lulcnet.landsat.products import BANDS, THERMAL, Gain
from lulcnet.landsat.quality import CLEAR, FILL, Flag, grade
from lulcnet.landsat.scenes import QUALITY, Scene
from lulcnet.raster.grid import Grid
from lulcnet.raster.reading import Placement, locate

BRIGHTNESS: Gain = (0.004, 125)
"""Level 1's temperatures are not linear in its numbers, so they are stored anew in these steps."""


@dataclass(frozen=True)
class Observations:
    """The scenes that have a clear pixel in the window, as `cuda_filters.composite` takes them."""

    numbers: NDArray[np.uint16]
    """Good until the next reading, and of any value where not clear."""
    clear: NDArray[np.uint8]
    gains: NDArray[np.float32]
    reached: NDArray[np.bool_]
    """The pixels that lie on any scene's raster."""
    tally: NDArray[np.int64]
    """A row for each scene given: the pixels it covers, has clear, and is used for."""


class SceneWindow:
    """A scene's bands in one window of a grid. They need not all be on one grid themselves."""

    def __init__(self, scene: Scene, grid: Grid, window: Window) -> None:
        self._scene, self._grid, self._window = scene, grid, window
        self.shape = window.height, window.width
        self._placements: dict[int, Placement | None] = {}

    def placement(self, role: str) -> Placement | None:
        own = self._scene.bands[role].grid
        if id(own) not in self._placements:
            self._placements[id(own)] = locate(own, self._grid, self._window)
        return self._placements[id(own)]

    def part(self, role: str) -> tuple[Any, NDArray[Any]]:
        """An index of the pixels that the file reaches, and their stored numbers."""
        if (placement := self.placement(role)) is None:
            return np.s_[:0, :0], np.zeros((0, 0), np.uint16)
        values = self._scene.bands[role].read(placement)
        if values.size == self.shape[0] * self.shape[1]:
            return np.s_[:, :], values.reshape(self.shape)
        return placement.target, values

    def read(self, role: str) -> NDArray[Any]:
        """The stored numbers, with 0 beyond the file."""
        target, values = self.part(role)
        if values.shape == self.shape:
            return values
        out = np.zeros(self.shape, values.dtype)
        out[target] = values
        return out

    def reach(self, roles: Iterable[str]) -> NDArray[np.bool_]:
        """The pixels that all these files reach."""
        out = np.ones(self.shape, bool)
        for placement in {id(own): own for own in map(self.placement, roles)}.values():
            inside = np.zeros(self.shape, bool)
            if placement:
                inside[placement.target] = True
            out &= inside
        return out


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
        view, slot = SceneWindow(scene, grid, window), len(overpasses)
        if view.placement("nir") is None:
            continue
        covered = view.reach(["nir"])
        reached |= covered
        usable = view.reach(BANDS)
        if scene.quality:
            grades = grade(view.read(QUALITY), scene.quality, drop)
            covered &= view.reach([QUALITY]) & (grades != FILL)
            usable &= covered & (grades == CLEAR)
        if usable.any():
            _read_reflectance(scene, view, numbers[slot], usable)
        row[:2] = np.count_nonzero((covered if scene.quality else usable) & counted), np.count_nonzero(usable & counted)
        for earlier, overpass in enumerate(overpasses):
            if overpass == scene.name.overpass:
                usable &= ~clear[earlier]
        if not usable.any():
            continue
        row[2] = np.count_nonzero(usable & counted)
        clear[slot], gains[slot, : len(BANDS)] = usable, scene.gains
        if with_temperature:
            numbers[slot, -1], gains[slot, -1] = _read_temperature(scene, view)
        overpasses.append(scene.name.overpass)
    count = len(overpasses)
    return Observations(numbers[:count], clear[:count].view(np.uint8), gains[:count], reached, tally)


def _read_reflectance(scene: Scene, view: SceneWindow, planes: NDArray[np.uint16], usable: NDArray[np.bool_]) -> None:
    for plane, role in zip(planes, BANDS, strict=False):
        target, values = view.part(role)
        # The extremes take a fraction of the time of a mask, and mostly show that none is needed.
        low, high = values.min(), values.max()
        for invalid in scene.bands[role].invalid:
            if low <= invalid <= high:
                usable[target] &= values != invalid
        if low < 0:
            values[values < 0] = 0  # reflectance is clipped there anyway
        plane[target] = values.view(np.uint16) if values.dtype == np.int16 else values


def _read_temperature(scene: Scene, view: SceneWindow) -> tuple[NDArray[Any] | int, Gain]:
    if (thermal := scene.thermal) is None:
        return 0, (0, 0)
    values = view.read(THERMAL)
    for invalid in scene.bands[THERMAL].invalid:
        if invalid:
            values[values == invalid] = 0
    if thermal.planck is None:
        return values, thermal.gain
    return _brightness_table(thermal).take(values, mode="clip"), BRIGHTNESS


@lru_cache(maxsize=32)
def _brightness_table(thermal: Thermal) -> NDArray[np.uint16]:
    steps = np.rint((thermal.kelvin(np.arange(65_536)) - BRIGHTNESS[1]) / BRIGHTNESS[0]).clip(1, 65_535)
    table: NDArray[np.uint16] = np.nan_to_num(steps).astype(np.uint16)
    return table
