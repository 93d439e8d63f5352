"""The CPU: picks the widest build that the processor runs, and spreads kernels over threads."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from cuda_filters.device import Array, Device
from cuda_filters.sources import Entry

_share = threading.local()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def builds() -> list[str]:
    """The builds that this processor runs, fastest first."""
    supports = import_module("cuda_filters._baseline").supports
    names = ("avx512", "avx2", "baseline")
    return [name for name in names if supports(name) and find_spec(f"cuda_filters._{name}")]


@cache
def _pool() -> ThreadPoolExecutor:
    # Not OpenMP, which would clash with the copy inside torch.
    return ThreadPoolExecutor(core_count(), "kernel")


os.register_at_fork(after_in_child=_pool.cache_clear)


class Cpu(Device):
    name = "cpu"
    batch_cells = 1 << 18
    xp = np

    def __init__(self) -> None:
        self.use(os.environ.get("CUDA_FILTERS_BUILD") or builds()[0])

    def use(self, build: str) -> None:
        if build not in builds():
            raise ValueError(f"CUDA_FILTERS_BUILD={build} does not run here; use one of {builds()}")
        self.build = build
        self._run = import_module(f"cuda_filters._{build}").run

    @property
    def threads(self) -> int:
        return getattr(_share, "threads", None) or core_count()

    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        return np.empty(shape, dtype)

    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        return np.zeros(shape, dtype)

    def put(self, array: Array) -> Array:
        return np.ascontiguousarray(array)

    def get(self, array: Array) -> NDArray[Any]:
        return np.asarray(array)

    @contextmanager
    def session(self, threads: int) -> Iterator[None]:
        before = getattr(_share, "threads", None)
        _share.threads = threads
        try:
            yield
        finally:
            _share.threads = before

    def share(self, count: int, work: Callable[[int, int], None], grain: int = 1) -> None:
        grains = -(-count // grain)
        parts = min(self.threads, grains)
        if parts <= 1:
            work(0, count)
            return

        def part(index: int) -> None:
            with self.session(1):
                work(grains * index // parts * grain, min(grains * (index + 1) // parts * grain, count))

        others = [_pool().submit(part, index) for index in range(1, parts)]
        try:
            part(0)
        finally:
            wait(others)
        for other in others:
            other.result()

    def run(self, entry: Entry, items: int, arguments: Sequence[Any], workspace: int, grain: int) -> None:
        values = tuple(arguments)
        self.share(items, lambda begin, end: self._run(entry.name, begin, end, workspace, values), grain)


CPU = Cpu()
