"""A band's values on the mosaic's grid, as the composite kernel takes them. Finer pixels are averaged."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.pixels import drop_invalid
from lulcnet.execution.scratch import scratch
from lulcnet.geo.grid import expand_window, window_slices
from lulcnet.sensors.band_files import BandFile, SceneWindow
from lulcnet.sensors.bands import QUALITY, Flag
from lulcnet.sensors.resampling import Resampling
from lulcnet.sensors.scene import QualityMasks, Scene

_CLEAR, _FLAGGED = 1, 10_000
"""Codes whose mean is `_CLEAR` only if all the pixels are clear."""
_LEAST_POWER, _MOST_POWER = 1e-20, 1e20


def _averaging(scene: Scene, view: SceneWindow, band: str) -> Resampling | None:
    resampling = view.resampling(band)
    return resampling if resampling and resampling.is_finer and scene.averages_finer_pixels else None


def _drop_invalid(file: BandFile, numbers: NDArray[Any], usable: NDArray[np.bool_]) -> None:
    """Also raises negative numbers to 0, where reflectance is clipped anyway."""
    drop_invalid(numbers, usable, file.invalid, file.highest)
    if numbers.dtype.kind == "i":
        np.maximum(numbers, 0, out=numbers)


def read_reflectance(
    scene: Scene, view: SceneWindow, band: str, out: NDArray[np.uint16], usable: NDArray[np.bool_]
) -> None:
    """Put the stored numbers into `out`, and clear `usable` where they are missing."""
    file, averaging = scene.bands[band], _averaging(scene, view, band)
    if averaging:
        shape = averaging.source.height, averaging.source.width
        numbers = view.read_source(band, scratch(shape, file.stored.dtype, "finer band"))
        valid = np.ones(shape, bool)
        _drop_invalid(file, numbers, valid)
        averaging.average_into(numbers.astype(np.uint16, copy=False), valid, out, usable)
    elif np.dtype(file.stored.dtype).itemsize == out.itemsize:
        _drop_invalid(file, view.read(band, out.view(file.stored.dtype)), usable)
    else:
        numbers = view.read(band)
        _drop_invalid(file, numbers, usable)
        out[...] = numbers


def read_extra_reflectance(scene: Scene, view: SceneWindow, band: str, out: NDArray[np.uint16]) -> None:
    """The stored numbers of a band whose gaps drop no observation. They are 0 exactly where it is missing."""
    present = view.covered_by([band])
    read_reflectance(scene, view, band, out, present)
    np.maximum(out, 1, out=out)
    out *= present


def read_power(scene: Scene, view: SceneWindow, band: str) -> NDArray[np.float32]:
    """Radar's backscatter as power, before the gain. It is not above 0 where it is missing."""
    averaging = _averaging(scene, view, band)
    if averaging:
        power = _to_power(scene.bands[band], view.read_source(band))
        return averaging.average(power, power > 0)
    return _to_power(scene.bands[band], view.read(band)) * view.covered_by([band])


@np.errstate(all="ignore")
def _to_power(file: BandFile, numbers: NDArray[Any]) -> NDArray[np.float32]:
    valid = np.ones(numbers.shape, bool)
    drop_invalid(numbers, valid, file.invalid, file.highest)
    if file.backscatter == "decibel":
        numbers = 10 ** (numbers.astype(np.float64) / 10)
    power = numbers.astype(np.float32, copy=False)
    if file.backscatter == "amplitude":
        power = power * np.abs(power)
    return np.where(valid & (power > _LEAST_POWER) & (power < _MOST_POWER), power, np.float32(0))


class MaskRead:
    """A read of a scene's quality band that has begun. A pixel is clear only if all its finer pixels are."""

    def __init__(self, scene: Scene, view: SceneWindow) -> None:
        self._scene, self._view = scene, view
        self._resampling, self._is_averaged = None, False
        if QUALITY not in scene.bands:
            return
        self._is_averaged = _averaging(scene, view, QUALITY) is not None
        if self._is_averaged or scene.mask_halo:
            self._resampling = view.resampling(QUALITY)
        if self._resampling:
            window = expand_window(self._resampling.source, scene.mask_halo)
            self._view = SceneWindow(scene.bands, scene.bands[QUALITY].grid, window, view.shared_blocks)
        self._view.start(QUALITY)

    def finish(self, drop: tuple[Flag, ...]) -> QualityMasks | None:
        masks = self._scene.masks(self._view, drop)
        if masks is None or self._resampling is None:
            return masks
        inner = window_slices(self._resampling.source, self._view.window)
        imaged, clear = masks.imaged[inner], masks.clear[inner]
        if not self._is_averaged:
            return QualityMasks(self._resampling.pick(imaged), self._resampling.pick(clear))
        means = self._resampling.average(np.where(clear, np.uint16(_CLEAR), np.uint16(_FLAGGED)), imaged)
        return QualityMasks(~np.isnan(means), means < _CLEAR * 1.001)
