"""Where a GeoTIFF keeps its blocks.

Knowing the layout lets us see in microseconds that a file is cut short, take only a window's bytes from a
server or from the middle of a compressed archive, and decode the usual kinds of block without GDAL.
"""

import struct
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

Read = Callable[[int, int], bytes]
"""A function that reads a number of bytes from an offset. It returns fewer at the end of the file."""
_Tags = dict[int, tuple[int, bytes]]
"""For each tag, the size of one value and the bytes of all."""

_BYTES = {3: 2, 4: 4, 5: 8, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 13: 4, 16: 8, 17: 8, 18: 8}
"""The bytes in one value of each TIFF type. The other types take one byte."""
_WIDTH, _HEIGHT, _SAMPLES, _STRIP_ROWS, _TILE_WIDTH, _TILE_HEIGHT, _FORMAT = 256, 257, 277, 278, 322, 323, 339
_STRIPS, _TILES, _NODATA = (273, 279), (324, 325), 42113
_SUBFILE, _BITS, _COMPRESSION, _FILL_ORDER, _PREDICTOR = 254, 258, 259, 266, 317
_MASK, _MAX_IMAGES = 4, 64
_DTYPES = {(1, 8): "u1", (1, 16): "u2", (1, 32): "u4", (2, 8): "i1", (2, 16): "i2", (2, 32): "i4", (3, 32): "f4"}
"""By sample format and bits."""
_POSITION, _CRS = (33550, 33922, 34264), (34735, 34736, 34737)
HEAD, _MAX_AT_ONCE, _LARGEST_TAG = 1 << 14, 1 << 23, 1 << 26
_GAP = 1 << 12
"""Spans closer than this are read as one."""


@dataclass(frozen=True, eq=False)
class TiffLayout:
    shape: tuple[int, int]
    block: tuple[int, int]
    """The rows and columns of one block."""
    starts: NDArray[np.int64]
    """The offsets of the blocks in the file, with the shape (down, across)."""
    ends: NDArray[np.int64]
    header: tuple[tuple[int, int], ...]
    """The spans that describe the image, and those of its mask."""
    is_whole_numbers: bool
    nodata: float | None
    georeference: tuple[bytes, ...] | None
    """Equal for files on one grid; None if the file does not hold its own."""
    dtype: str | None
    """None unless the samples are of a common type, in the byte order of this machine."""
    compression: int
    predictor: int
    has_mask: bool

    def spans(self, window: Window | None) -> list[tuple[int, int]]:
        """The first and after-last bytes that GDAL needs to open the file and read the window."""
        wanted = list(self.header)
        if window is not None:
            rows = slice(window.row_off // self.block[0], -(-(window.row_off + window.height) // self.block[0]))
            cols = slice(window.col_off // self.block[1], -(-(window.col_off + window.width) // self.block[1]))
            wanted += zip(self.starts[rows, cols].ravel().tolist(), self.ends[rows, cols].ravel().tolist(), strict=True)
        merged: list[tuple[int, int]] = []
        for start, end in sorted(wanted):
            if merged and start <= merged[-1][1] + _GAP:
                merged[-1] = merged[-1][0], max(merged[-1][1], end)
            else:
                merged.append((start, end))
        return merged


def read_layout(read: Read, size: int) -> TiffLayout:
    """Parse a TIFF's header. Raises ValueError with what is wrong with the file."""
    head = read(0, HEAD)
    if head[:4] not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        is_page = head.lstrip().startswith(b"<")
        raise ValueError("it is a web page, not a GeoTIFF" if is_page else "it is not a GeoTIFF")
    order, spans = "<" if head[:2] == b"II" else ">", [(0, len(head))]

    def take(start: int, length: int) -> bytes:
        if start + length > size or length > _LARGEST_TAG:
            raise ValueError(f"it is cut short, at {size:,} bytes")
        spans.append((start, start + length))
        return head[start : start + length] if start + length <= len(head) else read(start, length)

    tags, mask = _image_and_mask(take, order, is_big=b"+" in head[2:4])

    def numbers(tag: int, default: int = 0, image: _Tags = tags) -> NDArray[Any]:
        width, data = image.get(tag, (0, b""))
        return np.frombuffer(data, f"{order}u{width}").astype(np.int64) if data else np.array([default])

    width, height = int(numbers(_WIDTH)[0]), int(numbers(_HEIGHT)[0])
    block = int(numbers(_TILE_HEIGHT, numbers(_STRIP_ROWS, height)[0])[0]), int(numbers(_TILE_WIDTH, width)[0])
    starts, lengths = map(numbers, _TILES if _TILE_WIDTH in tags else _STRIPS)
    bands = numbers(_SAMPLES, 1)[0]
    if bands != 1:
        raise ValueError(f"it has {bands} bands, not one")
    shape = -(-height // max(block[0], 1)), -(-width // max(block[1], 1))
    if min(*block, *shape) < 1 or not len(starts) == len(lengths) == shape[0] * shape[1]:
        raise ValueError("its header is damaged")
    needed = int((starts + lengths).max())
    if needed > size:
        raise ValueError(f"it is cut short, at {size:,} of {needed:,} bytes")
    nodata = tags.get(_NODATA, (0, b""))[1].strip(b"\0 ")
    place = tuple(tags.get(tag, (0, b""))[1] for tag in (_WIDTH, _HEIGHT, *_POSITION, *_CRS))
    if mask:
        mask_starts, mask_lengths = (numbers(tag, 0, mask) for tag in (_TILES if _TILE_WIDTH in mask else _STRIPS))
        spans += zip(mask_starts.tolist(), (mask_starts + mask_lengths).tolist(), strict=True)
    sample_format = int(numbers(_FORMAT, 1)[0])
    is_native = order == "<" and sys.byteorder == "little" and numbers(_FILL_ORDER, 1)[0] == 1
    return TiffLayout(
        shape=(height, width),
        block=block,
        starts=starts.reshape(shape),
        ends=(starts + lengths).reshape(shape),
        header=tuple(span for span in spans if span == (0, len(head)) or span[1] > len(head)),
        is_whole_numbers=sample_format in (1, 2),
        nodata=float(nodata) if nodata else None,
        georeference=place if any(tag in tags for tag in _POSITION) else None,
        dtype=_DTYPES.get((sample_format, int(numbers(_BITS, 1)[0]))) if is_native else None,
        compression=int(numbers(_COMPRESSION, 1)[0]),
        predictor=int(numbers(_PREDICTOR, 1)[0]),
        has_mask=bool(mask),
    )


def _image_and_mask(take: Read, order: str, is_big: bool) -> tuple[_Tags, _Tags]:
    """The tags of the first image, and those of its mask band if it has one."""
    pointer, counter = (struct.Struct(order + code) for code in ("QQ" if is_big else "IH"))
    entry = struct.Struct(order + ("HHQ8s" if is_big else "HHI4s"))

    def tags_of(entries: bytes) -> _Tags:
        tags = {}
        for tag, kind, values, inline in entry.iter_unpack(entries):
            width = _BYTES.get(kind, 1)
            length = width * values
            tags[tag] = width, inline[:length] if length <= pointer.size else take(pointer.unpack(inline)[0], length)
        return tags

    (start,) = pointer.unpack(take(pointer.size, pointer.size))
    image: _Tags = {}
    for _ in range(_MAX_IMAGES):
        (count,) = counter.unpack(take(start, counter.size))
        directory = take(start + counter.size, count * entry.size + pointer.size)
        entries, (start,) = directory[: -pointer.size], pointer.unpack(directory[-pointer.size :])
        if not image:
            image = tags_of(entries)
        elif tags_of(entries[: entry.size]).get(_SUBFILE) == (4, struct.pack(order + "I", _MASK)):
            return image, tags_of(entries)
        if not start:
            break
    return image, {}


@contextmanager
def sparse_copy(read: Read, size: int, layout: TiffLayout, window: Window | None) -> Iterator[Path]:
    """A temporary copy of the file, with holes for all but the header and the window's blocks."""
    with tempfile.TemporaryDirectory(prefix="lulcnet-") as folder:
        path = Path(folder, "excerpt.tif")
        with path.open("wb") as file:
            file.truncate(size)
            for start, end in layout.spans(window):
                file.seek(start)
                for offset in range(start, end, _MAX_AT_ONCE):
                    length = min(_MAX_AT_ONCE, end - offset)
                    if file.write(read(offset, length)) != length:
                        raise ValueError("it is cut short")
        yield path
