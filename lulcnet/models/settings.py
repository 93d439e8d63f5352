"""The keys of ``train``. Nothing here imports a library that is slow to load."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from cuda_filters.forest import MAX_TREES
from lulcnet.data.cutter import MULTIPLE
from lulcnet.data.sample import SampleSettings
from lulcnet.errors import InputError
from lulcnet.settings.keys import key
from lulcnet.settings.values import Sources

MAX_CHIP = 4096
MAX_LAYERS, MAX_WIDTH = 16, 4096

Loss: TypeAlias = Literal["cross_entropy", "dice", "focal"]
Architecture: TypeAlias = Literal[
    "unet", "unetplusplus", "manet", "linknet", "fpn", "pspnet", "deeplabv3", "deeplabv3plus", "pan", "upernet",
    "segformer", "dpt",
]  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ForestSettings:
    kind: Literal["forest"] = "forest"
    trees: int = key("How many trees vote.", 100, low=1, high=MAX_TREES)
    max_depth: int | None = key("By default, trees grow until their leaves are pure.", None, low=1)
    min_leaf: int = key("The fewest samples in a leaf.", 1, low=1)
    bands_per_split: int | None = key("Bands tried at a split; by default the square root of all.", None, low=1)
    best_bands: int | None = key("Rank the bands with a first forest, and keep so many.", None, low=1)


@dataclass(frozen=True, kw_only=True)
class LikelihoodSettings:
    kind: Literal["likelihood"] = "likelihood"
    priors: Literal["equal", "samples"] = key("equal, or in proportion to the samples.", "equal")
    shrinkage: float = key("Share of the identity in each covariance of standardised bands.", 1e-4, low=1e-9, high=1)


@dataclass(frozen=True, kw_only=True)
class SvmSettings:
    kind: Literal["svm"] = "svm"
    c: float | None = key("Cost of a training error; by default chosen by cross-validation.", None, low=1e-6)
    gamma: float | None = key("Of the radial kernel on standardised bands; by default likewise.", None, low=1e-9)
    max_samples: int = key("More are thinned: the time to fit grows with their square.", 10_000, low=10)


@dataclass(frozen=True, kw_only=True)
class MlpSettings:
    kind: Literal["mlp"] = "mlp"
    hidden: tuple[int, ...] = key("The widths of the hidden layers.", (128, 128), low=1, high=MAX_WIDTH)
    dropout: float = key("After each hidden layer.", 0.1, low=0, high=0.9)
    loss: tuple[Loss, ...] = key("cross_entropy, dice, focal, or a list to add up.", ("cross_entropy",))
    learning_rate: float = key("The peak, for AdamW.", 0.005, low=0)
    weight_decay: float = key("For AdamW.", 0.01, low=0)
    batch_size: int = key("Pixels in a step, on each device.", 256, low=1, high=1 << 20)
    balance: float = key("0 draws classes as they occur, 1 equally often.", 0.5, low=0, high=1)
    jitter: float = key("Noise on the bands, in standard deviations.", 0.05, low=0, high=1)

    def __post_init__(self) -> None:
        if len(self.hidden) > MAX_LAYERS or not self.loss:
            raise InputError(f"model.hidden= takes at most {MAX_LAYERS} layers, and model.loss= at least one loss.")


@dataclass(frozen=True, kw_only=True)
class UnetSettings:
    kind: Literal["unet"] = "unet"
    architecture: Architecture = key("Any of segmentation-models-pytorch, in lower case.", "unet")
    encoder: str = key("Any of its encoders; tu-NAME is one of timm.", "tu-resnet18")
    depth: int | None = key("Times the encoder halves; by default 3 for U-Nets.", None, low=1, high=5)
    pretrained: bool = key("Start the encoder from ImageNet weights, which are downloaded once.", False)
    chip: int = key(f"Side of a training chip, a multiple of {MULTIPLE}.", 64, low=MULTIPLE, high=MAX_CHIP)
    loss: tuple[Loss, ...] = key("cross_entropy, dice, focal, or a list to add up.", ("cross_entropy",))
    learning_rate: float = key("The peak, for AdamW.", 0.002, low=0)
    weight_decay: float = key("For AdamW.", 0.01, low=0)
    batch_size: int = key("Chips in a step, on each device.", 16, low=2, high=1 << 14)
    balance: float = key("0 places chips on classes as they occur, 1 equally often.", 0.0, low=0, high=1)
    turns: bool = key("Flip chips and turn them by quarters.", True)
    jitter: float = key("Of each chip's gain and offset, in standard deviations.", 0.1, low=0, high=1)

    def __post_init__(self) -> None:
        if self.chip % MULTIPLE:
            raise InputError(f"model.chip={self.chip} is no multiple of {MULTIPLE}. Try {self.chip // 32 * 32}.")
        if not self.loss:
            raise InputError("model.loss= takes at least one of cross_entropy, dice and focal.")
        # timm reads a name with a colon or a slash as a hub or a folder to load from.
        if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)?", self.encoder):
            raise InputError(f"model.encoder= takes a name such as tu-resnet18, not {self.encoder!r}.")


ModelSettings: TypeAlias = ForestSettings | MlpSettings | UnetSettings | SvmSettings | LikelihoodSettings


@dataclass(frozen=True, kw_only=True)
class TrainerSettings:
    max_epochs: int = key("The learning rate falls to nothing over so many.", 15, low=1, high=100_000)
    limit_train_batches: int | None = key("Steps in an epoch; by default one pass, within bounds.", None, low=1)
    limit_val_batches: int = key("The most batches scored after an epoch.", 32, low=1)
    max_steps: int | None = key("Fewer epochs, so as to take at most so many steps.", None, low=1)
    max_time: str | None = key("Stop after DD:HH:MM:SS. Such a run does not reproduce.", None)
    monitor: Literal["loss", "macro_f1", "overall_accuracy"] = key(
        "The score that picks the best epoch.", "overall_accuracy"
    )
    patience: int = key("Stop after so many epochs without a better score.", 10, low=1)
    precision: Literal["auto", "32", "32-true", "bf16-mixed", "16-mixed"] = key(
        "auto is mixed where the hardware has it.", "auto"
    )
    accelerator: Literal["auto", "cpu", "gpu", "cuda"] = key("auto follows device=.", "auto")
    devices: Literal["auto"] | int = key("GPUs, or processes on the CPU; auto is every GPU.", 1, low=1, high=64)
    strategy: Literal["auto", "ddp"] = key("Several devices always use DDP.", "auto")
    loaders: int | None = key("Processes that cut chips; by default none on the CPU.", None, low=0, high=256)
    gradient_clip_val: float = key("The largest norm of a gradient; 0 for any.", 1.0, low=0)
    accumulate_grad_batches: int = key("Batches to a step of the optimiser.", 1, low=1)

    def __post_init__(self) -> None:
        if self.max_time and not re.fullmatch(r"\d+(:\d+){3}", self.max_time):
            raise InputError(f"trainer.max_time= takes DD:HH:MM:SS, such as 00:01:30:00, not {self.max_time!r}.")


@dataclass(frozen=True, kw_only=True)
class WandbSettings:
    kind: Literal["wandb"] = "wandb"
    mode: Literal["offline", "online"] = key("offline writes under out=, for 'wandb sync'.", "offline")
    project: str = key("The Weights & Biases project.", "lulcnet")
    entity: str | None = key("Its team; by default your own.", None)
    name: str | None = key("The run's name; by default that of out=.", None)
    group: str | None = key("Runs of one group are shown together.", None)
    tags: tuple[str, ...] = key("Tags of the run.", ())


@dataclass(frozen=True, kw_only=True)
class CsvSettings:
    kind: Literal["csv"] = "csv"


@dataclass(frozen=True, kw_only=True)
class TrainSettings(SampleSettings):
    model: ModelSettings = key("forest, mlp, unet, svm or likelihood.", ForestSettings())
    samples: Path | None = key("Instead of features= and labels=: what sample wrote, or any table of values.", None)
    target: int | str | None = key("One class, by code or name, against the rest, which is class 255.", None, low=0)
    per_year: bool = key("A model for each year.", False)
    validation: float | Sources = key(
        "The share of each class's places that is held out and scored, or labels of its own.", 0.25, low=0, high=0.9
    )
    test: Sources = key("Labels that are scored once, at the end.", ())
    checkpoint: Path | None = key("A network's model folder to fine-tune.", None)
    trainer: TrainerSettings = key("For networks: default, cpu, gpu, ddp or ddp_sim.", TrainerSettings())
    logger: WandbSettings | CsvSettings = key("wandb, or csv for the CSV files alone.", WandbSettings())

    def __post_init__(self) -> None:
        if self.samples and self.model.kind == "unet":
            raise InputError("model=unet learns from images, which samples= lacks. Give features= and labels=.")
        if self.checkpoint and self.model.kind not in ("mlp", "unet"):
            raise InputError(f"checkpoint= fine-tunes networks, not a {self.model.kind}. Add model=unet or model=mlp.")
