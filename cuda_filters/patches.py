"""The steps that depend on the size of patches. ``kernels/patches.h`` explains the method."""

from collections.abc import Callable, Sequence

import numpy as np

from cuda_filters.device import Array, Device
from cuda_filters.launch import device_of, launch
from cuda_filters.sources import enum
from cuda_filters.steps import Incidence, MinTransition, Spatial

BORDER = 2
SEEDS_SUFFICE = 5
MAX_FLOOD = 32
PHASES = range(len(enum("patches.h", "Phase")))


class PatchFinder:
    """Scratch frames in which to find the large patches of up to `planes` planes at a time."""

    def __init__(self, device: Device, planes: int, rows: int, cols: int) -> None:
        self.rows, self.cols = rows, cols
        # Borders above and below, and room for the last vector to overshoot.
        size = (planes * (rows + BORDER) + 2 * BORDER) * (cols + BORDER) + 2 * BORDER + 64
        if size >= 2**31:
            raise ValueError(f"a year of {rows} x {cols} pixels is too large for one call; filter it in tiles")
        # Frames that start at the same offset in a page would make loads wait for unrelated stores.
        step = -(-size // 4096) * 4096 + 1344
        # The first pixel goes on a multiple of four bytes, where a GPU loads and stores whole words.
        shift = -(BORDER * (cols + BORDER) + BORDER) % 4
        frames = device.zeros((shift + 2 * step + size,), np.uint8)[shift:]
        self.frame, self.large, self._grown = (frames[index * step :][:size] for index in range(3))
        self._links: list[Array] = []

    def find(self, planes: Array, step: Spatial | Incidence | MinTransition) -> None:
        """Put `planes` into `frame`, and their pixels in large patches into `large`."""
        cells = len(planes) * (self.rows + BORDER) * (self.cols + BORDER)
        diagonal = step.connectivity == 8
        launch("frame_planes", planes.size, planes, self.frame, self.rows, self.cols)
        launch("seed_patches", cells, self.frame, self.large, self.cols, step.min_pixels, diagonal)
        launch("grow_patches", cells, self.frame, self.large, self._grown, self.cols, diagonal)
        launch("grow_patches", cells, self.frame, self._grown, self.large, self.cols, diagonal)
        if step.min_pixels > SEEDS_SUFFICE:
            self._links = self._links or [device_of(planes).empty(self.frame.shape, np.int32) for _ in range(2)]
            for phase in PHASES:
                rule = self.cols, step.min_pixels, diagonal, phase
                launch("link_patches", cells, self.frame, self.large, *self._links, *rule)

    def replace_small(self, planes: Array, fallback: Array, out: Array) -> None:
        launch("replace_small", out.size, self.frame, self.large, planes, fallback, out, self.rows, self.cols)


def _by_years(cube: Array, step: Spatial | Incidence, finish: Callable[[PatchFinder, slice], None]) -> None:
    device = device_of(cube)
    years, rows, cols = cube.shape
    batch = max(1, device.batch_cells // ((rows + BORDER) * (cols + BORDER)))

    def work(begin: int, end: int) -> None:
        finder = PatchFinder(device, min(batch, end - begin), rows, cols)
        for first in range(begin, end, batch):
            part = slice(first, min(first + batch, end))
            finder.find(cube[part], step)
            finish(finder, part)

    device.share(years, work, batch)


def spatial(cube: Array, out: Array, step: Spatial) -> None:
    def finish(finder: PatchFinder, part: slice) -> None:
        launch("absorb_small", out[part].size, finder.frame, finder.large, out[part], finder.rows, finder.cols)

    _by_years(cube, step, finish)


def incidence(cube: Array, out: Array, step: Incidence) -> None:
    device = device_of(cube)
    years, rows, cols = cube.shape
    mode = device.empty((rows, cols), np.uint8)
    launch("restless_mode", mode.size, cube, mode, years, mode.size, step.max_changes)
    if step.min_pixels > MAX_FLOOD:
        _by_years(cube, step, lambda finder, part: finder.replace_small(cube[part], mode, out[part]))
        return
    flags = device.empty((rows, cols, -(-years // 8)), np.uint8)
    launch("flag_small_years", mode.size, cube, mode, flags, *cube.shape, step.min_pixels, step.connectivity == 8)
    if out is not cube:
        out[:] = cube
    launch("settle_flagged", mode.size, out, mode, flags, years, mode.size)


def min_transition(cube: Array, out: Array, step: MinTransition, keep_years: Sequence[int]) -> None:
    device = device_of(cube)
    table = np.zeros(256, np.uint8)
    table[list(step.vegetation)], table[list(step.anthropic)] = 1, 2
    groups = device.put(table)
    finder = PatchFinder(device, 1, *cube.shape[1:])
    marks = device.empty((1, *cube.shape[1:]), np.uint8)
    for year in range(len(cube)):
        # A kept year stands as it is, so the next is compared with what will be published.
        earlier = cube[year] if year == 0 or year in keep_years else out[year - 1]
        launch("mark_transitions", marks.size, earlier, cube[year], marks, groups)
        finder.find(marks, step)
        finder.replace_small(cube[year], earlier, out[year])
