"""Trains a network with Lightning, in this process or in one for each device."""

import logging
import shutil
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.plugins.environments import LightningEnvironment  # type: ignore[attr-defined]
from lightning.pytorch.strategies import DDPStrategy

from cuda_filters.cpu import core_count
from lulcnet.datasets.chip_reader import CacheLimits
from lulcnet.datasets.data_module import DataModule
from lulcnet.datasets.scaling import Scaling
from lulcnet.errors import InputError
from lulcnet.messages import inform, progress
from lulcnet.models.base import DatasetPlan, NetworkKind
from lulcnet.models.member import Member
from lulcnet.models.networks.weights import start_from, weights_of
from lulcnet.outputs.atomic import scratch_folder
from lulcnet.sampling.subsets import Subset
from lulcnet.training.checkpoints import Checkpoint, SaveEachEpoch
from lulcnet.training.ddp import run_ranks
from lulcnet.training.hardware import Hardware, torch_settings_restored
from lulcnet.training.task import BEST_EPOCH, Epoch, SegmentationTask
from lulcnet.training.toolkit_settings import TrainerSettings

MAX_STEPS = 500
"""In an epoch, unless ``trainer.limit_train_batches=`` gives them."""
MAX_LOADER_PROCESSES = 8


@dataclass(frozen=True)
class NetworkTraining:
    """Everything that one training process needs to train one member."""

    model: NetworkKind
    trainer: TrainerSettings
    hardware: Hardware
    training: Subset
    validation: Subset | None
    start: Member | None
    """The member that is fine-tuned."""
    seed: int
    memory: int
    checkpoint: Checkpoint

    @property
    def classes(self) -> tuple[int, ...]:
        return tuple(np.unique(self.training.samples.codes).tolist())

    @property
    def scaling(self) -> Scaling:
        """Fine-tuning keeps the scaling that the weights were learnt with."""
        return Scaling.from_weights(self.start.weights) if self.start else Scaling.of(self.training.samples.values)

    def schedule(self) -> tuple[int, int]:
        """The epochs, and the batches of each on one rank."""
        items = self.model.items_in(self.training)
        one_pass = items // (self.model.batch_size * self.hardware.ranks)
        steps = self.trainer.limit_train_batches or min(max(one_pass, self.model.min_steps), MAX_STEPS)
        most = (self.trainer.max_steps or steps * self.trainer.max_epochs) * self.trainer.accumulate_grad_batches
        return min(self.trainer.max_epochs, max(1, most // steps)), min(steps, most)

    def data(self, scratch: Path) -> DataModule:
        """Data that do not fit in memory are decoded into files in `scratch`."""
        ranks, num_workers = self.hardware.ranks, self.trainer.num_workers
        if num_workers is None:
            is_worth_it = self.hardware.gpus and self.model.needs_images
            num_workers = min(MAX_LOADER_PROCESSES, core_count() // ranks) if is_worth_it else 0
        memory, disk = self.memory // (4 * ranks * max(1, num_workers)), shutil.disk_usage(scratch).free // (4 * ranks)
        plan = DatasetPlan(
            self.training,
            self.validation,
            self.classes,
            self.scaling,
            self.seed,
            batches=self.schedule()[1] * ranks,
            validation_batches=self.trainer.limit_val_batches,
            cache=CacheLimits(memory, scratch, disk),
        )
        return DataModule(*self.model.datasets(plan), num_workers)

    def network(self) -> torch.nn.Module:
        torch.manual_seed(self.seed)
        from_scratch = not self.start and not self.checkpoint.path.exists()
        network = self.model.build_network(len(self.training.samples.bands), len(self.classes), from_scratch)
        if self.start:
            start_from(network, self.start, self.classes)
        return network

    def run(self, report: Callable[[Epoch], None]) -> None:
        """This rank's share of the training, which leaves its result in the checkpoint."""
        hardware, path = self.hardware, self.checkpoint.path
        task = SegmentationTask(self.network(), len(self.classes), self.model, self.trainer.monitor, self.seed)
        # A new best epoch is the only improvement, so ties in the score are settled as the task settles them.
        early_stopping = EarlyStopping(
            BEST_EPOCH, mode="max", patience=self.trainer.patience, check_on_train_epoch_end=True
        )
        is_deterministic = bool(hardware.gpus) and self.trainer.deterministic
        with _quiet_lightning(), torch_settings_restored(hardware), scratch_folder(self.checkpoint.folder) as scratch:
            trainer = Trainer(
                accelerator="cuda" if hardware.gpus else "cpu",
                devices=list(hardware.gpus) or hardware.ranks,
                # An encoder that is cut short keeps layers that nothing uses.
                strategy=DDPStrategy(find_unused_parameters=True) if hardware.ranks > 1 else "auto",
                plugins=[LightningEnvironment()],
                precision=hardware.precision,
                max_epochs=self.schedule()[0],
                max_time=self.trainer.max_time,
                gradient_clip_val=self.trainer.gradient_clip_val or None,
                accumulate_grad_batches=self.trainer.accumulate_grad_batches,
                limit_val_batches=1.0 if self.validation else 0,
                callbacks=[early_stopping, SaveEachEpoch(self.checkpoint, report)],
                deterministic="warn" if is_deterministic else None,
                benchmark=not is_deterministic if hardware.gpus else None,
                num_sanity_val_steps=0,
                use_distributed_sampler=False,
                logger=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                default_root_dir=self.checkpoint.folder,
            )
            data = self.data(scratch)
            trainer.fit(task, datamodule=data, ckpt_path=path if path.exists() else None, weights_only=True)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Keeps its advice off the screen, and turns its exit on Ctrl-C or SIGTERM back into an interrupt."""
    logs = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [log.level for log in logs]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for log in logs:
            log.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning|torch\.(utils|optim)")
            yield
    except SystemExit:
        raise KeyboardInterrupt from None
    except torch.OutOfMemoryError:
        raise InputError("The GPU's memory is full. Lower model.batch_size= or model.chip=.") from None
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)
        for number, handler in handlers.items() if threading.current_thread() is threading.main_thread() else ():
            signal.signal(number, handler or signal.SIG_DFL)


def fit_network(training_run: NetworkTraining, report: Callable[[Epoch], None]) -> Member:
    """Train, or go on from the checkpoint. `report` hears of every epoch, the earlier ones too."""
    checkpoint, (epochs, steps) = training_run.checkpoint, training_run.schedule()
    state = checkpoint.read()
    if state is None:
        checkpoint.path.unlink(missing_ok=True)
    for epoch in state["history"] if state else ():
        report(epoch)
    if not state or not state["done"]:
        done = len(state["history"]) if state else 0
        if done:
            inform(f"Going on from epoch {done} of {epochs}.")
        else:
            inform(f"Training for up to {epochs} × {steps} steps on {training_run.hardware}.")
        with progress("Training", epochs - done) as advance:

            def heard(epoch: Epoch) -> None:
                report(epoch)
                advance()

            if training_run.hardware.ranks > 1:
                run_ranks(training_run.run, training_run.hardware.ranks, heard)
            else:
                training_run.run(heard)
        state = checkpoint.read()
    assert state is not None
    inform(f"Kept the weights of epoch {state['best_epoch']} of {len(state['history'])}.")
    return Member(training_run.classes, training_run.scaling.weights | weights_of(state["best"]))
