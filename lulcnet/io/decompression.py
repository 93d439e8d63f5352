"""Quick seeks in compressed archives."""

import io
import threading
import zlib
from bisect import bisect_right
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, BinaryIO

MARK_SPACING = 1 << 24
_GZIP, _RAW_DEFLATE, _INPUT, _OUTPUT = 31, -15, 1 << 16, 1 << 20


@dataclass
class _Marks:
    """Places in a compressed file from which decompression can go on, so that a seek need not start over."""

    places: list[tuple[int, int, Any]]
    """The position in the contents, the position in the file, and the decompressor's state."""
    lock: threading.Lock = field(default_factory=threading.Lock)


@lru_cache(maxsize=256)
def _marks(archive: Hashable, start: int, form: int) -> _Marks:
    return _Marks([(0, start, zlib.decompressobj(form))])


class Decompressed(io.RawIOBase):
    """The contents of a gzip file or, if `zip_start` says where its data begin, of a deflated member of a zip."""

    def __init__(self, file: BinaryIO, version: Hashable, zip_start: int = 0) -> None:
        self._file, self._wanted, self._is_gzip = file, 0, not zip_start
        self._marks = _marks(version, zip_start, _GZIP if self._is_gzip else _RAW_DEFLATE)
        self._resume(self._marks.places[0])

    def _resume(self, place: tuple[int, int, Any]) -> None:
        self._position, self._state, self._input = place[0], place[2].copy(), b""
        self._file.seek(place[1])

    def _more(self, most: int) -> bytes:
        while True:
            self._input = self._input or self._file.read(_INPUT)
            if self._state.eof:
                if not self._is_gzip or not self._input.strip(b"\0"):
                    return b""
                self._state = zlib.decompressobj(_GZIP)  # parallel compressors write several streams
            is_last = not self._input
            data: bytes = self._state.decompress(self._input, min(most, _OUTPUT))
            self._input = self._state.unused_data if self._state.eof else self._state.unconsumed_tail
            self._position += len(data)
            with self._marks.lock:
                if self._position >= self._marks.places[-1][0] + MARK_SPACING and not self._state.eof:
                    place = self._position, self._file.tell() - len(self._input), self._state.copy()
                    self._marks.places.append(place)
            if data:
                return data
            if is_last and not self._state.eof:
                raise EOFError("it is cut short")

    def seek(self, offset: int, whence: int = 0) -> int:
        self._wanted = offset
        return offset

    def tell(self) -> int:
        return self._wanted

    def read(self, size: int = -1) -> bytes:
        places = self._marks.places
        nearest = places[bisect_right(places, self._wanted, key=lambda place: place[0]) - 1]
        if not nearest[0] <= self._position <= self._wanted:
            self._resume(nearest)
        while self._position < self._wanted and self._more(self._wanted - self._position):
            pass
        parts, end = [], self._wanted + size
        while self._wanted <= self._position < end and (data := self._more(end - self._position)):
            parts.append(data)
        self._wanted += sum(map(len, parts))
        return b"".join(parts)
