"""Reads users' text and YAML. Nothing in a file is ever run, imported or interpolated."""

import codecs
from pathlib import Path
from typing import Any

import yaml

from lulcnet.errors import InputError

MAX_BYTES = 4_000_000
MAX_DEPTH = 32
MAX_VALUES = 200_000


def decode(data: bytes) -> str:
    """Text as editors and spreadsheets save it: UTF-8, UTF-16 with its mark, or Windows-1252."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_yaml(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES:,} bytes for YAML. Is it the right file?")
    return parse_yaml(decode(data), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """Lists, mappings, None and text. The settings' types say what the text means, not YAML's guesses."""
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except RecursionError:
        raise InputError(f"{source} is nested deeper than {MAX_DEPTH} levels. Flatten it.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{source}, line {mark.line + 1}," if mark else source
        problem = getattr(error, "problem", None) or error
        raise InputError(f"{where} is not valid YAML: {problem}. Indent with spaces, and quote odd text.") from None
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
            return None if node.tag.endswith(":null") else node.value
        if isinstance(node, yaml.SequenceNode):
            return [value_of(item, depth + 1) for item in node.value]
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, item in node.value:
            name, value = value_of(name_node, depth + 1), value_of(item, depth + 1)
            if not isinstance(name, str) or name in own:
                line = name_node.start_mark.line + 1
                raise InputError(f"{source}, line {line}, has the key {name!r}, but each key is one name, given once.")
            if name == "<<" and isinstance(value, dict):
                merged = value | merged
            else:
                own[name] = value
        return merged | own

    return None if root is None else value_of(root, 0)
