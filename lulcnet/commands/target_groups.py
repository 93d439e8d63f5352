"""The config groups of ``train`` that take a ``_target_``: from layers of keys to trusted `Target` values."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from lulcnet.commands.key_trees import merged, only, without
from lulcnet.errors import InputError, join_names
from lulcnet.settings.parsing import ConfigValue, read_config
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.targets import DIGEST, TARGET, GivenObject, Target, targets_in, typed
from lulcnet.settings.trust import require_trust
from lulcnet.training.toolkit_settings import LIGHTNING_TRAINER, TARGET_GROUPS, TrainerSettings

NOTHING = ("none", "null", "false", "None", "False")
_TRAINER_KEYS = {name for item in fields(TrainerSettings) for name in (item.name, item.metadata["stored_as"])}


def network_in(layers: Sequence[ConfigValue]) -> Any:
    """``network=`` and ``model.network=`` are one key."""
    network = None
    for layer in layers:
        for given in (_section(layer, "model").get("network"), only([layer], "network")):
            if given is not None:
                network = merged(network, given)
    return None if str(network) in NOTHING else network


def with_targets(layers: Sequence[ConfigValue], shipped: Collection[str]) -> list[ConfigValue]:
    """Gather each target's keys into a last layer. `shipped` are the targets of the presets that were chosen."""
    for layer in layers:
        if TARGET in _section(layer, "model"):
            raise layer.error(f"model= takes no {TARGET}. Give your own network as network.{TARGET}=.")
    files = join_names(dict.fromkeys(layer.file for layer in layers if layer.file and _names_code(layer, shipped)))
    trees = {group: only(layers, group) for group in TARGET_GROUPS} | {"network": network_in(layers)}
    logger, trainer = only(layers, "logger"), only(layers, "trainer")
    require_trust((name for name in targets_in([trees, logger, trainer]) if name not in shipped), files)

    keys: dict[str, Any] = {}
    for group, tree in trees.items():
        if tree is not None and not (isinstance(tree, str) and tree in NOTHING):
            keys[group] = _several(tree, group) if group == "callbacks" else _target(tree, group)
    if "network" in keys:
        if only(layers, "model").get("kind") != "custom":
            raise InputError("network= is the network of model=custom. Give that, or leave model= out.")
        keys["model.network"] = keys["network"]
    rest = [_without_in(replace(layer, value=without(layer.value, *trees)), "model", ["network"]) for layer in layers]

    if any(targets_in(logger)):
        shipped_keys = typed(read_config(preset_path("logger", "wandb")).value)
        own = {name: value for name, value in logger.items() if (name, typed(value)) not in shipped_keys.items()}
        keys["logger"] = {"kind": "lightning", "loggers": _several(without(own, "kind"), "logger")}
        rest = [replace(layer, value=without(layer.value, "logger")) for layer in rest]

    trainer = trainer if isinstance(trainer, Mapping) else {}
    others = {name: value for name, value in trainer.items() if _spelt(name) not in _TRAINER_KEYS}
    if others:
        from lulcnet.training.trainer_arguments import check_trainer_arguments

        keys["trainer.others"] = _target({TARGET: LIGHTNING_TRAINER} | others, "trainer")
        check_trainer_arguments(keys["trainer.others"])
    if isinstance(trainer.get("strategy"), Mapping):
        keys["trainer.strategy"] = _target(trainer["strategy"], "trainer.strategy")
    taken = [*others, *(["strategy"] if "trainer.strategy" in keys else [])]
    return [*(_without_in(layer, "trainer", taken) for layer in rest), ConfigValue(keys)]


def _names_code(layer: ConfigValue, shipped: Collection[str]) -> bool:
    trees = [only([layer], group) for group in (*TARGET_GROUPS, "model", "logger", "trainer")]
    return any(name not in shipped for name in targets_in(trees))


def _spelt(name: str) -> str:
    return name.lower().replace("-", "_").replace(" ", "_")


def _section(layer: ConfigValue, group: str) -> Mapping[str, Any]:
    section = only([layer], group)
    return section if isinstance(section, Mapping) else {}


def _without_in(layer: ConfigValue, group: str, names: Sequence[str]) -> ConfigValue:
    section = _section(layer, group)
    if not set(names) & set(section):
        return layer
    return replace(layer, value=without(layer.value, group) | {group: without(section, *names)})


def _target(tree: Any, key: str) -> Target:
    if isinstance(tree, type):
        require_trust(targets_in({TARGET: tree}))
        tree = {TARGET: tree}
    if key in ("dataset", "datamodule") and not isinstance(tree, Mapping | str):
        return GivenObject(tree, key)
    if not isinstance(tree, Mapping) or TARGET not in tree:
        presets = preset_names(key)
        or_preset = f", or choose one of {join_names(presets)}" if presets else ""
        raise InputError(f"{key}= lacks a {TARGET}. Give {key}.{TARGET}=module.Class beside its arguments{or_preset}.")
    target = Target(without(typed(tree), DIGEST), key)
    digest = target.source_digest()
    return Target({**target, DIGEST: digest}, key) if digest else target


def _several(tree: Any, key: str) -> tuple[Target, ...]:
    """One target, a list of them, or a mapping from names to them, in which null takes one out."""
    if isinstance(tree, list | tuple):
        return tuple(_target(item, key) for item in tree)
    if not isinstance(tree, Mapping) or TARGET in tree:
        return (_target(tree, key),)
    return tuple(_target(item, f"{key}.{name}") for name, item in tree.items() if str(item) not in NOTHING)
