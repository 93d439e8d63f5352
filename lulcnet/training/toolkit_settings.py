"""The keys of ``train`` that set up Lightning, the loggers and the user's own parts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lulcnet.errors import InputError
from lulcnet.models.chip_network import ChipNetwork
from lulcnet.settings.keys import key
from lulcnet.settings.targets import Target
from lulcnet.storage.locations import Location

TARGET_GROUPS = ("network", "loss", "optimizer", "lr_scheduler", "augmentation", "callbacks", "datamodule", "dataset")
"""The config groups that take a ``_target_``, beside ``logger``."""
LIGHTNING_TRAINER = "lightning.pytorch.Trainer"


@dataclass(frozen=True, kw_only=True)
class TrainerSettings:
    max_epochs: int = key("The number of epochs. The learning rate falls to zero over them.", 15, low=1, high=100_000)
    limit_train_batches: int | None = key(
        "The number of batches in an epoch. By default, about one pass over the data.", None, low=1
    )
    limit_val_batches: int = key("The most validation batches that are scored after an epoch.", 32, low=1)
    max_steps: int | None = key(
        "Shortens the training to whole epochs with at most this many steps in all.", None, low=1
    )
    max_time: str | None = key("Stop after this time, as DD:HH:MM:SS. Such a run cannot be repeated exactly.", None)
    monitor: Literal["loss", "macro_f1", "overall_accuracy"] = key(
        "The score that picks the best epoch.", "overall_accuracy"
    )
    patience: int = key("Early stopping: stop after this many epochs without a better score.", 10, low=1)
    precision: Literal["auto", "32", "32-true", "bf16-mixed", "16-mixed"] = key(
        "The floating-point precision. auto uses mixed precision where the hardware supports it.", "auto"
    )
    accelerator: Literal["auto", "cpu", "gpu", "cuda"] = key("Lightning's accelerator. auto follows device=.", "auto")
    devices: Literal["auto"] | int = key(
        "The number of GPUs, or of processes on the CPU. auto uses every GPU.", 1, low=1, high=64
    )
    num_nodes: int = key(
        "The number of machines. Run the same command on each, with NODE_RANK, MASTER_ADDR and MASTER_PORT set.",
        1,
        low=1,
        high=1024,
        stored_if_set=True,
    )
    strategy: Target | str = key(
        "Lightning's strategy, by name or as a _target_. auto is DDP for several devices.", "auto"
    )
    num_workers: int | None = key(
        "Processes that load chips; by default none on the CPU, and up to 8 on a GPU.",
        None,
        low=0,
        high=256,
        stored_as="loaders",
    )
    deterministic: bool = key("On a GPU, use only algorithms that repeat exactly. false may be faster.", True)
    gradient_clip_val: float = key("Gradients are clipped to this norm. 0 turns clipping off.", 1.0, low=0)
    accumulate_grad_batches: int = key(
        "The number of batches that are accumulated for one step of the optimiser.", 1, low=1
    )
    others: Target | None = key(
        "Stands for every other argument of Lightning's Trainer. Give each by its name, as trainer.min_epochs=5.",
        None,
        stored_if_set=True,
    )

    def __post_init__(self) -> None:
        if self.max_time and not re.fullmatch(r"\d+(:\d+){3}", self.max_time):
            raise InputError(f"trainer.max_time= takes DD:HH:MM:SS, such as 00:01:30:00, not {self.max_time!r}.")


@dataclass(frozen=True, kw_only=True)
class WandbSettings:
    kind: Literal["wandb"] = "wandb"
    mode: Literal["offline", "online", "disabled"] = key(
        "The W&B mode, unless WANDB_MODE gives it. offline writes the run under out=, to upload with 'wandb sync'.",
        "offline",
    )
    project: str = key("The Weights & Biases project, unless WANDB_PROJECT gives it.", "lulcnet")
    entity: str | None = key("The W&B team or user; by default your own.", None)
    name: str | None = key("The run's name; by default that of out=.", None)
    group: str | None = key("Runs of one group are shown together.", None)
    tags: tuple[str, ...] = key("Tags of the run.", ())


@dataclass(frozen=True, kw_only=True)
class CsvSettings:
    kind: Literal["csv"] = "csv"


@dataclass(frozen=True, kw_only=True)
class TensorBoardSettings:
    kind: Literal["tensorboard"] = "tensorboard"
    save_dir: Path | None = key("The folder for TensorBoard's logs; by default tensorboard/ under out=.", None)


@dataclass(frozen=True, kw_only=True)
class LightningLoggers:
    kind: Literal["lightning"] = "lightning"
    loggers: tuple[Target, ...] = key("Lightning loggers. Give one as logger._target_=, with its arguments.", ())


def _target_key(help: str, default: Any = None) -> Any:
    return key(help, default, stored_if_set=True)


@dataclass(frozen=True, kw_only=True)
class ToolkitSettings:
    trainer: TrainerSettings = key(
        "The trainer's preset for networks: default, cpu, gpu, ddp or ddp_sim.", TrainerSettings()
    )
    logger: WandbSettings | CsvSettings | TensorBoardSettings | LightningLoggers = key(
        "Where metrics go: wandb, tensorboard, a Lightning logger's _target_, or csv for the CSV files alone.",
        WandbSettings(),
    )
    network: Target | None = _target_key(
        "Your own torch module, as a _target_ with its arguments. It sets model=custom."
    )
    loss: Target | None = _target_key("A network's loss instead of model.loss: lovasz, or a _target_.")
    optimizer: Target | None = _target_key("A network's optimiser: adamw, adam, sgd, or a _target_. By default, AdamW.")
    lr_scheduler: Target | None = _target_key(
        "The schedule of the learning rate: one_cycle, plateau, or a _target_. By default, a warm-up and then a cosine."
    )
    augmentation: Target | None = _target_key(
        "More augmentation of each training batch: blur, or a _target_ of kornia, torchvision or your own."
    )
    callbacks: tuple[Target, ...] = _target_key(
        "More Lightning callbacks: lr_monitor, or a _target_ under each name.", ()
    )
    datamodule: Target | None = _target_key(
        "A Lightning data module's _target_. One that takes train_dataset loads lulcnet's chips. Any other supplies "
        "the data, instead of features= and labels=."
    )
    dataset: Target | None = _target_key(
        "A torchgeo dataset of images and masks, instead of features= and labels=: a _target_, or the object itself."
    )

    def nested_inputs(self) -> Iterator[tuple[str, Location]]:
        model = getattr(self, "model", None)
        return (("model.weights", file) for file in (model.weight_files() if isinstance(model, ChipNetwork) else ()))
