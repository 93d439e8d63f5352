"""Where the chips of a segmentation network lie.

Chips overlap, and only their middles are used. They are anchored to the raster, so a pixel gets its class from the
same chip whatever tile it lies in, and the map has no seams.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from rasterio.windows import Window

from lulcnet.datasets.chip_reader import round_up_to_chip_multiple
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import overlap


@dataclass(frozen=True)
class ChipLayout:
    chip: int
    margin: int
    shrinks: bool = True
    """Whether a raster smaller than a chip gets a smaller one."""
    whole: int = 0
    """A raster up to this size is one chip: cutting it would cost more in margins than it saves."""

    def _spans(self, size: int, first: int, length: int) -> Iterator[tuple[int, int, int, int]]:
        """Along one axis: the start and length of each chip that is needed, and of its middle."""
        padded, stride = round_up_to_chip_multiple(size), self.chip - 2 * self.margin
        if padded <= max(self.chip, self.whole):
            yield 0, padded if self.shrinks else self.chip, 0, size
            return
        for middle in range(first // stride * stride, first + length, stride):
            yield max(0, min(middle - self.margin, padded - self.chip)), self.chip, middle, stride

    def chips(self, tile: Tile) -> list[tuple[Window, Window]]:
        """Each chip, with the part of the tile that it decides."""
        window = tile.window
        down = self._spans(tile.grid.height, window.row_off, window.height)
        across = self._spans(tile.grid.width, window.col_off, window.width)
        return [
            (Window(x[0], y[0], x[1], y[1]), overlap(Window(x[2], y[2], x[3], y[3]), window))
            for y, x in product(down, across)
        ]
