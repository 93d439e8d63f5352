"""The ``lulcnet`` command: arguments in, an exit code out."""

import io
import os
import sys
from collections.abc import Sequence

from lulcnet.cli.help import command_help, overview
from lulcnet.commands.table import COMMANDS_WITH_HYDRA, command_function
from lulcnet.errors import InputError
from lulcnet.messages import reporting_to
from lulcnet.version import __version__

BAD_INPUT, INTERRUPTED, CLOSED_PIPE = 2, 130, 141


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
    else:
        _run(arguments[0], arguments[1:])


def _run(command: str, arguments: Sequence[str]) -> None:
    from lulcnet.commands.call import call
    from lulcnet.commands.console import Console

    command_function(command)  # an unknown command is named before its arguments are looked at
    with reporting_to(Console()):
        if command in COMMANDS_WITH_HYDRA:
            from lulcnet.cli.hydra_flags import run_with_hydra

            run_with_hydra(command, arguments, keys_of)
        else:
            call(command, keys_of(arguments))


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal that lacks a letter is no reason to fail
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has had enough, as in 'lulcnet run --help | head'
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again as it exits
        return CLOSED_PIPE
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:
        if not error.strerror:
            raise
        subject = f"{error.filename} cannot be used" if error.filename else "A file cannot be read or written"
        print(f"Error: {subject}: {error.strerror}. Check the path, its permissions and the disk.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("\nStopped. Run the same command again to go on from here.", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # a normal exit would wait for the tiles under way
    return 0
