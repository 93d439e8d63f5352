"""Finds the choices of config groups among layers of keys: ``model=unet``, a group's file, or an experiment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, get_args

from lulcnet.commands.hydra_session import HydraOptions
from lulcnet.commands.key_trees import without
from lulcnet.commands.target_groups import NOTHING
from lulcnet.errors import InputError
from lulcnet.models.base import MODEL_KINDS, Loss
from lulcnet.settings.parsing import ConfigValue, convert, read_config
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.values import Name
from lulcnet.settings.yaml_files import parse_yaml
from lulcnet.storage.locations import Location
from lulcnet.training.toolkit_settings import TARGET_GROUPS

GROUPS = ("model", "trainer", "logger", *TARGET_GROUPS)
BUNDLES = {
    "experiment": "A set of keys: oil_palm, pulpwood, or a YAML file of your own.",
    "debug": "default makes the run a quick trial.",
}
"""Groups whose files set any keys, as with Hydra's ``@package _global_``."""


def take_users_groups(
    layers: Sequence[ConfigValue], options: HydraOptions, but: Sequence[str]
) -> tuple[dict[str, str], list[ConfigValue]]:
    """The choices that only ``--config-dir`` knows, such as its experiments; and the layers without them."""
    choices: dict[str, str] = {}
    rest = []
    for layer in layers:
        own = {group: name for group, name in layer.value.items() if group not in but and options.has(group, name)}
        choices |= own
        rest.append(replace(layer, value={key: value for key, value in layer.value.items() if key not in own}))
    return choices, rest


def take_choices(layers: Sequence[ConfigValue], options: HydraOptions) -> tuple[dict[str, str], list[ConfigValue]]:
    choices: dict[str, str] = {}
    rest: list[ConfigValue] = []
    for layer in chain.from_iterable(map(_with_group_files, layers)):
        keys = dict(layer.value)
        if _is_name(keys.get("loss")) and keys["loss"] in get_args(Loss):
            keys |= {"model.loss": keys["loss"], "loss": None}
        for group in GROUPS:
            choice = _take_choice(keys, group, layer, options)
            if choice is None:
                continue
            if group in TARGET_GROUPS or (group != "trainer" and choices.get(group, choice) != choice):
                # The keys of a forest mean nothing to the SVM that replaces it.
                rest = [replace(earlier, value=without(earlier.value, group)) for earlier in rest]
            choices[group] = choice
        rest.append(replace(layer, value=keys))
    return choices, rest


def _is_name(value: Any) -> bool:
    return isinstance(value, str | Location) and not str(value).lstrip().startswith(("{", "[", "${"))


def _take_choice(keys: dict[str, Any], group: str, layer: ConfigValue, options: HydraOptions) -> str | None:
    value = keys.get(group)
    if group in TARGET_GROUPS:
        if isinstance(value, str) and value.lstrip().startswith("["):
            keys[group] = parse_yaml(value, f"{group}=")
        if not _is_name(value) or value in NOTHING:
            return None
    if group == "logger" and group in keys and str(value).strip() in NOTHING:
        value = "csv"
    if _is_name(value):
        del keys[group]
    else:
        value = parse_yaml(value, f"{group}=") if isinstance(value, str) else value
        value = value.get("kind") if isinstance(value, Mapping) else keys.get(f"{group}.kind")
    if value is None:
        return None
    name = str(value).strip()
    if options.has(group, name) or (group == "model" and name in MODEL_KINDS):
        return name
    if not preset_names(group):
        raise layer.error(f"There is no {group} named {name}. Give {group}._target_=, a YAML file, or --config-dir.")
    try:
        return preset_path(group, name).stem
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


def with_defaults(layer: ConfigValue) -> ConfigValue:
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


def with_bundles(layers: Sequence[ConfigValue], depth: int = 0) -> list[ConfigValue]:
    files: dict[str, Location | None] = {}
    for layer in layers:
        for group in set(BUNDLES) & set(layer.value):
            choice = convert(Name | Location | None, replace(layer, value=layer.value[group]), group)
            files[group] = choice and preset_path(group, choice)
    user_layers = [replace(layer, value=without(layer.value, *BUNDLES)) for layer in layers]
    if depth > 8:
        raise layers[0].error("This experiment builds on itself. Take its experiment: out.")
    paths = [files.get(group) for group in BUNDLES]
    experiment, debug = (with_bundles([with_defaults(read_config(path))], depth + 1) if path else [] for path in paths)
    in_files = [layer for layer in user_layers if layer.file]
    if not in_files or user_layers[: len(in_files)] != in_files:  # a project's sections come in an order of their own
        return [*experiment, *debug, *user_layers]
    return [*experiment, *in_files, *debug, *user_layers[len(in_files) :]]
