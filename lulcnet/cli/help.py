"""Help, made from the table of commands and from the settings classes."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import MISSING, Field, fields, is_dataclass
from itertools import groupby
from typing import Any, NamedTuple, get_type_hints

from lulcnet.commands.table import COMMANDS_WITH_CODE, TASKS, command_function, settings_class

CONFIG_HELP = "A YAML file with any of these keys; its paths are relative to it."


class KeyHelp(NamedTuple):
    name: str
    text: str
    only_with: str = ""
    """Such as ``model=forest``, for a key of just one kind of section."""


def overview() -> str:
    commands = "\n\n".join(
        "\n".join([f"{task}:", *(f"  {name:<15}{summary}" for name, (_, summary) in group.items())])
        for task, group in TASKS.items()
    )
    return (
        "Annual land-cover maps from satellite imagery.\n\n"
        f"Usage: lulcnet COMMAND key=value ...\n\n{commands}\n\n"
        "'lulcnet COMMAND --help' explains a command's keys. To see it all work: lulcnet demo"
    )


def command_help(command: str) -> str:
    groups = [f"{title}:\n" + "\n".join(_lines(keys)) for title, keys in key_groups(command).items()]
    return "\n\n".join([inspect.getdoc(command_function(command)) or "", *groups])


def key_groups(command: str) -> dict[str, list[KeyHelp]]:
    """A command's keys under their headings. The common ones are those that it needs or that its examples show."""
    from lulcnet.settings.keys import Settings
    from lulcnet.settings.trust import TRUST_HELP, TRUST_KEY

    cls = settings_class(command)
    items = {item.name.rstrip("_"): item for item in fields(cls)}
    examples = (inspect.getdoc(command_function(command)) or "").partition("\n\nExample")[2]
    required = [name for name, item in items.items() if item.default is MISSING and item.default_factory is MISSING]
    common = sorted({*re.findall(r" (\w+)=", examples), *required} & {*items}, key=lambda name: _place(name, examples))
    others = {name: item for name, item in items.items() if name not in common}
    shared = [name for name, item in others.items() if item in fields(Settings)]
    general = [KeyHelp("config", CONFIG_HELP)]
    if command in COMMANDS_WITH_CODE:
        general.append(KeyHelp(TRUST_KEY, TRUST_HELP))
    own = [key for name in [*common, *others] if name not in shared for key in _keys(cls, [items[name]])]
    groups = {
        "Common keys": [key for key in own if key.name in common],
        "More keys": [key for key in own if key.name not in common and "." not in key.name],
        "Keys within sections": [key for key in own if "." in key.name],
        "Keys of every command, where they apply": [*_keys(cls, [items[name] for name in shared]), *general],
    }
    return {title: keys for title, keys in groups.items() if keys}


def _place(name: str, examples: str) -> tuple[bool, int, str]:
    """Common keys are listed in the order of the examples, with out last."""
    return name == "out", examples.find(f" {name}="), name


def _keys(cls: Any, items: list[Field[Any]], prefix: str = "", only_with: str = "") -> Iterator[KeyHelp]:
    from lulcnet.settings.parsing import alternatives, is_section

    for item in items:
        name = prefix + item.name.rstrip("_")
        yield KeyHelp(name, describe_key(item), only_with)
        sections = [option for option in alternatives(get_type_hints(cls)[item.name]) if is_section(option)]
        for section in sections:
            parts = [part for part in fields(section) if part.name != "kind"]
            yield from _keys(section, parts, f"{name}.", f"{name}={section.kind}" if len(sections) > 1 else only_with)


def _lines(keys: list[KeyHelp]) -> Iterator[str]:
    for only_with, group in groupby(keys, lambda key: key.only_with):
        if only_with:
            yield f"   with {only_with}:"
        yield from (_entry(key.name, key.text) for key in group)


def describe_key(item: Field[Any]) -> str:
    """A key's help, with its default and its alias."""
    alias = item.metadata.get("stored_as")
    return " ".join(filter(None, [item.metadata.get("help"), _default(item), alias and f"Alias: {alias}."]))


def _default(item: Field[Any]) -> str:
    value = getattr(item.default, "kind", item.default)
    if value is MISSING:
        return "Required." if item.default_factory is MISSING else ""
    if value is None or value == () or is_dataclass(value):
        return ""
    if isinstance(value, tuple):
        value = value[0] if len(value) == 1 else f"[{','.join(map(str, value))}]"
    return f"Default: {str(value).lower() if isinstance(value, bool) else value}."


def _entry(name: str, text: str) -> str:
    return textwrap.fill(text.strip(), 100, initial_indent=f"  {name:<21} ", subsequent_indent=" " * 24)
