"""A Dask cluster as a pool of workers. They and the command see the same folders or buckets.

The scheduler sees only the few tasks that are under way, whatever the number of tiles. A task names its
work but does not carry it: a worker that lacks the work says so, and is sent it once. As a dependency,
Dask would drop it from an idle worker and copy it again.
"""

import atexit
import itertools
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker, get_worker
from distributed.comm.core import CommClosedError
from rasterio.env import set_gdal_config

from lulcnet.errors import InputError, join_names
from lulcnet.execution.devices import GpuLibrary, choose_devices, gpu_bytes
from lulcnet.execution.memory import MemoryBudget, gdal_cache, release_freed, used_memory
from lulcnet.execution.pools import QUEUED_PER_WORKER, DeviceAssigner, Pool, Resubmit, Session, default_memory
from lulcnet.messages import collected_notices, notice
from lulcnet.settings.keys import Settings, input_paths
from lulcnet.storage.locations import Location, refresh_stores
from lulcnet.version import __version__

CONNECT_SECONDS = 10
UPLOADS_AT_ONCE = 8
WORKER_SHARE = 0.7
"""The share of a worker's ``--memory-limit`` that is used. Dask pauses a worker at 0.8."""
_RESUME_HINT = "Run the same command again to go on from here."

MAX_DELIVERED_WORK = 8
"""The most pieces of work that one worker keeps. A command that is killed leaves its work behind."""

_clients: dict[str, Any] = {}
_delivered_work: dict[str, "PickledWork"] = {}


@atexit.register
def disconnect() -> None:
    while _clients:
        with suppress(OSError):
            _clients.popitem()[1].close(timeout=2)


def _connect(address: str) -> Any:
    """One client for each scheduler serves all the stages of a run."""
    if address not in _clients or _clients[address].status != "running":
        where = {"scheduler_file" if address.endswith(".json") else "address": address}
        if "scheduler_file" in where and not Path(address).is_file():
            raise InputError(f"scheduler={address} does not exist. Start 'dask scheduler --scheduler-file' first.")
        try:
            _clients[address] = Client(**where, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
        except (OSError, ValueError) as error:
            raise InputError(
                f"scheduler={address} cannot be reached ({error}). Give the address that 'dask scheduler' prints, "
                "such as tcp://10.0.0.1:8786, or use scheduler=local."
            ) from None
    return _clients[address]


@dataclass(frozen=True)
class _Worker:
    version: str
    threads: int
    memory: int
    used: int
    unseen: list[Location]


def _is_seen(location: Location) -> bool:
    try:
        return location.exists()
    except OSError:  # such as for want of credentials
        return False


def _describe(paths: list[Location], dask_worker: Any) -> _Worker:
    release_freed()
    refresh_stores()
    limit = dask_worker.memory_manager.memory_limit
    memory = int(limit * WORKER_SHARE) if limit else default_memory()
    unseen = [path for path in paths if not _is_seen(path)]
    return _Worker(__version__, dask_worker.state.nthreads, memory, used_memory(), unseen)


def _free_gpu_bytes(wanted: str, library: GpuLibrary) -> int | str:
    """Free bytes on a worker's GPUs; 0 if it is to use the CPU, or why it cannot have what is wanted."""
    try:
        with collected_notices():
            devices = choose_devices(wanted, library)
    except InputError as error:
        return str(error)
    return 0 if devices == ["cpu"] else gpu_bytes(devices, library)


class PickledWork:
    """Pickled work, which each worker unpacks once for all its threads."""

    def __init__(self, packed: bytes, device: str, library: GpuLibrary, at_once: int, memory: int) -> None:
        self._parts = packed, device, library, at_once, memory
        self._unpacking, self._gate = threading.Lock(), threading.Semaphore(at_once)
        self._ready: tuple[DeviceAssigner, Any] | None = None

    def run(self, item: bytes) -> tuple[bytes, list[str]]:
        """Run one item, and return its pickled result with the notices that it gave."""
        packed, device, library, at_once, memory = self._parts
        with self._unpacking, collected_notices():
            if self._ready is None:
                refresh_stores()
                set_gdal_config("GDAL_CACHEMAX", gdal_cache(at_once, memory))
                threads = max(1, get_worker().state.nthreads // at_once)
                self._ready = DeviceAssigner(choose_devices(device, library), threads), pickle.loads(packed)
        assigner, work = self._ready
        with self._gate, collected_notices() as notices:
            return pickle.dumps(_for_another_machine(assigner.run(work, pickle.loads(item)))), notices


def _for_another_machine(result: Any) -> Any:
    """A result, or the lists in one, may hold things that exist only on this worker's disk."""
    if type(result) is list and result and (type(result[0]) is list or hasattr(result[0], "for_another_machine")):
        with ThreadPoolExecutor(UPLOADS_AT_ONCE) as pool:
            return list(pool.map(_for_another_machine, result))
    return result.for_another_machine() if hasattr(result, "for_another_machine") else result


def _deliver(token: str, *parts: Any) -> None:
    _delivered_work[token] = PickledWork(*parts)
    for stale in list(_delivered_work)[:-MAX_DELIVERED_WORK]:
        del _delivered_work[stale]


def _forget(token: str, library: GpuLibrary) -> None:
    _delivered_work.pop(token, None)
    library.release_memory()


def _run(token: str, item: bytes) -> tuple[bytes, list[str]] | str:
    """What `PickledWork.run` returns, or the address of this worker if it lacks the work."""
    pickled = _delivered_work.get(token)
    return pickled.run(item) if pickled else str(get_worker().address)


class DaskPool(Pool):
    def __init__(self, settings: Settings, library: GpuLibrary) -> None:
        self._library = library
        self._settings, self._name = settings, f"scheduler={settings.scheduler}"
        self._client = _connect(settings.scheduler)
        self._counted = 0.0, 0

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as error:
            raise InputError(
                f"{error.allowed_failures + 1} workers of {self._name} died on one tile, most likely short of memory. "
                f"Lower memory= or tile=. {_RESUME_HINT}"
            ) from None
        except Exception as error:  # a client that is closing raises errors of any kind
            is_cut_off = isinstance(error, CancelledError | ConnectionError | CommClosedError)
            if self._client.status == "running" and not is_cut_off:
                raise
            raise InputError(f"The connection to {self._name} was lost. {_RESUME_HINT}") from None

    def _threads(self) -> int:
        """The number of threads of all the workers, which may come and go."""
        if time.monotonic() - self._counted[0] > 2 or not self._counted[1]:
            with self._talking():
                self._counted = time.monotonic(), sum(self._client.nthreads().values())
            if not self._counted[1]:
                notice(f"{self._name} has no workers. Waiting for some: dask worker {self._settings.scheduler}")
        return self._counted[1]

    def _ask(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Call a function on each worker that is alive, and return the answers."""
        while True:
            while not self._threads():
                time.sleep(0.5)
            with self._talking():
                answers = self._client.run(function, *arguments, on_error="return")
            for address, answer in answers.items():
                if isinstance(answer, Exception) and not isinstance(answer, OSError):
                    raise InputError(
                        f"The worker {address} cannot run lulcnet ({answer}). Start it in the same environment."
                    )
            living = {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}
            if living:
                return living
            time.sleep(0.5)

    @cached_property
    def _workers(self) -> list[_Worker]:
        workers = self._ask(_describe, [path for _, path in input_paths(self._settings) if path.exists()])
        for address, worker in workers.items():
            if worker.version != __version__:
                raise InputError(f"The worker {address} has lulcnet {worker.version}. Install {__version__} there.")
            if worker.unseen:
                raise InputError(
                    f"The worker {address} does not see {join_names(worker.unseen)}. "
                    "Use a shared folder, or a bucket for which the workers have credentials."
                )
        return list(workers.values())

    @cached_property
    def _gpu_bytes(self) -> int:
        """0 unless every worker has a GPU: a network's results must not depend on which worker gets a tile."""
        wanted = self._settings.device
        answers = self._ask(_free_gpu_bytes, wanted, self._library)
        for address, answer in answers.items():
            if isinstance(answer, str):
                raise InputError(f"On the worker {address}: {answer}")
        if wanted.lower() == "auto":
            count = sum(map(bool, answers.values()))
            chosen = "GPUs" if count == len(answers) else "CPU"
            notice(f"device=auto chose the {chosen}: {count} of the {len(answers)} workers have a GPU.")
        return int(min(answers.values()))

    @property
    def device(self) -> str:
        return "cuda:0" if self._gpu_bytes else "cpu"

    def budget(self, on_gpu: bool) -> MemoryBudget:
        gpu = self._gpu_bytes if on_gpu else None
        budgets = [
            MemoryBudget(worker.threads, self._settings.memory or worker.memory, worker.used, gpu)
            for worker in self._workers
        ]
        return min(budgets, key=lambda budget: budget.tile_bytes / budget.workers)

    @contextmanager
    def session(self, work: Callable[[Any], Any], items: int, at_once: int, on_gpu: bool) -> Iterator[Session]:
        budget, token = self.budget(on_gpu), uuid.uuid4().hex
        if at_once == budget.workers:  # memory holds nobody back, so larger workers may use all their threads
            at_once = max(worker.threads for worker in self._workers)
        # A worker that joins later must not choose another kind of device.
        device = self._settings.device.lower().replace("auto", "cuda") if on_gpu else "cpu"
        parts = pickle.dumps(work), device, self._library, at_once, budget.memory
        clock = itertools.count()
        submitted: dict[Any, int] = {}
        delivered: dict[str, int] = {}

        def submit(item: Any) -> Any:
            with self._talking():
                future = self._client.submit(_run, token, pickle.dumps(item), key=f"tile-{uuid.uuid4().hex}")
            submitted[future] = next(clock)
            return future

        def result(future: Any) -> Any:
            with self._talking():
                answer, since = future.result(), submitted.pop(future)
                future.release()
                if isinstance(answer, str) and since > delivered.get(answer, -1):
                    self._client.run(_deliver, token, *parts, workers=[answer], on_error="return")
                    delivered[answer] = next(clock)
            if isinstance(answer, str):
                raise Resubmit
            for text in answer[1]:
                notice(text)
            return pickle.loads(answer[0])

        try:
            yield Session(submit, result, lambda: self._settings.workers or QUEUED_PER_WORKER * max(1, self._threads()))
        finally:
            for future in submitted:
                future.release()
        with suppress(OSError):
            self._client.run(_forget, token, self._library, on_error="ignore")
