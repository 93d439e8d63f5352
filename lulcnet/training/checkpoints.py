"""A network's checkpoint. It holds the best weights and the curves too, so that one file resumes everything."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

from lulcnet.outputs.atomic import atomic, staging_folder
from lulcnet.provenance.fingerprints import is_same_fingerprint
from lulcnet.storage.locations import Location, StoreError, store_of
from lulcnet.training.task import CHECKPOINT_KEY, Epoch


@dataclass(frozen=True)
class Checkpoint:
    folder: Location
    name: str
    fingerprint: str

    @property
    def path(self) -> Location:
        return self.folder / self.name

    @property
    def local_folder(self) -> Path:
        """For Lightning, which is given only paths on a disk."""
        return self.folder if isinstance(self.folder, Path) else staging_folder(self.folder)

    def read(self) -> dict[str, Any] | None:
        """lulcnet's own state, if the file is whole and is of this very training."""
        store_of(self.folder).forget_statuses()  # a process of its own may have written it
        try:
            state: dict[str, Any] = torch.load(Path(self.path), "cpu", weights_only=True)[CHECKPOINT_KEY]
            return state if is_same_fingerprint(state["mark"], self.fingerprint) else None
        except StoreError:
            raise
        except Exception:  # a missing or damaged file only means starting again
            return None


class LastEpoch(ModelCheckpoint):
    """Lightning's checkpoint after each epoch, under the output folder's rules. The epoch is then reported."""

    def __init__(self, checkpoint: Checkpoint, report: Callable[[Epoch], None]) -> None:
        path = checkpoint.local_folder / checkpoint.name
        super().__init__(path.parent, path.stem, save_on_train_epoch_end=True, enable_version_counter=False)
        self._checkpoint, self._report = checkpoint, report

    def _save_checkpoint(self, trainer: Trainer, filepath: str) -> None:
        if not trainer.is_global_zero:  # every rank must call it, and only the first writes
            trainer.save_checkpoint(filepath, weights_only=False)
            return
        # Lightning would stage the file in the system's folder, and a copy from there is not atomic.
        with atomic(self._checkpoint.folder, self._checkpoint.name) as staged:
            trainer.save_checkpoint(staged, weights_only=False)
        task: Any = trainer.lightning_module
        self._report(task.history[-1])

    def state_dict(self) -> dict[str, Any]:
        """It has no state, since its paths would not hold in a copy of the folder."""
        return {}

    def on_save_checkpoint(self, trainer: Trainer, task: Any, checkpoint: dict[str, Any]) -> None:
        epochs = len(task.history)
        may_stop = epochs >= (trainer.min_epochs or 0) and trainer.global_step >= (trainer.min_steps or 0)
        is_done = (trainer.should_stop and may_stop) or epochs == trainer.max_epochs
        checkpoint.setdefault(CHECKPOINT_KEY, {}).update(mark=self._checkpoint.fingerprint, done=is_done)

    def on_load_checkpoint(self, trainer: Trainer, task: Any, checkpoint: dict[str, Any]) -> None:
        # Checkpoints of the first release have no state for early stopping, and the history implies it.
        early_stopping: Any = trainer.early_stopping_callback
        early_stopping.best_score = torch.tensor(float(task.best_epoch))
        early_stopping.wait_count = len(task.history) - task.best_epoch
