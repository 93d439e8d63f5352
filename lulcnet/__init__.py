"""Annual land-cover maps from Landsat.

Each command is a function here, with the command's name and keys::

    lulcnet.mosaic(scenes="downloads", years="2000-2005", out="features")

It returns its output folder. ``help(lulcnet.mosaic)`` lists the keys.
"""

from collections.abc import Callable
from typing import Any

from lulcnet.errors import InputError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "assess",
    "deforestation",
    "demo",
    "design",
    "doctor",
    "fetch",
    "filter",
    "fire",
    "infer",
    "integrate",
    "mosaic",
    "report",
    "run",
    "sample",
    "stats",
    "train",
    "transitions",
]


def __getattr__(name: str) -> Callable[..., Any]:
    # A stage's libraries load when it is first asked for.
    if name not in __all__:
        raise AttributeError(f"module 'lulcnet' has no attribute {name!r}")
    from lulcnet.cli.commands import public_function

    return public_function(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
