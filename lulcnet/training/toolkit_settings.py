"""The keys of ``train`` that set up Lightning and the loggers."""

import re
from dataclasses import dataclass
from typing import Literal

from lulcnet.errors import InputError
from lulcnet.settings.keys import key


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
    strategy: Literal["auto", "ddp"] = key("Lightning's strategy. Several devices always use DDP.", "auto")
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

    def __post_init__(self) -> None:
        if self.max_time and not re.fullmatch(r"\d+(:\d+){3}", self.max_time):
            raise InputError(f"trainer.max_time= takes DD:HH:MM:SS, such as 00:01:30:00, not {self.max_time!r}.")


@dataclass(frozen=True, kw_only=True)
class WandbSettings:
    kind: Literal["wandb"] = "wandb"
    mode: Literal["offline", "online"] = key(
        "The W&B mode. offline writes the run under out=, to upload later with 'wandb sync'.", "offline"
    )
    project: str = key("The Weights & Biases project.", "lulcnet")
    entity: str | None = key("The W&B team or user; by default your own.", None)
    name: str | None = key("The run's name; by default that of out=.", None)
    group: str | None = key("Runs of one group are shown together.", None)
    tags: tuple[str, ...] = key("Tags of the run.", ())


@dataclass(frozen=True, kw_only=True)
class CsvSettings:
    kind: Literal["csv"] = "csv"


@dataclass(frozen=True, kw_only=True)
class ToolkitSettings:
    trainer: TrainerSettings = key(
        "The trainer's preset for networks: default, cpu, gpu, ddp or ddp_sim.", TrainerSettings()
    )
    logger: WandbSettings | CsvSettings = key(
        "Where metrics go: wandb, or csv for the CSV files alone.", WandbSettings()
    )
