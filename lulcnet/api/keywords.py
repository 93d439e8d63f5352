"""How a command's Python function hands its keywords on. It imports no library, so ``import lulcnet`` is quick."""

import functools
import os
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeAlias, TypeVar

PathLike: TypeAlias = str | os.PathLike[str]
"""A local path or a URL."""

Keywords = ParamSpec("Keywords")
Result = TypeVar("Result")


class _Default:
    def __repr__(self) -> str:
        return "DEFAULT"


DEFAULT: Any = _Default()
"""Marks a keyword that was not given. Its value then comes from ``config=``, or else is the documented default."""


def run_command(name: str, keywords: Mapping[str, Any]) -> Any:
    from lulcnet.commands.call import call

    return call(name, {key: value for key, value in keywords.items() if value is not DEFAULT})


def command(function: Callable[Keywords, Result]) -> Callable[Keywords, Result]:
    """Let a function also take the keys that no signature can name, such as ``**{"model.trees": 50}``.

    Type checkers see the signature alone. When the program runs, a misspelt key raises `InputError` with the
    nearest right one, as it does on the command line.
    """

    @functools.wraps(function)
    def accepting_any_key(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Result:
        if arguments or keywords.keys() <= function.__annotations__.keys() - {"return"}:
            return function(*arguments, **keywords)
        result: Result = run_command(function.__name__, keywords)
        return result

    return accepting_any_key
