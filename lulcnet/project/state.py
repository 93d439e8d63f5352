"""Remembers what each stage was last run with, to tell which ones an edit has outdated.

This only decides whether a stage is called. One that is called keeps what is still current in its
folder, such as the other years' mosaics.
"""

import datetime
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from lulcnet.errors import InputError
from lulcnet.io.raster_files import expand_paths
from lulcnet.messages import notice
from lulcnet.outputs.atomic import WORK_FOLDER
from lulcnet.outputs.folder import OutputFolder
from lulcnet.project.plan import Stage
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.provenance.identity import MANIFEST, Stamp, input_identity
from lulcnet.settings.keys import EXECUTION_KEYS, to_json
from lulcnet.storage.locations import Location, is_within

FORMAT = 1
FILE = f"{WORK_FOLDER}/stages.json"
UNUSED = "unused"


def _stamps(paths: Sequence[Location]) -> list[Stamp]:
    found: set[Stamp] = set()
    for path in paths:
        with suppress(InputError):  # what is missing or broken is for the stage to report
            for match in expand_paths([path], ""):
                found.update(input_identity(match))
    return sorted(found)


def _settings_fingerprint(stage: Stage) -> str:
    """A fingerprint that is the same from any working directory.

    The files that the paths name are fingerprinted apart.
    """
    keys = {name: value for name, value in to_json(stage.settings).items() if name not in (*EXECUTION_KEYS, "project")}
    for name, _ in stage.inputs:
        if name in keys:
            value = getattr(stage.settings, name)
            keys[name] = [entry.resolve() if isinstance(entry, Location) else entry for entry in _each(value)]
    today = datetime.date.today()
    is_growing = stage.command == "fetch" and max(stage.settings.years or [today.year]) >= today.year
    return fingerprint_of(keys, is_growing and today.isoformat())


def _each(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def stage_fingerprints(stage: Stage) -> dict[str, str]:
    return {
        "settings": _settings_fingerprint(stage),
        "inputs": fingerprint_of(_stamps([path for _, path in stage.inputs])),
    }


def _results(stage: Stage) -> str:
    return fingerprint_of(_stamps([stage.settings.out]), (stage.settings.out / MANIFEST).exists())


class State:
    def __init__(self, project: Path) -> None:
        self._project = project
        self._stages: dict[str, dict[str, str]] = {}
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):  # without it, every stage is called
            saved = json.loads((project / FILE).read_text("utf-8"))
            if saved["format"] == FORMAT:
                within = (name for name in saved["stages"] if not (".." in Path(name).parts or Path(name).anchor))
                self._stages = {name: dict(saved["stages"][name]) for name in within if Path(name).parts}

    def why_outdated(self, stage: Stage, now: dict[str, str]) -> str | None:
        then = self._stages.get(stage.folder)
        if not then:
            return "unfinished" if (stage.settings.out / MANIFEST).exists() else "new"
        for part, current in (now | {"results": _results(stage)}).items():
            if then.get(part) != current:
                return f"its {part} changed"
        return None

    def note(self, output: OutputFolder, stage: Stage, now: dict[str, str] | None) -> None:
        """Record that a stage has finished with these fingerprints or, with None, that it has begun."""
        self._stages[stage.folder] = now | {"results": _results(stage)} if now else {}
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
    if not (source / MANIFEST).exists() or target.exists():
        return False
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        source.rename(target)
    except OSError as error:
        raise InputError(f"{source} cannot be moved to {target}: {error.strerror}. Move it yourself.") from None
    with suppress(OSError):
        for parent in source.relative_to(project).parents[:-1]:
            (project / parent).rmdir()
    return True
