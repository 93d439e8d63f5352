"""Where work runs: what a pool of workers must do, and the pool of this machine's threads."""

import itertools
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rasterio.env import get_gdal_config, set_gdal_config

from cuda_filters.cpu import core_count
from lulcnet.execution.devices import GpuLibrary, choose_devices, device_named, gpu_bytes
from lulcnet.execution.memory import MemoryBudget, free_memory, gdal_cache, used_memory
from lulcnet.execution.scratch import ScratchPool
from lulcnet.io.gdal_datasets import gdal_environment
from lulcnet.settings.keys import Settings

QUEUED_PER_WORKER = 3
"""Items handed out for each worker, so that none waits for the next."""


class Resubmit(Exception):
    """An item was not run, and is to be submitted again."""


@dataclass(frozen=True)
class Session:
    """One piece of work, ready to take items."""

    submit: Callable[[Any], Any]
    """Returns a future, with ``add_done_callback``."""
    result: Callable[[Any], Any]
    """Of a future that is done. It may raise `Resubmit`."""
    slots: Callable[[], int]
    """How many items may be handed out now."""


class Pool(ABC):
    @property
    @abstractmethod
    def device(self) -> str:
        """``cpu``, or the first GPU."""

    @abstractmethod
    def budget(self, on_gpu: bool) -> MemoryBudget:
        """The memory budget of the process that has the least."""

    @abstractmethod
    def session(
        self, work: Callable[[Any], Any], items: int, at_once: int, on_gpu: bool
    ) -> AbstractContextManager[Session]:
        """Start a piece of work. `at_once` is how many items fit in one process."""


class DeviceAssigner:
    """Runs items in the threads of one process. Each thread keeps to one of the devices."""

    def __init__(self, devices: Sequence[str], threads: int) -> None:
        self._devices, self._threads, self._per_thread = itertools.cycle(devices), threads, threading.local()
        self._scratch_pool = ScratchPool()

    def run(self, work: Callable[[Any], Any], item: Any) -> Any:
        name = getattr(item, "device_name", "cpu")
        if name != "cpu" and hasattr(item, "on"):
            if not hasattr(self._per_thread, "device"):
                self._per_thread.device = next(self._devices)
            name = self._per_thread.device
            item = item.on(name)
        # On a GPU each thread has a stream, so that one tile computes while others are read and written.
        # GDAL would list a folder of thousands of tiles each time that it opens one.
        with (
            gdal_environment(GDAL_DISABLE_READDIR_ON_OPEN="TRUE"),
            device_named(name).session(self._threads),
            self._scratch_pool.lend(),
        ):
            return work(item)


class ThreadPool(Pool):
    def __init__(self, settings: Settings, memory: int, library: GpuLibrary) -> None:
        self._settings, self._memory, self._library = settings, memory, library

    @cached_property
    def _devices(self) -> list[str]:
        return choose_devices(self._settings.device, self._library)

    @property
    def device(self) -> str:
        return self._devices[0]

    def budget(self, on_gpu: bool) -> MemoryBudget:
        workers = self._settings.workers or max(core_count(), len(self._devices) if on_gpu else 1)
        return MemoryBudget(
            workers, self._memory, used_memory(), gpu_bytes(self._devices[:workers], self._library) if on_gpu else None
        )

    @contextmanager
    def session(self, work: Callable[[Any], Any], items: int, at_once: int, on_gpu: bool) -> Iterator[Session]:
        # Cores that have no tile of their own help with the kernels of the others.
        threads = max(1, (self._settings.workers or core_count()) // min(items, at_once))
        assigner, executor = (
            DeviceAssigner(self._devices if on_gpu else ["cpu"], threads),
            ThreadPoolExecutor(at_once, "tile"),
        )
        cache, failed = get_gdal_config("GDAL_CACHEMAX"), False
        set_gdal_config("GDAL_CACHEMAX", gdal_cache(at_once, self._memory))  # one cache serves the whole process
        try:
            yield Session(
                lambda item: executor.submit(assigner.run, work, item),
                Future.result,
                lambda: QUEUED_PER_WORKER * at_once,
            )
        except Exception:
            failed = True
            raise
        finally:
            executor.shutdown(wait=failed, cancel_futures=True)  # Ctrl-C waits for no tile
            set_gdal_config("GDAL_CACHEMAX", cache)
            if on_gpu:
                self._library.release_memory()


def default_memory() -> int:
    """The default of ``memory=``."""
    return used_memory() + free_memory() // 2
