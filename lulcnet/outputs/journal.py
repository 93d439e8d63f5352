"""What an output folder remembers of its files: ``lulcnet.json``, and a journal of the run under way."""

import json
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from lulcnet.errors import InputError
from lulcnet.io.manifest import has_type, without_damaged_fields
from lulcnet.io.raster_writing import is_truncated
from lulcnet.outputs.atomic import WORK_FOLDER, StagedFile, atomic, commit_file, digest_of, remove_files
from lulcnet.outputs.journal_logs import log_of
from lulcnet.provenance.identity import MANIFEST
from lulcnet.provenance.sidecars import AUXILIARY, overrides_raster
from lulcnet.storage.locations import Location, StoreError, Url, store_of

FORMAT = 1
Record: TypeAlias = dict[str, Any]
"""``job``, ``family`` and ``fingerprint`` say what made a file; ``stamp`` and ``digest``, what it was then.

``was`` is the stamp of the file that it replaces. ``of`` counts the files of a job that has finished. An ``optional``
file, such as a style, is the user's to change or delete.
"""
_RECORD_TYPES: dict[str, Any] = {
    **dict.fromkeys(("job", "family"), str | None),
    **dict.fromkeys(("fingerprint", "digest"), str),
    **dict.fromkeys(("stamp", "was"), tuple[int, int | str] | None),
    "of": int,
    "classes": list[int],
    "left_out": dict[str, int],
}


def size_and_time(file: Location) -> list[Any] | None:
    """In an object store, the time is an ETag."""
    status = store_of(file).status(file)
    return None if status is None else [status.size, status.version]


def _are_records(records: Any) -> bool:
    return has_type(records, dict[str, dict[str, Any]]) and all(
        has_type(value, _RECORD_TYPES.get(field, Any)) for record in records.values() for field, value in record.items()
    )


class Journal:
    def __init__(self, folder: Location, command: str, check_lock: Callable[[], None]) -> None:
        self.folder, self._check_lock = folder, check_lock
        self.manifest = self._read_manifest(command)
        """The manifest as it was last saved."""
        self.files: dict[str, Record] = {}
        self.by_job: dict[str | None, set[str]] = defaultdict(set)
        self._log = log_of(folder)
        self._uploaded: deque[tuple[str, Any]] = deque()
        self._update(self.manifest.get("files", {}))
        for entry in self._log.entries() if self.manifest else ():
            with suppress(ValueError, RecursionError):  # a killed run may leave half a line
                records = json.loads(entry)
                self._update(records if _are_records(records) else {})

    def _read_manifest(self, command: str) -> dict[str, Any]:
        path = self.folder / MANIFEST
        if not path.exists():
            return {}
        try:
            manifest: dict[str, Any] = json.loads(path.read_text("utf-8"))
            version, owner = manifest["format"], manifest.get("command")
            is_newer = has_type(version, int) and version > FORMAT
            if not is_newer and not (version == FORMAT and isinstance(owner, str) and _are_records(manifest["files"])):
                raise TypeError
        except StoreError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, OSError, RecursionError):
            raise InputError(f"{path} is damaged, or is not lulcnet's. Choose another out=.") from None
        if is_newer:
            raise InputError(f"{path} has format version {version}, from a newer lulcnet. Upgrade lulcnet.")
        if owner != command:
            raise InputError(f"{self.folder} holds the results of 'lulcnet {owner}'. Choose another out=.")
        return without_damaged_fields(manifest)

    def _update(self, records: Mapping[str, Record]) -> None:
        for name, record in records.items():
            path = Path(name)
            if path.parts and ".." not in path.parts and not path.anchor and "\0" not in name:  # we own nothing outside
                self.forget(name)
                self.files[name] = dict(record)
                self.by_job[record.get("job")].add(name)

    def note(self, records: Mapping[str, Record], staged_files: Sequence[StagedFile] = ()) -> None:
        """Write records down, and then give staged files their names. In an object store, `wait` ends that."""

        def commit() -> None:
            for staged in staged_files:
                self._check_lock()
                final = self.folder / staged.name
                commit_file(staged.path, final)
                if isinstance(final, Url):
                    self._uploaded.append((staged.name, size_and_time(final)))

        self._check_lock()
        uploaded = self._take_uploaded()
        self._update(records)
        self._log.add(json.dumps(uploaded | dict(records)), commit)

    def _take_uploaded(self) -> dict[str, Record]:
        """An object's ETag is known only after its upload, so it goes into the next entry."""
        stamps = dict(self._uploaded.popleft() for _ in range(len(self._uploaded)))
        for name in stamps.keys() & self.files.keys():
            self.files[name]["stamp"] = stamps[name]
        return {name: self.files[name] for name in stamps if name in self.files}

    def wait(self) -> None:
        self._log.wait()
        for name, stamp in self._uploaded:
            if name in self.files:
                self.files[name]["stamp"] = stamp

    def forget(self, name: str) -> None:
        if name in self.files:
            self.by_job[self.files.pop(name).get("job")].discard(name)

    def save(self, head: Mapping[str, Any]) -> None:
        self.wait()
        self._uploaded.clear()
        text = json.dumps({"format": FORMAT, **head, "files": dict(sorted(self.files.items()))}, indent=1)
        manifest = json.loads(text)
        self._check_lock()
        if manifest != self.manifest:
            with atomic(self.folder, MANIFEST) as staged:
                staged.write_text(text, "utf-8")
            self.manifest = manifest
        self._log.clear()

    def is_intact(self, name: str) -> bool:
        """Whether the file is as we wrote it. In a folder that was copied, only its time differs."""
        record, path = self.files.get(name, {}), self.folder / name
        now, then = size_and_time(path), record.get("stamp")
        if not now or not then or now == then:
            return bool(now and then)
        if not path.is_file():
            return False
        if name.endswith(AUXILIARY):  # QGIS adds statistics to it
            return not overrides_raster(path)
        if now[0] == then[0] and digest_of(path, like=record.get("digest", "")) == record.get("digest"):
            record["stamp"] = now
        return bool(record["stamp"] == now)

    def is_ours(self, name: str) -> bool:
        """Whether whatever has this name may be replaced: it is not the user's file, nor one that they edited."""
        path = self.folder / name
        now = None if name.startswith(WORK_FOLDER) else size_and_time(path)
        if not now:
            return True
        record = self.files.get(name)
        if record is None or path.is_dir():
            return False
        if "stamp" not in record or now == record.get("was") or self.is_intact(name):
            return True
        return not now[0] or is_truncated(path)  # a copy that was broken off leaves a short file

    def remove(self, names: Iterable[str]) -> None:
        names = list(names)
        self.wait()
        self._check_lock()
        remove_files(self.folder, [name for name in names if self.is_ours(name)])
        for name in names:
            self.forget(name)
