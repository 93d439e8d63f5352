"""Writes the manual's reference of commands, keys and the Python API from the code.

The pages are committed, so that they can be read in the repository. Run ``make api`` after changing a key or a
docstring. A test fails while they are out of date.
"""

import inspect
import re
import textwrap
from collections.abc import Iterator
from dataclasses import MISSING
from itertools import groupby
from pathlib import Path
from typing import Any

import lulcnet
import lulcnet.plugins
import lulcnet.training
from lulcnet.api.trained_model import TrainedModel
from lulcnet.cli.help import key_groups
from lulcnet.commands.table import COMMANDS, TASKS, command_function

FOLDER = Path(__file__).parents[1] / "docs" / "reference"
HEADER = "<!-- Do not edit this page: 'make api' writes it from the code. -->\n\n"
SHARED_KEYS = "Keys of every command, where they apply"
WITH_METHODS = ("Legend", "TrainedModel", "ModelKind", "Sensor", "Store")
INTERNAL = ("as_json", "in_order", "is_named")


def _markdown(text: str) -> str:
    """Help is plain text, in which a star or an angle bracket means itself."""
    parts = re.split(r"(`[^`]+`)", text.replace("``", "`"))
    return "".join(
        part if part.startswith("`") else re.sub(r"([*|])", r"\\\1", part).replace("<", "&lt;") for part in parts
    )


def _key_tables(keys: list[Any]) -> Iterator[str]:
    for only_with, group in groupby(keys, lambda key: key.only_with):
        if only_with:
            yield f"With `{only_with}`:"
        yield "\n".join(
            ["| key | meaning |", "|---|---|", *(f"| `{key.name}` | {_markdown(key.text)} |" for key in group)]
        )


def _command_page(command: str) -> Iterator[str]:
    about, examples = re.split(r"\n\nExamples?:\n", inspect.getdoc(command_function(command)) or "")
    yield from (f"# {command}", _markdown(about), f"```sh\n{textwrap.dedent(examples)}\n```")
    for title, keys in key_groups(command).items():
        if title != SHARED_KEYS:
            yield from (f"## {title}", *_key_tables(keys))
    yield "It also takes the [keys of every command](index.md#keys-of-every-command)."


def _index_page() -> Iterator[str]:
    yield "# Commands"
    for task, commands in TASKS.items():
        rows = [f"| [`{name}`]({name}.md) | {summary} |" for name, (_, summary) in commands.items()]
        yield from (f"## {task}", "\n".join(["| command | what it does |", "|---|---|", *rows]))
    yield from ("## Keys of every command", "A command ignores those that do not apply to it.")
    yield from _key_tables(key_groups("infer")[SHARED_KEYS])


def _docstring(item: Any) -> str:
    """A docstring in Google's style, with its sections as lists."""
    about, *sections = re.split(
        r"^(Args|Attributes|Returns|Raises|Examples?):\n", inspect.getdoc(item) or "", flags=re.M
    )
    parts = [_markdown(about.replace("::\n", ":\n").strip())]
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        text = textwrap.dedent(body).strip()
        if title in ("Args", "Attributes", "Raises"):
            text = re.sub(r"^(\w+):", r"- `\1`:", _markdown(re.sub(r"\n +", " ", text)), flags=re.M)
        else:
            text = f"```python\n{text}\n```" if title.startswith("Example") else _markdown(text)
        parts += [f"**{title}**", text]
    return "\n\n".join(parts)


def _signature(name: str, item: Any) -> str:
    parameters = [part for part in inspect.signature(item).parameters.values() if part.name != "self"]
    plain = inspect.Signature([part.replace(annotation=part.empty) for part in parameters])
    text = f"{name}{plain}".replace(repr(MISSING), "MISSING")
    return f"```python\n{textwrap.fill(text, 100, subsequent_indent='    ')}\n```"


def _entry(name: str, item: Any) -> Iterator[str]:
    yield f"### {name}"
    if inspect.isfunction(item):
        yield _signature(name, item)
    yield _docstring(item) if item.__doc__ else f"A kind of `{item.__base__.__name__}`."
    for method_name in vars(item) if name in WITH_METHODS else ():
        method = getattr(item, method_name)
        if not method_name.startswith("_") and method_name not in INTERNAL and inspect.isroutine(method):
            title = f"{name}.{method_name}"
            if inspect.getdoc(method):
                yield from (_signature(title, method) if callable(method) else f"`{title}`", _docstring(method))


def _python_page() -> Iterator[str]:
    yield "# The Python API"
    yield "Each [command](commands/index.md) is a function of `lulcnet`, with the command's keys as keywords."
    for module in (lulcnet, lulcnet.datasets, lulcnet.training, lulcnet.plugins):
        yield f"## {module.__name__}"
        for name in module.__all__:
            if name not in COMMANDS:
                yield from _entry(name, getattr(module, name))
        if module is lulcnet:
            yield from _entry("TrainedModel", TrainedModel)


def pages() -> dict[Path, str]:
    parts = {f"commands/{command}.md": _command_page(command) for command in COMMANDS}
    parts |= {"commands/index.md": _index_page(), "python.md": _python_page()}
    return {FOLDER / name: HEADER + "\n\n".join(filter(None, page)) + "\n" for name, page in parts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")
