"""The Lightning module that trains every kind of network."""

import math
from typing import Any, TypeAlias

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torchmetrics import SumMetric
from torchmetrics.classification import MulticlassConfusionMatrix

from lulcnet.datasets.chip_reader import IGNORED
from lulcnet.errors import InputError
from lulcnet.models.base import NetworkKind
from lulcnet.models.networks.segmentation import logits_of
from lulcnet.training.losses import loss_of
from lulcnet.training.metrics import macro_f1

WARM_UP = 0.1
"""The share of the steps over which the learning rate rises."""
BEST_EPOCH = "best_epoch"

Epoch: TypeAlias = dict[str, float]
"""The scores of one epoch."""


class SegmentationTask(LightningModule):
    """It keeps the scores of every epoch in `history`, and the weights of the best one in `best_weights`."""

    def __init__(self, network: nn.Module, classes: int, model: NetworkKind, monitor: str, seed: int) -> None:
        super().__init__()
        self.network = network
        self.history: list[Epoch] = []
        self.best_weights: dict[str, Tensor] = {}
        self.best_epoch = 0
        self._model, self._monitor, self._seed = model, monitor, seed
        # Checking the arguments, or looking for NaN, would make every step wait for the GPU.
        self.confusion = MulticlassConfusionMatrix(classes, ignore_index=IGNORED, validate_args=False)
        self.train_loss, self.train_steps, self.validation_loss = (
            SumMetric(nan_strategy="disable").set_dtype(torch.float64) for _ in range(3)
        )

    def configure_optimizers(self) -> Any:
        steps = int(self.trainer.estimated_stepping_batches)
        warm_up_steps = max(1, round(WARM_UP * steps))

        def share_of_peak(step: int) -> float:
            rising = (step + 1) / warm_up_steps
            falling = (1 + math.cos(math.pi * max(0, step - warm_up_steps) / max(1, steps - warm_up_steps))) / 2
            return min(rising, falling)

        # With float16, the fused optimiser unscales the gradients itself, too late for them to be clipped.
        is_fused = self.device.type == "cuda" and self.trainer.precision != "16-mixed"
        optimizer = torch.optim.AdamW(
            self.parameters(), self._model.learning_rate, weight_decay=self._model.weight_decay, fused=is_fused or None
        )
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, share_of_peak)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, "interval": "step"}}

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: float | None = None, gradient_clip_algorithm: str | None = None
    ) -> None:
        """Lightning refuses to clip for a fused optimiser in any mixed precision, although bfloat16 scales nothing."""
        if gradient_clip_val:
            nn.utils.clip_grad_norm_(self.parameters(), gradient_clip_val)

    def on_train_epoch_start(self) -> None:
        # Dropout then draws the same numbers whether or not the run was interrupted.
        torch.manual_seed(hash((self._seed, len(self.history), self.global_rank)) % 2**63)
        for metric in (self.confusion, self.train_loss, self.train_steps, self.validation_loss):
            metric.reset()

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        loss = loss_of(self._model.loss, logits_of(self.network, batch["image"]), batch["mask"])
        self.train_loss.update(loss.detach())
        self.train_steps.update(torch.ones_like(loss))
        return loss

    def validation_step(self, batch: dict[str, Tensor]) -> None:
        logits, mask = logits_of(self.network, batch["image"]), batch["mask"]
        self.validation_loss.update(loss_of(self._model.loss, logits, mask) * (mask != IGNORED).sum())
        self.confusion.update(logits.max(dim=1).indices, mask)

    def on_train_epoch_end(self) -> None:
        epoch = self._scores()
        if not math.isfinite(epoch["train_loss"]):
            raise InputError("The loss is no longer finite. Lower model.learning_rate=, or use trainer.precision=32.")
        self.history.append(epoch)
        if self._is_best(epoch):
            state = self.network.state_dict()
            self.best_weights = {name: value.detach().to("cpu", copy=True) for name, value in state.items()}
            self.best_epoch = len(self.history)
        self.log(BEST_EPOCH, float(self.best_epoch))

    def _scores(self) -> Epoch:
        epoch = {
            "epoch": len(self.history) + 1,
            "step": self.global_step,
            "learning_rate": self.trainer.optimizers[0].param_groups[0]["lr"],
            "train_loss": float(self.train_loss.compute() / self.train_steps.compute()),
        }
        if not self.confusion.update_called:
            return epoch
        matrix = self.confusion.compute().cpu().numpy()
        pixels, summed_loss = int(matrix.sum()), float(self.validation_loss.compute())
        if pixels:
            epoch["validation_pixels"] = pixels
            epoch["validation_loss"] = summed_loss / pixels
            epoch["validation_overall_accuracy"] = float(matrix.trace()) / pixels
            epoch["validation_macro_f1"] = macro_f1(matrix)
        return epoch

    def _is_best(self, epoch: Epoch) -> bool:
        """With nothing to validate on, the latest epoch is the best. Of equal scores, the lower loss wins."""
        name = f"validation_{self._monitor}"
        if name not in epoch or not self.best_epoch:
            return True

        def merit(scores: Epoch) -> tuple[float, float]:
            return 0 if self._monitor == "loss" else scores[name], -scores["validation_loss"]

        return merit(epoch) > merit(self.history[self.best_epoch - 1])
