"""What an output folder remembers of its files: ``lulcnet.json``, and a journal of the run under way."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from lulcnet.errors import InputError
from lulcnet.io.raster_writing import is_truncated
from lulcnet.outputs.atomic import WORK_FOLDER, atomic, digest_of, reporting_write_errors
from lulcnet.provenance.identity import MANIFEST

FORMAT = 1
Record: TypeAlias = dict[str, Any]
"""``job``, ``family`` and ``fingerprint`` say what made a file; ``stamp`` and ``digest``, what it was then.

``was`` is the stamp of the file that it replaces. ``of`` counts the files of a job that has finished.
"""


def size_and_time(path: Path) -> list[int] | None:
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return [status.st_size, status.st_mtime_ns]


class Journal:
    def __init__(self, folder: Path, command: str) -> None:
        self.folder, self._log_path = folder, folder / WORK_FOLDER / "journal.jsonl"
        self.manifest = self._read_manifest(command)
        """The manifest as it was last saved."""
        self.files: dict[str, Record] = {}
        self.by_job: dict[str | None, set[str]] = defaultdict(set)
        self._update(self.manifest.get("files", {}))
        for line in self._log_path.read_bytes().splitlines() if self.manifest and self._log_path.exists() else ():
            with suppress(ValueError, AttributeError):  # a killed run may leave half a line
                self._update(json.loads(line))

    def _read_manifest(self, command: str) -> dict[str, Any]:
        path = self.folder / MANIFEST
        if not path.exists():
            return {}
        try:
            manifest: dict[str, Any] = json.loads(path.read_text("utf-8"))
            version = manifest["format"]
            if version == FORMAT and not all(isinstance(record, dict) for record in manifest["files"].values()):
                raise TypeError
        except (ValueError, KeyError, TypeError, AttributeError, OSError, RecursionError):
            raise InputError(f"{path} is damaged, or is not lulcnet's. Choose another out=.") from None
        if version != FORMAT:
            raise InputError(f"{path} has format version {version}, from a newer lulcnet. Upgrade lulcnet.")
        owner = manifest.get("command")
        if owner != command:
            raise InputError(f"{self.folder} holds the results of 'lulcnet {owner}'. Choose another out=.")
        return manifest

    def _update(self, records: Mapping[str, Record]) -> None:
        for name, record in records.items():
            if not (".." in (path := Path(name)).parts or path.anchor):  # we own nothing outside the folder
                self.forget(name)
                self.files[name] = record
                self.by_job[record.get("job")].add(name)

    def note(self, records: Mapping[str, Record]) -> None:
        self._update(records)
        with reporting_write_errors(self._log_path), self._log_path.open("a", encoding="utf-8") as journal:
            journal.write(f"\n{json.dumps(records)}")

    def forget(self, name: str) -> None:
        if name in self.files:
            self.by_job[self.files.pop(name).get("job")].discard(name)

    def save(self, head: Mapping[str, Any]) -> None:
        text = json.dumps({"format": FORMAT, **head, "files": dict(sorted(self.files.items()))}, indent=1)
        manifest = json.loads(text)
        if manifest != self.manifest:
            with atomic(self.folder, MANIFEST) as staged:
                staged.write_text(text, "utf-8")
            self.manifest = manifest
        self._log_path.unlink(missing_ok=True)

    def is_intact(self, name: str) -> bool:
        """Whether the file is as we wrote it. In a folder that was copied, only its time differs."""
        record, path = self.files.get(name, {}), self.folder / name
        now, then = size_and_time(path), record.get("stamp")
        if now and then and name.endswith(".aux.xml"):  # QGIS adds statistics to it
            return True
        if not now or not then or now[0] != then[0]:
            return False
        if now != then and path.is_file() and digest_of(path) == record.get("digest"):
            record["stamp"] = now
        return bool(record["stamp"] == now)

    def is_ours(self, name: str) -> bool:
        """Whether whatever has this name may be replaced: it is not the user's file, nor one that they edited."""
        path = self.folder / name
        if name.startswith(WORK_FOLDER) or not (now := size_and_time(path)):
            return True
        record = self.files.get(name)
        if record is None or path.is_dir():
            return False
        if "stamp" not in record or now == record.get("was") or self.is_intact(name):
            return True
        # A copy that was broken off leaves a short file.
        return name.startswith("tiles/") or not now[0] or is_truncated(path)

    def remove(self, names: Iterable[str]) -> None:
        for name in list(names):
            if self.is_ours(name):
                with reporting_write_errors(self.folder / name):
                    (self.folder / name).unlink(missing_ok=True)
                with suppress(OSError):
                    for parent in Path(name).parents[:-1]:
                        (self.folder / parent).rmdir()
            self.forget(name)
