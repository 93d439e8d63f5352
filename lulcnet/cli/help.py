"""Help, made from the table of commands and from the settings classes."""

import inspect
import textwrap
from collections.abc import Iterator
from dataclasses import MISSING, Field, fields, is_dataclass
from typing import Any, get_type_hints

from lulcnet.commands.table import COMMANDS, command_function, settings_class

CONFIG_HELP = "A YAML file with any of these keys; its paths are relative to it."
COMMANDS_WITH_CODE = ("run", "train", "infer", "evaluate", "export")
"""Those that read a _target_, and so list trust_code=."""


def overview() -> str:
    commands = "\n".join(f"  {name:<15}{summary}" for name, (_, summary) in COMMANDS.items())
    return (
        "Annual land-cover maps from Landsat.\n\n"
        f"Usage: lulcnet COMMAND key=value ...\n\n{commands}\n\n"
        "'lulcnet COMMAND --help' explains a command's keys. To see it all work: lulcnet demo"
    )


def command_help(command: str) -> str:
    from lulcnet.settings.keys import Settings
    from lulcnet.settings.trust import TRUST_HELP, TRUST_KEY

    cls = settings_class(command)
    shared = [item for item in fields(cls) if item in fields(Settings) and item.name != "out"]
    specific = [item for item in fields(cls) if item not in shared]
    specific.sort(key=lambda item: item.name == "out")
    config = _entry("config", CONFIG_HELP)
    if command in COMMANDS_WITH_CODE:
        config += "\n" + _entry(TRUST_KEY, TRUST_HELP)
    sections = [inspect.getdoc(command_function(command)) or "", "Keys:\n" + "\n".join(_entries(cls, specific))]
    return "\n\n".join([*sections, "Where they apply:\n" + "\n".join([*_entries(cls, shared), config])])


def _entries(cls: Any, items: list[Field[Any]], prefix: str = "") -> Iterator[str]:
    from lulcnet.settings.parsing import alternatives, is_section

    for item in items:
        name = prefix + item.name.rstrip("_")
        yield _entry(name, describe_key(item))
        sections = [option for option in alternatives(get_type_hints(cls)[item.name]) if is_section(option)]
        for section in sections:
            if len(sections) > 1:
                yield f"   with {name}={section.kind}:"
            yield from _entries(section, [part for part in fields(section) if part.name != "kind"], f"{name}.")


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
