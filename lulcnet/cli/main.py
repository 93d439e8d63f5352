"""The ``lulcnet`` command: arguments in, an exit code out."""

import io
import os
import sys
from collections.abc import Sequence

from lulcnet import __version__
from lulcnet.cli.commands import call, stage
from lulcnet.cli.help import command_help, overview
from lulcnet.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130
MULTIRUN = {"-m", "--multirun"}


def keys_of(arguments: Sequence[str]) -> dict[str, str]:
    keys = {}
    for argument in arguments:
        name, equals, value = argument.partition("=")
        name = name.lstrip("+-")  # Hydra's +key=value, and the habit of --key=value
        if not equals or not name:
            raise InputError(f"'{argument}' is not key=value. Quote a value that has spaces or a *.")
        if name in keys:
            raise InputError(f"{name}= is given twice. For several values, write {name}=[a,b].")
        keys[name] = value
    return keys


def _dispatch(arguments: Sequence[str]) -> None:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(command_help(arguments[1]) if len(arguments) > 1 else overview())
    elif arguments[0] == "--version":
        print(f"lulcnet {__version__}")
    elif {"-h", "--help"} & set(arguments):
        print(command_help(arguments[0]))
    elif arguments[0] == "train" and MULTIRUN & set(arguments):
        from lulcnet.cli.sweep import sweep

        sweep(keys_of([argument for argument in arguments[1:] if argument not in MULTIRUN]))
    else:
        stage(arguments[0])
        call(arguments[0], keys_of(arguments[1:]))


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal that lacks a letter is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\nStopped. Run the same command again to go on from here.", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # a normal exit would wait for the tiles under way
    return 0
