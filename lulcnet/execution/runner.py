"""The one tile runner: chooses the device, the tiles and the workers, and spreads work over them."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from typing import Any, TypeVar

import psutil
import rasterio

from cuda_filters.cpu import core_count
from lulcnet.errors import InputError
from lulcnet.execution.devices import choose_device, device_named
from lulcnet.execution.tiles import Tile
from lulcnet.messages import progress
from lulcnet.raster.grid import Grid
from lulcnet.settings.keys import Settings

T = TypeVar("T")
R = TypeVar("R")

USUAL_SIDE, LEAST_SIDE = 1024, 64


class Runner:
    """Work handed to it must pickle: a module's function, a `partial` of one, or a method of plain data."""

    def __init__(self, settings: Settings) -> None:
        if settings.scheduler != "local":
            raise InputError(f"scheduler={settings.scheduler} is not supported. Use scheduler=local.")
        self.settings = settings
        self.workers = settings.workers or core_count()
        self.memory = settings.memory or psutil.virtual_memory().available // 2

    @cached_property
    def device(self) -> str:
        """``cpu`` or ``cuda:N``."""
        return choose_device(self.settings.device)

    def side(self, halo: int = 0, bytes_per_pixel: int = 1, device: str = "cpu") -> int:
        """``tile=``, or a power of two with which every worker's tile fits in memory."""
        if self.settings.tile:
            return self.settings.tile
        budget = self.memory // 2  # the rest is for GDAL's cache, the libraries and results under way
        if device != "cpu":
            gpu: Any = device_named(device)
            budget = min(budget, int(0.8 * gpu.free_bytes()))
        side = USUAL_SIDE if halo < USUAL_SIDE // 16 else 2 * USUAL_SIDE
        while side > LEAST_SIDE and (side + 2 * halo) ** 2 * bytes_per_pixel * self.workers > budget:
            side //= 2
        return side

    def tiles(
        self, grid: Grid, *, halo: int = 0, bytes_per_pixel: int = 1, on_device: bool = False, striped: bool = False
    ) -> list[Tile]:
        """Tiles for work that needs so much memory. Files in whole-width strips are best read in `striped` ones."""
        device = self.device if on_device else "cpu"
        height = width = self.side(halo, bytes_per_pixel, device)
        rows = height * width // grid.width
        if striped and not self.settings.tile and rows >= max(16 * halo, 16):
            height, width = 1 << (rows * 3 // 2).bit_length() - 1, grid.width
        return Tile(grid, grid.whole, halo, device).cut(height, width)

    def map(self, work: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R]:
        """``work(item)`` for each item, in order, with few results waiting at any time."""
        if not items:
            return
        threads = max(1, self.workers // len(items))  # a lone tile still gets all the cores
        pool = ThreadPoolExecutor(self.workers, "tile")
        waiting: deque[Future[R]] = deque()
        interrupted = False
        try:
            with progress(label, len(items)) as advance:
                for index in range(len(items)):
                    while len(waiting) < min(3 * self.workers, len(items) - index):
                        waiting.append(pool.submit(_run, work, items[index + len(waiting)], threads, self.memory))
                    result = waiting.popleft().result()
                    advance()
                    yield result
        except KeyboardInterrupt:
            interrupted = True
            raise
        finally:
            pool.shutdown(wait=not interrupted, cancel_futures=True)

    def reduce(
        self, work: Callable[[T], R], items: Sequence[T], combine: Callable[[R, R], R], start: R, label: str
    ) -> R:
        """Fold the results in the items' order."""
        for result in self.map(work, items, label):
            start = combine(start, result)
        return start


def _run(work: Callable[[T], R], item: T, threads: int, memory: int) -> R:
    # On a GPU each worker has a stream, so that one tile computes while others are read and written.
    device = device_named(getattr(item, "device_name", "cpu"))
    with rasterio.Env(GDAL_CACHEMAX=min(memory // 8, 1 << 30)), device.session(threads):
        return work(item)
