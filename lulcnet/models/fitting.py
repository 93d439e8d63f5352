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
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment  # type: ignore[attr-defined]
from lightning.pytorch.strategies import DDPStrategy

from cuda_filters.cpu import core_count
from lulcnet.data.cutter import Cutter
from lulcnet.data.modules import Data, TrainingPixels, ValidationPixels
from lulcnet.data.parts import Part
from lulcnet.data.scaling import Scaling
from lulcnet.errors import InputError, counted
from lulcnet.execution.drafts import scratch_folder
from lulcnet.messages import progress, tell
from lulcnet.models import networks
from lulcnet.models.folder import Member
from lulcnet.models.learner import Checkpoint, Epoch, Learner
from lulcnet.models.ranks import run_ranks
from lulcnet.models.settings import MlpSettings, TrainerSettings, UnetSettings

LEAST_STEPS, MOST_STEPS = {"mlp": 50, "unet": 20}, 500
"""Bounds on the steps of an epoch, unless ``trainer.limit_train_batches=`` gives them.

Trained longer on a small area, a U-Net learns the places by heart, and maps its neighbours worse.
"""


@dataclass(frozen=True)
class Hardware:
    gpus: tuple[int, ...]
    ranks: int
    precision: Any

    @property
    def identity(self) -> Any:
        return bool(self.gpus), self.ranks, self.precision

    def __str__(self) -> str:
        where = ", ".join(f"cuda:{index}" for index in self.gpus) or "the CPU"
        return f"{where}{f' with {self.ranks} ranks' * (self.ranks > 1)}, precision {self.precision}"


def choose_hardware(model: MlpSettings | UnetSettings, trainer: TrainerSettings, device: str) -> Hardware:
    kind, _, index = device.lower().partition(":")
    if kind not in ("auto", "cpu", "cuda") or not (index or "0").isdigit():
        raise InputError(f"device= takes auto, cpu, cuda or cuda:N, not {device!r}.")
    kind = kind if trainer.accelerator == "auto" else trainer.accelerator
    count, first = 0 if kind == "cpu" else torch.cuda.device_count(), int(index or 0)
    ranks = max(1, count - first) if trainer.devices == "auto" else trainer.devices
    if kind != "cpu" and (count or kind != "auto") and first + ranks > count:
        raise InputError(
            f"Training needs {counted(first + ranks, 'GPU')}, and torch sees {count}. "
            "Check the driver and trainer.devices=, or use device=cpu with trainer=default."
        )
    gpus = tuple(range(first, first + ranks)) if count else ()
    precision = "32-true" if trainer.precision == "32" else trainer.precision
    if precision == "auto":
        dtype = networks.reduced_type(torch.device(f"cuda:{first}" if gpus else "cpu"))
        mixed = {torch.bfloat16: "bf16-mixed", torch.float16: "16-mixed"}.get(dtype, "32-true")
        # A perceptron's products are too small to gain from it.
        return Hardware(gpus, ranks, mixed if model.kind == "unet" else "32-true")
    return Hardware(gpus, ranks, precision)


@dataclass(frozen=True)
class Fitting:
    """All that a rank needs to train one member."""

    model: MlpSettings | UnetSettings
    trainer: TrainerSettings
    hardware: Hardware
    training: Part
    validation: Part | None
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
        items = len(self.training.cells(self.model.chip) if isinstance(self.model, UnetSettings) else self.training)
        one_pass = items // (self.model.batch_size * self.hardware.ranks)
        steps = self.trainer.limit_train_batches or min(max(one_pass, LEAST_STEPS[self.model.kind]), MOST_STEPS)
        most = (self.trainer.max_steps or steps * self.trainer.max_epochs) * self.trainer.accumulate_grad_batches
        return min(self.trainer.max_epochs, max(1, most // steps)), min(steps, most)

    def data(self, scratch: Path) -> Data:
        """Data that do not fit in memory are decoded into files in `scratch`."""
        model, classes, scaling, ranks = self.model, self.classes, self.scaling, self.hardware.ranks
        batches = self.schedule()[1] * ranks
        loaders = self.trainer.loaders
        if loaders is None:
            loaders = min(8, core_count() // ranks) if self.hardware.gpus and model.kind == "unet" else 0
        if isinstance(model, MlpSettings):
            keys = {"length": batches, "seed": self.seed, "balance": model.balance, "jitter": model.jitter}
            pixels = TrainingPixels(self.training.samples, classes, scaling, model.batch_size, **keys)  # type: ignore[arg-type]
            held = ValidationPixels(self.validation.samples, classes, scaling, 4096) if self.validation else None
            return Data(pixels, held, None, loaders)
        from lulcnet.data.datasets import Augmentation, TrainingChips, ValidationChips

        margin = networks.margin_of(model) // 2 if networks.is_local(model) else 0
        room = self.memory // (4 * ranks * max(1, loaders)), scratch, shutil.disk_usage(scratch).free // (4 * ranks)
        cutter = Cutter(self.training, classes, scaling).keep(model.chip, *room)
        changes = Augmentation(model.turns, model.jitter)
        chips = TrainingChips(cutter, model.chip, batches * model.batch_size, self.seed, model.balance, changes)
        if not self.validation:
            return Data(chips, None, model.batch_size, loaders)
        most = self.trainer.limit_val_batches * model.batch_size
        cutter = Cutter(self.validation, classes, scaling).keep(model.chip + 2 * margin, *room)
        scored = ValidationChips(cutter, model.chip, margin, most, self.seed)
        return Data(chips, scored, model.batch_size, loaders)

    def network(self) -> torch.nn.Module:
        torch.manual_seed(self.seed)
        pretrained = getattr(self.model, "pretrained", False) and not self.start and not self.checkpoint.path.exists()
        network = networks.build(self.model, len(self.training.samples.bands), len(self.classes), pretrained)
        if self.start:
            networks.start_from(network, self.start, self.classes)
        return network

    def run(self, report: Callable[[Epoch], None]) -> None:
        """This rank's share of the training, which leaves its result in the checkpoint."""
        hardware, path = self.hardware, self.checkpoint.path
        learner = Learner(
            self.network(), len(self.classes), self.model, self.trainer, self.seed, self.checkpoint, report
        )
        with _lightning_tamed(), scratch_folder(self.checkpoint.folder) as scratch:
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
                deterministic="warn" if hardware.gpus else None,
                num_sanity_val_steps=0,
                use_distributed_sampler=False,
                logger=False,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                default_root_dir=self.checkpoint.folder,
            )
            data = self.data(scratch)
            trainer.fit(learner, datamodule=data, ckpt_path=path if path.exists() else None, weights_only=True)


@contextmanager
def _lightning_tamed() -> Iterator[None]:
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


def fit_network(fitting: Fitting, report: Callable[[Epoch], None]) -> Member:
    """Train, or go on from the checkpoint. `report` hears of every epoch, the earlier ones too."""
    checkpoint, (epochs, steps) = fitting.checkpoint, fitting.schedule()
    if (state := checkpoint.read()) is None:
        checkpoint.path.unlink(missing_ok=True)
    for epoch in state["history"] if state else ():
        report(epoch)
    if not state or not state["done"]:
        done = len(state["history"]) if state else 0
        if done:
            tell(f"Going on from epoch {done} of {epochs}.")
        else:
            tell(f"Training for up to {epochs} × {steps} steps on {fitting.hardware}.")
        with progress("Training", epochs - done) as advance:

            def heard(epoch: Epoch) -> None:
                report(epoch)
                advance()

            if fitting.hardware.ranks > 1:
                run_ranks(fitting.run, fitting.hardware.ranks, heard)
            else:
                fitting.run(heard)
        state = checkpoint.read()
    assert state is not None
    tell(f"Kept the weights of epoch {state['best_epoch']} of {len(state['history'])}.")
    return Member(fitting.classes, fitting.scaling.weights | networks.weights_of(state["best"]))
