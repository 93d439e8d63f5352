"""The keys of ``train``. Nothing here imports a library that is slow to load."""

from dataclasses import dataclass
from typing import Any, Literal

from lulcnet.errors import InputError
from lulcnet.models.base import ModelKind, NetworkKind
from lulcnet.models.context import check_context
from lulcnet.models.kinds.forest import RandomForest
from lulcnet.sampling.sample import SampleSettings
from lulcnet.settings.keys import key
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location
from lulcnet.training.toolkit_settings import ToolkitSettings

MAX_BLENDED = 16


@dataclass(frozen=True, kw_only=True)
class _BlendEntry:
    model: ModelKind = key("A kind of model, or its keys.", RandomForest())


@dataclass(frozen=True, kw_only=True)
class TrainSettings(ToolkitSettings, SampleSettings):
    model: ModelKind = key("The kind of model: forest, mlp, unet, tempcnn, svm or likelihood.", RandomForest())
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
    checkpoint: Location | None = key("A network's model folder to fine-tune. It sets the kind of model.", None)

    folds: int | None = key(
        "Spatial cross-validation: hold out each of this many folds of places in turn, and score them all.",
        None,
        low=2,
        high=50,
        stored_if_set=True,
    )
    buffer: int | None = key(
        "Training samples within this many pixels of a held-out one are left out. By default, it follows from how far "
        "the model sees. The pixels of a table count as 30 m.",
        None,
        low=0,
        high=10_000,
        stored_if_set=True,
    )
    split_seed: int | None = key(
        "The seed that draws the samples and holds out places. By default, seed=.",
        None,
        low=0,
        high=2**32 - 1,
        stored_if_set=True,
    )
    priors: Literal["auto", "labels", "none"] | bool | dict[int, float] = key(
        "Correct the probabilities for the class mix that per_class= or model.balance= distorted. labels takes the "
        "classes' shares from all the labelled pixels, and a mapping such as {3: 0.8, 35: 0.2} gives them. auto is "
        "labels for rasters, masks and stable maps, and none for points, polygons and other tables.",
        "auto",
        stored_if_set=True,
    )
    ensemble: int = key(
        "Fit the model this many times, with different seeds, and average the probabilities.",
        1,
        low=1,
        high=32,
        stored_if_set=True,
    )
    blend: tuple[Any, ...] = key(
        "More models to average with model=, each a kind or its keys: [svm, {kind: forest, smooth: 2}]. Their weights "
        "are chosen on the held-out places. Those that do not suit the data are left out.",
        (),
        stored_if_set=True,
    )

    def __post_init__(self) -> None:
        if len(self.blend) > MAX_BLENDED:
            raise InputError(f"blend= takes at most {MAX_BLENDED} models.")
        for kind in self.all_kinds:
            check_context(kind)
        if not self.kinds:
            name = self.model.kind
            what = f"model={name} learns from" if self.model.needs_images else "model.context= and model.smooth= need"
            raise InputError(f"{what} images, which samples= lacks. Give features= and labels=.")
        if self.checkpoint and not isinstance(self.model, NetworkKind):
            raise InputError(f"checkpoint= fine-tunes networks, not a {self.model.kind}. Add model=unet or model=mlp.")
        if self.folds and isinstance(self.validation, tuple):
            raise InputError("folds= validates on the training labels. Give the labels of validation= as test=.")
        if isinstance(self.priors, dict) and not all(share > 0 for share in self.priors.values()):
            raise InputError("priors= takes a share above 0 for each class. remap= leaves a class out.")

    @property
    def all_kinds(self) -> list[ModelKind]:
        """``model=``, and then those of ``blend=``."""
        entries = (parse(_BlendEntry, [ConfigValue({"model": entry})], "blend.") for entry in self.blend)
        return [self.model, *(entry.model for entry in entries)]

    @property
    def kinds(self) -> list[ModelKind]:
        """Those of `all_kinds` that can learn from this form of data."""
        return [kind for kind in self.all_kinds if not (self.samples and kind.looks_at_neighbours)]

    @property
    def data_seed(self) -> int:
        return self.seed if self.split_seed is None else self.split_seed
