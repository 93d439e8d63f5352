"""The keys of a project file, and how they are cut into one section for each command."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from lulcnet.settings.keys import Settings, key
from lulcnet.settings.parsing import ConfigValue, convert
from lulcnet.settings.values import Sources, Years
from lulcnet.settings.yaml_files import parse_yaml
from lulcnet.storage.locations import Location

FORMAT = 2
"""In version 2, ``train`` corrects for priors by default, as the command does. In version 1 it does not."""
DEFAULT_OUT = "results"


@dataclass(frozen=True, kw_only=True)
class RunSettings(Settings):
    """A section holds the keys of the command of its name, and is parsed as that command's."""

    out: Path = key(
        "The project folder, in which each stage gets a folder. It is relative to the project file.", Path(DEFAULT_OUT)
    )
    version: int = key("The version of the project file's format. Write 2 in a new file.", 1, low=1, high=FORMAT)
    dry_run: bool = key("Check everything and print the plan, but write nothing.", False)
    verbose: bool = key("Show each stage's own summary too, such as a model's scores.", False, stored_if_set=True)
    area: Any = key("The area to fetch and to map, as for mosaic.", None)
    years: Years | None = key("The collection's years.", None)
    published: Sources = key(
        "Published maps, or the project that made them. Their years stay as they are, and only the others are made.",
        (),
        stored_if_set=True,
    )
    scenes: Sources = key("Scenes that you have, or a STAC catalogue, instead of a fetch section.", ())
    features: Sources = key("Mosaics or other imagery that you have, instead of scenes.", ())
    regions: Location | None = key("Polygons of regions, for each theme that names none of its own.", None)
    region_field: str | None = key("The column that names the regions.", None)
    fetch: Any = key("The keys of fetch, which downloads the scenes.", None)
    mosaic: Any = key("The keys of mosaic, which turns the scenes into features.", None)
    themes: Any = key(
        "The themes by name. Each has the sections train, infer and filter, and may have its own mosaic section or "
        "features; or it gives finished maps. by_years gives spans of years models of their own. "
        "The other themes are laid over the one named basic.",
        None,
    )
    integrate: Any = key("The keys of integrate, which lays the themes over each other.", None)
    filter: Any = key(
        "The keys of filter for the integrated maps. The default chain is [integrated, collection41].", None
    )
    transitions: Any = key("The keys of transitions, or false to leave that stage out.", None)
    deforestation: Any = key("The keys of deforestation, or false to leave that stage out.", None)
    stats: Any = key("The keys of stats, or false to leave that stage out.", None)
    design: Any = key("The keys of design. That stage runs only if they are given.", None)
    assess: Any = key("The keys of assess. That stage runs only if they are given.", None)
    fire: Any = key("The keys of fire. That stage runs only if they are given.", None)
    burned: Any = key(
        "Maps burned area. It has a theme's sections, and the keys of burned. It runs only if they are given.",
        None,
        stored_if_set=True,
    )
    compare: Any = key("The keys of compare. That stage runs only if they are given.", None, stored_if_set=True)
    polygons: Any = key("The keys of polygons. That stage runs only if they are given.", None, stored_if_set=True)
    publish: Any = key("The keys of publish. That stage runs only if they are given.", None, stored_if_set=True)
    report: Any = key("The keys of report, or false to leave that stage out.", None)


@dataclass(frozen=True)
class Section:
    """Part of the project's keys: from the file, and then from the command line."""

    name: str
    """The section's dotted name, for messages."""
    layers: tuple[ConfigValue, ...]
    is_off: bool = False

    @property
    def is_given(self) -> bool:
        return bool(self.layers) and not self.is_off

    @property
    def names(self) -> list[str]:
        """Its keys, in the order in which they were written."""
        return list(dict.fromkeys(_first(dotted) for layer in self.layers for dotted in layer.value))

    def has(self, name: str) -> bool:
        values = [value for layer in self.pick(name) for value in layer.value.values()]
        return bool(values) and values[-1] not in (None, "null")

    def pick(self, *names: str) -> list[ConfigValue]:
        """Just these keys, to hand on."""
        picked = ({k: v for k, v in layer.value.items() if _first(k) in names} for layer in self.layers)
        return [replace(layer, value=values) for layer, values in zip(self.layers, picked, strict=True) if values]

    def __getitem__(self, name: str) -> Self:
        inner = type(self)(f"{self.name}.{name}".lstrip("."), ())
        for layer in self.pick(name):
            for dotted, value in layer.value.items():
                rest = str(dotted).partition(".")[2]
                inner = inner._with(replace(layer, value={rest: value} if rest else value))
        return inner

    def _with(self, given: ConfigValue) -> Self:
        value = given.value
        if isinstance(value, str) and value.lstrip().startswith("{"):
            value = parse_yaml(value, f"{self.name}=")
        if not isinstance(value, Mapping):
            word = str(value).strip().lower()
            if word in ("false", "no", "off"):
                return replace(self, is_off=True)
            if word not in ("true", "yes", "on", "none", "null"):
                raise given.error(f"{self.name} takes keys and values, or false, not {value!r}.")
            value = {}
        return replace(self, layers=(*self.layers, replace(given, value=value)), is_off=False)

    def error(self, text: str) -> Exception:
        given = next((layer for layer in self.layers if layer.file), ConfigValue(None))
        return given.error(f"in {self.name}: {text}" if self.name else text)


def check_version(layers: Sequence[ConfigValue]) -> None:
    """Comes first, since a newer file's keys would be called misspelt."""
    for layer in root_section(layers).pick("version"):
        version = convert(int, replace(layer, value=layer.value.get("version")), "version")
        if version > FORMAT:
            raise layer.error(f"The project has format version {version}, from a newer lulcnet. Upgrade lulcnet.")


def root_section(layers: Sequence[ConfigValue]) -> Section:
    return Section("", tuple(layers))


def _first(dotted: Any) -> str:
    return str(dotted).strip().partition(".")[0]
