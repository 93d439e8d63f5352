"""The one tile runner: chooses the device, the tiles and the workers, and spreads work over them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from rasterio.windows import Window

from cuda_filters.cpu import core_count
from lulcnet.errors import InputError
from lulcnet.execution.devices import CUPY, GpuLibrary
from lulcnet.execution.memory import MemoryBudget, release_freed
from lulcnet.execution.pools import Pool, Resubmit, ThreadPool, default_memory
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import Grid, check_size
from lulcnet.messages import notice, progress
from lulcnet.settings.keys import Settings
from lulcnet.settings.limits import MAX_TILES, check_limit

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class _Failure:
    """An error that waits for its item's turn, so that the same bad file is named every time."""

    error: InputError


class Runner:
    """Runs work over tiles. The work must pickle: a module's function, a `partial` of one, or a method of plain data.

    The work goes to each worker once and each item goes on its own, so heavy things belong in the work.
    An item's ``peak_bytes`` and ``device_name``, which a `Tile` has, say how many run at once, and where.
    """

    def __init__(self, settings: Settings, library: GpuLibrary = CUPY) -> None:
        self.settings, self._library = settings, library
        self.workers = settings.workers or core_count()
        """Threads for work in this process."""
        self.memory = settings.memory or default_memory()
        release_freed()

    @cached_property
    def _pool(self) -> Pool:
        if self.settings.scheduler.lower() == "local":
            return ThreadPool(self.settings, self.memory, self._library)
        from lulcnet.execution.cluster import DaskPool

        return DaskPool(self.settings, self._library)

    @property
    def device(self) -> str:
        """``cpu`` or ``cuda:N``, on the workers. Of several GPUs, a tile's own is its ``device_name``."""
        return self._pool.device

    def budget(self, device: str = "cpu") -> MemoryBudget:
        return self._pool.budget(device != "cpu")

    def side(self, halo: int = 0, bytes_per_pixel: float = 1, device: str = "cpu", fixed_bytes: int = 0) -> int:
        """``tile=``, or a side with which the workers' tiles fit in memory."""
        return self.settings.tile or self.budget(device).side(halo, bytes_per_pixel, fixed_bytes)

    def tiles(
        self,
        grid: Grid,
        *,
        halo: int = 0,
        bytes_per_pixel: float = 1,
        on_device: bool = False,
        striped: bool = False,
        fixed_bytes: int = 0,
        earlier: Sequence[int] | None = None,
        any_side: bool = False,
        covers: Callable[[Window], bool] | None = None,
    ) -> list[Tile]:
        """Tiles for work that needs so much memory.

        Args:
            grid: What to cut.
            halo: Pixels round each tile that the work reads too.
            bytes_per_pixel: The work's peak memory.
            on_device: Whether the work follows ``device=``.
            striped: Whether the inputs are stored in whole-width strips, and so are best read in such.
            fixed_bytes: More memory that the work needs, whatever the size of the tile.
            earlier: The height and width of an unfinished run's tiles, which are kept if one still fits.
            any_side: Whether tiles may differ from the usual sides, so as to be of one size and off the files' blocks.
            covers: False for a window with nothing to do, whose tile is left out.
        """
        check_size(grid, "The area")
        device = self.device if on_device else "cpu"
        whole = Tile(grid, grid.whole, halo, device, bytes_per_pixel, fixed_bytes)
        height = width = self.side(halo, bytes_per_pixel, device, fixed_bytes)
        if not self.settings.tile:
            budget, even = self.budget(device), (_even_side(height, grid.height), _even_side(width, grid.width))
            if earlier and whole.first(*earlier).peak_bytes <= budget.tile_bytes:
                height, width = earlier
            elif striped and grid.width > width:
                height, width = _strip_shape(height, halo, grid.width)
            elif any_side and whole.first(*even).peak_bytes * budget.workers <= budget.tile_bytes:
                height, width = even
        count = math.ceil(grid.height / height) * math.ceil(grid.width / width)
        check_limit(f"In tiles of {height} × {width}, the area", count, MAX_TILES, "tiles", "Raise tile= or memory=.")
        return [tile for tile in whole.cut(height, width) if covers is None or covers(tile.window)]

    def map(self, work: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[R]:
        """``work(item)`` for each item, in order, with few results waiting at any time."""
        return (result for _, result in self._results(work, items, label, in_order=True))

    def as_done(self, work: Callable[[T], R], items: Sequence[T], label: str) -> Iterator[tuple[T, R]]:
        """Each item with its result, as soon as it is ready."""
        return self._results(work, items, label, in_order=False)

    def reduce(
        self, work: Callable[[T], R], items: Sequence[T], combine: Callable[[R, R], R], start: R, label: str
    ) -> R:
        """Fold the results in the items' order."""
        for result in self.map(work, items, label):
            start = combine(start, result)
        return start

    def _at_once(self, items: Sequence[Any], on_gpu: bool) -> int:
        release_freed()
        budget, peak = self._pool.budget(on_gpu), max(getattr(item, "peak_bytes", 0) for item in items)
        if budget.used + peak > budget.memory:
            notice(
                f"One tile at a time will pass the {budget.memory / 1e9:.2g} GB of memory allowed. "
                f"Raise memory={', or lower tile=' if self.settings.tile else ''}."
            )
        return budget.at_once(peak)

    def _results(self, work: Callable[[T], R], items: Sequence[T], label: str, in_order: bool) -> Iterator[tuple[T, R]]:
        if not items:
            return
        on_gpu = getattr(items[0], "device_name", "cpu") != "cpu"
        arrived: SimpleQueue[Any] = SimpleQueue()
        positions: dict[Any, int] = {}
        ready: dict[int, R | _Failure] = {}
        sent = handed = 0
        with (
            self._pool.session(work, len(items), self._at_once(items, on_gpu), on_gpu) as session,
            progress(label, len(items)) as advance,
        ):

            def submit(position: int) -> None:
                future = session.submit(items[position])
                positions[future] = position
                future.add_done_callback(arrived.put)

            while handed < len(items):
                while sent < min(len(items), handed + session.slots()):
                    submit(sent)
                    sent += 1
                try:
                    # The wait is short because Ctrl-C may be delivered to another thread, and not end it.
                    future = arrived.get(timeout=0.2)
                    position = positions.pop(future)
                except Empty:
                    continue
                try:
                    ready[position] = session.result(future)
                except Resubmit:
                    submit(position)
                    continue
                except InputError as error:
                    ready[position] = _Failure(error)
                except MemoryError:
                    raise InputError(f"{label} ran out of memory. Lower memory=, and run again.") from None
                advance()
                while (position := handed if in_order else next(iter(ready), -1)) in ready:
                    handed += 1
                    result = ready.pop(position)
                    if isinstance(result, _Failure):
                        raise result.error
                    yield items[position], result


def _strip_shape(side: int, halo: int, length: int) -> tuple[int, int]:
    """A tile as large as a square one, but as wide as can be: each tile across decodes the whole strips again."""
    pixels, least = (side + 2 * halo) ** 2, min(max(4 * halo, 16), side)
    rows = pixels // length - 2 * halo
    if rows >= least:
        return max(rows // 16 * 16, least), length
    return least, math.ceil(length / math.ceil(length / (pixels // (least + 2 * halo) - 2 * halo)))


def _even_side(side: int, length: int) -> int:
    """A side near this one that divides the length evenly, if possible into one tile fewer.

    A tile that lies exactly on a file's blocks has its halo in the next ones on both sides, and so decodes
    four times its own pixels. Much larger tiles would mend that too, but memory would grow with the area.
    """
    count = math.ceil(length / side)
    fewer = math.ceil(length / max(1, count - 1))
    return fewer if fewer <= 1.18 * side else math.ceil(length / count)
