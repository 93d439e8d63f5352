"""Where a mosaic's scenes lie on its grid, and how many of them a tile can meet."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.features.target_grid import distinct_grids, window_around
from lulcnet.geo.grid import Grid, expand_window
from lulcnet.sensors.resampling import pixel_size_in
from lulcnet.sensors.scene import Scene

FEW_SCENES, MOST_EMPTINESS = 16, 4
"""A window with more scenes than this is split if, on average, they cover less than a quarter of it."""
_WIDEST_TILE, _CELLS_ACROSS = 2048, 1024


class Footprints:
    """A box round each scene: left, top, right and bottom of the pixels that it may reach."""

    def __init__(self, scenes: Sequence[Scene], grid: Grid) -> None:
        self._scenes, self._grid = scenes, grid
        boxes = {key: _box(scene_grid, grid) for key, scene_grid in distinct_grids(scenes).items()}
        self._boxes = np.array([boxes[id(scene.grid)] for scene in scenes], np.int64).reshape(-1, 4)

    def near(self, window: Window) -> NDArray[np.intp]:
        """The positions of the scenes that may meet a window."""
        first, last = _corners(window)
        return np.flatnonzero((self._boxes[:, :2] < last).all(axis=1) & (self._boxes[:, 2:] > first).all(axis=1))

    def parts(self, window: Window) -> list[Window]:
        """The window, in parts that their scenes mostly fill. A scene costs as much as all of the part it is in."""
        first, last = _corners(window)
        boxes = self._boxes[self.near(window)]
        covered = (np.minimum(boxes[:, 2:], last) - np.maximum(boxes[:, :2], first)).prod(axis=1).sum()
        if len(boxes) <= FEW_SCENES or len(boxes) * window.width * window.height <= MOST_EMPTINESS * covered:
            return [window]
        left, top, width, height = window.flatten()
        if width > height:
            halves = Window(left, top, width // 2, height), Window(left + width // 2, top, width - width // 2, height)
        else:
            halves = Window(left, top, width, height // 2), Window(left, top + height // 2, width, height - height // 2)
        return [part for half in halves for part in self.parts(half)]

    @cached_property
    def depth(self) -> int:
        """The most scenes, for each pixel of a tile, that are in memory at once."""
        on_a_pixel = self._most_overlapping(self._boxes)
        in_a_tile = self._most_overlapping(self._boxes - (_WIDEST_TILE, _WIDEST_TILE, 0, 0))
        return min(in_a_tile, max(FEW_SCENES, MOST_EMPTINESS * on_a_pixel))

    def _most_overlapping(self, boxes: NDArray[np.int64]) -> int:
        """It is counted in coarse cells, and so may be too high."""
        size = np.array([self._grid.width, self._grid.height] * 2)
        cell = -(-size.max() // _CELLS_ACROSS)
        left, top, right, bottom = ((boxes - (0, 0, 1, 1)).clip(0, size - 1) // cell + (0, 0, 1, 1)).T
        changes = np.zeros((size[1] // cell + 2, size[0] // cell + 2), np.int32)
        for rows, cols, sign in ((top, left, 1), (top, right, -1), (bottom, left, -1), (bottom, right, 1)):
            np.add.at(changes, (rows, cols), sign)
        return int(changes.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32).max())

    @cached_property
    def fineness(self) -> float | None:
        """The most pixels of a band that fall into one of the grid; None if all bands are on the grid's lattice."""
        grids = {id(band.grid): band.grid for scene in self._scenes for band in scene.bands.values()}
        warped = {(id(grid.crs), grid.transform.a): grid for grid in grids.values() if self._grid.place(grid) is None}
        return max((float(np.prod(pixel_size_in(grid, self._grid))) for grid in warped.values()), default=None)


def _corners(window: Window) -> tuple[tuple[int, int], tuple[int, int]]:
    return (window.col_off, window.row_off), (window.col_off + window.width, window.row_off + window.height)


def _box(source: Grid, grid: Grid) -> tuple[int, int, int, int]:
    window = grid.place(source)
    if window is None:
        west, south, east, north = source.bounds(grid.crs)
        if not np.isfinite([west, south, east, north]).all():  # radar from beyond what the CRS can show
            return -1, -1, -1, -1
        if west > east:  # across the antimeridian
            west, east = -180, 180
        window = expand_window(window_around([(west, south, east, north)], grid), 2)
    return window.col_off, window.row_off, window.col_off + window.width, window.row_off + window.height
