"""Legends: what class codes mean, how they look, and how the method treats them."""

import colorsys
import json
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

from lulcnet.errors import InputError, join_names
from lulcnet.legends.legend_files import style_entries, table_entries
from lulcnet.messages import notice
from lulcnet.settings.keys import key, to_json
from lulcnet.settings.parsing import ConfigValue, convert, parse
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.values import Name
from lulcnet.settings.yaml_files import read_yaml
from lulcnet.storage.locations import Location

DEFAULT = "mapbiomas_indonesia"
NEUTRAL = "neutral"
MAX_CODE = 65_535
MAX_CLASSES = 254
OTHER = 255
"""In the map of one theme, the class of everything else."""

_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")

Group = Literal["vegetation", "anthropic", "water", "other", "not_observed"]


class Colour(str):
    """A colour as ``#rrggbb``."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        match = re.fullmatch(r"#?([0-9a-f]{3}|[0-9a-f]{6})", str(value).strip().lower())
        if not match:
            raise ValueError('a colour in quotes, such as "#1f8d49"')
        return cls("#" + (match[1] if len(match[1]) == 6 else "".join(2 * digit for digit in match[1])))


@dataclass(frozen=True, kw_only=True)
class LegendClass:
    code: int = key("The value in the maps.", low=0, high=MAX_CODE)
    name: str = key("The class's name.")
    name_id: str | None = key("Its name in Indonesian.", None)
    colour: Colour = key("The colour, as #rrggbb. By default, one is made from the code.", Colour(""))
    parent: int | str | None = key("The level-1 class: its code, or just a name.", None)
    group: Group | None = key("The group that decides the class's role in deforestation and in the filters.", None)
    secondary: bool = key("Whether this vegetation is secondary, as logged forest is.", False, stored_if_set=True)


@dataclass(frozen=True, kw_only=True)
class Legend:
    """The classes of a map: their codes, names, colours and groups.

    Example:
        >>> legend = lulcnet.Legend.load("mapbiomas_indonesia")
        >>> legend.name_of(3), legend.colour_of(3), legend.group("vegetation")
    """

    version: int = key("The version of the legend format.", 1, low=1, high=1)
    name: str = key("The legend's name.", "custom")
    classes: tuple[LegendClass, ...] = key("The classes that maps may hold.")
    parents: tuple[LegendClass, ...] = key("Level-1 classes.", ())
    order: tuple[int, ...] = key(
        "The order in which the filters take the classes. Other classes follow in ascending order.", ()
    )
    prevalence: tuple[int, ...] = key("The order of prevalence of themes in integrate, strongest first.", ())
    plantations: tuple[int, ...] = key("The classes that count as plantations in the kinds of transition.", ())
    remaps: dict[str, dict[int, int]] = key("Tables that remap= can name, from these classes to others.", {})
    theme: int | None = key("For the map of a single theme: the class of that theme.", None)

    @staticmethod
    def load(source: str | os.PathLike[str]) -> "Legend":
        """A shipped legend by its name, or one from a YAML file, a table or a style, as ``legend=`` takes them."""
        return load_legend(convert(Name | Location, ConfigValue(source), "legend"))

    @cached_property
    def by_code(self) -> dict[int, LegendClass]:
        return {entry.code: entry for entry in self.classes}

    def group(self, name: Group) -> tuple[int, ...]:
        """The codes of the classes in a group."""
        return tuple(entry.code for entry in self.classes if entry.group == name)

    @property
    def secondary_classes(self) -> tuple[int, ...]:
        """The classes of secondary vegetation: those marked so, and those that the remap ``degraded`` leads to."""
        degraded = set(self.remaps.get("degraded", {}).values())
        return tuple(entry.code for entry in self.classes if entry.secondary or entry.code in degraded)

    def name_of(self, code: int) -> str:
        """A class's name, or "Class 7" for a code that the legend lacks."""
        return self.by_code[code].name if code in self.by_code else _placeholder_name(code)

    def is_named(self, code: int) -> bool:
        """False for a class that was only carried through."""
        return self.name_of(code) != _placeholder_name(code)

    def colour_of(self, code: int) -> str:
        """A class's colour as ``#rrggbb``. One that has none gets a colour made from its code."""
        if code in self.by_code and self.by_code[code].colour:
            return self.by_code[code].colour
        # The golden ratio keeps neighbouring codes far apart in hue.
        rgb = colorsys.hsv_to_rgb(code * 0.618034 % 1, 0.45 + 0.2 * (code % 3), 0.95 - 0.2 * (code % 2))
        return "#" + bytes(round(255 * part) for part in rgb).hex()

    def code_of(self, name: str) -> int | None:
        """The class with this name in either language, whatever its case and spacing."""
        names = (
            (entry.code, spelling) for entry in self.classes for spelling in (entry.name, entry.name_id) if spelling
        )
        return next((code for code, spelling in names if normalize_name(spelling) == normalize_name(name)), None)

    def in_order(self, codes: Iterable[int]) -> list[int]:
        """`codes` in the filters' order."""
        return sorted(codes, key=lambda code: (self.order.index(code) if code in self.order else MAX_CODE, code))

    def including(self, codes: Iterable[int]) -> Self:
        extra = [LegendClass(code=code, name=self.name_of(code)) for code in sorted(set(codes) - set(self.by_code))]
        return replace(self, classes=(*self.classes, *extra))

    def as_json(self) -> dict[str, Any]:
        """What `legend_from` reads back."""
        keys: dict[str, Any] = to_json(self)
        for part in ("classes", "parents"):
            keys[part] = [{name: value for name, value in row.items() if value not in (None, "")} for row in keys[part]]
        return keys


def _placeholder_name(code: int) -> str:
    return f"Class {code}"


def normalize_name(text: object) -> str:
    return " ".join(unicodedata.normalize("NFKC", str(text)).split()).casefold()


def legend_from(keys: Any, file: Location) -> Legend:
    """A legend from a mapping with ``classes``, or from just the list of classes."""
    keys = {"name": file.stem} | (dict(keys) if isinstance(keys, Mapping) else {"classes": keys})
    if isinstance(keys.get("classes"), list):
        keys["classes"] = [_tidied(row) for row in keys["classes"]]
    legend = parse(Legend, [ConfigValue(keys, file)])
    codes = [entry.code for entry in legend.classes]
    twice = sorted(code for code, count in Counter(codes).items() if count > 1)
    if twice:
        raise InputError(f"{file} lists the code {join_names(twice)} more than once. Keep one row for each class.")
    return legend


def _tidied(row: Any) -> Any:
    """A class with either spelling of colour, and without the control characters that XML styles cannot hold."""
    if not isinstance(row, dict):
        return row
    return {
        "colour" if name == "color" else name: _CONTROL.sub(" ", value) if isinstance(value, str) else value
        for name, value in row.items()
    }


def renamed_classes(legend: Legend, other: Legend, codes: Iterable[int]) -> list[int]:
    """Those of `codes` to which the two legends give different names, in whichever language."""

    def names(entry: LegendClass) -> set[str]:
        return {normalize_name(name) for name in (entry.name, entry.name_id) if name}

    named = (code for code in sorted(codes) if legend.is_named(code) and other.is_named(code))
    return [code for code in named if not names(legend.by_code[code]) & names(other.by_code[code])]


def other_meanings(legend: Legend, other: Legend, codes: Iterable[int]) -> str:
    """What `other` calls differently, as in "3 is Water, not Forest". Empty if the legends agree on these codes."""
    renamed = renamed_classes(legend, other, codes)
    return join_names((f"{code} is {other.name_of(code)}, not {legend.name_of(code)}" for code in renamed), 3)


def embedded_legend(text: str, file: Location) -> Legend:
    try:
        return legend_from(json.loads(text), file)
    except json.JSONDecodeError:
        raise InputError(f"The legend inside {file} is damaged. Give one with legend=.") from None


def load_legend(choice: str | Location) -> Legend:
    path = preset_path("legend", choice)
    if path.suffix.lower() in (".yaml", ".yml", ".json"):
        return legend_from(read_yaml(path), path)
    entries = style_entries(path) or table_entries(path)
    for entry in entries:
        if entry.get("name") == "":
            entry["name"] = _placeholder_name(entry["code"])
    for entry in (entry for entry in entries if "colour" in entry):
        try:
            Colour.parse(entry["colour"])
        except ValueError:
            notice(f"{path}: {entry.pop('colour')} is no colour, so one is made up for the class {entry.get('code')}.")
    return legend_from(entries, path)


def choose_legend(given: Legend | None, found: Collection[int], what: str, remedy: str | None = None) -> Legend:
    """The given legend; else MapBiomas Indonesia's if it has every class found; else a neutral one.

    `remedy` is the advice for maps to which ``legend=`` does not apply.
    """
    legend = given or load_legend(DEFAULT)
    unknown = sorted(set(found) - set(legend.by_code))
    if unknown and not given:
        fitting = [name for name in preset_names("legend") if set(found) <= set(load_legend(name).by_code)]
        hint = f" Of the shipped ones, these have every code: {join_names(fitting)}." if fitting else ""
        notice(
            f"{what} has classes that MapBiomas Indonesia lacks ({join_names(unknown)}), so its legend is "
            f"neutral. {remedy or 'Name the classes with legend=.' + hint}"
        )
        legend = Legend(name=NEUTRAL, classes=())
    elif unknown:
        notice(f"The legend {legend.name} lacks the class {join_names(unknown)} of {what}, which is carried through.")
    return legend.including(unknown if given else found)
