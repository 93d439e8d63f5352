"""Reads a window of any grid from files on that grid or on others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.raster.files import RasterFile, opened
from lulcnet.raster.grid import Grid, overlap, relative, slices


@dataclass(frozen=True)
class Placement:
    """Which pixels of a source grid fill a window. Files on one grid can share it."""

    source: Window
    """What to read."""
    target: tuple[slice, slice] | NDArray[np.bool_]
    """The part of the window that the source covers."""
    picks: NDArray[np.intp] | None = None
    """For a source on another lattice, the flat index of each covered pixel's nearest neighbour."""

    def read(self, path: Path | str, bands: Sequence[int] = (1,)) -> NDArray[Any]:
        """Values to assign to ``array[band][self.target]``."""
        # The grid is known, and working out a CRS again costs more than reading a small window.
        options = {"GEOREF_SOURCES": "NONE"} if str(path).lower().endswith(".tif") else {}
        with opened(path, **options) as dataset:
            data: NDArray[Any] = dataset.read(list(bands), window=self.source)
        return data if self.picks is None else data.reshape(len(data), -1).take(self.picks, axis=1)


def locate(source: Grid, grid: Grid, window: Window) -> Placement | None:
    """How to fill `window` of `grid` from `source` by nearest neighbour; None if they do not meet."""
    if (place := grid.place(source)) is not None:
        shared = overlap(place, window)
        return None if shared is None else Placement(relative(shared, place), slices(shared, window))
    # Every centre is transformed exactly. GDAL's approximation would depend on the window.
    if not _may_meet(source, grid.crop(window)):
        return None
    x, y = _centres(grid, window.flatten(), source.crs.to_wkt() if source.crs and grid.crs else None)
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


def _may_meet(source: Grid, part: Grid) -> bool:
    left, bottom, right, top = part.bounds(source.crs)
    if not (np.isfinite([left, bottom, right, top]).all() and left < right):
        return True
    slack = 0.02 * max(right - left, top - bottom)
    a, b, c, d = source.bounds()
    return left - slack < c and a < right + slack and bottom - slack < d and b < top + slack


@lru_cache(maxsize=4)
def _centres(grid: Grid, window: tuple[int, int, int, int], wkt: str | None) -> tuple[Any, Any]:
    left, top, width, height = window
    cols, rows = np.meshgrid(np.arange(left, left + width) + 0.5, np.arange(top, top + height) + 0.5)
    x, y = grid.transform @ (cols, rows)
    if wkt and grid.crs and grid.crs != wkt:
        from pyproj import Transformer

        x, y = Transformer.from_crs(grid.crs.to_wkt(), wkt, always_xy=True).transform(x, y)
    return x, y


@dataclass(frozen=True)
class Piece:
    """One band of one file, and the value that is missing in it."""

    file: RasterFile
    index: int
    nodata: float | None


@dataclass(frozen=True)
class Layer:
    """One band on the ground: a piece, or several side by side. The first with a value wins."""

    name: str
    pieces: tuple[Piece, ...]


def read_layers(layers: Sequence[Layer], grid: Grid, window: Window, dtype: DTypeLike, fill: float) -> NDArray[Any]:
    """(layers, rows, cols), with `fill` wherever no file has a value. Each file is read once."""
    by_file: dict[RasterFile, list[tuple[int, Piece]]] = {}
    for position, layer in enumerate(layers):
        for piece in layer.pieces:
            by_file.setdefault(piece.file, []).append((position, piece))
    shape = len(layers), window.height, window.width
    out = None
    for file, members in reversed(by_file.items()):
        if (file.grid.crs is None) != (grid.crs is None) and file.grid.transform != grid.transform:
            raise InputError(f"{file.path} ({file.grid}) cannot be placed on {grid}. Give both a CRS.")
        placement = locate(file.grid, grid, window)
        if placement is None:
            continue
        data = placement.read(file.path, [piece.index for _, piece in members])
        as_it_is = data.dtype == dtype and all(piece.nodata == fill for _, piece in members)
        if as_it_is and len(by_file) == 1 and data.shape == shape:
            return data
        if out is None:
            out = np.full(shape, fill, dtype)
        for values, (position, piece) in zip(data, members, strict=True):
            if as_it_is and len(layers[position].pieces) == 1:
                out[position][placement.target] = values
            else:
                covered = out[position][placement.target]
                np.copyto(covered, values, casting="unsafe", where=has_value(values, piece.nodata))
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
