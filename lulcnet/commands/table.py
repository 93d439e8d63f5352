"""The table of commands.

A command is a function of its name that takes one settings dataclass. Its docstring ends with an example,
and is the command's help.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple, get_type_hints

from lulcnet.errors import InputError, suggestion


class Command(NamedTuple):
    module: str
    """Within the package. It is imported only when the command is used, which keeps the start quick."""
    summary: str


TASKS = {
    "Get started": {
        "demo": Command("simulation.demo", "map a simulated landscape from end to end"),
        "doctor": Command("commands.doctor", "show the devices and the kernel build, and check them"),
        "run": Command("project.run", "make a whole collection from one project file"),
    },
    "Prepare imagery": {
        "fetch": Command("catalogs.fetch", "download the scenes of an area from a STAC catalogue"),
        "mosaic": Command("features.mosaic", "reduce scenes to annual feature mosaics"),
    },
    "Train and classify": {
        "sample": Command("sampling.sample", "draw training samples from features and labels"),
        "train": Command("training.train", "fit a model and validate it"),
        "evaluate": Command("scoring.evaluate", "score stored models on new labels, and compare them"),
        "infer": Command("inference.infer", "classify features or scenes with a model"),
        "export": Command("exporting.export", "write a model as ONNX, for other programs"),
    },
    "Clean the maps": {
        "filter": Command("postprocess.filter", "clean a map series with a chain of filters"),
        "integrate": Command("postprocess.integrate", "lay the cross-cut themes over the basic theme"),
    },
    "Measure change": {
        "stats": Command("zonal.stats", "add up areas and transitions by zone"),
        "transitions": Command("change.transitions", "map the change between years"),
        "deforestation": Command("change.deforestation", "map the loss of vegetation, and secondary vegetation"),
        "polygons": Command("change.polygons", "outline each clearing or patch, as GeoPackage and KML"),
        "compare": Command("change.compare", "map and tabulate where two collections differ"),
    },
    "Map fire": {
        "fire": Command("fires.fire", "find active fire in Landsat 8 and 9 scenes"),
        "burned": Command("fires.burned", "map and add up burned area, and check it against hotspots"),
    },
    "Validate": {
        "design": Command("accuracy.design.command", "draw a probability sample for validation"),
        "assess": Command("accuracy.assess.command", "estimate accuracy and areas, with their intervals"),
    },
    "Share": {
        "report": Command("reporting.report", "write one HTML page about a collection"),
        "publish": Command("reporting.publishing.publish", "write a static web site about a collection"),
    },
}
COMMANDS = {name: command for commands in TASKS.values() for name, command in commands.items()}
COMMANDS_WITH_CODE = ("run", "train", "infer", "evaluate", "export")
"""Those that read a _target_, and so list trust_code=."""
COMMANDS_WITH_HYDRA = ("train", "infer")
"""Those that take Hydra's flags, config groups and interpolation."""


def command_function(command: str) -> Callable[..., Any]:
    if command not in COMMANDS:
        raise InputError(f"There is no command {command}. {suggestion(command, COMMANDS)}")
    function: Callable[..., Any] = getattr(import_module(f"lulcnet.{COMMANDS[command].module}"), command)
    return function


def settings_class(command: str) -> Any:
    return get_type_hints(command_function(command))["settings"]
