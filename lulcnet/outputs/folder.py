"""An output folder.

Its files appear atomically, it records what made each, and it replaces only lulcnet's own files.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from lulcnet.accounting import current_accounts
from lulcnet.errors import InputError
from lulcnet.outputs.atomic import WORK_FOLDER, StagedFile, clear_staging, digest_of, discard, move_file, staging
from lulcnet.outputs.families import are_other_sources, sources_of
from lulcnet.outputs.input_checks import InputWatch, check_out_is_no_input
from lulcnet.outputs.journal import Journal, Record, size_and_time
from lulcnet.outputs.locks import locked
from lulcnet.provenance.fingerprints import fingerprint_of, is_same_fingerprint
from lulcnet.settings.keys import Settings, to_json
from lulcnet.storage.locations import Location, StoreError
from lulcnet.version import __version__

__all__ = ["OutputFolder", "check_out_is_no_input", "open_output"]


class OutputFolder:
    """Use `open_output`. Only the thread that opened it may call its methods."""

    def __init__(self, settings: Settings, command: str, family: str | None, check_lock: Callable[[], None]) -> None:
        self.folder = settings.out
        self.details: dict[str, Any] = {}
        """More entries for ``lulcnet.json``."""
        self._settings, self._command, self._family = settings, command, family
        self._journal = Journal(self.folder, command, check_lock)
        self._files = self._journal.files
        self.tiling: dict[str, Any] = dict(self._journal.manifest.get("tiling", {}))
        """The tiling of each job, as this run or an earlier one chose it."""
        self._used: set[str] = set()
        self._jobs: set[str | None] = {None}
        self._started = False
        self._inputs = InputWatch(settings, self._files)
        self._unchecked: list[str] = []
        """The files that were written since the inputs were last found unchanged."""
        self._sources = sources_of(family, self.folder) if family else []
        is_other = are_other_sources(self._journal.manifest.get("sources", ()), self._sources, self.folder)
        for record in self._files.values():
            if family and is_same_fingerprint(record.get("family"), family):
                record["family"] = None if is_other else family

    def start(self) -> None:
        """Mark the folder as unfinished, and save its details so far."""
        self._started = True
        self._save(complete=False)

    def _note(self, records: dict[str, Record], staged_files: Sequence[StagedFile] = (), wait: bool = True) -> None:
        if not self._started:
            self.start()
        self._journal.note(records, staged_files)
        if wait:
            self.wait()

    def wait(self) -> None:
        """Until every file that was accepted has its name."""
        self._journal.wait()

    def _save(self, complete: bool) -> None:
        fingerprints = sorted({record.get("fingerprint") or "" for record in self._files.values()})
        tiling = {job: sides for job, sides in self.tiling.items() if not complete or self._journal.by_job.get(job)}
        head = {"command": self._command, "complete": complete, "settings": to_json(self._settings), **self.details}
        tail = {"versions": _versions(), "fingerprint": fingerprint_of(fingerprints)}
        optional = {"accounting": self._accounts(), "tiling": tiling, "sources": self._sources}
        self._journal.save(head | {name: entries for name, entries in optional.items() if entries} | tail)

    def _accounts(self) -> dict[str, Any]:
        """A run that has found everything up to date may have counted nothing, so the earlier accounts still hold."""
        earlier = self._journal.manifest
        still_hold: dict[str, Any] = earlier.get("accounting", {}) if earlier.get("complete") else {}
        return ({} if self._started else still_hold) | current_accounts()

    def check_inputs(self) -> None:
        """Stop if an input has changed since the command first saw it, and drop what may have been made from both."""
        changed = self._inputs.changed_input()
        if changed is not None:
            self._journal.remove(self._unchecked)
            if self._started:
                self._save(complete=False)
            raise InputError(f"{changed} was changed while it was being read. Run again, once it is as it should be.")
        self._unchecked.clear()

    def is_current(self, name: str, fingerprint: str) -> bool:
        """Whether the file is just as it was written under this fingerprint. If so, it is kept."""
        self._inputs.add(fingerprint)
        record = self._files.get(name, {})
        written = (record.get("stamp") or [None])[-1]
        if not is_same_fingerprint(record.get("fingerprint"), fingerprint, written):
            return False
        if not (record.get("optional") or self._journal.is_intact(name)):
            return False
        record |= {"fingerprint": fingerprint, "family": self._family}
        self._used.add(name)
        return True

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
        self._inputs.add(fingerprint)
        self._jobs.add(job)
        names = self._results(job)
        finished = bool(names) and all(self.is_current(name, fingerprint) for name in names)
        if not finished:
            self._used.difference_update(names)
        return finished

    def finish(self, job: str, names: Iterable[str], optional: Iterable[str] = ()) -> None:
        """These files are the whole of a job's result; whatever else it once wrote is removed.

        The `optional` ones among them may be changed or deleted without the job's being done again.
        """
        self.wait()
        wanted = set(names)
        others = self._journal.by_job[job] - wanted
        records = {name: {k: v for k, v in self._files[name].items() if k != "of"} for name in others}
        records |= {name: self._files[name] | {"of": len(wanted)} for name in wanted}
        self._note(records | {name: records[name] | {"optional": True} for name in optional})
        self._journal.remove(others)

    def set_aside(self, job: str, under: str) -> Location | None:
        """Move a job's files to the next free ``<under>/<number>``, and return that. They become the user's."""
        names = sorted(name for name in self._journal.by_job.get(job, ()) if (self.folder / name).is_file())
        names = [name for name in names if not name.startswith(WORK_FOLDER)]
        if not names:
            return None
        self.start()
        folders = (self.folder / under / str(number) for number in itertools.count(1))
        aside = next(folder for folder in folders if not folder.exists())
        for name in names:
            move_file(self.folder / name, aside / name)
        self._journal.remove(self._journal.by_job[job])
        self._save(complete=False)
        return aside

    def is_free(self, name: str) -> bool:
        """Whether a file may be written under this name, since the user has none there."""
        return self._journal.is_ours(name)

    def check_free(self, names: Iterable[str]) -> None:
        for name in names:
            if not self.is_free(name):
                cause = "was changed after lulcnet wrote it" if name in self._files else "was not written by lulcnet"
                raise InputError(f"{self.folder / name} {cause}. Move or delete it, or choose another out=.")

    def claim(self, names: Iterable[str], job: str | None = None) -> None:
        """Record that files are about to be written with `atomic`, so that they count as ours even after a crash."""
        names = list(names)
        self.check_free(names)
        if names:
            self._note({name: {"job": job} for name in names})

    def _record(self, path: Location, digest: str, fingerprint: str, job: str | None) -> Record:
        self._inputs.add(fingerprint)
        stamp = size_and_time(path)
        return {"job": job, "family": self._family, "fingerprint": fingerprint, "stamp": stamp, "digest": digest}

    def record(self, names: Iterable[str], fingerprint: str, job: str | None = None) -> None:
        """Say that claimed files have been written."""
        paths = {name: self.folder / name for name in names}
        self._used.update(paths)
        self._note({name: self._record(path, digest_of(path), fingerprint, job) for name, path in paths.items()})

    def accept(
        self, staged_files: Sequence[StagedFile], fingerprint: str, job: str | None = None, wait: bool = True
    ) -> None:
        """Move staged files to their final names. Without `wait`, uploads go on while the caller does.

        Only the run that holds the lock does so, never a worker that outlives it.
        """
        self.check_free(staged.name for staged in staged_files)
        records, changed = {}, []
        for staged in staged_files:
            final = self.folder / staged.name
            if isinstance(staged.path, Path) and not staged.path.exists():
                raise InputError(f"{final} was written where this machine cannot see it. Put out= on a shared drive.")
            if self._files.get(staged.name, {}).get("digest") == staged.digest and self._journal.is_intact(staged.name):
                discard(staged.path)
                record = self._record(final, staged.digest, fingerprint, job)
            else:
                changed.append(staged)
                record = self._record(staged.path, staged.digest, fingerprint, job)
                was = size_and_time(final) if staged.name in self._files else None
                record |= {"was": was} if was else {}
            if staged.left_out is not None:
                record["left_out"] = dict(staged.left_out)
            records[staged.name] = record | ({"classes": list(staged.classes)} if staged.classes else {})
        self._used.update(records)
        # Noted first: after a crash, the stamp tells whether the file has got its name.
        if changed or any(not record.items() <= self._files[name].items() for name, record in records.items()):
            self._note(records, changed, wait)
            self._unchecked += records
        if self._inputs.is_due:
            self.check_inputs()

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


def _versions() -> dict[str, str]:
    import numpy as np
    import rasterio

    return {"lulcnet": __version__, "numpy": np.__version__, "gdal": rasterio.__gdal_version__}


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
    with locked(settings.out) as check_lock:
        clear_staging(settings.out)
        output = OutputFolder(settings, command, family, check_lock)
        try:
            try:
                yield output
            except Exception as error:
                if not isinstance(error, StoreError):  # an input that is being replaced may be why it failed
                    output.check_inputs()
                raise
            output.check_inputs()
            output._close()
        finally:
            with suppress(InputError):  # the first error is the one to report
                output.wait()
                check_lock()
                clear_staging(settings.out)
