"""Where rasters may have data, from their headers alone, so that open sea need not be read."""

from collections.abc import Iterable, Iterator

import numpy as np
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.io.raster_files import RasterFile, open_raster
from lulcnet.io.raster_reading import Layer

CELL = 128
"""The side in pixels of the cells that are marked as having data or not."""


class Footprint:
    """The cells of `grid` in which some layers may have data.

    A file on another pixel lattice may have data anywhere.
    """

    def __init__(self, grid: Grid, layers: Iterable[Layer]) -> None:
        self._cells = np.zeros((-(-grid.height // CELL), -(-grid.width // CELL)), bool)
        # What a file leaves out reads as its own nodata, which nodata= may have made a class.
        holes_are_gaps: dict[RasterFile, bool] = {}
        for piece in (piece for layer in layers for piece in layer.pieces):
            is_files_nodata = piece.nodata is not None and piece.nodata == piece.file.nodata[piece.index - 1]
            holes_are_gaps[piece.file] = is_files_nodata and holes_are_gaps.get(piece.file, True)
        for file, may_skip in holes_are_gaps.items():
            place = grid.place(file.grid)
            if place is None or grid.turn_to_meet(file.grid):
                self._cells[:] = True
            elif not self._cells[_cells_of(*place.flatten())].all():
                for left, top, width, height in _stored(file) if may_skip else [file.grid.whole.flatten()]:
                    self._cells[_cells_of(place.col_off + left, place.row_off + top, width, height)] = True

    def covers(self, window: Window) -> bool:
        return bool(self._cells[_cells_of(*window.flatten())].any())


def _cells_of(left: int, top: int, width: int, height: int) -> tuple[slice, slice]:
    rows, cols = (slice(max(a // CELL, 0), max(-(-(a + n) // CELL), 0)) for a, n in ((top, height), (left, width)))
    return rows, cols


def _stored(file: RasterFile) -> Iterator[tuple[int, int, int, int]]:
    """The tiles of our VRT, the blocks that a sparse GeoTIFF holds, or else the whole file."""
    if file.tiles:
        yield from ((left, top, right - left, bottom - top) for left, top, right, bottom in file.tiles.boxes.tolist())
        return
    if file.is_striped or file.path.suffix.lower() not in (".tif", ".tiff"):
        yield file.grid.whole.flatten()
        return
    with open_raster(file.path) as dataset:
        if dataset.driver != "GTiff" or (file.count > 1 and dataset.profile["interleave"] != "pixel"):
            yield file.grid.whole.flatten()
            return
        height, width = dataset.block_shapes[0]
        for row, col in np.ndindex(-(-dataset.height // height), -(-dataset.width // width)):
            if dataset.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", bidx=1):
                yield col * width, row * height, width, height
