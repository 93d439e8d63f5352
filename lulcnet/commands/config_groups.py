"""Composes ``train``'s config groups with Hydra.

Only the choice of groups goes through Hydra's grammar, which would misread paths and years. All
other keys are laid over the result, and parsed by the settings' types. From weakest to strongest:
the groups, the experiment, ``config=``, ``debug=``, and the command line.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from lulcnet.errors import InputError
from lulcnet.models.base import MODEL_KINDS
from lulcnet.settings.parsing import ConfigValue, convert, read_config
from lulcnet.settings.presets import CONFIGS, preset_names, preset_path
from lulcnet.settings.values import Name
from lulcnet.settings.yaml_files import parse_yaml
from lulcnet.storage.locations import Location

GROUPS = ("model", "trainer", "logger")
BUNDLES = {
    "experiment": "A set of keys: oil_palm, pulpwood, or a YAML file of your own.",
    "debug": "default makes the run a quick trial.",
}
"""Groups whose files set any keys, as with Hydra's ``@package _global_``."""
_NO_LOGGER = ("none", "null", "false", "None", "False")


def with_groups(layers: Sequence[ConfigValue]) -> list[ConfigValue]:
    """The composed groups as a first layer, and then the user's layers without their choices of group."""
    layers = _with_bundles([_with_defaults(layer) for layer in layers])
    choices: dict[str, str] = {}
    rest: list[ConfigValue] = []
    for layer in chain.from_iterable(map(_with_group_files, layers)):
        keys = dict(layer.value)
        for group in GROUPS:
            choice = _take_choice(keys, group, layer)
            if choice is None:
                continue
            if group != "trainer" and choices.get(group, choice) != choice:
                # The keys of a forest mean nothing to the SVM that replaces it.
                rest = [replace(earlier, value=_without(earlier.value, group)) for earlier in rest]
            choices[group] = choice
        rest.append(replace(layer, value=keys))
    # A kind of model needs no file in configs/model, as its keys have defaults of their own.
    shipped = {group: name for group, name in choices.items() if name in preset_names(group)}
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = compose("train", [f"{group}={name}" for group, name in shipped.items()])
    composed: Any = OmegaConf.to_container(config, resolve=False)
    composed |= {group: {"kind": name} for group, name in choices.items() if group not in shipped}
    return [ConfigValue(composed), *rest]


def _without(keys: Mapping[str, Any], group: str) -> dict[str, Any]:
    return {name: value for name, value in keys.items() if name.partition(".")[0] != group}


def _is_name(value: Any) -> bool:
    return isinstance(value, str | Location) and not str(value).lstrip().startswith("{")


def _take_choice(keys: dict[str, Any], group: str, layer: ConfigValue) -> str | None:
    value = keys.get(group)
    if group == "logger" and group in keys and str(value).strip() in _NO_LOGGER:
        value = "csv"
    if _is_name(value):
        del keys[group]
    else:
        value = parse_yaml(value, f"{group}=") if isinstance(value, str) else value
        value = value.get("kind") if isinstance(value, Mapping) else keys.get(f"{group}.kind")
    if value is None:
        return None
    name = str(value).strip()
    try:
        return name if group == "model" and name in MODEL_KINDS else preset_path(group, name).stem
    except InputError as error:
        raise layer.error(str(error)) from None


def _with_group_files(layer: ConfigValue) -> Iterator[ConfigValue]:
    """``model=my_unet.yaml`` is that file's keys."""
    keys = dict(layer.value)
    for group in GROUPS:
        if _is_name(keys.get(group)) and str(keys[group]).lower().endswith((".yaml", ".yml")):
            group_file = read_config(layer.path(keys.pop(group)))
            yield replace(group_file, value={group: group_file.value})
    yield replace(layer, value=keys)


def _with_defaults(layer: ConfigValue) -> ConfigValue:
    """Hydra's ``defaults: [override /model: unet]`` chooses groups, as ``model: unet`` does."""
    keys, chosen = dict(layer.value), {}
    entries = keys.pop("defaults", None) or []
    for entry in entries if isinstance(entries, list) else [entries]:
        if entry == "_self_":
            continue
        for name, choice in entry.items() if isinstance(entry, Mapping) else [(entry, None)]:
            group = str(name).removeprefix("override").strip(" /")
            if group not in (*GROUPS, *BUNDLES):
                raise layer.error(f"defaults lists {name}, but takes only {', '.join((*GROUPS, *BUNDLES))}.")
            chosen[group] = choice
    for group, choice in chosen.items():
        if isinstance(keys.get(group), Mapping):
            keys |= {f"{group}.{name}": value for name, value in keys.pop(group).items()}
        keys.setdefault(group, choice)
    return replace(layer, value=keys)


def _with_bundles(layers: Sequence[ConfigValue], depth: int = 0) -> list[ConfigValue]:
    files: dict[str, Location | None] = {}
    for layer in layers:
        for group in set(BUNDLES) & set(layer.value):
            choice = convert(Name | Location | None, replace(layer, value=layer.value[group]), group)
            files[group] = choice and preset_path(group, choice)
    user_layers = [replace(layer, value=_without(_without(layer.value, "experiment"), "debug")) for layer in layers]
    if depth > 8:
        raise layers[0].error("This experiment builds on itself. Take its experiment: out.")
    paths = [files.get(group) for group in BUNDLES]
    experiment, debug = (
        _with_bundles([_with_defaults(read_config(path))], depth + 1) if path else [] for path in paths
    )
    in_files = [layer for layer in user_layers if layer.file]
    if not in_files or user_layers[: len(in_files)] != in_files:  # a project's sections come in an order of their own
        return [*experiment, *debug, *user_layers]
    return [*experiment, *in_files, *debug, *user_layers[len(in_files) :]]
