"""Reads a window of a band block by block: only the blocks that are wanted, and each of them once.

A scene's blocks do not line up with the tiles, so a tile decodes blocks that reach into the tiles to its right
and below it. It leaves those parts in `SharedBlocks`, where the neighbours find them.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.io.tiff_blocks import can_decode, decode_block
from lulcnet.io.tiff_layout import Read
from lulcnet.sensors.band_storage import StoredBand
from lulcnet.sensors.resampling import Resampling

OVERLAP = 48
"""By how many pixels the windows of neighbouring tiles may overlap, with their halos, and still share blocks."""


class _Box(NamedTuple):
    """Rows and columns of a band."""

    top: int
    left: int
    bottom: int
    right: int

    def cut_to(self, other: "_Box") -> "_Box":
        return _Box(
            max(self.top, other.top),
            max(self.left, other.left),
            min(self.bottom, other.bottom),
            min(self.right, other.right),
        )

    def holds(self, other: "_Box") -> bool:
        return self.cut_to(other) == other

    def slices_in(self, other: "_Box") -> tuple[slice, slice]:
        rows = slice(self.top - other.top, self.bottom - other.top)
        return rows, slice(self.left - other.left, self.right - other.left)

    @property
    def window(self) -> Window:
        return Window(self.left, self.top, self.right - self.left, self.bottom - self.top)


_Piece = tuple[_Box, NDArray[Any]]


class SharedBlocks:
    """Decoded parts of blocks that wait for a neighbouring tile. The oldest are dropped when it is full.

    Each process has its own, so it goes to a worker empty.
    """

    def __init__(self) -> None:
        self._pieces: OrderedDict[tuple[StoredBand, _Box], list[_Piece]] = OrderedDict()
        self._lock = threading.Lock()
        self._bytes = self._capacity = self._readers = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedBlocks, ()

    @contextmanager
    def reading(self, tile_bytes: int) -> Iterator[None]:
        """Make room while a tile is read: the size of its own pixels, and a quarter more for each other reader."""
        with self._lock:
            self._capacity = max(self._capacity, tile_bytes + self._readers * tile_bytes // 4)
            self._readers += 1
        try:
            yield
        finally:
            with self._lock:
                self._readers -= 1

    def put(self, band: StoredBand, block: _Box, pieces: list[_Piece]) -> None:
        with self._lock:
            replaced = self._pieces.pop((band, block), [])
            self._pieces[band, block] = pieces
            self._bytes += _size_of(pieces) - _size_of(replaced)
            while self._bytes > self._capacity:
                self._bytes -= _size_of(self._pieces.popitem(last=False)[1])

    def take(self, band: StoredBand, block: _Box, needed: _Box, reach: _Box) -> _Piece | None:
        """A piece that holds the needed pixels. It is given up, unless it goes beyond the reader's `reach`."""
        with self._lock:
            pieces = self._pieces.get((band, block), [])
            for index, piece in enumerate(pieces):
                if piece[0].holds(needed):
                    if reach.holds(piece[0]):
                        self._bytes -= pieces.pop(index)[1].nbytes
                    if not pieces:
                        del self._pieces[band, block]
                    return piece
        return None


def _size_of(pieces: list[_Piece]) -> int:
    return sum(values.nbytes for _, values in pieces)


class WindowRead:
    """A read that has begun: if the file is remote, its bytes are on their way."""

    def __init__(
        self, band: StoredBand, resampling: Resampling, wanted: NDArray[np.bool_] | None, shared: SharedBlocks | None
    ) -> None:
        self.window = window = resampling.source
        self._band, self._layout = band, band.layout
        self._box = box = _Box(window.row_off, window.col_off, *(stop for _, stop in window.toranges()))
        if self._layout and not can_decode(self._layout):
            self._layout = None
        # A strip is as wide as the scene, so keeping it would push out much else. GDAL reads many strips at once.
        is_striped = band.block[1] == band.grid.width and band.block[0] < band.block[1]
        self._shared = None if is_striped else shared
        self._margin = margin = round(OVERLAP * max(1, *resampling.size))
        reach = _Box(box.top - margin, box.left - margin, box.bottom + margin, box.right + margin)
        self._found: list[_Piece] = []
        self._missing: list[_Box] = []
        for block in [box] if is_striped and not self._layout else self._blocks():
            needed = block.cut_to(box)
            piece = self._shared.take(band, block, needed, reach) if self._shared else None
            if wanted is None or resampling.uses(wanted, *needed.slices_in(box)):
                if piece:
                    self._found.append(piece)
                else:
                    self._missing.append(block)
        self._requested = None
        if self._layout and band.file.is_remote and not band.file.is_compressed:
            self._requested = band.file.request(map(self._span, self._missing))

    def _blocks(self) -> Iterator[_Box]:
        (height, width), box, grid = self._band.block, self._box, self._band.grid
        for top in range(box.top // height * height, box.bottom, height):
            for left in range(box.left // width * width, box.right, width):
                yield _Box(top, left, min(top + height, grid.height), min(left + width, grid.width))

    def _span(self, block: _Box) -> tuple[int, int]:
        assert self._layout is not None
        index = block.top // self._band.block[0], block.left // self._band.block[1]
        return self._layout.starts.item(index), self._layout.ends.item(index)

    def _decode(self, read: Read, block: _Box) -> NDArray[Any]:
        assert self._layout is not None
        start, end = self._span(block)
        data = read(start, end - start) if start < end else b""
        if len(data) < end - start:
            raise ValueError("it is cut short")
        return decode_block(self._layout, data, block.top // self._band.block[0])

    @contextmanager
    def _decoder(self) -> Iterator[Callable[[_Box], NDArray[Any]]]:
        requested = self._requested
        if requested:
            yield lambda block: self._decode(requested, block)
        elif self._layout:
            with self._band.file.reader() as read:
                yield lambda block: self._decode(read, block)
        else:
            with self._band.dataset(self.window) as dataset:
                yield lambda block: dataset.read(1, window=block.window)

    def finish(self, out: NDArray[Any]) -> None:
        """Put the wanted blocks into an array of the window. Raises ValueError or OSError if the file is damaged."""
        for box, values in self._found:
            self._copy(box, values, out)
        if self._missing:
            with self._decoder() as decode:
                for block in self._missing:
                    values = decode(block)
                    self._copy(block, values, out)
                    if self._shared:
                        self._share(self._shared, block, values)

    def _copy(self, box: _Box, values: NDArray[Any], out: NDArray[Any]) -> None:
        part = box.cut_to(self._box)
        out[part.slices_in(self._box)] = values[part.slices_in(box)]

    def _share(self, shared: SharedBlocks, block: _Box, values: NDArray[Any]) -> None:
        """Leave a piece for each of the tiles to the right, below, and below to the right, that meets the block."""
        box, grid = self._box, self._band.grid
        next_top, next_left = box.bottom - self._margin, box.right - self._margin
        goes_down = block.bottom > next_top and box.bottom < grid.height
        goes_right = block.right > next_left and box.right < grid.width
        neighbours = [_Box(box.top, next_left, box.bottom, grid.width)] if goes_right else []
        if goes_down:
            neighbours.append(_Box(next_top, box.left, grid.height, box.right))
        if goes_down and goes_right:
            neighbours.append(_Box(next_top, next_left, grid.height, grid.width))
        if neighbours:
            parts = map(block.cut_to, neighbours)
            shared.put(self._band, block, [(part, values[part.slices_in(block)].copy()) for part in parts])
