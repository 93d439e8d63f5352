"""Composes ``train``'s config groups with Hydra.

Only the choice of groups goes through Hydra's grammar, which would misread paths and years. All
other keys are laid over the result, and parsed by the settings' types.
"""

from collections.abc import Sequence
from dataclasses import replace

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from lulcnet.settings.parsing import Given
from lulcnet.settings.presets import CONFIGS, preset_path

GROUPS = ("model",)


def with_groups(layers: Sequence[Given]) -> list[Given]:
    """The composed groups as a first layer, and then the user's layers without their choices of group."""
    choices, rest = {}, []
    for layer in layers:
        keys = dict(layer.value)
        for group in GROUPS:
            if isinstance(keys.get(group), str) and not keys[group].lstrip().startswith("{"):
                choices[group] = preset_path(group, keys.pop(group).strip()).stem
        rest.append(replace(layer, value=keys))
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = compose("train", [f"{group}={name}" for group, name in choices.items()])
    return [Given(OmegaConf.to_container(config, resolve=False)), *rest]
