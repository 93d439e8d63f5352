"""Atomic writes: a file is staged on a local disk, and gets its final name only when it is complete."""

import os
import re
import shutil
import uuid
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from lulcnet.errors import InputError, first_line
from lulcnet.provenance.digests import digest_of
from lulcnet.storage.local_copies import temporary_folder
from lulcnet.storage.locations import Location, Url, store_of
from lulcnet.storage.objects import object_store_of

__all__ = ["WORK_FOLDER", "StagedFile", "atomic", "digest_of", "scratch_folder", "staging"]

WORK_FOLDER = ".lulcnet"
"""The hidden folder with the lock, the journal, the staged files, and tiles that wait to be merged."""
STAGING_FOLDER = f"{WORK_FOLDER}/drafts"
"""Emptied whenever a run starts or ends, so that a killed one leaves nothing for long."""
SYNC_BYTES = 1 << 20
"""Larger files are flushed before they are named, since a network drive may only then say that it is full."""
_FULL_DISK = re.compile(r"disk is full|No space left|disk I/O error|File too large|quota exceeded", re.IGNORECASE)

_remote_folders: dict[Path, Url] = {}
"""The local folders in which files are staged for remote ones."""
_emptied: deque[Path] = deque()
"""Folders that held one staged file each. They are used again, since removing one may take a millisecond."""
MAX_EMPTIED = 64
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_emptied.clear)


@dataclass(frozen=True)
class StagedFile:
    """A file that is complete, but has not been moved to its final name."""

    name: str
    path: Location
    digest: str
    classes: tuple[int, ...] = ()
    """For a class map: the codes in it that the legend lacks."""
    left_out: Mapping[str, int] | None = None
    """For a tile's first file: the pixels of the tile that were left out, by reason."""

    def for_another_machine(self) -> Self:
        """A cluster's worker uploads what it staged for a remote folder, since the command cannot see its disk."""
        folder = _remote_folders.get(self.path.parent.parent) if isinstance(self.path, Path) else None
        if folder is None:
            return self
        draft = folder / STAGING_FOLDER / f"{uuid.uuid4().hex}_{self.path.name}"
        commit_file(self.path, draft)
        return replace(self, path=draft)


@contextmanager
def reporting_write_errors(final: Location, staged: Path | None = None) -> Iterator[None]:
    """Turns a failure to write into the message for it. Libraries have errors of their own for a full disk."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = error if isinstance(error, OSError) else _why_not_writable(staged)
        if cause is None and not _FULL_DISK.search(str(error)):
            raise
        text = (cause.strerror if cause else None) or first_line(error).rstrip(".")
        where = f" (in {temporary_folder()}, which TMPDIR sets)" if staged and isinstance(final, Url) else ""
        raise InputError(
            f"{final} cannot be written{where}: {text}. Mend that and run again; what is done is kept."
        ) from None


def _why_not_writable(staged: Path | None) -> OSError | None:
    """The error that making a staged file a little longer gives, if any."""
    try:
        if staged:
            with staged.open("ab") as file:
                file.write(bytes(SYNC_BYTES))
    except IsADirectoryError:
        return None
    except OSError as error:
        return error
    return None


def staging_folder(folder: Location) -> Path:
    """Where files are staged for an output folder: on its own disk or, for a remote one, under ``TMPDIR``."""
    if isinstance(folder, Path):
        return folder / STAGING_FOLDER
    local = temporary_folder() / uuid.uuid5(uuid.NAMESPACE_URL, str(folder)).hex
    _remote_folders[local] = folder
    return local


def clear_staging(folder: Location) -> None:
    _emptied.clear()
    shutil.rmtree(staging_folder(folder), ignore_errors=True)
    if isinstance(folder, Url):
        store = object_store_of(folder)
        store.remove(store.files_under(folder / STAGING_FOLDER))


def _empty_folder_in(parent: Path) -> Path:
    with suppress(IndexError):
        folder = _emptied.pop()
        if folder.parent == parent:
            return folder
    return parent / uuid.uuid4().hex


@contextmanager
def staging(folder: Location, name: str) -> Iterator[Path]:
    """Yield a temporary path at which to stage ``folder/name``. If the block fails, the file is removed."""
    path = _empty_folder_in(staging_folder(folder)) / Path(name).name
    try:
        with reporting_write_errors(folder / name, path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield path
            if path.stat().st_size >= SYNC_BYTES and isinstance(folder, Path):
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
    except BaseException:
        discard(path)
        raise


def discard(staged: Location) -> None:
    if isinstance(staged, Path):  # a worker's upload goes with the other drafts when the run ends
        shutil.rmtree(staged.parent, ignore_errors=True)


def commit_file(staged: Location, final: Location) -> None:
    move_file(staged, final)
    if isinstance(staged, Path):
        with suppress(OSError):
            if len(_emptied) < MAX_EMPTIED and not any(staged.parent.iterdir()):
                _emptied.append(staged.parent)
            else:
                staged.parent.rmdir()


def move_file(source: Location, target: Location) -> None:
    with reporting_write_errors(target):
        if isinstance(source, Path):
            store_of(target).commit(source, target)
        else:
            assert isinstance(target, Url)
            object_store_of(target).move(source, target)


def remove_files(folder: Location, names: list[str]) -> None:
    """Delete files, and the subfolders that they leave empty."""
    if isinstance(folder, Url):
        object_store_of(folder).remove(folder / name for name in names)
        return
    for name in names:
        with reporting_write_errors(folder / name):
            (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (folder / parent).rmdir()


@contextmanager
def atomic(folder: Location, name: str) -> Iterator[Path]:
    """A path to write to, which becomes ``folder/name`` when the block ends well. Workers may use it."""
    with staging(folder, name) as path:
        yield path
    commit_file(path, folder / name)


@contextmanager
def scratch_folder(folder: Location) -> Iterator[Path]:
    """An empty local folder beside an output folder's staged files, for the length of the block."""
    path = staging_folder(folder) / uuid.uuid4().hex
    with reporting_write_errors(path):
        path.mkdir(parents=True)
    try:
        yield path
    finally:
        shutil.rmtree(path, ignore_errors=True)
