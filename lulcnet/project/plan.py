"""From a project's keys to its stages, each with its settings and its folder."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.project.keys import RunSettings, Section
from lulcnet.settings.keys import input_paths
from lulcnet.settings.parsing import ConfigValue
from lulcnet.storage.locations import Location

BASIC = "basic"
THEME_KEYS = ("mosaic", "features", "sample", "train", "infer", "filter", "maps")
_FOR_ALL = ("device", "workers", "tile", "memory", "scheduler", "seed")
_FOR_USERS_MAPS = ("legend", "nodata")
"""Keys that apply only to the user's own maps. Later stages read these values from the maps that lulcnet wrote."""
_NARROWING = ("months", "buffer", "sensors", "path_rows", "tiers", "max_cloud", "level")
"""Keys of both ``fetch`` and ``mosaic``. Given in one of the two sections, they hold for the other too."""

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
    also_reads: tuple[Path, ...] = ()

    @property
    def inputs(self) -> list[tuple[str, Location]]:
        named = [(name, path) for name, path in input_paths(self.settings) if name != "project"]
        return [*named, *(("project", path) for path in self.also_reads)]


@contextmanager
def naming_section(section: str, file: Location | None) -> Iterator[None]:
    """Says which part of the project file an error is about."""
    try:
        yield
    except InputError as error:
        text = str(error).removeprefix(f"{file}: ")
        raise ConfigValue(None, file).error(f"in {section}: {text}") from None


class Planner:
    def __init__(self, settings: RunSettings, keys: Section, file: Location | None, resolve: Resolve) -> None:
        self._settings, self._keys, self._file, self._resolve = settings, keys, file, resolve
        self._stages: list[Stage] = []

    def plan(self) -> list[Stage]:
        """The stages, in the order in which they run."""
        keys = self._keys
        sources = [name for name in ("scenes", "features") if keys.has(name)] + ["fetch"] * keys["fetch"].is_given
        if "fetch" in sources and "scenes" in sources:
            raise keys.error("There are both fetch and scenes. Keep the one that the scenes come from.")
        if keys.has("features") and keys["mosaic"].is_given:
            raise keys.error("There are both features and mosaic. Keep one: features are finished mosaics.")
        basic, others = self._themes()
        if others:
            basic = self._add("integrate", "integrated", keys["integrate"], {"maps": basic, "themes": others})
        maps = self._filter("maps", keys["filter"], basic, ["integrated", "collection41"])
        for command in ("transitions", "deforestation", "stats"):
            if not keys[command].is_off:
                self._add(command, command, keys[command], {"maps": maps})
        if keys["design"].is_given:
            self._add("design", "design", keys["design"], {"maps": maps})
        if keys["assess"].is_given:
            self._add("assess", "accuracy", keys["assess"], {} if keys["assess"].has("areas") else {"maps": maps})
        if keys["fire"].is_given:
            has_scenes = keys["fire"].has("scenes")
            self._add("fire", "fire", keys["fire"], {} if has_scenes else {"scenes": self._scenes(keys["fire"])})
        if not keys["report"].is_off:
            self._report()
        return self._stages

    def _add(
        self,
        command: str,
        folder: str,
        section: Section,
        wired: dict[str, Any],
        defaults: Sequence[ConfigValue] = (),
        also_reads: tuple[Path, ...] = (),
    ) -> Path:
        """Plan a stage, once, and give its folder. `wired` keys join it to the others, so users cannot set them."""
        out = self._settings.out / folder
        if any(stage.folder == folder for stage in self._stages):
            return out
        with naming_section(section.name, self._file):
            if section.is_off:
                raise InputError("The project needs this stage, so it cannot be false.")
            taken = [name for name in section.names if name == "out" or name in wired]
            if taken:
                raise InputError(f"run sets {join_names(taken)} itself. Remove it from this section.")
            layers = [*self._keys.pick(*_FOR_ALL), *defaults, *section.layers, ConfigValue(wired | {"out": out})]
            settings = self._resolve(command, layers)
        self._stages.append(Stage(command, folder, section.name, settings, section.is_given, also_reads))
        return out

    def _scenes(self, user: Section) -> Any:
        if self._settings.scenes:
            return self._settings.scenes
        if not self._keys["fetch"].is_given:
            raise self._keys.error(
                f"{user.name} needs imagery. Add 'scenes: FOLDER', 'features: FOLDER', or a section such as "
                "'fetch: {catalog: planetary_computer}'."
            )
        defaults, themes = self._keys.pick("area", "years"), self._keys["themes"]
        # There is no use in fetching what no mosaic takes.
        for name in _NARROWING:
            if not any(name in themes[theme]["mosaic"].names for theme in themes.names):
                defaults += self._keys["mosaic"].pick(name)
        return self._add("fetch", "scenes", self._keys["fetch"], {"dry_run": False}, defaults)

    def _mosaic(self, folder: str, section: Section, user: Section, shared: Sequence[ConfigValue] = ()) -> Path:
        scenes, defaults = self._scenes(user), self._keys.pick("area", "years")
        fetch = next((stage for stage in self._stages if stage.command == "fetch"), None)
        if fetch:
            defaults += self._keys["fetch"].pick("area", "years", *_NARROWING)
            defaults += [ConfigValue({"dem": scenes / "dem"})] if fetch.settings.dem else []
        return self._add("mosaic", folder, section, {"scenes": scenes}, [*defaults, *shared])

    def _features(self, theme: Section, folder: str) -> list[ConfigValue]:
        """The key ``features``, for the stages of a theme."""
        if theme.has("features") and theme["mosaic"].is_given:
            raise theme.error("There are both features and mosaic. Keep one: features are finished mosaics.")
        if theme.has("features"):
            return theme.pick("features")
        shared = self._keys["mosaic"]
        if theme["mosaic"].is_given:
            out = self._mosaic(f"{folder}/features", theme["mosaic"], theme, shared.layers)
        elif self._settings.features:
            return self._keys.pick("features")
        else:
            out = self._mosaic("features", shared, theme)
        return [ConfigValue({"features": out})]

    def _themes(self) -> tuple[Path, list[Path]]:
        themes = self._keys["themes"]
        names = [name for name in themes.names if not themes[name].is_off]
        if not names or themes.is_off:
            raise self._keys.error("There are no themes. Add one, such as 'themes: {basic: {train: {labels: FILE}}}'.")
        if len(names) > 1 and BASIC not in names:
            raise themes.error(
                f"None of {join_names(names)} is named basic. Give that name to the one under the others."
            )
        for name in names:
            # A theme's name is a folder's, on any file system.
            if (
                not re.fullmatch(r"\w[\w -]{0,63}", name)
                or [other.casefold() for other in names].count(name.casefold()) > 1
            ):
                raise themes.error(f"{name!r} cannot name a theme. Use letters, digits and _, and differ beyond case.")
        basic, *others = (self._theme(name, themes[name]) for name in sorted(names, key=lambda name: name != BASIC))
        return basic, others

    def _theme(self, name: str, theme: Section) -> Path:
        unknown = [key for key in theme.names if key not in THEME_KEYS]
        if unknown:
            raise theme.error(f"There is no key {unknown[0]}. {suggestion(unknown[0], THEME_KEYS)}")
        ways = [
            theme["train"].is_given or theme["sample"].is_given,
            theme["infer"].has("checkpoint"),
            theme.has("maps"),
        ]
        if sum(ways) != 1:
            raise theme.error("Give just one of: a train section, infer.checkpoint (a trained model), or maps.")
        folder, years = f"themes/{name}", self._keys.pick("years")
        if theme.has("maps"):
            unused = [key for key in theme.names if key not in ("maps", "filter")]
            if unused:
                raise theme.error(f"Finished maps need no {join_names(unused)}. Remove it.")
            layers = [*years, *self._keys.pick(*_FOR_USERS_MAPS), *theme.pick("maps")]
            return self._filter(f"{folder}/maps", theme["filter"], None, ["theme"], layers)
        features = self._features(theme, folder)
        wired = {} if theme["infer"].has("checkpoint") else {"checkpoint": self._train(theme, folder, features)}
        frame = [*theme["sample"].pick("features_nodata"), *theme["train"].pick("features_nodata")]
        raw = self._add("infer", f"{folder}/raw", theme["infer"], wired, [*years, *frame, *features])
        return self._filter(f"{folder}/maps", theme["filter"], raw, ["theme"], years)

    def _train(self, theme: Section, folder: str, features: list[ConfigValue]) -> Path:
        defaults = self._keys.pick("years", *_FOR_USERS_MAPS, "regions")
        if not {"regions"} & {*theme["train"].names, *theme["sample"].names}:
            defaults += self._keys.pick("region_field")
        defaults += [] if theme["train"].has("samples") else features
        return self._add("train", f"{folder}/model", theme["train"], {}, [*defaults, *theme["sample"].layers])

    def _filter(
        self, folder: str, section: Section, maps: Path | None, chain: list[str], defaults: Sequence[ConfigValue] = ()
    ) -> Path:
        if section.is_off:  # the folder is still made, since later stages and users look for it
            section, chain = Section(section.name, ()), []
        return self._add(
            "filter", folder, section, {"maps": maps} if maps else {}, [ConfigValue({"chain": chain}), *defaults]
        )

    def _report(self) -> None:
        earlier = tuple(stage.settings.out for stage in self._stages if stage.command != "fetch")
        imagery = [stage.settings.features for stage in self._stages if stage.command == "infer"]
        shown = [ConfigValue({"features": imagery[0]})] if imagery else self._keys.pick("features")
        self._add("report", "report", self._keys["report"], {"project": self._settings.out}, shown, earlier)
