"""Layers of keys as one nested mapping, which is how Hydra sees a config."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

from omegaconf import OmegaConf

from lulcnet.settings.keys import to_json
from lulcnet.settings.parsing import ConfigValue
from lulcnet.settings.yaml_files import parse_yaml

MISSING_VALUE = "???"


def plain(value: Any) -> Any:
    """The parts of a caller's own Hydra config as dicts and lists."""
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    return {name: plain(item) for name, item in value.items()} if isinstance(value, dict) else value


def given_in(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Without the keys that Hydra's ``???`` marks as still to be given."""
    return {name: value for name, value in keys.items() if not (isinstance(value, str) and value == MISSING_VALUE)}


def merged(earlier: Any, later: Any) -> Any:
    """Mappings are joined key by key. Anything else is replaced."""
    if not isinstance(earlier, Mapping) or not isinstance(later, Mapping):
        return later
    return dict(earlier) | {name: merged(earlier.get(name), value) for name, value in later.items()}


def nested(keys: Mapping[Any, Any]) -> dict[str, Any]:
    """``{"a.b": 1}`` and ``{"a": "{b: 1}"}`` as ``{"a": {"b": 1}}``."""
    tree: dict[str, Any] = {}
    for dotted, value in sorted(keys.items(), key=lambda item: str(item[0]).count(".")):
        if isinstance(value, str) and value.lstrip().startswith("{"):
            value = parse_yaml(value, f"{dotted}=")
        if isinstance(value, dict):
            value = nested(value)
        for name in reversed(str(dotted).strip().split(".")):
            value = {name: value}
        tree = merged(tree, value)
    return tree


def tree_of(layers: Iterable[ConfigValue]) -> dict[str, Any]:
    tree: dict[str, Any] = {}
    for layer in layers:
        tree = merged(tree, nested(layer.value))
    return tree


def without(keys: Mapping[str, Any], *names: str) -> dict[str, Any]:
    """The keys but these, and but those under them."""
    return {key: value for key, value in keys.items() if str(key).partition(".")[0] not in names}


def only(layers: Sequence[ConfigValue], name: str) -> Any:
    """What all the layers together say of one key."""
    picked = [{key: layer.value[key] for key in layer.value if str(key).partition(".")[0] == name} for layer in layers]
    return tree_of(map(ConfigValue, picked)).get(name)


def defaults_of(cls: Any) -> dict[str, Any]:
    """The defaults of a settings class, with Hydra's ``???`` for a required key. Config groups are left out."""
    defaults = {item.name: item.default for item in fields(cls) if item.default_factory is MISSING}
    return {
        name: MISSING_VALUE if default is MISSING else json.loads(json.dumps(to_json(default)))
        for name, default in defaults.items()
        if not is_dataclass(default)
    }
