"""A network's checkpoint. It holds the best weights and the curves too, so that one file resumes everything."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint as CheckpointCallback

from lulcnet.outputs.atomic import atomic
from lulcnet.training.task import Epoch

CHECKPOINT_KEY = "lulcnet"
"""Where lulcnet's own state lies in a Lightning checkpoint."""


@dataclass(frozen=True)
class Checkpoint:
    folder: Path
    name: str
    fingerprint: str

    @property
    def path(self) -> Path:
        return self.folder / self.name

    def read(self) -> dict[str, Any] | None:
        """lulcnet's own state, if the file is whole and is of this very training."""
        try:
            state: dict[str, Any] = torch.load(self.path, "cpu", weights_only=True)[CHECKPOINT_KEY]
            return state if state["mark"] == self.fingerprint else None
        except Exception:  # a missing or damaged file only means starting again
            return None


class SaveEachEpoch(CheckpointCallback):
    """Writes the checkpoint atomically, and then reports the epoch. Lightning calls it after early stopping."""

    def __init__(self, checkpoint: Checkpoint, report: Callable[[Epoch], None]) -> None:
        self._checkpoint, self._report = checkpoint, report

    def on_train_epoch_end(self, trainer: Trainer, task: Any) -> None:
        if trainer.is_global_zero:
            with atomic(self._checkpoint.folder, self._checkpoint.name) as staged:
                trainer.save_checkpoint(staged, weights_only=False)
            self._report(task.history[-1])
        else:  # every rank must call it, and only the first writes
            trainer.save_checkpoint(self._checkpoint.path, weights_only=False)

    def on_save_checkpoint(self, trainer: Trainer, task: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint[CHECKPOINT_KEY] = {
            "mark": self._checkpoint.fingerprint,
            "history": task.history,
            "best": task.best_weights,
            "best_epoch": task.best_epoch,
            "done": trainer.should_stop or len(task.history) == trainer.max_epochs,
        }

    def on_load_checkpoint(self, trainer: Trainer, task: Any, checkpoint: dict[str, Any]) -> None:
        state = checkpoint[CHECKPOINT_KEY]
        task.history, task.best_weights, task.best_epoch = state["history"], state["best"], state["best_epoch"]
        # Checkpoints of the first release have no state for the callback, and the history implies it.
        early_stopping: Any = trainer.early_stopping_callback
        early_stopping.best_score = torch.tensor(float(task.best_epoch))
        early_stopping.wait_count = len(task.history) - task.best_epoch
