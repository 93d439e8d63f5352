"""Lays out compressed blocks as a tiled TIFF. GDAL still writes the tags that say what the raster is, and where."""

import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lulcnet.io.block_encoding import NO_PREDICTOR, Encoding

SHORT, LONG, LONG8 = 3, 4, 16
_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 8, 6: 1, 7: 1, 8: 2, 9: 4, 10: 8, 11: 4, 12: 8, 16: 8}
SUBFILE, WIDTH, HEIGHT, COMPRESSION, PLANAR, PREDICTOR = 254, 256, 257, 259, 284, 317
BLOCK_WIDTH, BLOCK_HEIGHT, BLOCK_OFFSETS, BLOCK_SIZES = 322, 323, 324, 325
_STRIP_TAGS = (273, 278, 279)
_TAGS_OF_OVERVIEWS = (258, 262, 277, 320, 338, 339, 42113)
"""The type of the samples, the colours and the nodata value."""
LARGEST_CLASSIC_BYTES = 4_000_000_000
_COG_PROMISES = (
    "LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    "BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_COG_NOTE = f"GDAL_STRUCTURAL_METADATA_SIZE={len(_COG_PROMISES):06} bytes\n{_COG_PROMISES}".encode()


class Tag(NamedTuple):
    type: int
    data: bytes


def tags_of(tiff: bytes) -> dict[int, Tag]:
    """The tags of a small little-endian TIFF, without those of its strips."""
    (start,) = struct.unpack_from("<I", tiff, 4)
    tags = {}
    for entry in range(start + 2, start + 2 + 12 * struct.unpack_from("<H", tiff, start)[0], 12):
        code, kind, count, offset = struct.unpack_from("<HHII", tiff, entry)
        size = count * _TYPE_BYTES[kind]
        first = offset if size > 4 else entry + 8
        if code not in _STRIP_TAGS:
            tags[code] = Tag(kind, tiff[first : first + size])
    return tags


def _numbers(kind: int, values: object) -> Tag:
    return Tag(kind, np.asarray(values, f"<u{_TYPE_BYTES[kind]}").tobytes())


@dataclass(frozen=True)
class Level:
    """The full image or one overview."""

    height: int
    width: int
    sizes: NDArray[np.int64]
    """The bytes of each block, in the file's order; 0 for one that is left out."""


@dataclass(frozen=True)
class TiffLayout:
    tags: Mapping[int, Tag]
    encoding: Encoding
    levels: Sequence[Level]
    is_cog: bool
    """A COG has the bands of a pixel side by side. Otherwise each band has blocks of its own."""

    @property
    def _is_big(self) -> bool:
        return sum(int(level.sizes.sum()) + 24 * len(level.sizes) for level in self.levels) > LARGEST_CLASSIC_BYTES

    def _level_tags(self, index: int, offsets: NDArray[np.int64]) -> dict[int, Tag]:
        level, encoding = self.levels[index], self.encoding
        tags = {code: tag for code, tag in self.tags.items() if not index or code in _TAGS_OF_OVERVIEWS}
        tags |= {SUBFILE: _numbers(LONG, 1)} if index else {}
        tags |= {PREDICTOR: _numbers(SHORT, encoding.predictor)} if encoding.predictor != NO_PREDICTOR else {}
        return tags | {
            WIDTH: _numbers(LONG, level.width),
            HEIGHT: _numbers(LONG, level.height),
            COMPRESSION: _numbers(SHORT, encoding.compression),
            PLANAR: _numbers(SHORT, 1 if self.is_cog else 2),
            BLOCK_WIDTH: _numbers(SHORT, encoding.side),
            BLOCK_HEIGHT: _numbers(SHORT, encoding.side),
            BLOCK_OFFSETS: _numbers(LONG8 if self._is_big else LONG, offsets),
            BLOCK_SIZES: _numbers(LONG, level.sizes),
        }

    def _header(self, offsets: Sequence[NDArray[np.int64]]) -> bytes:
        """All the directories, and after them their long values, so that one request gets the structure."""
        word, count = ("Q", "Q") if self._is_big else ("I", "H")
        word_bytes = struct.calcsize(word)
        signature = b"II+\0\x08\0\0\0" if self._is_big else b"II*\0"
        note = _COG_NOTE + bytes(len(_COG_NOTE) % 2) if self.is_cog else b""
        all_tags = [self._level_tags(index, at) for index, at in enumerate(offsets)]
        sizes = [struct.calcsize(count) + len(tags) * (4 + 2 * word_bytes) + word_bytes for tags in all_tags]
        starts = np.cumsum([len(signature) + word_bytes + len(note), *sizes]).tolist()
        header, values = bytearray(signature + struct.pack(f"<{word}", starts[0]) + note), bytearray()
        places: dict[object, int] = {}
        for index, tags in enumerate(all_tags):
            header += struct.pack(f"<{count}", len(tags))
            for code, tag in sorted(tags.items()):
                header += struct.pack(f"<HH{word}", code, tag.type, len(tag.data) // _TYPE_BYTES[tag.type])
                shared_by = code if code in _TAGS_OF_OVERVIEWS else (code, index)  # a palette may take 400 KB
                if len(tag.data) <= word_bytes:
                    header += tag.data.ljust(word_bytes, b"\0")
                    continue
                if shared_by not in places:
                    places[shared_by] = starts[-1] + len(values)
                    values += tag.data + bytes(len(tag.data) % 2)
                header += struct.pack(f"<{word}", places[shared_by])
            header += struct.pack(f"<{word}", starts[index + 1] if index + 1 < len(all_tags) else 0)
        return bytes(header + values)

    def write(self, path: Path, read_block: Callable[[int, int], bytes]) -> None:
        """Write the file, smallest overview first. `read_block` takes a level and a block's number within it."""
        margin = 4 if self.is_cog else 0  # a COG has each block's size before it, and its last bytes again after it
        position, offsets = len(self._header([level.sizes for level in self.levels])), []
        for level in reversed(self.levels):
            ends = position + np.cumsum(np.where(level.sizes > 0, level.sizes + 2 * margin, 0))
            offsets.append(np.where(level.sizes > 0, ends - margin - level.sizes, 0))
            position = int(ends[-1])
        with path.open("wb", buffering=1 << 16) as file:
            file.write(self._header(offsets[::-1]))
            for index, level in reversed(list(enumerate(self.levels))):
                for number in np.flatnonzero(level.sizes).tolist():
                    block = read_block(index, number)
                    file.writelines([struct.pack("<I", len(block)), block, block[-4:]] if margin else [block])
