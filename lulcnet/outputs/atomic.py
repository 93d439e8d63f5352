"""Atomic writes: a file is staged in a hidden folder, and gets its final name only when it is complete."""

import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from lulcnet.errors import InputError
from lulcnet.storage.locations import store_of

WORK_FOLDER = ".lulcnet"
"""The hidden folder with the lock, the journal, the staged files, and tiles that wait to be merged."""
STAGING_FOLDER = f"{WORK_FOLDER}/drafts"
"""Emptied whenever a run starts or ends, so that a killed one leaves nothing for long."""
SYNC_BYTES = 1 << 20
"""Larger files are flushed before they are named, since a network drive may only then say that it is full."""


@dataclass(frozen=True)
class StagedFile:
    """A file that is complete, but has not been moved to its final name."""

    name: str
    path: Path
    digest: str
    classes: tuple[int, ...] = ()
    """For a class map: the codes in it that the legend lacks."""
    left_out: Mapping[str, int] | None = None
    """For a tile's first file: the pixels of the tile that were left out, by reason."""


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:20]


@contextmanager
def reporting_write_errors(final: Path) -> Iterator[None]:
    """Turns a failure to write into the message for it."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{final} cannot be written: {error.strerror or error}. Mend that and run again; what is done is kept."
        ) from None


@contextmanager
def staging(folder: Path, name: str) -> Iterator[Path]:
    """Yield a temporary path at which to stage ``folder/name``. If the block fails, the file is removed."""
    path = folder / STAGING_FOLDER / uuid.uuid4().hex / Path(name).name
    try:
        with reporting_write_errors(folder / name):
            path.parent.mkdir(parents=True)
            yield path
            if path.stat().st_size >= SYNC_BYTES:
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
    except BaseException:
        discard(path)
        raise


def discard(staged: Path) -> None:
    shutil.rmtree(staged.parent, ignore_errors=True)


def commit_file(staged: Path, final: Path) -> None:
    with reporting_write_errors(final):
        store_of(final).commit(staged, final)
    with suppress(OSError):
        staged.parent.rmdir()


@contextmanager
def atomic(folder: Path, name: str) -> Iterator[Path]:
    """A path to write to, which becomes ``folder/name`` when the block ends well. Workers may use it."""
    with staging(folder, name) as path:
        yield path
    commit_file(path, folder / name)


@contextmanager
def scratch_folder(folder: Path) -> Iterator[Path]:
    """An empty folder on the disk of an output folder, for the length of the block."""
    path = folder / STAGING_FOLDER / uuid.uuid4().hex
    with reporting_write_errors(path):
        path.mkdir(parents=True)
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)
