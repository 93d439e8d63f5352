"""Cloud-Optimised GeoTIFFs that are made tile by tile, with each block compressed once.

A tile's part holds the finished blocks of the image and its overviews, and fragments of the blocks that it shares with
other tiles. Joining compresses only those, and copies the bytes of the rest.
"""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError
from lulcnet.io.block_encoding import Encoding, Kind, Piece, is_all
from lulcnet.io.tiff_writing import Level, Tag, TiffLayout
from lulcnet.storage.locations import Location, store_of

SIGNATURE = b"lulcnet2"
"""Its last letter is the version of the format."""
SPOOL_BYTES = 8 << 20
_FIELDS = 7


def write_part(path: Path, rasters: Sequence[Iterable[Piece]]) -> None:
    """The signature, where each raster's section starts and the last one ends, and the sections.

    A section is the count of its pieces, a table of them, and their data.
    """
    with path.open("wb") as file:
        edges = [file.seek(len(SIGNATURE) + 8 * (len(rasters) + 1))]
        for pieces in map(list, rasters):
            table = [number for piece in pieces for number in (*piece[:-1], len(piece.data))]
            file.writelines([np.array([len(pieces), *table], "<i8").tobytes(), *(piece.data for piece in pieces)])
            edges.append(file.tell())
        file.seek(0)
        file.write(SIGNATURE + np.array(edges, "<i8").tobytes())


def read_part(part: Location, position: int) -> Iterator[Piece]:
    """The pieces of one of a part's rasters."""
    store = store_of(part)
    head = store.read_range(part, 0, len(SIGNATURE) + 8 * (position + 2))
    if not head.startswith(SIGNATURE):
        raise InputError(f"{part} is damaged, or is from another version of lulcnet. Delete it, and run again.")
    start, end = np.frombuffer(head[-16:], "<i8").tolist()
    return _pieces_in(memoryview(store.read_range(part, start, end - start)))


def _pieces_in(section: memoryview) -> Iterator[Piece]:
    count = int(np.frombuffer(section, "<i8", 1)[0])
    offset = 8 * (1 + count * _FIELDS)
    for level, top, left, height, width, kind, size in (
        np.frombuffer(section[8:offset], "<i8").reshape(-1, _FIELDS).tolist()
    ):
        yield Piece(level, top, left, height, width, kind, section[offset : offset + size])
        offset += size


class CogAssembler:
    """Takes the pieces of tiles from the top down, and holds about one row of blocks in memory."""

    def __init__(
        self, shapes: Sequence[tuple[int, int]], encoding: Encoding, bands: int, dtype: str, fill: float, folder: Path
    ) -> None:
        self._shapes, self._encoding, self._bands, self._dtype, self._fill = shapes, encoding, bands, dtype, fill
        counts = [(-(-height // encoding.side), -(-width // encoding.side)) for height, width in shapes]
        self._offsets = [np.zeros(count, np.int64) for count in counts]
        self._sizes = [np.zeros(count, np.int64) for count in counts]
        self._fragments: dict[tuple[int, int, int], list[Piece]] = {}
        self._top = 0
        # A COG's header, which comes first, has the size of every block.
        self._spool: IO[bytes] = tempfile.SpooledTemporaryFile(SPOOL_BYTES, dir=str(folder))  # noqa: SIM115 (see `close`)

    def add(self, top: int, pieces: Iterable[Piece]) -> None:
        """Take the pieces of a tile whose first row is `top`. No later tile may start above it."""
        if top > self._top:
            self._top = top
            self._finish_blocks_above(top)
        side = self._encoding.side
        for piece in pieces:
            block = piece.level, piece.top // side, piece.left // side
            if piece.kind == Kind.BLOCK:
                self._store(*block, piece.data)
            elif piece.kind == Kind.FRAGMENT:
                self._fragments.setdefault(block, []).append(piece._replace(data=bytes(piece.data)))

    def _store(self, level: int, row: int, col: int, data: bytes | memoryview) -> None:
        self._offsets[level][row, col], self._sizes[level][row, col] = self._spool.tell(), len(data)
        self._spool.write(data)

    def _filled(self) -> NDArray[Any]:
        return np.full((self._bands, self._encoding.side, self._encoding.side), self._fill, self._dtype)

    def _finish_blocks_above(self, top: float) -> None:
        side = self._encoding.side
        for level, row, col in [block for block in self._fragments if (block[1] + 1) * side << block[0] <= top]:
            values = self._filled()
            for piece in self._fragments.pop((level, row, col)):
                y, x = piece.top % side, piece.left % side
                values[:, y : y + piece.height, x : x + piece.width] = piece.values(self._bands, self._dtype)
            if not is_all(values, self._fill):
                self._store(level, row, col, self._encoding.encode(values, self._fill, level > 0))

    def write(self, path: Path, tags: dict[int, Tag], sparse: bool) -> None:
        """`sparse` leaves out the blocks that have only the fill value."""
        self._finish_blocks_above(np.inf)
        if not sparse and not all(sizes.all() for sizes in self._sizes):
            empty, offset = self._encoding.encode(self._filled(), self._fill), self._spool.tell()
            self._spool.write(empty)
            for offsets, sizes in zip(self._offsets, self._sizes, strict=True):
                offsets[sizes == 0], sizes[sizes == 0] = offset, len(empty)
        levels = [Level(*shape, sizes.ravel()) for shape, sizes in zip(self._shapes, self._sizes, strict=True)]
        TiffLayout(tags, self._encoding, levels, is_cog=True).write(path, self._read_block)

    def _read_block(self, level: int, number: int) -> bytes:
        self._spool.seek(int(self._offsets[level].flat[number]))
        return self._spool.read(int(self._sizes[level].flat[number]))

    def close(self) -> None:
        self._spool.close()
