"""Carries what is logged inside Lightning to the process that holds the dashboards."""

import time
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from lightning.pytorch import Callback, Trainer
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities import rank_zero_only

Send: TypeAlias = Callable[[dict[str, Any]], None]
"""Takes a message of JSON values: an ``epoch``'s scores, its ``speed``, or what a callback has ``logged``."""


class RelayLogger(Logger):
    """The Trainer's logger. `experiment` is that of the user's logger, where it lives in this process."""

    def __init__(self, send: Send, save_dir: str, experiment: Any = None) -> None:
        super().__init__()
        self._send, self._save_dir, self.experiment = send, save_dir, experiment

    @property
    def name(self) -> str:
        return "lightning"

    @property
    def version(self) -> str:
        return ""

    @property
    def save_dir(self) -> str:
        return self._save_dir

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        # The task's own scores are sent once their epoch is in the checkpoint.
        others = {
            name: float(value)
            for name, value in metrics.items()
            if name not in ("epoch", "train/loss") and not name.startswith("validation/")
        }
        if others:
            self._send({"logged": others, "step": step or 0})

    def log_hyperparams(self, *arguments: Any, **keywords: Any) -> None:
        """The dashboards have the whole config already."""


class EpochSpeed(Callback):
    """Measures each epoch's training batches. Lightning's ThroughputMonitor would wait for the GPU at every step."""

    def __init__(self, send: Send) -> None:
        self._send = send

    def on_train_epoch_start(self, trainer: Trainer, task: Any) -> None:
        self._samples = self._pixels = 0
        self._waiting = self._validating = 0.0
        self._start = self._last = time.perf_counter()

    def on_train_batch_start(self, trainer: Trainer, task: Any, batch: Any, batch_idx: int) -> None:
        self._waiting += time.perf_counter() - self._last
        self._samples += len(batch["mask"])
        self._pixels += batch["mask"].numel()

    def on_train_batch_end(self, trainer: Trainer, *arguments: Any, **keywords: Any) -> None:
        self._last = time.perf_counter()

    def on_validation_end(self, trainer: Trainer, task: Any) -> None:
        if not trainer.sanity_checking:
            self._validating += time.perf_counter() - self._last
            self._last = time.perf_counter()

    def on_train_epoch_end(self, trainer: Trainer, task: Any) -> None:
        seconds = self._last - self._start - self._validating
        if trainer.is_global_zero and seconds > 0:
            speed = {
                "throughput/samples_per_second": trainer.world_size * self._samples / seconds,
                "throughput/pixels_per_second": trainer.world_size * self._pixels / seconds,
                "throughput/share_waiting_for_data": self._waiting / seconds,
            }
            self._send({"speed": speed})
