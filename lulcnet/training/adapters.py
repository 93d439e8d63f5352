"""Fits the user's loss, optimiser, scheduler, augmentation, callbacks and data module into the task."""

import inspect
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import torch
from lightning.pytorch import Callback, LightningDataModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from lulcnet.datasets.chip_reader import IGNORED
from lulcnet.errors import first_line
from lulcnet.models.base import NetworkKind
from lulcnet.settings.targets import PARTIAL, Target
from lulcnet.training.task import SCORES, Batch

MONITORED = ("train/loss", *(f"validation/{name}" for name in SCORES))


def _callable_of(target: Target, **offered: Any) -> Any:
    """An instance of a class; or a function of tensors, with the config's arguments bound."""
    function, parameters = target.locate(), target.parameters() or {}
    lacks_arguments = any(
        each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD and name not in target
        for name, each in parameters.items()
    )
    if lacks_arguments and not inspect.isclass(function):
        target = Target({**target, PARTIAL: True}, target.key)
    built = target.build(**offered)
    if not callable(built):
        raise target.error(f"gives a {type(built).__name__}, which cannot be called.")
    return built


class OwnLoss(nn.Module):
    """Keeps unlabelled pixels away from any loss.

    One that takes ``ignore_index`` sees whole chips. Any other sees only the labelled pixels, as one chip that is a
    single column.
    """

    def __init__(self, target: Target) -> None:
        super().__init__()
        self._target, self.loss = target, _callable_of(target, ignore_index=IGNORED)
        self._ignored = target.get("ignore_index", IGNORED if target.takes("ignore_index") else None)

    def forward(self, logits: Tensor, mask: Tensor) -> Tensor:
        labelled = mask >= 0
        logits = logits.float().masked_fill(~labelled[:, None], 0)
        if not labelled.any():
            return logits.sum()
        if self._ignored is None or logits.ndim == 2:
            logits, mask = logits.movedim(1, -1)[labelled].T[None, :, :, None], mask[labelled][None, :, None]
        else:
            mask = mask.masked_fill(~labelled, self._ignored)
        loss: Tensor = self.loss(logits.contiguous(), mask.contiguous())
        return loss

    def check(self, classes: int) -> None:
        logits = torch.zeros((2, classes, 32, 32), requires_grad=True)
        try:
            self(logits, torch.arange(2 * 32 * 32).reshape(2, 32, 32) % classes).backward()
        except Exception as error:  # the user's code may raise anything
            raise self._target.error(
                f"fails on logits of {classes} classes: {first_line(error)} It must take logits (batch, classes, rows, "
                "cols) and class indices (batch, rows, cols), and return one number."
            ) from error


class OwnAugmentation(nn.Module):
    """Calls it as its library expects. The user's own takes and returns a dict with ``image`` and ``mask``."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        self.transform = _callable_of(target)
        libraries = {cls.__module__.partition(".")[0] for cls in type(self.transform).__mro__}
        self.library = next((name for name in ("kornia", "torchvision") if name in libraries), None)
        if self.library == "kornia":
            from kornia.augmentation import AugmentationSequential

            if not isinstance(self.transform, AugmentationSequential):
                self.transform = AugmentationSequential(self.transform)

    def forward(self, batch: Batch) -> Batch:
        if self.library is None:
            changed: Batch = self.transform(batch)
            return changed
        # These libraries pad with 0, which must then mean that there is no label.
        image, mask = batch["image"], batch["mask"] - IGNORED
        with torch.autocast(image.device.type, enabled=False):
            if self.library == "kornia":
                image, mask = self.transform(image, mask[:, None].float(), data_keys=["input", "mask"])
                mask = mask[:, 0].round().long()
            else:
                from torchvision import tv_tensors  # type: ignore[import-untyped, unused-ignore]

                image, mask = self.transform(tv_tensors.Image(image), tv_tensors.Mask(mask))
        return {"image": image.as_subclass(Tensor), "mask": mask.as_subclass(Tensor) + IGNORED}


def own_optimizer(target: Target, model: NetworkKind) -> Callable[[Iterable[Tensor]], torch.optim.Optimizer]:
    def make(parameters: Iterable[Tensor]) -> torch.optim.Optimizer:
        optimizer = target.build(parameters, lr=model.learning_rate, weight_decay=model.weight_decay)
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise target.error(f"gives a {type(optimizer).__name__}, not a torch.optim.Optimizer.")
        return optimizer

    return make


def own_scheduler(target: Target, is_validated: bool) -> Callable[[torch.optim.Optimizer, int], dict[str, Any]]:
    return partial(_scheduler, target, is_validated)


def _scheduler(target: Target, is_validated: bool, optimizer: torch.optim.Optimizer, steps: int) -> dict[str, Any]:
    """``interval`` and ``monitor`` are Lightning's, and not arguments of the scheduler."""
    peak = optimizer.param_groups[0]["lr"]
    scheduler = target.without("interval", "monitor").build(optimizer, total_steps=steps, max_lr=peak)
    if not isinstance(scheduler, torch.optim.lr_scheduler.LRScheduler):
        raise target.error(f"gives a {type(scheduler).__name__}, not a scheduler of torch's.")
    interval = target.get("interval", "step" if target.takes("total_steps") else "epoch")
    if interval not in ("step", "epoch"):
        raise target.error(f"has the interval {interval}. Give step or epoch.")
    if not isinstance(scheduler, ReduceLROnPlateau):
        return {"scheduler": scheduler, "interval": interval}
    monitor = target.get("monitor", "validation/loss" if is_validated else "train/loss")
    _check_monitor(target, monitor)
    return {"scheduler": scheduler, "interval": interval, "monitor": monitor, "strict": False}


def _check_monitor(target: Target, monitor: object) -> None:
    """Under other names, a callback of the user's may log what it likes."""
    name = str(monitor)
    is_ours = name in MONITORED or name.startswith(("validation/f1/", "validation/iou/"))
    if not is_ours and name.startswith(("val", "train")):
        raise target.error(f"monitors {monitor}, which is not logged. Choose from: {', '.join(MONITORED)}.")


def own_callback(target: Target) -> Callback:
    callback = target.build()
    if not isinstance(callback, Callback):
        raise target.error(f"gives a {type(callback).__name__}, not a lightning.pytorch.Callback.")
    _check_monitor(target, getattr(callback, "monitor", None))
    return callback


def own_data_module(target: Target, **offered: Any) -> LightningDataModule:
    module = target.build(**offered)
    if not isinstance(module, LightningDataModule):
        raise target.error(f"gives a {type(module).__name__}, not a lightning.pytorch.LightningDataModule.")
    return module
