"""Remembers what each stage was last run with, to tell which ones an edit has outdated.

This only decides whether a stage is called. One that is called keeps what is still current in its
folder, such as the other years' mosaics.
"""

import datetime
import json
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from lulcnet.errors import InputError
from lulcnet.io.raster_search import expand_paths
from lulcnet.messages import notice
from lulcnet.outputs.atomic import WORK_FOLDER, move_file
from lulcnet.outputs.folder import OutputFolder
from lulcnet.project.plan import Stage
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.provenance.identity import MANIFEST, Stamp, input_identity
from lulcnet.settings.keys import EXECUTION_KEYS, to_json
from lulcnet.storage.locations import Location, StoreError, Url, is_within
from lulcnet.storage.objects import object_store_of
from lulcnet.version import __version__

FORMAT = 1
FILE = f"{WORK_FOLDER}/stages.json"
UNUSED = "unused"


def _contents(source: Location) -> Iterator[tuple[tuple[str, ...], list[Stamp]]]:
    """The files that a path or a glob names, each with its place among the glob's other matches."""
    try:
        matches = expand_paths([source], "")
        folders = [match.parent.as_posix() for match in matches]
        shared = len(PurePosixPath(posixpath.commonpath(folders)).parts)
        for folder, match in zip(folders, matches, strict=True):
            yield PurePosixPath(folder).parts[shared:], [*input_identity(match)]
    except StoreError:
        raise
    except InputError:  # what is missing or broken is for the stage to report
        return


def _settings_fingerprint(stage: Stage) -> str:
    """The same wherever the project lies. The files that its paths name are fingerprinted apart."""
    keys = to_json(stage.settings, keep=(Path, Url))
    keys = without_folders({name: value for name, value in keys.items() if name not in (*EXECUTION_KEYS, "project")})
    today = datetime.date.today()
    is_search = stage.command == "fetch" or stage.catalogs
    is_growing = is_search and max(stage.settings.years or [today.year]) >= today.year
    addresses = [str(catalog) for catalog in stage.catalogs if isinstance(catalog, Url)]
    return fingerprint_of(keys, bool(is_growing) and today.isoformat(), *addresses)


def without_folders(value: Any, is_stored: bool = False) -> Any:
    """Settings in which each path is only its last name. In stored settings, any text may be a path."""
    if isinstance(value, list):
        return [without_folders(item, is_stored) for item in value]
    if isinstance(value, dict):
        return {name: without_folders(item, is_stored) for name, item in value.items()}
    if is_stored and isinstance(value, str):
        return Path(value).name
    return value.name if isinstance(value, Location) else value


def stage_fingerprints(stage: Stage) -> dict[str, str]:
    return {
        "settings": _settings_fingerprint(stage),
        "inputs": fingerprint_of([(name, [*_contents(path)]) for name, path in stage.inputs]),
    }


def _results(stage: Stage) -> str:
    return fingerprint_of([*_contents(stage.settings.out)], (stage.settings.out / MANIFEST).exists())


class State:
    def __init__(self, project: Path) -> None:
        self._project = project
        self._stages: dict[str, dict[str, str]] = {}
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # without it, every stage is called
            saved = json.loads((project / FILE).read_text("utf-8"))
            if saved["format"] == FORMAT:
                within = (name for name in saved["stages"] if not (".." in Path(name).parts or Path(name).anchor))
                self._stages = {name: dict(saved["stages"][name]) for name in within if Path(name).parts}

    def why_outdated(self, stage: Stage, now: dict[str, str] | None = None) -> str | None:
        """Without `now`, the stage's fingerprints are made here, and only if there are earlier ones to compare."""
        then = self._stages.get(stage.folder)
        if not then:
            return "unfinished" if (stage.settings.out / MANIFEST).exists() else "new"
        if then.get("version") != __version__:  # the stage knows if its results were corrected
            return "to be checked by this version of lulcnet"
        for part, current in ((now or stage_fingerprints(stage)) | {"results": _results(stage)}).items():
            if then.get(part) != current:
                return f"its {part} changed"
        return None

    def note(self, output: OutputFolder, stage: Stage, now: dict[str, str] | None) -> None:
        """Record that a stage has finished with these fingerprints or, with None, that it has begun."""
        self._stages[stage.folder] = now | {"results": _results(stage), "version": __version__} if now else {}
        self.save(output)

    def save(self, output: OutputFolder) -> None:
        with output.file(FILE) as staged:
            staged.write_text(json.dumps({"format": FORMAT, "stages": self._stages}, indent=1), "utf-8")

    def tidy(self, stages: Sequence[Stage]) -> None:
        """Move aside the stages that are no longer asked for, so that they do not look current, and restore those
        that are.
        """
        planned = {stage.folder for stage in stages}
        read = [path for stage in stages for _, path in stage.inputs]
        for name in self._stages:
            here = self._project / name
            if name in planned:
                _move(self._project / UNUSED / name, here, self._project)
            elif not any(is_within(path, here) for path in read):
                self.set_aside(name)

    def set_aside(self, name: str) -> None:
        if _move(self._project / name, self._project / UNUSED / name, self._project):
            notice(f"The project no longer makes {name}, so it has moved to {self._project / UNUSED / name}.")


def _move(source: Path, target: Path, project: Path) -> bool:
    # Some stores list folders that have become empty, so there the manifest alone tells. It is moved last.
    if not (source / MANIFEST).exists() or (target / MANIFEST if isinstance(target, Url) else target).exists():
        return False
    if isinstance(source, Url):
        for file in sorted(object_store_of(source).files_under(source), key=lambda file: file.name == MANIFEST):
            move_file(file, target / file.relative_to(source).as_posix())
        object_store_of(source).forget_statuses()
        return True
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    except OSError as error:
        raise InputError(f"{source} cannot be moved to {target}: {error.strerror}. Move it yourself.") from None
    with suppress(OSError):
        for parent in source.relative_to(project).parents[:-1]:
            (project / parent).rmdir()
    return True
