"""Decodes the blocks that satellite archives use: deflate or no compression, with or without a predictor."""

import zlib
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.pixels import DIFFERENCES, FLOAT_DIFFERENCES, undo_predictor
from lulcnet.io.tiff_layout import TiffLayout

_UNCOMPRESSED, _DEFLATE, _NO_PREDICTOR = 1, (8, 32946), 1
_LARGEST_BLOCK = 1 << 22
"""In pixels. GDAL can read a larger strip a few rows at a time."""


@cache
def _libdeflate() -> Any:
    return import_module("deflate") if find_spec("deflate") else None


def can_decode(layout: TiffLayout) -> bool:
    """Whether `decode_block` serves this file. GDAL reads all others."""
    if layout.dtype is None or layout.block[0] * layout.block[1] > _LARGEST_BLOCK:
        return False
    if layout.compression == _UNCOMPRESSED:
        return layout.predictor == _NO_PREDICTOR
    predictors = _NO_PREDICTOR, DIFFERENCES, *([FLOAT_DIFFERENCES] if layout.dtype == "f4" else [])
    return layout.compression in _DEFLATE and layout.predictor in predictors and _libdeflate() is not None


def decode_block(layout: TiffLayout, data: bytes, block_row: int) -> NDArray[Any]:
    """The rows of a block that lie in the image, at the block's full width. Raises ValueError if it is damaged."""
    height, width = layout.block
    rows, dtype = min(height, layout.shape[0] - block_row * height), np.dtype(layout.dtype)
    if not data:  # a sparse file leaves out the blocks that are all nodata
        return np.full((rows, width), layout.nodata or 0).astype(dtype)
    if layout.compression != _UNCOMPRESSED:
        try:
            data = _libdeflate().zlib_decompress(data, height * width * dtype.itemsize)
        except _libdeflate().DeflateError:
            raise ValueError("a block of its pixels is damaged") from None
    if len(data) < rows * width * dtype.itemsize:
        raise ValueError("a block of its pixels is cut short")
    block = np.ndarray((rows, width), dtype, data)
    undo_predictor(block, layout.predictor)
    return block


def decode_first_rows(layout: TiffLayout, data: bytes, rows: int) -> NDArray[Any] | None:
    """The first rows of a block, from its first bytes. None if they do not suffice.

    The checksum at the block's end is not reached, so this may overlook damage.
    """
    shape, dtype = (rows, layout.block[1]), np.dtype(layout.dtype)
    size = rows * layout.block[1] * dtype.itemsize
    try:  # libdeflate cannot stop half-way
        inflated = zlib.decompressobj().decompress(data, size) if layout.compression in _DEFLATE else data[:size]
    except zlib.error:
        return None
    if len(inflated) < size:
        return None
    block = np.ndarray(shape, dtype, bytearray(inflated))
    undo_predictor(block, layout.predictor)
    return block
