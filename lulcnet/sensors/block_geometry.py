"""Which blocks of a band a window meets, and which parts of them its neighbours will need."""

from functools import lru_cache
from typing import NamedTuple

from rasterio.windows import Window

Slices = tuple[slice, slice]


class Box(NamedTuple):
    """Rows and columns of a band."""

    top: int
    left: int
    bottom: int
    right: int

    def cut_to(self, other: "Box") -> "Box":
        return Box(
            max(self.top, other.top),
            max(self.left, other.left),
            min(self.bottom, other.bottom),
            min(self.right, other.right),
        )

    def holds(self, other: "Box") -> bool:
        has_rows = self.top <= other.top and other.bottom <= self.bottom
        return has_rows and self.left <= other.left and other.right <= self.right

    def slices_in(self, other: "Box") -> Slices:
        rows = slice(self.top - other.top, self.bottom - other.top)
        return rows, slice(self.left - other.left, self.right - other.left)

    @property
    def window(self) -> Window:
        return Window(self.left, self.top, self.right - self.left, self.bottom - self.top)


class Block(NamedTuple):
    """One block of a band, as a window sees it."""

    box: Box
    position: tuple[int, int]
    """Its row and column among the band's blocks."""
    needed: Box
    """Its part within the window."""
    in_window: Slices
    in_block: Slices
    leftovers: tuple[tuple[Box, Slices], ...]
    """Its parts in the tiles to the right, below, and below to the right, with their places in the block."""


@lru_cache(maxsize=16)  # the bands of a scene mostly have the same blocks
def blocks_of(window: Box, block_shape: tuple[int, int], band_shape: tuple[int, int], margin: int) -> tuple[Block, ...]:
    """The blocks that a window meets, row by row. Neighbouring windows may overlap it by `margin` pixels."""
    (height, width), band, blocks = block_shape, Box(0, 0, *band_shape), []
    for row in range(window.top // height, -(-window.bottom // height)):
        for col in range(window.left // width, -(-window.right // width)):
            box = Box(row * height, col * width, (row + 1) * height, (col + 1) * width).cut_to(band)
            needed, parts = box.cut_to(window), map(box.cut_to, _neighbours(box, window, band, margin))
            leftovers = tuple((part, part.slices_in(box)) for part in parts)
            blocks.append(Block(box, (row, col), needed, needed.slices_in(window), needed.slices_in(box), leftovers))
    return tuple(blocks)


def _neighbours(block: Box, window: Box, band: Box, margin: int) -> list[Box]:
    """Where the later windows that meet the block may lie."""
    next_top, next_left = window.bottom - margin, window.right - margin
    goes_down = block.bottom > next_top and window.bottom < band.bottom
    goes_right = block.right > next_left and window.right < band.right
    neighbours = [Box(window.top, next_left, window.bottom, band.right)] if goes_right else []
    if goes_down:
        neighbours.append(Box(next_top, window.left, band.bottom, window.right))
    if goes_down and goes_right:
        neighbours.append(Box(next_top, next_left, band.bottom, band.right))
    return neighbours
