"""torchgeo datasets of features and labels, and a Lightning data module over them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["FeatureDataset", "LabelDataset", "LandCoverDataModule"]

# These import torch, which most commands do without, so each is imported when it is first used.
_MODULE_OF = {"FeatureDataset": "geo_datasets", "LabelDataset": "geo_datasets", "LandCoverDataModule": "land_cover"}

if TYPE_CHECKING:
    from lulcnet.datasets.geo_datasets import FeatureDataset, LabelDataset
    from lulcnet.datasets.land_cover import LandCoverDataModule
else:  # hidden from type checkers, which would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'lulcnet.datasets' has no attribute {name!r}")
        return getattr(import_module(f"lulcnet.datasets.{_MODULE_OF[name]}"), name)
