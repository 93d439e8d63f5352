"""The Lightning module that trains every kind of network."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal, TypeAlias

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torchmetrics import MeanMetric, MetricCollection
from torchmetrics.classification import (
    MulticlassAccuracy,
    MulticlassF1Score,
    MulticlassJaccardIndex,
    MulticlassStatScores,
)

from lulcnet.datasets.chip_reader import IGNORED
from lulcnet.errors import InputError
from lulcnet.models.networks.segmentation import logits_of
from lulcnet.training.losses import loss_of

WARM_UP = 0.1
"""The share of the steps over which the learning rate rises."""
BEST_EPOCH = "best_epoch"
CHECKPOINT_KEY = "lulcnet"
"""Where lulcnet's own state lies in a Lightning checkpoint."""
SCORES = ("loss", "overall_accuracy", "macro_f1", "mean_iou")

Epoch: TypeAlias = dict[str, float]
"""The scores of one epoch."""
Batch: TypeAlias = dict[str, Any]


def warm_up_and_cosine(optimizer: torch.optim.Optimizer, steps: int) -> dict[str, Any]:
    warm_up_steps = max(1, round(WARM_UP * steps))

    def share_of_peak(step: int) -> float:
        rising = (step + 1) / warm_up_steps
        falling = (1 + math.cos(math.pi * max(0, step - warm_up_steps) / max(1, steps - warm_up_steps))) / 2
        return min(rising, falling)

    return {"scheduler": torch.optim.lr_scheduler.LambdaLR(optimizer, share_of_peak), "interval": "step"}


def _mean() -> MeanMetric:
    # Looking for NaN would make every step wait for the GPU.
    return MeanMetric(nan_strategy="disable").set_dtype(torch.float64)  # type: ignore[return-value]


class SegmentationTask(LightningModule):
    """Trains a network on batches with an ``image`` and a ``mask`` of class indices, -1 where there is no label.

    It logs ``train/loss``, and under ``validation/`` and ``test/``: ``loss``, ``overall_accuracy``, ``macro_f1``,
    ``mean_iou``, and ``f1/NAME`` and ``iou/NAME`` for each class.

    Args:
        network: From (batch, bands, rows, cols) to logits (batch, classes, rows, cols).
        classes: The names of the classes, or their number.
        loss: Some of cross_entropy, dice and focal, which are added up; or a function of the logits and the mask.
        learning_rate: The peak learning rate of the default optimiser, AdamW.
        weight_decay: Its weight decay.
        optimizer: Makes another optimiser from the parameters.
        lr_scheduler: Makes a scheduler, or Lightning's dict of one, from the optimiser and the number of steps.
        augmentation: Changes each training batch on its device.
        monitor: The validation score that picks the best epoch.
        seed: With one, each epoch seeds torch, so that a resumed run equals an uninterrupted one.

    Attributes:
        history: The scores of every epoch.
        best_weights: The network's state in the best epoch, on the CPU.
        best_epoch: That epoch, counted from 1.
    """

    def __init__(
        self,
        network: nn.Module,
        classes: int | Sequence[str],
        *,
        loss: str | Sequence[str] | Callable[[Tensor, Tensor], Tensor] = "cross_entropy",
        learning_rate: float = 0.002,
        weight_decay: float = 0.01,
        optimizer: Callable[[Any], torch.optim.Optimizer] | None = None,
        lr_scheduler: Callable[[torch.optim.Optimizer, int], Any] | None = warm_up_and_cosine,
        augmentation: Callable[[Batch], Batch] | None = None,
        monitor: Literal["loss", "overall_accuracy", "macro_f1", "mean_iou"] = "overall_accuracy",
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.network, self.augmentation = network, augmentation
        self.loss = loss if callable(loss) else partial(loss_of, [loss] if isinstance(loss, str) else loss)
        self.class_names = [str(name) for name in (range(classes) if isinstance(classes, int) else classes)]
        self.history: list[Epoch] = []
        self.best_weights: dict[str, Tensor] = {}
        self.best_epoch = 0
        self._learning_rate, self._weight_decay = learning_rate, weight_decay
        self._optimizer, self._lr_scheduler, self._monitor, self._seed = optimizer, lr_scheduler, monitor, seed
        self._validated: Epoch = {}
        shared: Any = {"num_classes": len(self.class_names), "ignore_index": IGNORED, "validate_args": False}
        by_class: Any = {
            "counts": MulticlassStatScores(**shared, average=None),
            "f1": MulticlassF1Score(**shared, average=None),
            "iou": MulticlassJaccardIndex(**shared, average=None),
            "overall_accuracy": MulticlassAccuracy(**shared, average="micro"),
        }
        self.scores = MetricCollection(by_class, compute_groups=[["counts", "f1"], ["iou"], ["overall_accuracy"]])
        self.train_loss, self.scored_loss = _mean(), _mean()

    def forward(self, image: Tensor) -> Tensor:
        return logits_of(self.network, image)

    def configure_optimizers(self) -> Any:
        if self._optimizer:
            optimizer = self._optimizer(self.parameters())
        else:
            # With float16, the fused optimiser unscales the gradients itself, too late for them to be clipped.
            is_fused = self.device.type == "cuda" and self.trainer.precision != "16-mixed"
            optimizer = torch.optim.AdamW(
                self.parameters(), self._learning_rate, weight_decay=self._weight_decay, fused=is_fused or None
            )
        steps = self.trainer.estimated_stepping_batches
        if self._lr_scheduler is None or not 0 < steps < math.inf:  # an endless run has no schedule
            return optimizer
        return {"optimizer": optimizer, "lr_scheduler": self._lr_scheduler(optimizer, int(steps))}

    def configure_gradient_clipping(
        self, optimizer: Any, gradient_clip_val: float | None = None, gradient_clip_algorithm: str | None = None
    ) -> None:
        """Lightning refuses to clip for a fused optimiser in any mixed precision, although bfloat16 scales nothing."""
        if gradient_clip_val:
            clip: Any = nn.utils.clip_grad_value_ if gradient_clip_algorithm == "value" else nn.utils.clip_grad_norm_
            clip(self.parameters(), gradient_clip_val)

    def on_train_epoch_start(self) -> None:
        if self._seed is not None:
            torch.manual_seed(hash((self._seed, len(self.history), self.global_rank)) % 2**63)
        self.train_loss.reset()
        self._validated = {}

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        if self.augmentation:
            batch = self.augmentation(batch)
        loss = self.loss(self(batch["image"]), batch["mask"])
        self.train_loss.update(loss.detach(), torch.ones_like(loss))
        return loss

    def validation_step(self, batch: Batch, batch_idx: int = 0) -> None:
        logits, mask = self(batch["image"]), batch["mask"]
        self.scored_loss.update(self.loss(logits, mask), (mask != IGNORED).sum())
        self.scores.update(logits.max(dim=1).indices, mask)

    def test_step(self, batch: Batch, batch_idx: int = 0) -> None:
        self.validation_step(batch)

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        """The probabilities of the classes."""
        probabilities: Tensor = self(batch["image"]).softmax(dim=1)
        return probabilities

    def on_validation_epoch_end(self) -> None:
        self._validated = {f"validation_{name}": value for name, value in self._log_scores("validation").items()}

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def _log_scores(self, split: str) -> Epoch:
        found, loss = self.scores.compute(), float(self.scored_loss.compute())
        self.scores.reset()
        self.scored_loss.reset()
        _, false_positives, _, _, labelled = found["counts"].T
        if not labelled.any():
            return {}
        present = labelled + false_positives > 0
        scores: Epoch = {
            "pixels": int(labelled.sum()),
            "loss": loss,
            "overall_accuracy": float(found["overall_accuracy"]),
            "macro_f1": float(found["f1"][present].mean()),
            "mean_iou": float(found["iou"][present].mean()),
        }
        for measure in ("f1", "iou"):
            by_class = zip(self.class_names, found[measure].tolist(), present.tolist(), strict=True)
            scores |= {f"{measure}/{name}": score for name, score, is_present in by_class if is_present}
        self.log_dict({f"{split}/{name}": float(value) for name, value in scores.items()})
        return scores

    def on_train_epoch_end(self) -> None:
        epoch = {
            "epoch": len(self.history) + 1,
            "step": self.global_step,
            "learning_rate": float(self.trainer.optimizers[0].param_groups[0]["lr"]),
            "train_loss": float(self.train_loss.compute()),
            **self._validated,
        }
        if not math.isfinite(epoch["train_loss"]):
            raise InputError("The loss is no longer finite. Lower model.learning_rate=, or use trainer.precision=32.")
        self.history.append(epoch)
        if self._is_best(epoch):
            state = self.network.state_dict()
            self.best_weights = {name: value.detach().to("cpu", copy=True) for name, value in state.items()}
            self.best_epoch = len(self.history)
        self.log("train/loss", epoch["train_loss"])
        self.log(BEST_EPOCH, float(self.best_epoch), logger=False)

    def _is_best(self, epoch: Epoch) -> bool:
        """Until an epoch has been validated, the latest is the best. Of equal scores, the lower loss wins."""
        name = f"validation_{self._monitor}"
        if not self.best_epoch or name not in self.history[self.best_epoch - 1]:
            return True

        def merit(scores: Epoch) -> tuple[float, float]:
            return 0 if self._monitor == "loss" else scores[name], -scores["validation_loss"]

        return name in epoch and merit(epoch) > merit(self.history[self.best_epoch - 1])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = {"history": self.history, "best": self.best_weights, "best_epoch": self.best_epoch}
        checkpoint.setdefault(CHECKPOINT_KEY, {}).update(state)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        state = checkpoint[CHECKPOINT_KEY]
        self.history, self.best_weights, self.best_epoch = state["history"], state["best"], state["best_epoch"]
