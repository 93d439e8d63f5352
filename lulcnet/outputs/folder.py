"""An output folder.

Its files appear atomically, it records what made each, and it replaces only lulcnet's own files.
"""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lulcnet.accounting import current_accounts
from lulcnet.errors import InputError
from lulcnet.io.raster_files import RASTER_SUFFIXES
from lulcnet.outputs.atomic import (
    STAGING_FOLDER,
    WORK_FOLDER,
    StagedFile,
    commit_file,
    digest_of,
    discard,
    staging,
)
from lulcnet.outputs.journal import Journal, Record, size_and_time
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.provenance.identity import MANIFEST
from lulcnet.settings.keys import Settings, input_paths, to_json
from lulcnet.storage.locations import is_within
from lulcnet.version import __version__


class OutputFolder:
    """Use `open_output`. Only the thread that opened it may call its methods."""

    def __init__(self, settings: Settings, command: str, family: str | None) -> None:
        self.folder = settings.out
        self.details: dict[str, Any] = {}
        """More entries for ``lulcnet.json``."""
        self._settings, self._command, self._family = settings, command, family
        self._journal = Journal(self.folder, command)
        self._files = self._journal.files
        self.tiling: dict[str, Any] = dict(self._journal.manifest.get("tiling") or {})
        """The tiling of each job, as this run or an earlier one chose it."""
        self._used: set[str] = set()
        self._jobs: set[str | None] = {None}
        self._started = False
        self._check_inputs()

    def _check_inputs(self) -> None:
        out = self.folder.resolve()
        for key, path in input_paths(self._settings):
            if isinstance(path, Path) and is_within(path, out):
                inner = path.resolve().relative_to(out).as_posix()
                if inner in self._files or any(name.startswith(f"{inner}/") for name in self._files):
                    raise InputError(f"{key}={path} is a result that out={self.folder} replaces. Choose another out=.")

    def start(self) -> None:
        """Mark the folder as unfinished, and save its details so far."""
        self._started = True
        self._save(complete=False)

    def _note(self, records: dict[str, Record]) -> None:
        if not self._started:
            self.start()
        self._journal.note(records)

    def _save(self, complete: bool) -> None:
        fingerprints = sorted({record.get("fingerprint") or "" for record in self._files.values()})
        tiling = {job: sides for job, sides in self.tiling.items() if not complete or self._journal.by_job.get(job)}
        head = {"command": self._command, "complete": complete, "settings": to_json(self._settings), **self.details}
        tail = {"versions": _versions(), "fingerprint": fingerprint_of(fingerprints)}
        optional = {"accounting": self._accounts(), "tiling": tiling}
        self._journal.save(head | {name: entries for name, entries in optional.items() if entries} | tail)

    def _accounts(self) -> dict[str, Any]:
        """A run that has found everything up to date may have counted nothing, so the earlier accounts still hold."""
        earlier = self._journal.manifest.get("accounting")
        still_hold = (
            earlier
            if isinstance(earlier, dict) and not self._started and self._journal.manifest.get("complete")
            else {}
        )
        return still_hold | current_accounts()

    def is_current(self, name: str, fingerprint: str) -> bool:
        """Whether the file is just as it was written under this fingerprint. If so, it is kept."""
        current = self._files.get(name, {}).get("fingerprint") == fingerprint and self._journal.is_intact(name)
        if current:
            self._used.add(name)
        return current

    def classes(self, names: Iterable[str]) -> set[int]:
        """The `StagedFile.classes` of these files."""
        return {code for name in names for code in self._files[name].get("classes", ())}

    def left_out(self, name: str) -> dict[str, int] | None:
        """The `StagedFile.left_out` of a file."""
        return self._files[name].get("left_out")

    def _results(self, job: str | None) -> list[str]:
        """The files of a job that has finished; none if it was broken off."""
        names = [name for name in self._journal.by_job.get(job, ()) if "of" in self._files[name]]
        return names if {self._files[name]["of"] for name in names} == {len(names)} else []

    def keep(self, job: str, fingerprint: str) -> bool:
        """Keep what a finished job wrote, if it is all still there as it was."""
        self._jobs.add(job)
        names = self._results(job)
        finished = bool(names) and all(self.is_current(name, fingerprint) for name in names)
        if not finished:
            self._used.difference_update(names)
        return finished

    def finish(self, job: str, names: Iterable[str]) -> None:
        """These files are the whole of a job's result; whatever else it once wrote is removed."""
        wanted = set(names)
        others = self._journal.by_job[job] - wanted
        dropped = {name: {k: v for k, v in self._files[name].items() if k != "of"} for name in others}
        self._note(dropped | {name: self._files[name] | {"of": len(wanted)} for name in wanted})
        self._journal.remove(others)

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if not self._journal.is_ours(name):
                cause = "was changed after lulcnet wrote it" if name in self._files else "was not written by lulcnet"
                raise InputError(f"{self.folder / name} {cause}. Move or delete it, or choose another out=.")

    def claim(self, names: Iterable[str], job: str | None = None) -> None:
        """Record that these files are about to be written with `atomic`, so that they count as ours even after a
        crash.
        """
        names = list(names)
        self.check_free(names)
        if names:
            self._note({name: {"job": job} for name in names})

    def _record(self, path: Path, digest: str, fingerprint: str, job: str | None) -> Record:
        return {
            "job": job,
            "family": self._family,
            "fingerprint": fingerprint,
            "stamp": size_and_time(path),
            "digest": digest,
        }

    def record(self, names: Iterable[str], fingerprint: str, job: str | None = None) -> None:
        """Say that claimed files have been written."""
        paths = {name: self.folder / name for name in names}
        self._used.update(paths)
        self._note({name: self._record(path, digest_of(path), fingerprint, job) for name, path in paths.items()})

    def accept(self, staged_files: Sequence[StagedFile], fingerprint: str, job: str | None = None) -> None:
        """Move staged files to their final names.

        Only the run that holds the lock does so, never a worker that outlives it.
        """
        self.check_free(staged.name for staged in staged_files)
        records, changed = {}, []
        for staged in staged_files:
            final = self.folder / staged.name
            if not staged.path.exists():
                raise InputError(f"{final} was written where this machine cannot see it. Put out= on a shared drive.")
            if self._files.get(staged.name, {}).get("digest") == staged.digest and self._journal.is_intact(staged.name):
                discard(staged.path)  # the file keeps its time, so later stages need not run again
                record = self._record(final, staged.digest, fingerprint, job)
            else:
                changed.append(staged)
                record = self._record(staged.path, staged.digest, fingerprint, job)
                was = size_and_time(final)
                record |= {"was": was} if was else {}
            if staged.left_out is not None:
                record["left_out"] = dict(staged.left_out)
            records[staged.name] = record | ({"classes": list(staged.classes)} if staged.classes else {})
        self._used.update(records)
        # Noted first: after a crash, the stamp tells whether the file has got its name.
        if changed or any(not _matches(self._files[n], record) for n, record in records.items()):
            self._note(records)
        for staged in changed:
            commit_file(staged.path, self.folder / staged.name)

    @contextmanager
    def file(self, name: str, fingerprint: str = "", job: str | None = None) -> Iterator[Path]:
        """A path to write one of the folder's files to. If nothing in it changes, the old file stays."""
        self.check_free([name])
        with staging(self.folder, name) as path:
            yield path
        self.accept([StagedFile(name, path, digest_of(path))], fingerprint, job)

    def _close(self) -> None:
        finished = {job for job in self._journal.by_job if self._results(job)}

        def stays(name: str, record: Record) -> bool:
            if not self._family or record.get("family") != self._family or record.get("job") in self._jobs:
                return name in self._used
            # Of a year that another run left unfinished, the tiles stay for it, but nothing that looks whole.
            return name in self._used or record.get("job") in finished or name.startswith((WORK_FOLDER, "tiles/"))

        self._journal.remove([name for name, record in self._files.items() if not stays(name, record)])
        self._save(complete=True)


def _matches(record: Record, fields: Record) -> bool:
    return all(record.get(name) == value for name, value in fields.items())


def _versions() -> dict[str, str]:
    import numpy as np
    import rasterio

    return {"lulcnet": __version__, "numpy": np.__version__, "gdal": rasterio.__gdal_version__}


def check_out_is_no_input(settings: Settings) -> None:
    """Refuse an ``out=`` that is also an input."""
    out = settings.out.resolve()
    for name, path in input_paths(settings):
        is_raster = path.suffix.lower() in RASTER_SUFFIXES or (not path.exists() and set("*?[") & set(path.name))
        if path.resolve() == out or (is_raster and path.resolve().parent == out):
            raise InputError(f"out={settings.out} is also where {name}= is read from. Choose another out=.")


@contextmanager
def open_output(settings: Settings, command: str, family: str | None = None) -> Iterator[OutputFolder]:
    """Lock ``out=`` for a command. When the block ends well, files that it has outdated are removed.

    Args:
        settings: For ``out=`` and for ``lulcnet.json``.
        command: A folder belongs to one command.
        family: A fingerprint of what the jobs share. Jobs of earlier runs in the same family, such as
            other years of one mosaic, stay in the folder.
    """
    check_out_is_no_input(settings)
    folder, existed = settings.out, settings.out.exists()
    lock = FileLock(folder / WORK_FOLDER / "lock")
    try:
        (folder / WORK_FOLDER).mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another lulcnet is writing into {folder}. Wait for it, or choose another out=.") from None
    except OSError as error:
        raise InputError(f"out={folder} cannot be made: {error.strerror}. Choose another out=.") from None
    try:
        shutil.rmtree(folder / STAGING_FOLDER, ignore_errors=True)
        output = OutputFolder(settings, command, family)
        yield output
        output._close()
    finally:
        shutil.rmtree(folder / STAGING_FOLDER, ignore_errors=True)
        if not (folder / MANIFEST).exists():
            shutil.rmtree(folder / WORK_FOLDER, ignore_errors=True)
            if not existed:
                with suppress(OSError):
                    folder.rmdir()
        lock.release()
