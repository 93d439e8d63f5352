"""What ``--cfg`` prints. Nothing is imported or run for it."""

from collections.abc import Mapping
from typing import Any

import yaml
from omegaconf import OmegaConf

from lulcnet.commands.config_groups import Composition
from lulcnet.commands.hydra_session import compose_groups
from lulcnet.commands.interpolation import interpolated
from lulcnet.commands.key_trees import defaults_of, merged, tree_of
from lulcnet.commands.table import settings_class
from lulcnet.errors import InputError
from lulcnet.settings.targets import typed
from lulcnet.settings.yaml_files import parse_yaml


def hydra_setting(command: str, composition: Composition, name: str) -> Any:
    return compose_groups(command, composition.options, composition.choices).hydra[name]


def shown_config(command: str, composition: Composition, part: str, package: str | None, resolve: bool) -> str:
    """YAML that ``config=`` takes again. `part` is job, hydra or all."""
    if part not in ("job", "hydra", "all"):
        raise InputError(f"--cfg takes job, hydra or all, not {part}.")
    tree: Any = {}
    if part != "job":
        hydra = compose_groups(command, composition.options, composition.choices).hydra
        tree["hydra"] = yaml.safe_load(OmegaConf.to_yaml(hydra))
    if part != "hydra":
        cls = settings_class(command)
        layers = interpolated(composition.layers, cls) if resolve else composition.layers
        tree |= typed(_with_lists(merged(defaults_of(cls), tree_of(layers))))
    for name in package.split(".") if package and package != "_global_" else ():
        if not isinstance(tree, Mapping) or name not in tree:
            raise InputError(f"The config has no {package}. Leave --package out to see all of it.")
        tree = tree[name]
    heading = f"# @package {package}\n" if package and isinstance(tree, Mapping) else ""
    return heading + yaml.safe_dump(tree, sort_keys=False, allow_unicode=True).removesuffix("...\n")


def _with_lists(value: Any) -> Any:
    """The command line gives a list as text."""
    if isinstance(value, Mapping):
        return {name: _with_lists(item) for name, item in value.items()}
    is_list = isinstance(value, str) and value.startswith("[") and value.endswith("]") and not set("*$") & set(value)
    return parse_yaml(value, "A list") if is_list else value
