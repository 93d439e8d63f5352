"""The Lightning module. Its checkpoint holds the best weights and the curves too, so one file resumes all."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from lulcnet.errors import InputError
from lulcnet.execution.output import atomic
from lulcnet.models.losses import loss_of
from lulcnet.models.networks import logits_of
from lulcnet.models.settings import MlpSettings, TrainerSettings, UnetSettings

WARM_UP = 0.1
"""The share of the steps over which the learning rate rises."""
OWN = "lulcnet"
"""Our key in a checkpoint."""

Epoch = dict[str, float]


@dataclass(frozen=True)
class Checkpoint:
    folder: Path
    name: str
    mark: str

    @property
    def path(self) -> Path:
        return self.folder / self.name

    def read(self) -> dict[str, Any] | None:
        """Our part of it, if it is whole and of this very training."""
        try:
            own: dict[str, Any] = torch.load(self.path, "cpu", weights_only=True)[OWN]
            return own if own["mark"] == self.mark else None
        except Exception:  # a missing or damaged file only means starting again
            return None


class Learner(LightningModule):
    def __init__(
        self,
        network: nn.Module,
        classes: int,
        model: MlpSettings | UnetSettings,
        trainer: TrainerSettings,
        seed: int,
        checkpoint: Checkpoint,
        report: Callable[[Epoch], None],
    ) -> None:
        super().__init__()
        self.network = network
        self.history: list[Epoch] = []
        self._classes, self._model, self._settings, self._seed = classes, model, trainer, seed
        self._checkpoint, self._report = checkpoint, report
        self._best: dict[str, Tensor] = {}
        self._best_epoch, self._is_done = 0, False

    def configure_optimizers(self) -> Any:
        steps = int(self.trainer.estimated_stepping_batches)
        rising = max(1, round(WARM_UP * steps))

        def share(step: int) -> float:
            return min(
                (step + 1) / rising, (1 + math.cos(math.pi * max(0, step - rising) / max(1, steps - rising))) / 2
            )

        optimiser = torch.optim.AdamW(
            self.parameters(), self._model.learning_rate, weight_decay=self._model.weight_decay
        )
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, share)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_epoch_start(self) -> None:
        # Dropout then draws the same numbers whether or not the run was interrupted.
        torch.manual_seed(hash((self._seed, len(self.history), self.global_rank)) % 2**63)
        self._matrix = torch.zeros(self._classes**2 + 1, dtype=torch.int64, device=self.device)
        self._sums = torch.zeros(3, dtype=torch.float64, device=self.device)
        """The training loss, its steps, and the validation loss times its pixels."""

    def training_step(self, batch: dict[str, Tensor]) -> Tensor:
        loss = loss_of(self._model.loss, logits_of(self.network, batch["image"]), batch["mask"])
        self._sums[0] += loss.detach()
        self._sums[1] += 1
        return loss

    def validation_step(self, batch: dict[str, Tensor]) -> None:
        logits, mask = logits_of(self.network, batch["image"]), batch["mask"]
        self._sums[2] += loss_of(self._model.loss, logits, mask) * (mask >= 0).sum()
        cells = torch.where(mask >= 0, mask * self._classes + logits.max(dim=1).indices, self._classes**2)
        self._matrix += torch.bincount(cells.flatten(), minlength=len(self._matrix))

    def on_train_epoch_end(self) -> None:
        epoch = self._scores()
        if not math.isfinite(epoch["train_loss"]):
            raise InputError("The loss is no longer finite. Lower model.learning_rate=, or use trainer.precision=32.")
        self.history.append(epoch)
        if self._is_best(epoch):
            self._best = {
                name: value.detach().to("cpu", copy=True) for name, value in self.network.state_dict().items()
            }
            self._best_epoch = len(self.history)
        if len(self.history) - self._best_epoch >= self._settings.patience:
            self.trainer.should_stop = True
        self._is_done = self.trainer.should_stop or len(self.history) == self.trainer.max_epochs
        if self.trainer.is_global_zero:
            with atomic(self._checkpoint.folder, self._checkpoint.name) as draft:
                self.trainer.save_checkpoint(draft, weights_only=False)
            self._report(epoch)
        else:  # every rank must call it, and only the first writes
            self.trainer.save_checkpoint(self._checkpoint.path, weights_only=False)

    def _scores(self) -> Epoch:
        sums, cells = (self.trainer.strategy.reduce(own, reduce_op="sum") for own in (self._sums, self._matrix))
        epoch = {
            "epoch": len(self.history) + 1,
            "step": self.global_step,
            "learning_rate": self.trainer.optimizers[0].param_groups[0]["lr"],
            "train_loss": float(sums[0] / sums[1]),
        }
        matrix = cells[:-1].reshape(self._classes, -1).double()
        if pixels := int(matrix.sum()):
            epoch["validation_pixels"] = pixels
            epoch["validation_loss"] = float(sums[2]) / pixels
            epoch["validation_overall_accuracy"] = float(matrix.trace()) / pixels
            epoch["validation_macro_f1"] = float((2 * matrix.diagonal() / (matrix.sum(0) + matrix.sum(1))).nanmean())
        return epoch

    def _is_best(self, epoch: Epoch) -> bool:
        """With nothing to validate on, the latest epoch is. Of equal scores, the lower loss wins."""
        name = f"validation_{self._settings.monitor}"
        if name not in epoch or not self._best_epoch:
            return True

        def merit(own: Epoch) -> tuple[float, float]:
            return 0 if self._settings.monitor == "loss" else own[name], -own["validation_loss"]

        return merit(epoch) > merit(self.history[self._best_epoch - 1])

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[OWN] = {
            "mark": self._checkpoint.mark,
            "history": self.history,
            "best": self._best,
            "best_epoch": self._best_epoch,
            "done": self._is_done,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        own = checkpoint[OWN]
        self.history, self._best, self._best_epoch = own["history"], own["best"], own["best_epoch"]
