"""The keys of ``infer``."""

from dataclasses import dataclass

from lulcnet.errors import InputError
from lulcnet.features.keys import SceneKeys
from lulcnet.models.base import MAX_CHIP, Precision
from lulcnet.settings.keys import Settings, features_nodata_key, key, merge_key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True, kw_only=True)
class InferSettings(SceneKeys, Settings):
    checkpoint: Sources | Location = key("A model folder that train wrote, or a list of them to average.")
    features: Sources = key("A folder that mosaic wrote, your own imagery, or a folder of chips.", ())
    features_nodata: float | None = features_nodata_key()
    scenes: Sources = key("Scenes, instead of features=. Their features are computed in memory and never written.", ())
    years: Years | None = key("The years to classify. By default, all.", None)
    confidence: bool = key("Also write the probability of the winning class, in per cent, under confidence/.", False)
    probabilities: bool = key(
        "Also write each class's probability, in per cent, under probabilities/.", False, stored_if_set=True
    )
    check_units: bool = key(
        "Refuse features whose values are far outside the range that the model was trained on.",
        True,
        stored_if_set=True,
    )
    merge: bool = merge_key()
    precision: Precision = key(
        "The floating-point precision of a U-Net: 32, bf16 or 16. auto takes the fastest that the hardware has.", "auto"
    )
    chip: int | None = key(
        "The side, in pixels, of the chips that a U-Net is given. By default, it is chosen for the model.",
        None,
        low=32,
        high=MAX_CHIP,
    )
    margin: int | None = key(
        "The pixels at each chip's edge that serve only as context. By default, they are chosen for the model.",
        None,
        low=0,
    )

    def __post_init__(self) -> None:
        if not self.checkpoints:
            raise InputError("checkpoint= is empty. Name the out= of 'lulcnet train'.")
        if len(self.checkpoints) == 1:  # it is then stored as the first release stored it
            object.__setattr__(self, "checkpoint", self.checkpoints[0])

    @property
    def checkpoints(self) -> Sources:
        return (self.checkpoint,) if isinstance(self.checkpoint, Location) else self.checkpoint
