"""Annual land-cover maps from satellite imagery.

Each command is a function here, with the command's name and keys. It returns its output folder::

    lulcnet.mosaic(scenes="downloads", years="2000-2005", out="features")

``open_maps``, ``open_features``, ``load_model`` and ``estimate_accuracy`` work with the results in memory.
Summaries and warnings go to the ``lulcnet`` logger.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lulcnet.api.commands import (
    assess,
    burned,
    compare,
    deforestation,
    demo,
    design,
    doctor,
    evaluate,
    export,
    fetch,
    filter,
    fire,
    infer,
    integrate,
    mosaic,
    polygons,
    publish,
    report,
    run,
    sample,
    stats,
    train,
    transitions,
)
from lulcnet.errors import InputError
from lulcnet.version import __version__ as __version__

__all__ = [
    "InputError",
    "Legend",
    "assess",
    "burned",
    "compare",
    "deforestation",
    "demo",
    "design",
    "doctor",
    "estimate_accuracy",
    "evaluate",
    "export",
    "fetch",
    "filter",
    "fire",
    "infer",
    "integrate",
    "load_model",
    "mosaic",
    "open_features",
    "open_maps",
    "polygons",
    "publish",
    "report",
    "run",
    "sample",
    "stats",
    "train",
    "transitions",
]

# These need NumPy, GDAL and more, so each is imported when it is first used.
_MODULE_OF = {
    "Legend": "lulcnet.legends.legend",
    "estimate_accuracy": "lulcnet.api.accuracy",
    "load_model": "lulcnet.api.trained_model",
    "open_features": "lulcnet.api.arrays",
    "open_maps": "lulcnet.api.arrays",
}

if TYPE_CHECKING:
    from lulcnet import datasets as datasets
    from lulcnet.api.accuracy import estimate_accuracy
    from lulcnet.api.arrays import open_features, open_maps
    from lulcnet.api.trained_model import load_model
    from lulcnet.legends.legend import Legend
else:  # hidden from type checkers, which would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "datasets":
            return import_module("lulcnet.datasets")
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'lulcnet' has no attribute {name!r}")
        return getattr(import_module(_MODULE_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
