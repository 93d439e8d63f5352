"""How the pixels of a band fill a window of another grid: as they are, by nearest neighbour, or averaged."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.crs import CRS
from rasterio.windows import Window

from cuda_filters.pixels import average, average_pairs
from lulcnet.geo.grid import Grid, may_overlap, overlap, relative_window, window_slices

FINER = 0.9
"""Pixels with less than this share of the grid's pixel area count as finer."""
_ON_EDGE = 1e-7
"""A centre on an edge goes to the later pixel, whichever way rounding leans."""
_FALSE_NORTHING = 10_000_000
_Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Resampling:
    """For a source on the grid's own lattice."""

    shape: tuple[int, int]
    source: Window
    """The window of the source to read."""
    target: tuple[slice, slice]
    """The part of the window that the source fills."""
    size: tuple[float, float] = (1, 1)
    """The height and width of the grid's pixels, in the source's."""

    @property
    def is_aligned(self) -> bool:
        return True

    @property
    def is_finer(self) -> bool:
        return self.size[0] * self.size[1] * FINER > 1

    def keep_covered(self, mask: NDArray[np.bool_]) -> None:
        """Clear a mask of the window, in place, beyond the source."""
        rows, cols = self.target
        mask[: rows.start] = mask[rows.stop :] = mask[:, : cols.start] = mask[:, cols.stop :] = False

    def uses(self, wanted: NDArray[np.bool_], rows: slice, cols: slice) -> bool:
        """Whether any wanted pixel may take its value from this part of the source window."""
        return bool(wanted[self.target][rows, cols].any())

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        """The source window's values by nearest neighbour, with 0 beyond the source."""
        out = np.zeros(self.shape, values.dtype)
        out[self.target] = values
        return out

    def average(self, values: NDArray[Any], valid: NDArray[np.bool_]) -> NDArray[np.float32]:
        """The mean of the valid values, weighted by area. NaN where the pixel under the centre is not valid."""
        return np.where(self.pick(valid), self.pick(values), np.nan).astype(np.float32)

    def average_into(
        self, values: NDArray[np.uint16], valid: NDArray[np.bool_], out: NDArray[np.uint16], usable: NDArray[np.bool_]
    ) -> None:
        """Round the `average` into `out`, and clear `usable` where there is none."""
        means = self.average(values, valid)
        usable &= ~np.isnan(means)
        np.rint(np.fmax(means, 0, out=means), out=out, casting="unsafe")


@dataclass(frozen=True, eq=False, kw_only=True)
class Warp(Resampling):
    """For a source on another lattice. Each centre is transformed exactly, so that no value depends on the window."""

    rows: _Floats
    """The centres' rows in the source window: for each pixel or, if the axes are parallel, as one column."""
    cols: _Floats

    @property
    def is_aligned(self) -> bool:
        return False

    @property
    def _is_parallel(self) -> bool:
        return bool(self.rows.shape[1] == self.cols.shape[0] == 1)

    @cached_property
    def _covered(self) -> NDArray[np.bool_]:
        return _is_inside(self.rows, self.source.height) & _is_inside(self.cols, self.source.width)

    @cached_property
    def _nearest(self) -> tuple[NDArray[np.intp], ...]:
        rows, cols = (
            np.where(_is_inside(centres, length), centres + _ON_EDGE, 0).astype(np.intp)
            for centres, length in ((self.rows, self.source.height), (self.cols, self.source.width))
        )
        return (rows.ravel(), cols.ravel()) if self._is_parallel else (rows * self.source.width + cols,)

    def keep_covered(self, mask: NDArray[np.bool_]) -> None:
        mask &= self._covered

    def uses(self, wanted: NDArray[np.bool_], rows: slice, cols: slice) -> bool:
        if not self._is_parallel:
            return True
        near = [
            np.flatnonzero((centres > part.start - size / 2 - 1) & (centres < part.stop + size / 2 + 1))
            for centres, part, size in zip((self.rows, self.cols), (rows, cols), self.size, strict=True)
        ]
        return all(map(len, near)) and bool(wanted[near[0][0] : near[0][-1] + 1, near[1][0] : near[1][-1] + 1].any())

    def pick(self, values: NDArray[Any]) -> NDArray[Any]:
        first, *others = self._nearest
        picked: NDArray[Any] = values.take(first, axis=0).take(others[0], axis=1) if others else values.take(first)
        if not self._covered.all():
            picked[~self._covered] = 0
        return picked

    def average(self, values: NDArray[Any], valid: NDArray[np.bool_]) -> NDArray[np.float32]:
        return average(values, valid, self.rows, self.cols, self.size)

    def average_into(
        self, values: NDArray[np.uint16], valid: NDArray[np.bool_], out: NDArray[np.uint16], usable: NDArray[np.bool_]
    ) -> None:
        if self._is_parallel and self.size == (2, 2):  # as for Sentinel-2's bands of 10 m on its grid of 20 m
            rows, cols = _paired(self.rows.ravel(), self.source.height), _paired(self.cols.ravel(), self.source.width)
            if rows and cols:
                self.keep_covered(usable)
                average_pairs(values, valid, out[rows, cols], usable[rows, cols])
                return
        super().average_into(values, valid, out, usable)


def _paired(centres: _Floats, length: int) -> slice | None:
    """The centres that lie on the source, if each lies between two pixels of its own, in their order."""
    (inside,) = np.nonzero(_is_inside(centres, length))
    if 2 * len(inside) != length or np.abs(centres[inside] - np.arange(1, length, 2)).max() > _ON_EDGE / 10:
        return None
    return slice(inside[0], inside[-1] + 1)


def _is_inside(centres: _Floats, length: int) -> NDArray[np.bool_]:
    return (centres + _ON_EDGE >= 0) & (centres + _ON_EDGE < length)


class Resamplings:
    """Those of one window of one grid. The centres are transformed once for each CRS."""

    def __init__(self) -> None:
        self._by_source: dict[int, tuple[Grid, Resampling | None]] = {}
        self._centres: dict[int, tuple[_Floats, _Floats]] = {}

    def of(self, source: Grid, grid: Grid, window: Window) -> Resampling | None:
        """None if the source does not meet the window."""
        if id(source) not in self._by_source:
            self._by_source[id(source)] = source, self._find(source, grid, window)
        return self._by_source[id(source)][1]

    def forget_large(self) -> None:
        """Free what takes memory for each pixel, but for the last two: the next scene is often on their grids."""
        large = [key for key, (_, found) in self._by_source.items() if isinstance(found, Warp)]
        for key in large[:-2]:
            del self._by_source[key]

    def _find(self, source: Grid, grid: Grid, window: Window) -> Resampling | None:
        shape, place = (window.height, window.width), grid.place(source)
        if place is not None:
            shared = overlap(place, window)
            if shared is None:
                return None
            return Resampling(shape, relative_window(shared, place), window_slices(shared, window))
        if not may_overlap(source, grid.crop(window), slack=0.02):
            return None
        if id(source.crs) not in self._centres:
            self._centres[id(source.crs)] = _centres(grid, window, source.crs)
        with np.errstate(invalid="ignore"):
            cols, rows = _apply(~source.transform, *self._centres[id(source.crs)])
        in_rows, in_cols = _is_inside(rows, source.height), _is_inside(cols, source.width)
        if rows.shape == cols.shape:
            in_rows = in_cols = in_rows & in_cols
        if not (in_rows.any() and in_cols.any()):
            return None
        size = pixel_size_in(source, grid)
        top, bottom = _span(rows[in_rows], size[0], source.height)
        left, right = _span(cols[in_cols], size[1], source.width)
        needed, everything = Window(left, top, right - left, bottom - top), (slice(0, shape[0]), slice(0, shape[1]))
        return Warp(shape, needed, everything, size, rows=rows - top, cols=cols - left)


def _span(centres: _Floats, size: float, length: int) -> tuple[int, int]:
    """The source pixels that boxes of this size round the centres cover."""
    return max(math.floor(centres.min() - size / 2), 0), min(math.ceil(centres.max() + size / 2), length)


def _apply(transform: Any, x: _Floats, y: _Floats) -> tuple[_Floats, _Floats]:
    """A row of x and a column of y stay so, unless the transform turns the axes."""
    if transform.b == transform.d == 0:
        return x * transform.a + transform.c, y * transform.e + transform.f
    new_x, new_y = transform @ tuple(np.broadcast_arrays(x, y))
    return new_x, new_y


def _centres(grid: Grid, window: Window, crs: Any) -> tuple[_Floats, _Floats]:
    cols, rows = np.arange(window.width) + window.col_off + 0.5, np.arange(window.height) + window.row_off + 0.5
    return _to_crs(*_apply(grid.transform, cols[None], rows[:, None]), grid.crs, crs)


def _to_crs(x: _Floats, y: _Floats, crs: Any, other: Any) -> tuple[_Floats, _Floats]:
    shift = 0 if crs is other else _northing_between(crs.to_wkt(), other.to_wkt())
    if shift is not None:
        return x, y + shift
    x, y = _transformer(crs.to_wkt(), other.to_wkt()).transform(*np.broadcast_arrays(x, y))
    return x, y


@lru_cache(maxsize=256)
def _northing_between(wkt: str, other_wkt: str) -> int | None:
    """What to add to y, if that is all that two CRSs differ by. Landsat and Sentinel-2 do so south of the equator."""
    crs, other = CRS.from_wkt(wkt), CRS.from_wkt(other_wkt)
    if crs == other:
        return 0
    codes = crs.to_epsg() or 0, other.to_epsg() or 0
    north, south = sorted(codes)
    if 32601 <= north <= 32660 and south == north + 100:
        return _FALSE_NORTHING if codes[0] == north else -_FALSE_NORTHING
    return None


@lru_cache(maxsize=64)
def _transformer(wkt: str, other_wkt: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(wkt, other_wkt, always_xy=True)


def pixel_size_in(source: Grid, grid: Grid) -> tuple[float, float]:
    """The height and width of the grid's pixels in the source's, at the source's centre."""
    centre = np.array([[source.width / 2]]), np.array([[source.height / 2]])
    with np.errstate(invalid="ignore"):
        col, row = _apply(~grid.transform, *_to_crs(*_apply(source.transform, *centre), source.crs, grid.crs))
        corners = _apply(grid.transform, col + np.array([0, 0, 1]), row + np.array([0, 1, 0]))
        (cols,), (rows,) = _apply(~source.transform, *_to_crs(*corners, grid.crs, source.crs))
        height, width = np.hypot(cols[1:] - cols[0], rows[1:] - rows[0]).round(6).tolist()
    return (height, width) if math.isfinite(height + width) else (1, 1)
