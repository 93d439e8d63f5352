"""Starts the two commands that run other commands."""

from collections.abc import Sequence
from pathlib import Path

from lulcnet.cli.commands import resolve, stage
from lulcnet.errors import InputError
from lulcnet.project.keys import DEFAULT_OUT, check_version
from lulcnet.project.run import Commands, run
from lulcnet.settings.parsing import Given


def run_project(layers: Sequence[Given]) -> Path:
    if not any(layer.value for layer in layers):
        raise InputError("Give config=project.yaml. 'lulcnet demo' leaves one to start from.")
    check_version(layers)
    default = Given({"out": DEFAULT_OUT}, layers[0].file)
    return run(resolve("run", [default, *layers]), layers, Commands(resolve, stage))


def call_project(command: str, layers: Sequence[Given]) -> Path:
    if command == "run":
        return run_project(layers)
    from lulcnet.simulation.demo import demo

    return demo(resolve(command, layers), run_project)
