"""Keeps many requests for ranges of remote files in flight, so that their latencies overlap."""

import os
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")
Buffer = bytes | memoryview

IN_FLIGHT = 128
"""The most requests that one process has open."""
_GAP = 1 << 14
"""Spans closer than this are asked for as one."""
_LARGEST_REQUEST = 1 << 23


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """By process id, since a forked process has none of its parent's threads."""
    return ThreadPoolExecutor(IN_FLIGHT, "request")


def _requests_for(spans: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    merged: list[tuple[int, int]] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if merged and start <= merged[-1][1] + _GAP:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    step = _LARGEST_REQUEST
    return [(first, min(first + step, end)) for start, end in merged for first in range(start, end, step)]


def _cancel(futures: Iterable[Future[Buffer]]) -> None:
    for future in futures:
        future.cancel()


class RequestedRanges:
    """Asks for spans of a file at once. Called with an offset and a length, it waits for those bytes."""

    def __init__(self, read: Callable[[int, int], Buffer], spans: Iterable[tuple[int, int]]) -> None:
        self._read, self._spans = read, _requests_for(spans)
        self._answers = [_pool(os.getpid()).submit(read, start, end - start) for start, end in self._spans]
        weakref.finalize(self, _cancel, self._answers)

    def __call__(self, offset: int, length: int) -> bytes:
        index = bisect_right(self._spans, offset, key=lambda span: span[0]) - 1
        if index < 0 or offset >= self._spans[index][1]:
            return bytes(self._read(offset, length))
        start, end = self._spans[index]
        data = bytes(self._answers[index].result()[offset - start : offset - start + length])
        goes_on = offset + len(data) == end and len(data) < length
        return data + self(end, length - len(data)) if goes_on else data


def map_concurrently(work: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    """``work(item)`` for each item, in order, for work that mostly waits for the network."""
    if threads <= 1 or len(items) <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(threads, "waiting")
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
