"""Lets a project run without its scenes or other early inputs, as when its folder is handed to a colleague."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lulcnet.errors import InputError
from lulcnet.io.manifest import manifest_of
from lulcnet.io.raster_search import expand_paths
from lulcnet.project.plan import Stage
from lulcnet.project.state import without_folders
from lulcnet.settings.keys import EXECUTION_KEYS, to_json
from lulcnet.storage.locations import Location, is_within

_MAKES_MAPS = ("fetch", "mosaic", "train", "infer", "filter", "integrate", "fire", "burned", "design")
"""The stages that read imagery, labels or other large inputs. The tables and the report always need their own."""


def without_missing_inputs(stages: Sequence[Stage]) -> tuple[list[Stage], dict[str, Location]]:
    """The stages that can run and, by folder, those that stay as they are with the input that each lacks.

    A stage stays if it was finished with the same settings, or if its folder is gone and no running stage reads it.
    Otherwise all stages are returned, and the checks name the missing input.
    """
    lacking: dict[str, Location] = {}
    gone: list[Path] = []
    for stage in stages:
        missing = next((path for _, path in stage.inputs if _is_missing(path, stages, gone)), None)
        if stage.command == "fetch" and not stage.settings.out.exists():
            missing = stage.settings.out
        if missing and stage.command in _MAKES_MAPS:
            lacking[stage.folder] = missing
            if not manifest_of(stage.settings.out):
                gone.append(stage.settings.out)
            elif not _finished_with_same_settings(stage):
                return list(stages), {}
    running = [_without_missing_imagery(stage, stages, gone) for stage in stages if stage.folder not in lacking]
    is_needed = any(is_within(path, folder) for stage in running for _, path in stage.inputs for folder in gone)
    is_lost = any(stage.settings.out in gone and not _is_read(stage, stages) for stage in stages)
    return (list(stages), {}) if is_needed or is_lost or not lacking else (running, lacking)


def _is_read(stage: Stage, stages: Sequence[Stage]) -> bool:
    return any(is_within(path, stage.settings.out) for one in stages for name, path in one.inputs if name != "project")


def _is_missing(path: Location, stages: Sequence[Stage], gone: Sequence[Path]) -> bool:
    if any(is_within(path, folder) for folder in gone):
        return True
    makers = [one for stage in stages for one in (stage, stage.preparation) if one]
    if not isinstance(path, Path) or any(is_within(path, stage.settings.out) for stage in makers):
        return False
    try:
        return all(match.is_dir() and not any(match.iterdir()) for match in expand_paths([path], ""))
    except InputError:
        return True


def _finished_with_same_settings(stage: Stage) -> bool:
    manifest = manifest_of(stage.settings.out)
    stored, now = manifest.get("settings"), to_json(stage.settings)
    if not manifest.get("complete") or not isinstance(stored, dict):
        return False
    names = (now.keys() | stored.keys()) - {*EXECUTION_KEYS, "priors"}  # the first release stored no priors
    stored, now = without_folders(stored, is_stored=True), without_folders(now, is_stored=True)  # it may have moved
    return all(now.get(name) == stored.get(name) for name in names)


def _without_missing_imagery(stage: Stage, stages: Sequence[Stage], gone: Sequence[Path]) -> Stage:
    """A page does without the imagery that it would have shown."""
    if stage.command not in ("report", "publish"):
        return stage
    stage = replace(stage, also_reads=tuple(path for path in stage.also_reads if path not in gone))
    features = getattr(stage.settings, "features", ())
    if any(_is_missing(path, stages, gone) for path in features):
        stage = replace(stage, settings=replace(stage.settings, features=()))
    return stage
