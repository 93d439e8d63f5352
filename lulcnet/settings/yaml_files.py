"""Reads users' text and YAML. Nothing in a file is ever run, imported or interpolated."""

import codecs
import re
from typing import Any

import yaml

from lulcnet.errors import InputError
from lulcnet.storage.locations import Location

MAX_BYTES = 4_000_000
MAX_DEPTH = 32
MAX_VALUES = 200_000
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def decode_text(data: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8, UTF-16 or Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if len(data) >= 8 and (0 in data[:2]) and b"\0\0\0\0" in (data[0:8:2], data[1:8:2]):
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def strip_code_fence(text: str) -> str:
    """Remove the Markdown code fence from text that was copied from a web page. Lines keep their numbers."""
    return re.sub(r"(?m)^```\w*[ \t]*(?=\r?$)", "", text) if text.lstrip().startswith("```") else text


def read_yaml(path: Location) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES:,} bytes for YAML. Is it the right file?")
    return parse_yaml(decode_text(data), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """Lists, mappings, None and text. The settings' types say what the text means, not YAML's guesses."""
    root = _compose(strip_code_fence(text).replace("\u00a0", " "), source)
    count = 0

    def value_of(node: yaml.Node, depth: int) -> Any:
        nonlocal count
        count += 1
        where = f"{source}, line {node.start_mark.line + 1},"
        if depth > MAX_DEPTH or count > MAX_VALUES:
            raise InputError(f"{where} is over the limit of {MAX_DEPTH} levels or {MAX_VALUES:,} values.")
        if "python/" in node.tag or node.tag.startswith("!"):
            raise InputError(f"{where} has the tag {node.tag}, and tags are not read. Remove it.")
        if isinstance(node, yaml.ScalarNode):
            return None if node.tag.endswith(":null") else _unquoted(node)
        if isinstance(node, yaml.SequenceNode):
            return [value_of(item, depth + 1) for item in node.value]
        mapping: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, item in node.value:
            name, value = value_of(name_node, depth + 1), value_of(item, depth + 1)
            if not isinstance(name, str) or name in mapping:
                line = name_node.start_mark.line + 1
                raise InputError(f"{source}, line {line}, has the key {name!r}, but each key is one name, given once.")
            if name == "<<":
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        raise InputError(f"{where} merges {part!r} with <<, which takes keys and values.")
                    merged = part | merged
            else:
                mapping[name] = value
        return merged | mapping

    return None if root is None else value_of(root, 0)


def _unquoted(node: yaml.ScalarNode) -> str:
    """A word processor's curly quotes are meant as quotes."""
    text: str = node.value
    return text[1:-1] if not node.style and text[:1] + text[-1:] in ("“”", "\u2018\u2019") else text


def _compose(text: str, source: str) -> yaml.Node | None:
    too_deep = InputError(f"{source} is nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")
    try:
        depth = 0
        # The composer recurses, so the nesting is measured first.
        for count, event in enumerate(yaml.parse(text, _LOADER)):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise too_deep
            if count > 2 * MAX_VALUES:
                raise InputError(f"{source} is over the limit of {MAX_VALUES:,} values. Is it the right file?")
        root: yaml.Node | None = yaml.compose(text, _LOADER)
    except (yaml.YAMLError, UnicodeError) as error:
        if "nesting depth" in str(error):  # libyaml looks ahead, and may meet its own limit first
            raise too_deep from None
        mark = getattr(error, "problem_mark", None)
        where = f"{source}, line {mark.line + 1}," if mark else source
        problem = getattr(error, "problem", None) or str(error).partition("\n")[0]
        line = "".join(text.splitlines()[mark.line : mark.line + 1]) if mark else ""
        raise InputError(f"{where} is not valid YAML: {problem}. {_remedy(line)}") from None
    return root


def _remedy(line: str) -> str:
    if "\t" in line:
        return "Indent with spaces, not tabs."
    if "\\" in line:
        return "Write paths with / or in 'single quotes'."
    return "Write 'key: value' with a space after the colon, indent with spaces, and quote odd text."
