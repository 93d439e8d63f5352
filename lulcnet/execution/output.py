"""An output folder: files appear whole, are remembered with what made them, and only ours are replaced."""

import hashlib
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lulcnet import __version__
from lulcnet.errors import InputError
from lulcnet.raster.files import MANIFEST, RASTER_SUFFIXES
from lulcnet.settings.keys import Settings, input_paths, plain

FORMAT = 1
WORK = ".lulcnet"
"""The hidden folder with the lock, the journal, and tiles that wait to be joined."""


def fingerprint(*parts: Any) -> str:
    """A hash of settings, stamps and other JSON values. A new release may compute otherwise, so it counts too."""
    return hashlib.sha256(json.dumps(plain([__version__, parts]), sort_keys=True).encode()).hexdigest()[:20]


@contextmanager
def atomic(folder: Path, name: str) -> Iterator[Path]:
    """A path to write to, which becomes ``folder/name`` when the block ends well. Workers may use it."""
    final, draft = folder / name, folder / WORK / "drafts" / uuid.uuid4().hex / Path(name).name
    try:
        draft.parent.mkdir(parents=True)
        yield draft
        final.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(final)
    except OSError as error:
        raise InputError(f"{final} cannot be written: {error.strerror or error}. Mend that, and run again.") from None
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)


class Output:
    """Use `open_output`. Only the thread that opened it may call its methods."""

    def __init__(self, settings: Settings, command: str, family: str | None) -> None:
        self.folder = settings.out
        self.details: dict[str, Any] = {}
        """More for ``lulcnet.json``."""
        self._settings, self._command, self._family = settings, command, family
        self._journal = self.folder / WORK / "journal.jsonl"
        self._files = self._load()
        self._used: set[str] = set()
        self._jobs: set[str | None] = {None}
        self._started = False

    def _load(self) -> dict[str, dict[str, Any]]:
        path = self.folder / MANIFEST
        if not path.exists():
            return {}
        try:
            manifest = json.loads(path.read_text("utf-8"))
            version, command, files = manifest["format"], manifest["command"], dict(manifest["files"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{path} is damaged, or is not lulcnet's. Choose another out=.") from None
        if version != FORMAT:
            raise InputError(f"{path} has format version {version}, from a newer lulcnet. Upgrade lulcnet.")
        if command != self._command:
            raise InputError(f"{self.folder} holds the results of 'lulcnet {command}'. Choose another out=.")
        for line in self._journal.read_text("utf-8").splitlines() if self._journal.exists() else ():
            with suppress(ValueError):  # a killed run may leave half a line
                files.update(json.loads(line))
        return {name: record for name, record in files.items() if not (".." in Path(name).parts or Path(name).anchor)}

    def _note(self, records: dict[str, dict[str, Any]]) -> None:
        if not self._started:
            self._save(complete=False)
            self._started = True
        self._files.update(records)
        with self._journal.open("a", encoding="utf-8") as journal:
            journal.write(f"\n{json.dumps(records)}")

    def _save(self, complete: bool) -> None:
        marks = sorted({record.get("fingerprint") or "" for record in self._files.values()})
        manifest = {
            "format": FORMAT,
            "command": self._command,
            "complete": complete,
            "settings": plain(self._settings),
            **self.details,
            "versions": _versions(),
            "fingerprint": fingerprint(marks),
            "files": self._files,
        }
        with atomic(self.folder, MANIFEST) as draft:
            draft.write_text(json.dumps(manifest, indent=1), "utf-8")
        self._journal.unlink(missing_ok=True)

    def _size_and_time(self, name: str) -> list[int] | None:
        path = self.folder / name
        return [(status := path.stat()).st_size, status.st_mtime_ns] if path.is_file() else None

    def is_current(self, name: str, mark: str) -> bool:
        """Whether the file is just as it was written under this fingerprint. If so, it is kept."""
        record = self._files.get(name, {})
        current = record.get("fingerprint") == mark and record.get("stamp") == self._size_and_time(name)
        if current:
            self._used.add(name)
        return current

    def keep(self, job: str, mark: str) -> bool:
        """Keep what a finished job wrote, if it is all still there as it was."""
        self._jobs.add(job)
        names = [name for name, record in self._files.items() if record.get("job") == job]
        counts = {self._files[name].get("of") for name in names}
        finished = counts == {len(names)} and all(self.is_current(name, mark) for name in names)
        if not finished:
            self._used.difference_update(names)
        return finished

    def finish(self, job: str, names: Iterable[str]) -> None:
        """These files are the whole of a job's result; whatever else it once wrote is removed."""
        wanted = set(names)
        self._remove([name for name, record in self._files.items() if record.get("job") == job and name not in wanted])
        self._note({name: self._files[name] | {"of": len(wanted)} for name in wanted})

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._files and not name.startswith(WORK) and (self.folder / name).exists():
                raise InputError(f"{self.folder / name} was not written by lulcnet. Move it, or choose another out=.")

    def claim(self, names: Iterable[str], job: str | None = None) -> None:
        """Say that these files are about to be written, so that they are ours even after a crash."""
        names = list(names)
        self.check_free(names)
        if names:
            self._note({name: {"job": job} for name in names})

    def record(self, names: Iterable[str], mark: str, job: str | None = None) -> None:
        """Say that claimed files have been written."""
        common = {"job": job, "family": self._family, "fingerprint": mark}
        records = {name: common | {"stamp": self._size_and_time(name)} for name in names}
        self._used.update(records)
        self._note(records)

    @contextmanager
    def file(self, name: str, mark: str = "", job: str | None = None) -> Iterator[Path]:
        """A path to write one of the folder's files to."""
        self.claim([name], job)
        with atomic(self.folder, name) as draft:
            yield draft
        self.record([name], mark, job)

    def _remove(self, names: Iterable[str]) -> None:
        for name in list(names):
            path = self.folder / name
            path.unlink(missing_ok=True)
            del self._files[name]
            with suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (self.folder / parent).rmdir()

    def _close(self) -> None:
        def belongs(record: dict[str, Any]) -> bool:
            return record.get("job") not in self._jobs and bool(self._family) and record.get("family") == self._family

        self._remove([name for name, record in self._files.items() if name not in self._used and not belongs(record)])
        self._save(complete=True)


def _versions() -> dict[str, str]:
    import numpy as np
    import rasterio

    return {"lulcnet": __version__, "numpy": np.__version__, "gdal": rasterio.__gdal_version__}


def check_apart(settings: Settings) -> None:
    """Refuse an ``out=`` that is also an input."""
    out = settings.out.resolve()
    for name, path in input_paths(settings):
        is_raster = path.suffix.lower() in RASTER_SUFFIXES or "*" in path.name
        if path.resolve() == out or (is_raster and path.resolve().parent == out):
            raise InputError(f"out={settings.out} is also where {name}= is read from. Choose another out=.")


@contextmanager
def open_output(settings: Settings, command: str, family: str | None = None) -> Iterator[Output]:
    """Lock ``out=`` for a command. When the block ends well, files that it has outdated are removed.

    Args:
        settings: For ``out=`` and for ``lulcnet.json``.
        command: A folder belongs to one command.
        family: A fingerprint of what the jobs share. Jobs of earlier runs in the same family, such as
            other years of one mosaic, stay in the folder.
    """
    check_apart(settings)
    folder, existed = settings.out, settings.out.exists()
    lock = FileLock(folder / WORK / "lock")
    try:
        (folder / WORK).mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another lulcnet is writing into {folder}. Wait for it, or choose another out=.") from None
    except OSError as error:
        raise InputError(f"out={folder} cannot be made: {error.strerror}. Choose another out=.") from None
    try:
        shutil.rmtree(folder / WORK / "drafts", ignore_errors=True)
        output = Output(settings, command, family)
        yield output
        output._close()
    finally:
        lock.release()
        if not (folder / MANIFEST).exists():
            shutil.rmtree(folder / WORK, ignore_errors=True)
            if not existed:
                with suppress(OSError):
                    folder.rmdir()
