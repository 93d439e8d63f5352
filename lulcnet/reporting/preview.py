"""Maps and imagery of any size, sampled onto one small grid a tile at a time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import Grid, overlap
from lulcnet.geo.ground import LocalFrame
from lulcnet.series.imagery import StoredImage
from lulcnet.series.maps import Maps

SIDE = 1200
"""The longer side of the pictures, at most."""


@dataclass(frozen=True)
class Preview:
    grid: Grid
    cube: NDArray[Any]
    """The maps' codes on it, (years, rows, cols)."""
    mapped: NDArray[np.bool_]
    """Where any year has a class."""


def small_grid(grid: Grid, side: int | None = None) -> Grid:
    """The same ground in at most so many pixels a side, by default `SIDE`, with north up."""
    shrink = max(1, max(grid.width, grid.height) / (side or SIDE))
    width, height = max(1, round(grid.width / shrink)), max(1, round(grid.height / shrink))
    if grid.crs is None:
        return Grid(None, grid.transform @ Affine.scale(grid.width / width, grid.height / height), width, height)
    left, bottom, right, top = grid.bounds()
    return Grid(grid.crs, Affine((right - left) / width, 0, left, 0, (bottom - top) / height, top), width, height)


def ground_size(grid: Grid) -> tuple[float, float] | None:
    """Width and height in metres, at the scale of the grid's centre."""
    if grid.crs is None or not (grid.crs.is_geographic or grid.crs.is_projected):
        return None
    across, down = np.hypot(*LocalFrame.of(grid, grid.width / 2, grid.height / 2).metres).tolist()
    size = across * grid.width, down * grid.height
    return size if all(0 < side < math.inf for side in size) else None


def _tiles(small: Grid, source: Grid, runner: Runner, bytes_per_pixel: int, striped: bool = False) -> list[Tile]:
    """Tiles of the small grid, each of which covers about one of the runner's tiles of the source."""
    first_window = runner.tiles(source, bytes_per_pixel=bytes_per_pixel + 48, striped=striped)[0].window
    left, bottom, right, top = small.bounds(source.crs)
    covered = (right - left) * (top - bottom) / abs(source.transform.determinant)
    shrink = math.sqrt(covered / (small.width * small.height)) if 0 < covered < math.inf else 1
    height, width = (max(1, math.ceil(side / max(shrink, 1))) for side in (first_window.height, first_window.width))
    return Tile(small, small.whole).cut(height, small.width if first_window.width == source.width else width)


def _joined(grid: Grid, tiles: Sequence[Tile], parts: Iterator[NDArray[Any]]) -> NDArray[Any]:
    whole = None
    for tile, part in zip(tiles, parts, strict=True):
        if whole is None:
            whole = np.empty((len(part), grid.height, grid.width), part.dtype)
        whole[:, *tile.window.toslices()] = part
    assert whole is not None
    return whole


def _may_have_data(maps: Maps, tile: Tile) -> bool:
    if tile.grid.crs != maps.grid.crs or maps.grid.turn_to_meet(tile.grid):
        return True
    (top, bottom), (left, right) = tile.window.toranges()
    corners = np.array([left, right, left, right]), np.array([top, top, bottom, bottom])
    cols, rows = (~maps.grid.transform @ tile.grid.transform) @ corners
    spans = [(math.floor(places.min()), math.ceil(places.max())) for places in (rows, cols)]
    window = overlap(Window.from_slices(*spans, boundless=True), maps.grid.whole)
    return window is not None and maps.covers(window)


def _read_maps(maps: Maps, tile: Tile) -> NDArray[Any]:
    return maps.read(tile.window, grid=tile.grid)


def preview_of(maps: Maps, runner: Runner, grid: Grid | None = None) -> Preview:
    grid = grid or small_grid(maps.grid)
    tiles = _tiles(grid, maps.grid, runner, 6 * len(maps.years), maps.is_striped)
    tiles = [tile for tile in tiles if _may_have_data(maps, tile)]
    cube = np.full((len(maps.years), grid.height, grid.width), maps.nodata, maps.dtype)
    for tile, part in zip(tiles, runner.map(partial(_read_maps, maps), tiles, "Drawing the maps"), strict=True):
        cube[:, *tile.window.toslices()] = part
    mapped = np.zeros(cube.shape[1:], bool)
    for plane in cube:
        mapped |= ~np.isin(plane, maps.gaps)
    return Preview(grid, cube, mapped)


def _read_image(names: Sequence[str], item: tuple[StoredImage, Tile]) -> NDArray[np.float32]:
    image, tile = item
    distinct = list(dict.fromkeys(names))
    values = StoredImage(image.files, tile.grid).read(tile.window, distinct).physical()
    return values[[distinct.index(name) for name in names]]


def sample_images(
    images: Sequence[StoredImage], names: Sequence[str], grid: Grid, runner: Runner
) -> Iterator[NDArray[np.float32]]:
    """The physical values (names, rows, cols) of each image in turn."""
    striped = all(file.is_striped for image in images for file in image.files)
    tiles = _tiles(grid, images[0].grid, runner, 2 * images[0].bytes_per_pixel(names), striped)
    items = [(image, tile) for image in images for tile in tiles]
    parts = runner.map(partial(_read_image, names), items, "Drawing the imagery")
    for _ in images:
        yield _joined(grid, tiles, islice(parts, len(tiles)))
    next(parts, None)  # lets the runner finish
