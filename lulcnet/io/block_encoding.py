"""Compresses the blocks of a tiled TIFF, and cuts a window of a raster into the blocks of all its overview levels."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

DEFLATE, ZSTD = 8, 50_000
"""TIFF's codes of compression."""
NO_PREDICTOR, DIFFERENCES, FLOAT_DIFFERENCES = 1, 2, 3
FRAGMENT_CODEC = "lz4_raw"
OVERVIEW_EFFORT = 2
"""The most that deflate tries on an overview. It saves a third of their time, and adds some 3 % to a file."""


@cache
def _deflate() -> Callable[[Any, int], Any]:
    """libdeflate is some three times as fast as zlib, and writes the same format."""
    try:
        from deflate import zlib_compress
    except ImportError:
        return zlib.compress
    compress: Callable[[Any, int], Any] = zlib_compress
    return compress


@cache
def _codec(name: str) -> Any:
    import pyarrow

    return pyarrow.Codec(name, compression_level=1)


def _pack(values: NDArray[Any], codec: str) -> bytes:
    packed: bytes = _codec(codec).compress(np.ascontiguousarray(values).reshape(-1).view(np.uint8), asbytes=True)
    return packed


@dataclass(frozen=True)
class Encoding:
    """How a raster's blocks are stored."""

    side: int
    compression: int
    level: int
    predictor: int

    def encode(self, block: NDArray[Any], fill: float, is_overview: bool = False) -> bytes:
        """(bands, rows, cols), with the bands of a pixel side by side. A block at an edge is filled up."""
        pixels = block.transpose(1, 2, 0)
        if pixels.shape[:2] != (self.side, self.side):
            whole = np.full((self.side, self.side, len(block)), fill, block.dtype)
            whole[: pixels.shape[0], : pixels.shape[1]] = pixels
            pixels = whole
        if self.predictor == FLOAT_DIFFERENCES:  # each row's high bytes first, then its next ones, and so on
            row_bytes = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).view(np.uint8)
            planes = row_bytes.reshape(self.side, -1, block.itemsize).transpose(0, 2, 1)
            pixels = planes.reshape(self.side, -1, len(block))
        if self.predictor != NO_PREDICTOR:
            differences = np.empty(pixels.shape, pixels.dtype)
            differences[:, 0] = pixels[:, 0]
            np.subtract(pixels[:, 1:], pixels[:, :-1], out=differences[:, 1:])
            pixels = differences
        if self.compression == ZSTD:
            return _pack(pixels, "zstd")
        level = min(self.level, OVERVIEW_EFFORT) if is_overview else self.level
        return bytes(_deflate()(np.ascontiguousarray(pixels).reshape(-1).view(np.uint8).data, level))


class Kind(IntEnum):
    BLOCK = 0
    """A whole block, as the file will hold it."""
    FRAGMENT = 1
    """The part of a block that one tile has, packed for speed until the other parts are there."""
    EMPTY = 2
    """All of it has the fill value, so it has no data."""


class Piece(NamedTuple):
    """What a tile has of one block. Its position is in the pixels of its level; level 0 is the full resolution."""

    level: int
    top: int
    left: int
    height: int
    width: int
    kind: int
    data: bytes | memoryview

    def values(self, bands: int, dtype: str) -> NDArray[Any]:
        """A fragment's (bands, rows, cols)."""
        size = bands * self.height * self.width * np.dtype(dtype).itemsize
        unpacked = _codec(FRAGMENT_CODEC).decompress(self.data, size, asbytes=True)
        return np.frombuffer(unpacked, dtype).reshape(bands, self.height, self.width)


def level_shapes(height: int, width: int, side: int) -> list[tuple[int, int]]:
    """The raster's rows and columns, and those of each overview until one block holds it."""
    shapes = [(height, width)]
    while max(shapes[-1]) > side:
        shapes.append((max(shapes[-1][0] // 2, 1), max(shapes[-1][1] // 2, 1)))
    return shapes


def is_all(values: NDArray[Any], fill: float) -> bool:
    if np.isnan(fill):
        return bool(np.isnan(values[0, 0, 0]) and np.isnan(values).all())
    return bool(values[0, 0, 0] == fill and (values == values[0, 0, 0]).all())


def _spans(start: int, length: int, total: int, side: int) -> Iterator[tuple[int, int, bool]]:
    """Where a run of pixels meets each block: the first pixel, the end, and whether that is all of the block."""
    for edge in range(start // side * side, start + length, side):
        first, end = max(edge, start), min(edge + side, start + length)
        yield first, end, first == edge and end == min(edge + side, total)


def _every_second(values: NDArray[Any], row: int, col: int) -> NDArray[Any]:
    rows = values[:, row::2, col:]
    if values.dtype != np.uint8 or rows.strides[2] != 1 or rows.shape[2] < 2:
        return np.ascontiguousarray(rows[:, :, ::2])
    # Narrowing pairs of bytes is vectorised, and a strided copy is not.
    pairs = rows.shape[2] // 2
    picked = np.empty((*rows.shape[:2], -(-rows.shape[2] // 2)), np.uint8)
    picked[:, :, :pairs] = rows[:, :, : 2 * pairs].view("<u2")
    picked[:, :, pairs:] = rows[:, :, 2 * pairs :]
    return picked


def cut_into_pieces(
    values: NDArray[Any], top: int, left: int, shapes: list[tuple[int, int]], encoding: Encoding, fill: float
) -> Iterator[Piece]:
    """The pieces of (bands, rows, cols) at a position in a raster. An overview takes every second pixel."""
    for level, (height, width) in enumerate(shapes):
        if level:
            values = _every_second(values, top % 2, left % 2)
            top, left = -(-top // 2), -(-left // 2)
            values = values[:, : max(height - top, 0), : max(width - left, 0)]
        if not values.size:
            return
        for row, end_row, has_all_rows in _spans(top, values.shape[1], height, encoding.side):
            for col, end_col, has_all_cols in _spans(left, values.shape[2], width, encoding.side):
                part = values[:, row - top : end_row - top, col - left : end_col - left]
                place = level, row, col, end_row - row, end_col - col
                if is_all(part, fill):
                    yield Piece(*place, Kind.EMPTY, b"")
                elif has_all_rows and has_all_cols:
                    yield Piece(*place, Kind.BLOCK, encoding.encode(part, fill, level > 0))
                else:
                    yield Piece(*place, Kind.FRAGMENT, _pack(part, FRAGMENT_CODEC))
