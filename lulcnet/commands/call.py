"""Runs a command with the keys that came from the shell or from Python."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from lulcnet.accounting import keeping_accounts
from lulcnet.commands.table import COMMANDS_WITH_CODE, COMMANDS_WITH_HYDRA, command_function, settings_class
from lulcnet.errors import InputError
from lulcnet.execution.devices import reporting_device_errors
from lulcnet.io.gdal_datasets import gdal_environment
from lulcnet.messages import reporting_once, reporting_to
from lulcnet.settings.parsing import ConfigValue, convert, parse, read_config
from lulcnet.settings.trust import TRUST_KEY, refuse_trust_in, trust_in, trusting_code
from lulcnet.storage.locations import Location


def resolve(command: str, layers: Sequence[ConfigValue]) -> Any:
    """A command's settings from mappings of keys, of which later ones override earlier ones."""
    if command in COMMANDS_WITH_CODE:
        refuse_trust_in(layers)
    if command in COMMANDS_WITH_HYDRA:
        from lulcnet.commands.config_groups import resolve_with_groups

        return resolve_with_groups(command, layers)
    return parse(settings_class(command), layers)


def layers_of(keys: Mapping[str, Any]) -> list[ConfigValue]:
    """The keys in the file that ``config=`` names, and then the others. ``trust_code=`` is no setting."""
    others = {name: value for name, value in keys.items() if name != TRUST_KEY}
    config = convert(Location | None, ConfigValue(others.pop("config", None)), "config")
    return [read_config(config), ConfigValue(others)] if config else [ConfigValue(others)]


def call(command: str, keys: Mapping[str, Any]) -> Any:
    function, layers = command_function(command), layers_of(keys)
    with (
        trusting_code(trust_in(keys)),
        reporting_once(),
        keeping_accounts(),
        reporting_device_errors(),
        gdal_environment(),
    ):
        if command == "run":
            return _run_project(layers)
        settings = resolve(command, layers)
        if command == "demo":
            return function(settings, _run_project)
        with _printing_if(command == "doctor" or getattr(settings, "dry_run", False)):
            return function(settings)


def _run_project(layers: Sequence[ConfigValue]) -> Path:
    """A project holds other commands' keys, so it is lent the functions that resolve and run them."""
    from lulcnet.project.keys import DEFAULT_OUT, check_version
    from lulcnet.project.run import Commands, run

    if not any(layer.value for layer in layers):
        raise InputError("Give config=project.yaml. 'lulcnet demo' leaves one to start from.")
    check_version(layers)
    settings = resolve("run", [ConfigValue({"out": DEFAULT_OUT}, layers[0].file), *layers])
    with _printing_if(settings.dry_run):
        return run(settings, layers, Commands(resolve, command_function))


def _printing_if(is_only_for_show: bool) -> AbstractContextManager[None]:
    """Python callers get summaries through ``logging``, except from commands whose whole job is to print."""
    if not is_only_for_show:
        return nullcontext()
    from lulcnet.commands.console import Console

    return reporting_to(Console())
