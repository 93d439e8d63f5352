"""A project's plan: its stages, each with its settings and its folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from lulcnet.catalogs.scene_sources import names_catalog
from lulcnet.errors import InputError, join_names
from lulcnet.project.keys import RunSettings, Section
from lulcnet.settings.keys import input_paths
from lulcnet.settings.parsing import ConfigValue
from lulcnet.storage.locations import Location

_FOR_ALL = ("device", "workers", "tile", "memory", "scheduler", "seed")

Resolve: TypeAlias = Callable[[str, Sequence[ConfigValue]], Any]
"""Builds a command's settings. The command line supplies it, since only it may compose config groups."""


@dataclass(frozen=True)
class Stage:
    command: str
    folder: str
    """The stage's folder within the project folder."""
    section: str
    """Where in the project file its keys are."""
    settings: Any
    is_asked_for: bool
    """False for a stage that runs by default, which may be skipped if it does not apply."""
    also_reads: tuple[Location, ...] = ()
    preparation: "Stage | None" = None
    """A step that runs once, before any stage, and whose folder this stage reads."""

    @property
    def catalogs(self) -> list[Location]:
        """The STAC catalogues among its scenes. They are no files, so they are none of its `inputs`."""
        return [source for source in getattr(self.settings, "scenes", ()) if names_catalog(source)]

    @property
    def inputs(self) -> list[tuple[str, Location]]:
        catalogs = self.catalogs
        named = [
            (name, path) for name, path in input_paths(self.settings) if name != "project" and path not in catalogs
        ]
        return [*named, *(("project", path) for path in self.also_reads)]


@contextmanager
def naming_section(section: str, file: Location | None) -> Iterator[None]:
    """Says which part of the project file an error is about."""
    try:
        yield
    except InputError as error:
        text = str(error).removeprefix(f"{file}: ")
        raise ConfigValue(None, file).error(f"in {section}: {text}") from None


class Plan:
    """The stages that have been planned so far, in the order in which they run."""

    def __init__(self, settings: RunSettings, keys: Section, file: Location | None, resolve: Resolve) -> None:
        self.settings, self.keys, self.file, self._resolve = settings, keys, file, resolve
        self.stages: list[Stage] = []
        self.years = keys.pick("years")
        """The key ``years``, for the stages that make new maps."""

    def stage(
        self, command: str, folder: str, section: Section, wired: dict[str, Any], defaults: Sequence[ConfigValue] = ()
    ) -> Stage:
        """A stage that is not part of the plan yet. `wired` keys join it to the others, so users cannot set them."""
        with naming_section(section.name, self.file):
            if section.is_off:
                raise InputError("The project needs this stage, so it cannot be false.")
            taken = [name for name in section.names if name == "out" or name in wired]
            if taken:
                raise InputError(f"run sets {join_names(taken)} itself. Remove it from this section.")
            joins = ConfigValue(wired | {"out": self.settings.out / folder})
            settings = self._resolve(command, [*self.keys.pick(*_FOR_ALL), *defaults, *section.layers, joins])
        return Stage(command, folder, section.name, settings, section.is_given)

    def add(
        self, command: str, folder: str, section: Section, wired: dict[str, Any], defaults: Sequence[ConfigValue] = ()
    ) -> Path:
        """Plan a stage, once, and give its folder."""
        if not any(stage.folder == folder for stage in self.stages):
            self.stages.append(self.stage(command, folder, section, wired, defaults))
        return self.settings.out / folder

    def maker_of(self, folder: Location) -> Stage | None:
        return next((stage for stage in self.stages if stage.settings.out == folder), None)
