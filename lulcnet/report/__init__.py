"""One offline HTML page about a collection."""

import sys
from types import ModuleType
from typing import Any

import lulcnet


class _CallablePackage(ModuleType):
    """Importing this package hides the public function ``lulcnet.report``, so the package stands in for it."""

    def __call__(self, **keys: Any) -> Any:
        return lulcnet.__getattr__("report")(**keys)


sys.modules[__name__].__class__ = _CallablePackage
