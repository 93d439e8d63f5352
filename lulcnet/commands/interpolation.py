"""Resolves ``${...}`` with OmegaConf. Each value stays in its layer, so a path stays relative to its file."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from hydra.core.utils import setup_globals
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from lulcnet.commands.key_trees import defaults_of, merged, tree_of, without
from lulcnet.errors import first_line
from lulcnet.messages import notice
from lulcnet.settings.parsing import ConfigValue
from lulcnet.settings.trust import is_code_trusted

KeyPath = tuple[str, ...]


def interpolated(layers: Sequence[ConfigValue], cls: Any) -> list[ConfigValue]:
    """The layers with every interpolation resolved, and without the keys that only serve as variables."""
    texts = [text for layer in layers for text in _texts(layer.value) if "${" in text]
    if not texts:
        return list(layers)
    setup_globals()  # registers ${now:...}
    escaped = [replace(layer, value=_each_leaf(layer.value, _escaping(layer))) for layer in layers]
    tree = merged(defaults_of(cls), tree_of(escaped))

    def resolving(layer: ConfigValue) -> Callable[[KeyPath, Any], Any]:
        def resolve(path: KeyPath, value: Any) -> Any:
            if not any("${" in text for text in _texts(value)):
                return value
            final = _at(tree, path)
            if final != _escaping(layer)(path, value) and not str(value).lstrip().startswith("{"):
                return value  # a later layer overrides it
            try:
                found = OmegaConf.select(OmegaConf.create(tree), ".".join(path), throw_on_missing=True)
                return OmegaConf.to_container(found, resolve=True) if OmegaConf.is_config(found) else found
            except OmegaConfBaseException as error:
                raise layer.error(
                    f"{'.'.join(path)}={value} cannot be resolved: {first_line(error)} For plain text, write \\${{."
                ) from None

        return resolve

    referred_to = {name for text in texts for name in re.findall(r"\$\{\s*(\w+)", text)}
    variables = referred_to - {item.name for item in fields(cls)}
    return [replace(layer, value=_each_leaf(without(layer.value, *variables), resolving(layer))) for layer in layers]


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict | list | tuple):
        return [text for item in (value.values() if isinstance(value, dict) else value) for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _each_leaf(value: Any, change: Callable[[KeyPath, Any], Any], path: KeyPath = ()) -> Any:
    if isinstance(value, dict):
        return {name: _each_leaf(item, change, (*path, *str(name).split("."))) for name, item in value.items()}
    return change(path, value)


def _at(tree: Any, path: KeyPath) -> Any:
    for name in path:
        tree = tree.get(name) if isinstance(tree, Mapping) else None
    return tree


def _escaping(layer: ConfigValue) -> Callable[[KeyPath, Any], Any]:
    """Makes a layer's values fit for OmegaConf, and escapes those that must stay as they are."""

    def escape(path: KeyPath, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [_each_leaf(item, escape, path) for item in value]
        if value is None or isinstance(value, bool | int | float):
            return value
        if isinstance(value, str) and ("${" not in value or not _stays_text(value, path, layer)):
            return value
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", str(value))

    return escape


def _stays_text(text: str, path: KeyPath, layer: ConfigValue) -> bool:
    # A file from someone else could put a secret from the environment into a URL.
    calls_resolver = re.search(r"\$\{(?!now:)[^}]*:|\$\{[^}]*\$\{", text)
    if calls_resolver and layer.file and not is_code_trusted():
        notice(
            f"{layer.file}: {'.'.join(path)}={text} stays as it is. A file calls resolvers only with trust_code=true."
        )
        return True
    return os.path.lexists(text)
