"""Composes the config groups of ``train`` and ``infer`` with Hydra.

Only the choice of groups goes through Hydra's grammar, which would misread paths and years. All
other keys are laid over the result, and parsed by the settings' types. From weakest to strongest:
what Hydra composes, the experiment, ``config=``, ``debug=``, and the command line.
"""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from lulcnet.commands.group_choices import GROUPS, take_choices, take_users_groups, with_bundles, with_defaults
from lulcnet.commands.hydra_session import OPTIONS_KEY, HydraOptions, compose_groups
from lulcnet.commands.interpolation import interpolated
from lulcnet.commands.key_trees import given_in, only, plain, without
from lulcnet.commands.table import settings_class
from lulcnet.commands.target_groups import network_in, with_targets
from lulcnet.models.base import MODEL_KINDS
from lulcnet.models.folder import DESCRIPTION
from lulcnet.settings.parsing import ConfigValue, convert, parse, read_config
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.targets import add_code_folder, targets_in
from lulcnet.settings.trust import is_code_trusted, refuse_trust_in
from lulcnet.storage.locations import Location
from lulcnet.training.dashboards.wandb_environment import keys_from_environment
from lulcnet.training.own_parts import check_own_parts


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
        choices, layers = take_users_groups(layers, options, ())
        is_plain = options == HydraOptions()
        return Composition(layers if is_plain else [_compose(command, options, choices), *layers], choices, options)
    own_choices, layers = take_users_groups([with_defaults(layer) for layer in layers], options, GROUPS)
    choices, rest = take_choices(with_bundles(layers), options)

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
