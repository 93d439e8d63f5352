"""Trains a network with Lightning, in this process or in one for each device."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from lightning.pytorch.callbacks import EarlyStopping

from cuda_filters.cpu import core_count
from lulcnet.datasets.chip_reader import CacheLimits
from lulcnet.datasets.data_module import DataModule, FreshEachTime
from lulcnet.datasets.scaling import Scaling
from lulcnet.errors import InputError
from lulcnet.legends.themes import REST
from lulcnet.messages import inform, progress
from lulcnet.models.base import DatasetPlan, NetworkKind
from lulcnet.models.chip_network import ChipNetwork
from lulcnet.models.member import Member
from lulcnet.models.networks.pretrained import PretrainedEncoder
from lulcnet.models.networks.weights import start_from, weights_of
from lulcnet.outputs.atomic import remove_files, scratch_folder
from lulcnet.sampling.subsets import Subset
from lulcnet.training import adapters
from lulcnet.training.checkpoints import Checkpoint, LastEpoch
from lulcnet.training.hardware import Hardware
from lulcnet.training.nodes import node_rank, run_on_every_node
from lulcnet.training.own_parts import loads_our_chips
from lulcnet.training.quiet import quiet_lightning
from lulcnet.training.relay import EpochSpeed, RelayLogger, Send
from lulcnet.training.task import BEST_EPOCH, Epoch, SegmentationTask, warm_up_and_cosine
from lulcnet.training.toolkit_settings import ToolkitSettings, TrainerSettings
from lulcnet.training.tracking import current_tracker
from lulcnet.training.trainer_arguments import make_trainer, needs_own_processes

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
    toolkit: ToolkitSettings = field(default_factory=ToolkitSettings)
    resumes: bool = False
    """Whether the checkpoint holds earlier epochs."""

    @property
    def classes(self) -> tuple[int, ...]:
        return tuple(np.unique(self.training.samples.codes).tolist())

    @property
    def class_names(self) -> list[str]:
        target, legend = self.training.target, self.training.samples.legend
        names = [legend.name_of(code) for code in self.classes]
        if target is not None:
            names = [REST.name if code == REST.code else legend.name_of(target) for code in self.classes]
        counts = Counter(names)
        return [f"{code} {name}" if counts[name] > 1 else name for code, name in zip(self.classes, names, strict=True)]

    def _pretrained(self) -> PretrainedEncoder | None:
        return self.model.pretrained_encoder() if isinstance(self.model, ChipNetwork) and not self.start else None

    @cached_property
    def scaling(self) -> Scaling:
        """Fine-tuning keeps the scaling that the weights were learnt with, and so does a pretrained encoder."""
        if self.start:
            return Scaling.from_weights(self.start.weights)
        pretrained = self._pretrained()
        return pretrained.scaling(self.training.samples) if pretrained else Scaling.of(self.training.samples.values)

    def schedule(self) -> tuple[int, int]:
        """The epochs, and the batches of each on one rank."""
        items = self.model.items_in(self.training)
        one_pass = items // (self.model.batch_size * self.hardware.world_size)
        steps = self.trainer.limit_train_batches or min(max(one_pass, self.model.min_steps), MAX_STEPS)
        most = (self.trainer.max_steps or steps * self.trainer.max_epochs) * self.trainer.accumulate_grad_batches
        return min(self.trainer.max_epochs, max(1, most // steps)), min(steps, most)

    def data(self, scratch: Path) -> LightningDataModule:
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
            batches=self.schedule()[1] * self.hardware.world_size,
            validation_batches=self.trainer.limit_val_batches,
            cache=CacheLimits(memory, scratch, disk),
        )
        training, validation, batch_size = self.model.datasets(plan)
        if self.toolkit.datamodule is None or not loads_our_chips(self.toolkit.datamodule):
            return DataModule(training, validation, batch_size, num_workers)
        datasets = {"train_dataset": FreshEachTime(training), "val_dataset": validation}
        loading = {"batch_size": batch_size, "num_workers": num_workers}
        return adapters.own_data_module(self.toolkit.datamodule, **datasets, **loading)

    def network(self) -> torch.nn.Module:
        torch.manual_seed(self.seed)
        bands, pretrained = [band.name for band in self.training.samples.bands], self._pretrained()
        network: Any = self.model.build_network(len(bands), len(self.classes), not self.start and not self.resumes)
        if self.start:
            start_from(network, self.start, self.classes)
        elif pretrained and not self.resumes:
            pretrained.load_into(network.encoder, bands)
        return network  # type: ignore[no-any-return]

    def check(self) -> None:
        """Try what depends on the bands and the classes, once, before a rank starts."""
        toolkit, bands = self.toolkit, len(self.training.samples.bands)
        if isinstance(self.model, ChipNetwork):
            self.model.check_output(bands, len(self.classes))
        if toolkit.loss:
            adapters.OwnLoss(toolkit.loss).check(len(self.classes))
        if self._pretrained() and not self.resumes:
            self.network()  # it also downloads the weights
        self.scaling  # noqa: B018 (the ranks get it ready made, and its notices are given here)

    def task(self) -> SegmentationTask:
        toolkit, scheduler = self.toolkit, self.toolkit.lr_scheduler
        return SegmentationTask(
            self.network(),
            self.class_names,
            loss=adapters.OwnLoss(toolkit.loss) if toolkit.loss else self.model.loss,
            learning_rate=self.model.learning_rate,
            weight_decay=self.model.weight_decay,
            optimizer=adapters.own_optimizer(toolkit.optimizer, self.model) if toolkit.optimizer else None,
            lr_scheduler=adapters.own_scheduler(scheduler, bool(self.validation)) if scheduler else warm_up_and_cosine,
            augmentation=adapters.OwnAugmentation(toolkit.augmentation) if toolkit.augmentation else None,
            monitor=self.trainer.monitor,
            seed=self.seed,
        )

    @contextmanager
    def _scratch(self) -> Iterator[Path]:
        """Only the first machine writes into the output folder."""
        is_first = self.hardware.nodes == 1 or node_rank() == 0
        with scratch_folder(self.checkpoint.folder) if is_first else tempfile.TemporaryDirectory() as folder:
            yield Path(folder)

    def run(self, send: Send) -> None:
        """This rank's share of the training, which leaves its result in the checkpoint."""
        task, folder = self.task(), str(self.checkpoint.local_folder)
        with quiet_lightning(self.hardware), self._scratch() as scratch:
            callbacks = [
                # A new best epoch is the only improvement, so ties in the score are settled as the task settles them.
                EarlyStopping(BEST_EPOCH, mode="max", patience=self.trainer.patience, check_on_train_epoch_end=True),
                EpochSpeed(send),
                *map(adapters.own_callback, self.toolkit.callbacks),
                LastEpoch(self.checkpoint, lambda epoch: send({"epoch": epoch})),
            ]
            data = self.data(scratch)
            trainer = make_trainer(
                self.trainer,
                self.hardware,
                max_epochs=self.schedule()[0],
                limit_val_batches=1.0 if self.validation else 0,
                callbacks=callbacks,
                use_distributed_sampler=not isinstance(data, DataModule),
                logger=RelayLogger(send, folder, current_tracker().experiment),
                default_root_dir=folder,
            )
            resumed = Path(self.checkpoint.path) if self.resumes else None
            trainer.fit(task, datamodule=data, ckpt_path=resumed, weights_only=True)


def fit_network(training_run: NetworkTraining, report: Callable[[Epoch], None]) -> Member:
    """Train, or go on from the checkpoint. `report` hears of every epoch, the earlier ones too."""
    checkpoint = training_run.checkpoint
    state = checkpoint.read()
    if state is None:
        remove_files(checkpoint.folder, [checkpoint.name])
    training_run = replace(training_run, resumes=state is not None)
    for epoch in state["history"] if state else ():
        report(epoch)
    if not state or not state["done"]:
        _train(training_run, len(state["history"]) if state else 0, report)
        state = checkpoint.read()
    if state is None:
        raise InputError(
            f"{checkpoint.path} holds no whole epoch, or does not open with weights_only=True. "
            "Let your callbacks and your scheduler keep only tensors and plain values in their state."
        )
    inform(f"Kept the weights of epoch {state['best_epoch']} of {len(state['history'])}.")
    return Member(training_run.classes, training_run.scaling.weights | weights_of(state["best"]))


def _train(training_run: NetworkTraining, done: int, report: Callable[[Epoch], None]) -> None:
    hardware, (epochs, steps), tracker = training_run.hardware, training_run.schedule(), current_tracker()
    training_run.check()
    if done:
        inform(f"Going on from epoch {done} of {epochs}.")
    else:
        inform(f"Training for up to {epochs} × {steps} steps on {hardware}.")
    member = training_run.checkpoint.path.stem
    with progress("Training", epochs - done) as advance:

        def receive(message: dict[str, Any]) -> None:
            if "speed" in message:
                tracker.add_to_next_point(message["speed"])
            elif "logged" in message:
                tracker.step("" if member == "0" else member, message["step"], message["logged"])
            else:
                report(message["epoch"])
                advance()

        if needs_own_processes(training_run.trainer, hardware):
            run_on_every_node(training_run.run, hardware.ranks, receive)
        else:
            training_run.run(receive)
