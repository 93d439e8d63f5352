"""The keys of ``train``. Nothing here imports a library that is slow to load."""

from dataclasses import dataclass

from lulcnet.errors import InputError
from lulcnet.models.base import ModelKind, NetworkKind
from lulcnet.models.kinds.forest import RandomForest
from lulcnet.sampling.sample import SampleSettings
from lulcnet.settings.keys import key
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location
from lulcnet.training.toolkit_settings import ToolkitSettings


@dataclass(frozen=True, kw_only=True)
class TrainSettings(ToolkitSettings, SampleSettings):
    model: ModelKind = key("The kind of model: forest, mlp, unet, svm or likelihood.", RandomForest())
    samples: Location | None = key(
        "A folder that sample wrote, or any table of band values with classes. It replaces features= and labels=.", None
    )
    target: int | str | None = key(
        "Train for one class, given by code or name, against all the others, which become class 255.", None, low=0
    )
    per_year: bool = key("Train a separate model for each year.", False)
    validation: float | Sources = key(
        "The share of each class's places that is held out and scored, or separate labels for validation.",
        0.25,
        low=0,
        high=0.9,
    )
    test: Sources = key("Labels that are scored once, at the end.", ())
    checkpoint: Location | None = key("A network's model folder to fine-tune.", None)

    def __post_init__(self) -> None:
        if self.samples and self.model.needs_images:
            raise InputError(
                f"model={self.model.kind} learns from images, which samples= lacks. Give features= and labels=."
            )
        if self.checkpoint and not isinstance(self.model, NetworkKind):
            raise InputError(f"checkpoint= fine-tunes networks, not a {self.model.kind}. Add model=unet or model=mlp.")
