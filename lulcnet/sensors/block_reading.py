"""Reads a window of a band block by block: only the blocks that are wanted, and each of them once.

A scene's blocks do not line up with the tiles, so a tile decodes blocks that reach into the tiles to its right
and below it. It leaves those parts in `SharedBlocks`, where the neighbours find them.

Where they do line up, as in HLS and Sentinel-2, a tile's halo grazes a whole row of blocks below it. These are too
large to keep until the next row of tiles, so only their first rows are decoded.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.io.tiff_blocks import can_decode, decode_block, decode_first_rows
from lulcnet.io.tiff_layout import Read
from lulcnet.sensors.band_storage import StoredBand
from lulcnet.sensors.block_geometry import Block, Box, blocks_of
from lulcnet.sensors.resampling import Resampling

OVERLAP = 48
"""By how many pixels the windows of neighbouring tiles may overlap, with their halos, and still share blocks."""
_GRAZED_SHARE, _CODE_TABLE_BYTES = 1 / 16, 1024
Piece = tuple[Box, NDArray[Any]]


class SharedBlocks:
    """Decoded parts of blocks that wait for a neighbouring tile. The oldest are dropped when it is full.

    Each process has its own, so it goes to a worker empty.
    """

    def __init__(self) -> None:
        self._pieces: OrderedDict[tuple[StoredBand, Box], list[Piece]] = OrderedDict()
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

    def put(self, band: StoredBand, block: Box, pieces: list[Piece]) -> None:
        with self._lock:
            replaced = self._pieces.pop((band, block), [])
            self._pieces[band, block] = pieces
            self._bytes += _size_of(pieces) - _size_of(replaced)
            while self._bytes > self._capacity:
                self._bytes -= _size_of(self._pieces.popitem(last=False)[1])

    def take(self, band: StoredBand, block: Box, needed: Box, reach: Box) -> Piece | None:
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


def _size_of(pieces: list[Piece]) -> int:
    return sum(values.nbytes for _, values in pieces)


class WantedPixels:
    """A mask of a window that does not change. It remembers the blocks under it, which most bands have in common."""

    def __init__(self, mask: NDArray[np.bool_], halo_rows: int = 0) -> None:
        """The window's last `halo_rows` serve only the texture of the rows above."""
        self._mask, self.halo_rows = mask, halo_rows
        self._answers: dict[tuple[Resampling, Box], bool] = {}

    def lie_in(self, block: Block, resampling: Resampling) -> bool:
        key = resampling, block.needed
        if key not in self._answers:
            self._answers[key] = resampling.uses(self._mask, *block.in_window)
        return self._answers[key]


class WindowRead:
    """A read that has begun: if the file is remote, its bytes are on their way."""

    def __init__(
        self, band: StoredBand, resampling: Resampling, wanted: WantedPixels | None, shared: SharedBlocks | None
    ) -> None:
        self.window = window = resampling.source
        self._band, self._layout = band, band.layout
        box = Box(window.row_off, window.col_off, window.row_off + window.height, window.col_off + window.width)
        if self._layout and not can_decode(self._layout):
            self._layout = None
        # A strip is as wide as the scene, so keeping it would push out much else. GDAL reads many strips at once.
        is_striped = band.block[1] == band.grid.width and band.block[0] < band.block[1]
        self._shared = shared = None if is_striped else shared
        margin = round(OVERLAP * max(1, *resampling.size))
        reach = Box(box.top - margin, box.left - margin, box.bottom + margin, box.right + margin)
        blocks: tuple[Block, ...]
        if is_striped and not self._layout:
            blocks = (Block(box, (0, 0), box, box.slices_in(box), box.slices_in(box), ()),)
        else:
            blocks = blocks_of(box, band.block, (band.grid.height, band.grid.width), margin)
        self._found: list[tuple[Block, Piece]] = []
        self._missing: list[Block] = []
        self._grazed: list[Block] = []
        halo_rows = wanted.halo_rows * resampling.size[0] if wanted and box.bottom < band.grid.height else 0
        grazed_from = box.bottom - min(halo_rows, band.block[0] * _GRAZED_SHARE) if self._layout else box.bottom
        for block in blocks:
            piece = shared.take(band, block.box, block.needed, reach) if shared else None
            if wanted is None or wanted.lie_in(block, resampling):
                if piece:
                    self._found.append((block, piece))
                else:
                    (self._grazed if block.box.top >= grazed_from else self._missing).append(block)
        self._requested = None
        if self._layout and band.file.is_remote and not band.file.is_compressed:
            self._requested = band.file.request([*map(self._span, self._missing), *map(self._head, self._grazed)])

    def _span(self, block: Block) -> tuple[int, int]:
        assert self._layout is not None
        return self._layout.starts.item(block.position), self._layout.ends.item(block.position)

    def _head(self, block: Block) -> tuple[int, int]:
        """The bytes that hold the needed rows, unless these compress far worse than the others."""
        start, end = self._span(block)
        share = (block.needed.bottom - block.box.top) / self._band.block[0]
        return start, min(start + int(2 * share * (end - start)) + _CODE_TABLE_BYTES, end)

    def _decode(self, read: Read, block: Block) -> NDArray[Any]:
        assert self._layout is not None
        if block in self._grazed:
            start, end = self._head(block)
            data = read(start, end - start) if start < end else b""
            rows = decode_first_rows(self._layout, data, block.needed.bottom - block.box.top)
            if rows is not None:
                return rows
        start, end = self._span(block)
        data = read(start, end - start) if start < end else b""
        if len(data) < end - start:
            raise ValueError("it is cut short")
        return decode_block(self._layout, data, block.position[0])

    @contextmanager
    def _decoder(self) -> Iterator[Callable[[Block], NDArray[Any]]]:
        if self._requested:
            yield partial(self._decode, self._requested)
        elif self._layout:
            with self._band.file.reader() as read:
                yield partial(self._decode, read)
        else:
            with self._band.dataset(self.window) as dataset:
                yield lambda block: dataset.read(1, window=block.box.window)

    def finish(self, out: NDArray[Any]) -> None:
        """Put the wanted blocks into an array of the window. Raises ValueError or OSError if the file is damaged."""
        for block, (box, values) in self._found:
            out[block.in_window] = values[block.needed.slices_in(box)]
        if not (self._missing or self._grazed):
            return
        with self._decoder() as decode:
            for block in self._grazed:
                out[block.in_window] = decode(block)[block.in_block]
            for block in self._missing:
                values = decode(block)
                out[block.in_window] = values[block.in_block]
                if self._shared and block.leftovers:
                    pieces = [(part, values[place].copy()) for part, place in block.leftovers]
                    self._shared.put(self._band, block.box, pieces)
