"""The ``train`` command, and the Lightning module for a Trainer of your own."""

from typing import TYPE_CHECKING, Any

__all__ = ["SegmentationTask"]

if TYPE_CHECKING:
    from lulcnet.training.task import SegmentationTask
else:  # it imports torch, which a forest does not need

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'lulcnet.training' has no attribute {name!r}")
        from lulcnet.training.task import SegmentationTask

        return SegmentationTask
