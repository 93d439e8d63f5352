"""Keeps a second run out of an output folder: with a file lock on a disk, and with a lease in an object store."""

import json
import os
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from lulcnet.errors import InputError
from lulcnet.outputs.atomic import WORK_FOLDER
from lulcnet.provenance.identity import MANIFEST
from lulcnet.storage.locations import Location, StoreError, Url
from lulcnet.storage.objects import object_store_of

LOCK = f"{WORK_FOLDER}/lock"
LEASE_SECONDS = 120
"""A lease that has not been renewed for this long is free to take."""


def locked(folder: Location) -> AbstractContextManager[Callable[[], None]]:
    """Hold a folder's lock. Yields a function that raises `InputError` if the lock has been lost."""
    return _locked_on_disk(folder) if isinstance(folder, Path) else _Lease(folder).held()


def _busy(folder: Location, more: str = "") -> InputError:
    return InputError(f"Another lulcnet is writing into {folder}. Wait for it, or choose another out=.{more}")


@contextmanager
def _locked_on_disk(folder: Path) -> Iterator[Callable[[], None]]:
    lock = FileLock(folder / LOCK)
    try:
        existed = folder.exists()
        (folder / WORK_FOLDER).mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise _busy(folder) from None
    except OSError as error:
        raise InputError(f"out={folder} cannot be made: {error.strerror}. Choose another out=.") from None
    try:
        yield lambda: None
    finally:
        if not (folder / MANIFEST).exists():
            shutil.rmtree(folder / WORK_FOLDER, ignore_errors=True)
            if not existed:
                with suppress(OSError):
                    folder.rmdir()
        lock.release()


def _process_space() -> str:
    """Equal for processes that can see each other. Containers may share a host name."""
    try:
        boot, space = Path("/proc/sys/kernel/random/boot_id").read_text(), Path("/proc/self/ns/pid").readlink()
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()}"
    return uuid.uuid5(uuid.NAMESPACE_OID, f"{boot} {space}").hex


def _has_ended(holder: bytes) -> bool:
    """Whether a lease's holder was a process of this machine that is gone."""
    with suppress(ValueError, KeyError, TypeError):
        said = json.loads(holder)
        return said["machine"] == _process_space() and not psutil.pid_exists(said["process"])
    return False


class _Lease:
    """An object that is written only on condition that nobody else has, and is renewed while the run lasts."""

    def __init__(self, folder: Url) -> None:
        self._folder, self._file, self._store = folder, folder / LOCK, object_store_of(folder)
        self._token = uuid.uuid4().hex
        self._version: Any = None
        self._renewed = 0.0
        self._renewing, self._ended = threading.Lock(), threading.Event()

    def _write(self, over: Any) -> bool:
        started = time.time()  # unlike the monotonic clock, it runs while a laptop sleeps
        holder = {"token": self._token, "machine": _process_space(), "process": os.getpid(), "time": started}
        text = json.dumps(holder).encode()
        self._version = self._store.write_if(self._file, text, over)
        if self._version is None:
            found = self._store.read_fresh(self._file)
            if found is None or self._token.encode() not in found[0]:
                return False
            self._version = found[1]  # a write whose answer was lost is tried again, and then meets itself
            if found[0] != text:
                return self._write(self._version)
        self._renewed = started
        return True

    def _age(self, written: Any) -> float:
        """By the store's own clock, which a new object shows."""
        probe = self._folder / f"{LOCK}_{self._token}"
        self._store.write(probe, b"now", 3)
        found = self._store.read_fresh(probe)
        self._store.remove([probe])
        return float((found[2] - written).total_seconds()) if found else 0

    def _acquire(self) -> None:
        found = self._store.read_fresh(self._file)
        is_free = found is None or _has_ended(found[0]) or self._age(found[2]) > LEASE_SECONDS
        if not is_free or not self._write(found and found[1]):
            raise _busy(self._folder, f" If it was killed, its lock ends within {LEASE_SECONDS} seconds.")

    def _renew_after(self, seconds: float) -> None:
        with self._renewing:
            if self._version is not None and time.time() - self._renewed > seconds:
                self._write(self._version)

    def _keep_renewing(self) -> None:
        while not self._ended.wait(LEASE_SECONDS / 8):
            with suppress(StoreError, FileNotFoundError):  # `check` reports it, if it lasts
                self._renew_after(0)

    def check(self) -> None:
        try:
            if time.time() - self._renewed > LEASE_SECONDS / 2:
                self._renew_after(LEASE_SECONDS / 2)
        except FileNotFoundError:
            self._version = None
        if self._version is None:
            raise InputError(f"Another lulcnet took over {self._folder} while this one was cut off. Let it finish.")

    @contextmanager
    def held(self) -> Iterator[Callable[[], None]]:
        self._store.refresh()
        try:
            self._acquire()
        except FileNotFoundError:
            raise InputError(f"out={self._folder} cannot be made, as its bucket does not exist. Make it.") from None
        threading.Thread(target=self._keep_renewing, name="lease", daemon=True).start()
        try:
            yield self.check
        finally:
            self._ended.set()
            with suppress(InputError):  # then it runs out by itself
                self.check()
                with self._renewing:
                    self._version = None
                    self._store.remove([self._file])
