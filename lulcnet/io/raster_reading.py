"""Reads a window of any grid from files on that grid or on others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid, may_overlap, overlap, relative_window, window_slices
from lulcnet.geo.spellings import wrap_longitudes
from lulcnet.io.embeddings import decode_alphaearth
from lulcnet.io.raster_files import RasterFile, open_raster
from lulcnet.io.vrt_reading import boxes_meeting
from lulcnet.storage.locations import Location

MAX_PIXELS_READ = 1 << 22
"""Pixels of a finer source that are read at once, only to pick some."""


@dataclass(frozen=True)
class Placement:
    """Which pixels of a source grid fill a window. Files on one grid can share it."""

    source: Window
    """The window of the source to read."""
    target: tuple[slice, slice] | NDArray[np.bool_]
    """The part of the window that the source covers."""
    picks: NDArray[np.intp] | None = None
    """For a source on another lattice, the flat index of each covered pixel's nearest neighbour."""

    def read(self, file: RasterFile | Location | str, bands: Sequence[int] = (1,)) -> NDArray[Any]:
        """Values to assign to ``array[band][self.target]``."""
        return self._gather(partial(_read, file, bands), len(bands))

    def read_valid(self, file: RasterFile, bands: Sequence[int]) -> NDArray[np.bool_]:
        """Like `read`, for a file that `is_masked`: True where its mask or its alpha band lets a value count."""
        return self._gather(partial(_read_valid, file, bands), len(bands))

    def _gather(self, read: Callable[[Window], NDArray[Any]], bands: int) -> NDArray[Any]:
        if self.picks is None:
            return read(self.source)
        left, top, width, height = self.source.flatten()
        rows = max(1, max(MAX_PIXELS_READ // bands, 2 * len(self.picks)) // width)
        if rows >= height:
            return read(self.source).reshape(bands, -1).take(self.picks, axis=1)
        order = np.argsort(self.picks, kind="stable")
        picks, parts = self.picks[order], []
        for strip in np.split(picks, np.flatnonzero(np.diff(picks // (rows * width))) + 1):
            first, last = int(strip[0]) // width, int(strip[-1]) // width
            data = read(Window(left, top + first, width, last - first + 1))
            parts.append(data.reshape(bands, -1).take(strip - first * width, axis=1))
        out = np.empty((bands, len(order)), parts[0].dtype)
        out[:, order] = np.concatenate(parts, axis=1)
        return out


def _read(file: RasterFile | Location | str, bands: Sequence[int], window: Window) -> NDArray[Any]:
    if isinstance(file, RasterFile) and file.tiles:
        tiles = file.tiles.near(window)
        if len(tiles) == 1 and overlap(tiles[0][1], window) == window:
            return _read(file.path.parent / tiles[0][0], bands, relative_window(window, tiles[0][1]))
        out = np.full((len(bands), window.height, window.width), file.nodata[0] or 0, file.dtype)
        for name, place in tiles:
            shared = overlap(place, window)
            out[:, *window_slices(shared, window)] = _read(
                file.path.parent / name, bands, relative_window(shared, place)
            )
        return out
    if not isinstance(file, RasterFile):
        return _read_stored(file, bands, window)
    data = _read_stored(file.path, bands, _stored_window(file, window))[:, :: -1 if file.is_flipped else 1]
    return decode_alphaearth(data) if file.embedding == "alphaearth" else data


def _stored_window(file: RasterFile, window: Window) -> Window:
    left, top, width, height = window.flatten()
    return Window(left, file.grid.height - top - height, width, height) if file.is_flipped else window


def _read_valid(file: RasterFile, bands: Sequence[int], window: Window) -> NDArray[np.bool_]:
    assert file.masking is not None
    with open_raster(file.path) as dataset:
        return file.masking.read(dataset, list(bands), _stored_window(file, window))[:, :: -1 if file.is_flipped else 1]


def _read_stored(path: Location | str, bands: Sequence[int], window: Window) -> NDArray[Any]:
    # The grid is known, and working out a CRS again costs more than reading a small window.
    options = {"GEOREF_SOURCES": "NONE"} if str(path).lower().endswith((".tif", ".tiff")) else {}
    with open_raster(path, **options) as dataset:
        data: NDArray[Any] = dataset.read(list(bands), window=window)
    return data


def read_sampled(file: RasterFile, bands: Sequence[int], height: int, width: int) -> NDArray[Any]:
    """A whole file at a smaller size, by nearest neighbour. Of a VRT, one tile is in memory at a time."""
    grid = file.grid
    rows, cols = ((2 * np.arange(n) + 1) * full // (2 * n) for n, full in ((height, grid.height), (width, grid.width)))
    out = np.full((len(bands), height, width), file.nodata[0] or 0, file.dtype)
    for _, place in file.tiles.near(grid.whole) if file.tiles else [("", grid.whole)]:
        top, bottom = np.searchsorted(rows, (place.row_off, place.row_off + place.height))
        left, right = np.searchsorted(cols, (place.col_off, place.col_off + place.width))
        if top < bottom and left < right:
            picked = np.ix_(rows[top:bottom] - place.row_off, cols[left:right] - place.col_off)
            out[:, top:bottom, left:right] = _read(file, bands, place)[:, picked[0], picked[1]]
    return out


def locate(source: Grid, grid: Grid, window: Window) -> Placement | None:
    """How to fill `window` of `grid` from `source` by nearest neighbour; None if they do not meet."""
    place = grid.place(source)
    if place is not None and not grid.turn_to_meet(source):
        shared = overlap(place, window)
        return None if shared is None else Placement(relative_window(shared, place), window_slices(shared, window))
    # Every centre is transformed exactly. GDAL's approximation would depend on the window.
    if not may_overlap(source, grid.crop(window), slack=0.02):
        return None
    x, y = _centres(grid, window.flatten(), source.crs.to_wkt() if source.crs and grid.crs else None)
    if source.crs and source.crs.is_geographic:
        x = wrap_longitudes(x, source.bounds()[0] - 1e-7 * abs(source.transform.a))
    with np.errstate(invalid="ignore"):
        # A centre on an edge goes to the later pixel, whichever way rounding leans.
        cols, rows = (np.floor(position + 1e-7) for position in ~source.transform @ (x, y))
    inside = (cols >= 0) & (cols < source.width) & (rows >= 0) & (rows < source.height)
    if not inside.any():
        return None
    cols, rows = cols[inside].astype(np.intp), rows[inside].astype(np.intp)
    left, top = int(cols.min()), int(rows.min())
    needed = Window(left, top, int(cols.max()) - left + 1, int(rows.max()) - top + 1)
    return Placement(needed, inside, (rows - top) * needed.width + cols - left)


@lru_cache(maxsize=1 << 16)
def box_in(grid: Grid, source: Grid) -> tuple[float, float, float, float]:
    """The columns and rows of `grid` outside which `source` has nothing: left, top, right, bottom."""
    passes_180 = grid.crs and grid.crs.is_geographic and max(map(abs, grid.bounds())) > 180
    if grid.turn_to_meet(source) or (passes_180 and not grid.shares_crs(source)):
        return -np.inf, -np.inf, np.inf, np.inf  # one place may have two longitudes
    place = grid.place(source)
    if place is not None:
        return place.col_off, place.row_off, place.col_off + place.width, place.row_off + place.height
    left, bottom, right, top = source.bounds(grid.crs)
    cols, rows = zip(*(~grid.transform @ (x, y) for x in (left, right) for y in (bottom, top)), strict=True)
    if not (np.isfinite([*cols, *rows]).all() and left < right) or (source.crs is None) != (grid.crs is None):
        return -np.inf, -np.inf, np.inf, np.inf
    if source.crs and source.crs.is_geographic and source.bounds()[2] - source.bounds()[0] > 60:
        return -np.inf, -np.inf, np.inf, np.inf  # a projection folds so wide an outline over itself
    slack = 1 + 0.02 * max(max(cols) - min(cols), max(rows) - min(rows))
    return min(cols) - slack, min(rows) - slack, max(cols) + slack, max(rows) + slack


@lru_cache(maxsize=2)
def _centres(grid: Grid, window: tuple[int, int, int, int], wkt: str | None) -> tuple[Any, Any]:
    left, top, width, height = window
    cols, rows = np.meshgrid(np.arange(left, left + width) + 0.5, np.arange(top, top + height) + 0.5)
    x, y = grid.transform @ (cols, rows)
    if wkt and grid.crs and grid.crs != wkt:
        from pyproj import Transformer

        x, y = Transformer.from_crs(grid.crs.to_wkt(), wkt, always_xy=True).transform(x, y)
    return x, y


@dataclass(frozen=True)
class BandSource:
    """One band of one file, and the value that is missing in it."""

    file: RasterFile
    index: int
    nodata: float | None


@dataclass(frozen=True)
class Layer:
    """One band of a raster, from one file or from several tiles. Where tiles overlap, the first with a value wins."""

    name: str
    pieces: tuple[BandSource, ...]
    _boxes: dict[Grid, NDArray[Any]] = field(default_factory=dict, init=False, repr=False, compare=False)

    def near(self, grid: Grid, window: Window) -> Sequence[BandSource]:
        """The pieces that may meet a window, without asking each of a thousand."""
        if len(self.pieces) <= 4:
            return self.pieces
        boxes = self._boxes.get(grid)
        if boxes is None:
            boxes = np.array([box_in(grid, piece.file.grid) for piece in self.pieces])
            if len(self._boxes) < 4:
                self._boxes[grid] = boxes
        return [self.pieces[index] for index in boxes_meeting(boxes, window)]


def read_layers(layers: Sequence[Layer], grid: Grid, window: Window, dtype: DTypeLike, fill: float) -> NDArray[Any]:
    """(layers, rows, cols), with `fill` wherever no file has a value that is not masked. Each file is read once."""
    by_file: dict[RasterFile, list[tuple[int, BandSource]]] = {}
    for position, layer in enumerate(layers):
        for piece in layer.near(grid, window):
            by_file.setdefault(piece.file, []).append((position, piece))
    shape = len(layers), window.height, window.width
    out = None
    for file, members in reversed(by_file.items()):
        if (file.grid.crs is None) != (grid.crs is None) and file.grid.transform != grid.transform:
            raise InputError(f"{file.path} ({file.grid}) cannot be placed on {grid}. Give both a CRS.")
        placement = locate(file.grid, grid, window)
        if placement is None:
            continue
        bands = [piece.index for _, piece in members]
        data = placement.read(file, bands)
        valid = placement.read_valid(file, bands) if file.is_masked else None
        as_it_is = valid is None and data.dtype == dtype and all(piece.nodata == fill for _, piece in members)
        if as_it_is and len(by_file) == 1 and placement.picks is None and data.shape == shape:
            return data
        if out is None:
            out = np.full(shape, fill, dtype)
        for member, (values, (position, piece)) in enumerate(zip(data, members, strict=True)):
            if as_it_is and len(layers[position].pieces) == 1:
                out[position][placement.target] = values
            else:
                covered = out[position][placement.target]
                present = has_value(values, piece.nodata)
                np.copyto(
                    covered, values, casting="unsafe", where=present if valid is None else present & valid[member]
                )
                out[position][placement.target] = covered
    return np.full(shape, fill, dtype) if out is None else out


def has_value(values: NDArray[Any], nodata: float | None) -> NDArray[np.bool_]:
    if values.dtype.kind == "f":
        # Tags such as -3.4e38 are often rounded otherwise than the pixels.
        usable: NDArray[np.bool_] = np.abs(values) < 1e30
        return usable if nodata is None or not abs(nodata) < 1e30 else usable & (values != values.dtype.type(nodata))
    if nodata is None or not float(nodata).is_integer():
        return np.ones(values.shape, bool)
    differs: NDArray[np.bool_] = values != int(nodata)
    return differs
