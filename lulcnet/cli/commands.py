"""The table of commands, and the way from users' keys to a stage's settings.

A stage is a function with the command's name that takes one settings dataclass. Its docstring ends
with an example, and is the command's help.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from lulcnet.errors import InputError, suggestion

COMMANDS = {
    "demo": ("simulation.demo", "map a simulated landscape from end to end"),
    "doctor": ("execution.doctor", "show the devices and the kernel build, and check them"),
    "run": ("project.run", "make a whole collection from one project file"),
    "fetch": ("landsat.fetch", "download the scenes of an area from a STAC catalogue"),
    "mosaic": ("features.mosaic", "Landsat scenes to annual feature mosaics"),
    "sample": ("data.sample", "features and labels to training samples"),
    "train": ("models.train", "fit a model and validate it"),
    "infer": ("models.infer", "classify features or scenes with a model"),
    "filter": ("postprocess.filter", "clean a map series with a chain of filters"),
    "integrate": ("postprocess.integrate", "lay the cross-cut themes over the basic theme"),
    "transitions": ("analysis.transitions", "maps of change between years"),
    "stats": ("analysis.stats", "areas and transitions by zone"),
    "deforestation": ("analysis.deforestation", "loss of vegetation, and secondary vegetation"),
    "design": ("accuracy.design", "draw a probability sample for validation"),
    "assess": ("accuracy.assess", "accuracy and areas, with their intervals"),
    "fire": ("analysis.fire", "active fire in Landsat 8 and 9 scenes"),
    "report": ("report.report", "one HTML page about a collection"),
}


def stage(command: str) -> Callable[[Any], Any]:
    if command not in COMMANDS:
        raise InputError(f"There is no command {command}. {suggestion(command, COMMANDS)}")
    function: Callable[[Any], Any] = getattr(import_module(f"lulcnet.{COMMANDS[command][0]}"), command)
    return function


def settings_class(command: str) -> Any:
    return get_type_hints(stage(command))["settings"]


def resolve(command: str, layers: Sequence[Any]) -> Any:
    """A command's settings from `Given` mappings of keys; later ones override earlier ones."""
    from lulcnet.settings.parsing import parse

    if command == "train":
        from lulcnet.cli.compose import with_groups

        layers = with_groups(layers)
    return parse(settings_class(command), layers)


def call(command: str, keys: Mapping[str, Any]) -> Any:
    """Run a command with keys from the command line or from Python."""
    from lulcnet.cli.console import Console
    from lulcnet.execution.devices import reporting_device_errors
    from lulcnet.messages import reporting_to
    from lulcnet.settings.parsing import Given, convert, from_file

    function = stage(command)
    keys = dict(keys)
    config = convert(Path | None, Given(keys.pop("config", None)), "config")
    layers = [from_file(config), Given(keys)] if config else [Given(keys)]
    with reporting_to(Console()), reporting_device_errors():
        if command in ("run", "demo"):  # these resolve other commands' keys
            return import_module("lulcnet.cli.project").call_project(command, layers)
        return function(resolve(command, layers))


@cache
def public_function(command: str) -> Callable[..., Any]:
    """``lulcnet.<command>``."""
    from lulcnet.cli.help import command_help

    def function(**keys: Any) -> Any:
        return call(command, keys)

    function.__name__ = function.__qualname__ = command
    function.__module__ = "lulcnet"
    function.__doc__ = command_help(command)
    return function
