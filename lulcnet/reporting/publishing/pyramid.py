"""The maps as a pyramid of tiles for the browser. A tile holds every year, so the slider and a click load nothing more.

A tile stores its first year whole and, for each later year, only the pixels that changed. Level 0 is the full
resolution, and each level above takes every second pixel. ``templates/site/tiles.js`` reads the format.
"""

import base64
import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile, TileItem
from lulcnet.geo.grid import Grid, overlap
from lulcnet.outputs.folder import OutputFolder
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.reporting.publishing.files import write_data
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps

FORMAT = 1
SIDE = 256
"""So that a pixel's place in a tile fits two bytes."""
BLOCK_LEVEL = 2
"""A worker reads one tile of this level at full resolution, and makes all the tiles under it."""
JOB, INDEX = "pyramid", "tiles/index"

Cube = NDArray[np.uint8]
"""(years, `SIDE`, `SIDE`) of each class's place in the site's list of classes, counted from 1."""


class Place(NamedTuple):
    level: int
    row: int
    col: int

    def window(self, grid: Grid) -> Window | None:
        side = SIDE << self.level
        return overlap(Window(self.col * side, self.row * side, side, side), grid.whole)

    @property
    def children(self) -> list["Place"]:
        return [Place(self.level - 1, 2 * self.row + row, 2 * self.col + col) for row, col in np.ndindex(2, 2)]


def encode(cube: Cube) -> str:
    """Deflated, in Base64: the count of changes of each later year, the first year, their steps, and their classes."""
    planes = cube.reshape(len(cube), -1)
    changed = [np.flatnonzero(before != after) for before, after in pairwise(planes)]
    counts = np.array(list(map(len, changed)), "<u4")
    pixels = np.concatenate([np.empty(0, np.intp), *changed])
    # A step wraps round at the start of a year. Its low and high bytes compress better apart.
    steps = np.diff(pixels, prepend=0).astype("<u2").view(np.uint8).reshape(-1, 2).T
    classes = [plane.take(places) for plane, places in zip(planes[1:], changed, strict=True)]
    data = b"".join(part.tobytes() for part in (counts, planes[0], steps, *classes))
    return base64.b64encode(zlib.compress(data, 3)).decode()


def _halved(children: list[Cube | None]) -> Cube | None:
    """The tile above four, of which some may be empty."""
    years = next((len(child) for child in children if child is not None), 0)
    whole, half = np.zeros((years, SIDE, SIDE), np.uint8), SIDE // 2
    for (row, col), child in zip(np.ndindex(2, 2), children, strict=True):
        if child is not None:
            whole[:, row * half :, col * half :][:, :half, :half] = child[:, ::2, ::2]
    return whole if years else None


def _build(
    place: Place, lowest: int, leaf: Callable[[Place], Cube | None], save: Callable[[Place, str], None]
) -> Cube | None:
    """Save each tile above the level `lowest` that has data, depth first, so that few are in memory."""
    if place.level == lowest:
        return leaf(place)
    cube = _halved([_build(child, lowest, leaf, save) for child in place.children])
    if cube is not None:
        save(place, encode(cube))
    return cube


@dataclass(frozen=True)
class _Block(TileItem):
    place: Place


@dataclass(frozen=True)
class Pyramid:
    maps: Maps
    grid: Grid
    """The maps' own, unless north is not up in it."""
    class_index: ClassIndex

    @property
    def top(self) -> int:
        """The level at which one tile holds the whole map."""
        return max(0, math.ceil(math.log2(max(self.grid.width, self.grid.height) / SIDE)))

    def _make_block(self, block: _Block) -> tuple[dict[Place, str], Cube | None]:
        window, tiles = block.tile.window, {}
        places = self.class_index.pack(self.maps.read(window, grid=self.grid))

        def leaf(place: Place) -> Cube | None:
            part = places[:, place.row * SIDE - window.row_off :, place.col * SIDE - window.col_off :][:, :SIDE, :SIDE]
            if not part.any():
                return None
            cube = np.zeros((len(part), SIDE, SIDE), np.uint8)
            cube[:, : part.shape[1], : part.shape[2]] = part
            tiles[place] = encode(cube)
            return cube

        return tiles, _build(block.place, 0, leaf, tiles.__setitem__)

    def _blocks(self, place: Place) -> Iterator[_Block]:
        """Those that may have data, in the order in which `_build` asks for them."""
        window = place.window(self.grid)
        if window is None or (self.grid == self.maps.grid and not self.maps.covers(window)):
            return
        if place.level > BLOCK_LEVEL:
            for child in place.children:
                yield from self._blocks(child)
        else:
            bytes_per_pixel = len(self.maps.years) * (2 + 2 * np.dtype(self.maps.dtype).itemsize)
            yield _Block(Tile(self.grid, window, bytes_per_pixel=bytes_per_pixel), place)

    def write(self, output: OutputFolder, runner: Runner) -> str:
        """Write the tiles and their index, unless they are up to date. Returns their fingerprint."""
        fingerprint = fingerprint_of(FORMAT, self.maps.identity, self.class_index.codes)
        if output.keep(JOB, fingerprint):
            return fingerprint
        blocks, names = list(self._blocks(Place(self.top, 0, 0))), {}
        results, wanted = runner.map(self._make_block, blocks, "Cutting the map into tiles"), {b.place for b in blocks}

        def save(place: Place, text: str) -> None:
            names[place] = write_data(output, "tiles/{}/{}_{}".format(*place), text, fingerprint, JOB)

        def leaf(place: Place) -> Cube | None:
            if place not in wanted:
                return None
            tiles, cube = next(results)
            for tile in tiles.items():
                save(*tile)
            return cube

        _build(Place(self.top, 0, 0), min(BLOCK_LEVEL, self.top), leaf, save)
        next(results, None)  # lets the runner finish
        index = write_data(output, INDEX, self._index(list(names)), fingerprint, JOB)
        output.finish(JOB, [*names.values(), index])
        return fingerprint

    def _index(self, places: list[Place]) -> list[list[str]]:
        """For each level and row, a 1 for each tile that exists."""
        levels: list[Any] = [
            np.zeros([-(-size // (SIDE << level)) for size in (self.grid.height, self.grid.width)], int)
            for level in range(self.top + 1)
        ]
        for level, row, col in places:
            levels[level][row, col] = 1
        return [["".join(map(str, row)) for row in level.tolist()] for level in levels]
