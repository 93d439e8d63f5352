"""Reads a window of many scenes as one stack of observations."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.composite import SATURATED
from lulcnet.execution.scratch import scratch
from lulcnet.geo.grid import Grid
from lulcnet.io.range_requests import IN_FLIGHT, map_concurrently
from lulcnet.sensors.band_files import BandFile, SceneWindow, naming_broken_file
from lulcnet.sensors.band_values import MaskRead, read_extra_reflectance, read_power, read_reflectance
from lulcnet.sensors.bands import BANDS, POLARISATIONS, SATURATION, THERMAL, Flag
from lulcnet.sensors.block_reading import SharedBlocks, WantedPixels
from lulcnet.sensors.resampling import Resamplings
from lulcnet.sensors.scene import Scene

SCENES_AHEAD = 6
"""For how many remote scenes the bytes are on their way while one is decoded."""


@dataclass(frozen=True, kw_only=True)
class ObservationRequest:
    """What to read of each scene."""

    grid: Grid
    window: Window
    bands: tuple[str, ...]
    """Polarisations, or else the six `BANDS` and then any others."""
    drop: tuple[Flag, ...]
    counted: NDArray[np.bool_]
    """The pixels that the tally counts."""
    wanted: NDArray[np.bool_] | None = None
    """If given, all other pixels are left unread, and have no observation."""
    marks_saturation: bool = False
    shared_blocks: SharedBlocks | None = None
    shared_size: float = 1
    """The memory that `shared_blocks` may take, as a multiple of the observations'."""

    @property
    def is_radar(self) -> bool:
        return self.bands[0] in POLARISATIONS

    @cached_property
    def halo_rows(self) -> int:
        """How many of the window's last rows have no counted pixel."""
        return int(self.counted[::-1].any(axis=1).argmax())


@dataclass(frozen=True)
class Observations:
    """The scenes that have a clear pixel in the window, as `cuda_filters.composite` takes them."""

    scenes: list[Scene]
    numbers: NDArray[Any]
    """They are valid only until the next read, and may hold anything where a pixel is not clear."""
    clear: NDArray[np.uint8]
    gains: NDArray[np.float32]
    reached: NDArray[np.bool_]
    """The pixels that lie on any scene's raster."""
    tally: NDArray[np.int64]
    """A row for each scene given: the pixels it covers, has clear, and is used for."""


@dataclass(frozen=True)
class _MaskedScene:
    """A scene whose mask is known, and whose bands have been asked for."""

    position: int
    view: SceneWindow
    usable: NDArray[np.bool_]
    imaged: int | None
    """The counted pixels that are not fill; None if only the bands can tell."""


def read_observations(scenes: Sequence[Scene], request: ObservationRequest) -> Observations:
    """Read `scenes`, which come by overpass and then by row."""
    shape = request.window.height, request.window.width
    # Memory costs nothing until it is written, so scenes that are all cloud are free.
    numbers = scratch((len(scenes), len(request.bands), *shape), np.float32 if request.is_radar else np.uint16)
    clear = scratch((len(scenes), *shape), np.uint8, "clear")
    gains = np.zeros((len(scenes), len(request.bands), 2), np.float32)
    tally, reached = np.zeros((len(scenes), 3), np.int64), np.zeros(shape, bool)
    used: list[Scene] = []
    slots_by_overpass: dict[Any, list[int]] = {}
    shared = request.shared_blocks
    with shared.reading(int(numbers.nbytes * request.shared_size)) if shared else nullcontext():
        for masked in _masked_scenes(scenes, request, reached):
            scene, usable, slot = scenes[masked.position], masked.usable, len(used)
            if usable.any():
                _read_bands(scene, masked, request, numbers[slot], gains[slot])
            clear_pixels = used_pixels = np.count_nonzero(usable & request.counted)
            earlier_slots = slots_by_overpass.setdefault(scene.name.overpass, [])
            for earlier in earlier_slots:
                usable &= clear[earlier] == 0
            if earlier_slots:
                used_pixels = np.count_nonzero(usable & request.counted)
            tally[masked.position] = clear_pixels if masked.imaged is None else masked.imaged, clear_pixels, used_pixels
            if usable.any():
                clear[slot] = usable.view(np.uint8)
                if request.marks_saturation and SATURATION in scene.bands:
                    clear[slot][usable & (masked.view.read(SATURATION) != 0)] = SATURATED
                earlier_slots.append(slot)
                used.append(scene)
    count = len(used)
    return Observations(used, numbers[:count], clear[:count], gains[:count], reached, tally)


def _masked_scenes(
    scenes: Sequence[Scene], request: ObservationRequest, reached: NDArray[np.bool_]
) -> Iterator[_MaskedScene]:
    """The scenes that meet the window, in order. For remote ones, it works ahead of its caller."""
    remote = [band for scene in scenes for band in scene.bands.values() if band.file.is_remote]
    map_concurrently(_load_layout, [band for band in remote if not band.stored.kept_layout], IN_FLIGHT)
    masks = _begun_masks(scenes, request)
    waiting: deque[_MaskedScene] = deque()
    for position, view, mask in _draining(deque(masks)) if remote else masks:
        waiting.append(_apply_mask(scenes[position], position, view, mask, request, reached))
        if len(waiting) > (SCENES_AHEAD if remote else 0):
            yield waiting.popleft()
    yield from _draining(waiting)


def _draining(items: deque[Any]) -> Iterator[Any]:
    """Each item is freed once its turn is over."""
    while items:
        yield items.popleft()


def _load_layout(band: BandFile) -> None:
    with naming_broken_file(band.file):
        _ = band.stored.layout


def _begun_masks(scenes: Sequence[Scene], request: ObservationRequest) -> Iterator[tuple[int, SceneWindow, MaskRead]]:
    resamplings = Resamplings()
    for position, scene in enumerate(scenes):
        resamplings.forget_large()
        if resamplings.of(scene.grid, request.grid, request.window) is not None:
            view = SceneWindow(scene.bands, request.grid, request.window, request.shared_blocks, resamplings)
            yield position, view, MaskRead(scene, view)


def _apply_mask(
    scene: Scene,
    position: int,
    view: SceneWindow,
    mask: MaskRead,
    request: ObservationRequest,
    reached: NDArray[np.bool_],
) -> _MaskedScene:
    view.resamplings.forget_large()
    covered = np.ones(view.shape, bool)
    footprint = view.resamplings.of(scene.grid, view.grid, view.window)
    assert footprint is not None
    footprint.keep_covered(covered)
    reached |= covered
    usable, masks = view.covered_by(band for band in BANDS if band in scene.bands), mask.finish(request.drop)
    if masks:
        covered &= masks.imaged
        usable &= masks.clear
    usable &= covered
    if request.wanted is not None:
        usable &= request.wanted
    if usable.any():
        wanted = WantedPixels(usable, request.halo_rows)
        for band in (*request.bands, *([SATURATION] if request.marks_saturation else [])):
            if band in scene.bands:
                view.start(band, wanted)
    imaged = int(np.count_nonzero(covered & request.counted)) if masks else None
    return _MaskedScene(position, view, usable, imaged)


def _read_bands(
    scene: Scene, masked: _MaskedScene, request: ObservationRequest, planes: NDArray[Any], gains: NDArray[np.float32]
) -> None:
    """Fill a scene's planes and gains, and drop the pixels that its bands show to be missing."""
    view, usable = masked.view, masked.usable
    for index, (band, plane) in enumerate(zip(request.bands, planes, strict=True)):
        gains[index] = scene.gains.get(band, (0, 0))
        if band not in scene.bands:
            if band not in BANDS:  # one of the six is absent only if no feature uses it
                plane[...] = 0
        elif request.is_radar:
            plane[...] = read_power(scene, view, band)
        elif band in BANDS:
            read_reflectance(scene, view, band, plane, usable)
        elif band == THERMAL:
            plane[...], gains[index] = scene.read_temperature(view)
        else:
            read_extra_reflectance(scene, view, band, plane)
    if request.is_radar:
        usable &= (planes > 0).any(axis=0)
