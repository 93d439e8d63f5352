"""Composes the config groups of ``train`` and ``infer`` with Hydra.

Only the choice of groups goes through Hydra's grammar, which would misread paths and years. All
other keys are laid over the result, and parsed by the settings' types. From weakest to strongest:
what Hydra composes, the experiment, ``config=``, ``debug=``, and the command line.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, get_args

from omegaconf import OmegaConf

from lulcnet.commands.hydra_session import OPTIONS_KEY, HydraOptions, compose_groups
from lulcnet.commands.interpolation import interpolated
from lulcnet.commands.key_trees import given_in, only, plain, without
from lulcnet.commands.table import settings_class
from lulcnet.commands.target_groups import NOTHING, network_in, with_targets
from lulcnet.errors import InputError
from lulcnet.models.base import MODEL_KINDS, Loss
from lulcnet.models.folder import DESCRIPTION
from lulcnet.settings.parsing import ConfigValue, convert, parse, read_config
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.targets import add_code_folder, targets_in
from lulcnet.settings.trust import is_code_trusted, refuse_trust_in
from lulcnet.settings.values import Name
from lulcnet.settings.yaml_files import parse_yaml
from lulcnet.storage.locations import Location
from lulcnet.training.dashboards.wandb_environment import keys_from_environment
from lulcnet.training.own_parts import check_own_parts
from lulcnet.training.toolkit_settings import TARGET_GROUPS

GROUPS = ("model", "trainer", "logger", *TARGET_GROUPS)
BUNDLES = {
    "experiment": "A set of keys: oil_palm, pulpwood, or a YAML file of your own.",
    "debug": "default makes the run a quick trial.",
}
"""Groups whose files set any keys, as with Hydra's ``@package _global_``."""


@dataclass(frozen=True)
class Composition:
    layers: list[ConfigValue]
    """What Hydra composed, and then the user's layers without their choices of group. Nothing is resolved yet."""
    choices: dict[str, str]
    """The groups that Hydra was asked for."""
    options: HydraOptions


def resolve_with_groups(command: str, layers: Sequence[ConfigValue]) -> Any:
    """The settings of ``train`` or ``infer``. Any ``_target_`` in them has been imported and tried."""
    cls, composition = settings_class(command), composed(command, layers)
    refuse_trust_in(composition.layers)
    resolved = interpolated(composition.layers, cls)
    if is_code_trusted():
        files = [layer.file.parent for layer in resolved if isinstance(layer.file, Path)]
        for folder in (*composition.options.folders, *files):
            add_code_folder(folder)
    if command != "train":
        return parse(cls, resolved)
    presets = [preset_path(group, name) for group, name in composition.choices.items() if name in preset_names(group)]
    shipped = {name for preset in presets for name in targets_in(read_config(preset).value)}
    settings: Any = parse(cls, with_targets(resolved, shipped))
    check_own_parts(settings)
    return settings


def composed(command: str, layers: Sequence[ConfigValue]) -> Composition:
    options = next((layer.value[OPTIONS_KEY] for layer in layers if _has_options(layer)), HydraOptions())
    layers = [replace(layer, value=given_in(plain(without(layer.value, OPTIONS_KEY)))) for layer in layers]
    if command != "train":
        choices, layers = _take_users_groups(layers, options, ())
        is_plain = options == HydraOptions()
        return Composition(layers if is_plain else [_compose(command, options, choices), *layers], choices, options)
    own_choices, layers = _take_users_groups([_with_defaults(layer) for layer in layers], options, GROUPS)
    choices, rest = _take_choices(_with_bundles(layers), options)

    def composition() -> Composition:
        # A kind of model needs no file in configs/model, as its keys have defaults of their own.
        files = {
            group: name for group, name in choices.items() if name in preset_names(group) or options.has(group, name)
        }
        first = _compose(command, options, own_choices | files)
        first.value.update({group: {"kind": name} for group, name in choices.items() if group not in files})
        if not any(targets_in(only([first, *rest], "logger"))):
            _follow_wandb_environment(first.value.get("logger"))
        return Composition([first, *rest], own_choices | files, options)

    found = composition()
    is_kind_open = "model" not in choices and found.layers[0].value.get("model", {}).get("kind") in (None, "forest")
    implied = _implied_kind(found.layers) if is_kind_open else None
    if implied is None:
        return found
    choices["model"] = implied
    return composition()


def _has_options(layer: ConfigValue) -> bool:
    return isinstance(layer.value.get(OPTIONS_KEY), HydraOptions)


def _compose(command: str, options: HydraOptions, choices: Mapping[str, str]) -> ConfigValue:
    # The shipped files do not change, and a project or a sweep composes them many times.
    compose = _composed_keys.__wrapped__ if options.folders else _composed_keys
    return ConfigValue(deepcopy(compose(command, options, tuple(choices.items()))))


@cache
def _composed_keys(command: str, options: HydraOptions, choices: tuple[tuple[str, str], ...]) -> dict[str, Any]:
    keys: Any = OmegaConf.to_container(compose_groups(command, options, dict(choices)), resolve=False)
    return given_in(without(keys, "hydra"))


def _follow_wandb_environment(logger: Any) -> None:
    """W&B's variables and settings files replace the preset's values, and never those that the user gave."""
    if isinstance(logger, dict) and logger.get("kind") == "wandb":
        preset = read_config(preset_path("logger", "wandb")).value
        logger.update(
            {name: value for name, value in keys_from_environment().items() if logger.get(name) == preset[name]}
        )


def _implied_kind(layers: Sequence[ConfigValue]) -> str | None:
    """The kind of model that ``network=`` or ``checkpoint=`` implies."""
    if network_in(layers) is not None:
        return "custom"
    if only(layers, "checkpoint") is None:
        return None
    layers = interpolated(layers, settings_class("train"))
    last = next(layer for layer in reversed(layers) if only([layer], "checkpoint") is not None)
    path = convert(Location | None, replace(last, value=only([last], "checkpoint")), "checkpoint")
    if path is None:
        return None
    with suppress(OSError, ValueError, KeyError, TypeError):
        kind = json.loads(((path.parent if path.is_file() else path) / DESCRIPTION).read_text("utf-8-sig"))["kind"]
        if kind in MODEL_KINDS:
            return str(kind)
    return "unet"  # any network will do, since opening the folder then says what is wrong with it


def _take_users_groups(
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


def _take_choices(layers: Sequence[ConfigValue], options: HydraOptions) -> tuple[dict[str, str], list[ConfigValue]]:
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
    user_layers = [replace(layer, value=without(layer.value, *BUNDLES)) for layer in layers]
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
