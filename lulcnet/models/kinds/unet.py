"""The U-Net, and the other segmentation networks of segmentation-models-pytorch."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from lulcnet.datasets.chip_reader import CHIP_MULTIPLE, ChipReader, round_up_to_chip_multiple
from lulcnet.errors import InputError, first_line
from lulcnet.execution.devices import GpuLibrary
from lulcnet.models.base import MAX_CHIP, DatasetPlan, Datasets, InferenceOptions, Loss, NetworkKind, register_model
from lulcnet.models.chip_layout import ChipLayout
from lulcnet.models.classifier import Classifier
from lulcnet.models.member import Member
from lulcnet.sampling.subsets import Subset
from lulcnet.settings.keys import key

if TYPE_CHECKING:
    from torch import nn

U_NETS = ("unet", "unetplusplus", "manet", "linknet")
Architecture: TypeAlias = Literal[
    "unet", "unetplusplus", "manet", "linknet", "fpn", "pspnet", "deeplabv3", "deeplabv3plus", "pan", "upernet",
    "segformer", "dpt",
]  # fmt: skip


@register_model
@dataclass(frozen=True, kw_only=True)
class Unet(NetworkKind):
    kind: Literal["unet"] = "unet"
    architecture: Architecture = key("Any architecture of segmentation-models-pytorch, in lower case.", "unet")
    encoder: str = key("Any encoder of segmentation-models-pytorch. tu-NAME is an encoder from timm.", "tu-resnet18")
    depth: int | None = key(
        "How many times the encoder halves the image; by default 3 for U-Nets.", None, low=1, high=5
    )
    pretrained: bool = key("Start the encoder from ImageNet weights, which are downloaded once.", False)
    chip: int = key(f"Side of a training chip, a multiple of {CHIP_MULTIPLE}.", 64, low=CHIP_MULTIPLE, high=MAX_CHIP)
    loss: tuple[Loss, ...] = key(
        "The loss: cross_entropy, dice, focal, or a list of these to add up.", ("cross_entropy",)
    )
    learning_rate: float = key("The peak learning rate of the AdamW optimiser.", 0.002, low=0)
    weight_decay: float = key("The weight decay of the AdamW optimiser.", 0.01, low=0)
    batch_size: int = key("The number of chips in a batch, on each device.", 16, low=2, high=1 << 14)
    balance: float = key(
        "Class balancing: 0 centres chips on the classes as often as they occur, and 1 equally often.",
        0.0,
        low=0,
        high=1,
    )
    augment: bool = key("Flip and rotate the training chips at random.", True, stored_as="turns")
    jitter: float = key(
        "Augmentation: the random change of each chip's gain and offset, in standard deviations of a band.",
        0.1,
        low=0,
        high=1,
    )

    needs_images = True
    min_steps = 20  # trained longer on a small area, it learns the places by heart, and maps their neighbours worse
    gains_from_mixed_precision = True
    structure_keys = ("architecture", "encoder", "depth")

    def __post_init__(self) -> None:
        if self.chip % CHIP_MULTIPLE:
            raise InputError(f"model.chip={self.chip} is no multiple of {CHIP_MULTIPLE}. Try {self.chip // 32 * 32}.")
        if not self.loss:
            raise InputError("model.loss= takes at least one of cross_entropy, dice and focal.")
        # timm reads a name with a colon or a slash as a hub or a folder to load from.
        if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)?", self.encoder):
            raise InputError(f"model.encoder= takes a name such as tu-resnet18, not {self.encoder!r}.")

    @property
    def encoder_depth(self) -> int | None:
        """The encoder's depth, or None for the architecture's default."""
        return self.depth or (3 if self.architecture in U_NETS else None)

    @property
    def is_local(self) -> bool:
        """Whether a pixel's class depends only on what is near it, so that chips of any size give the same map."""
        is_convolutional = re.match(r"(tu-)?(resnet\d|resnext\d|vgg\d|densenet\d|convnext_)", self.encoder)
        has_group_norm = "gn" in self.encoder
        return (
            bool(is_convolutional) and not has_group_norm and self.architecture in ("unet", "unetplusplus", "linknet")
        )

    @property
    def margin(self) -> int:
        """The border of a chip whose classes are not used, for lack of context."""
        if not self.is_local:
            return self.chip // 8
        return 64 if self.encoder_depth == 5 else 32

    def build_network(self, bands: int, classes: int, from_scratch: bool = False) -> "nn.Module":
        from lulcnet.models.networks.segmentation import build_segmenter

        pretrained = self.pretrained and from_scratch
        return build_segmenter(self.architecture, self.encoder, self.encoder_depth, bands, classes, pretrained)

    def check(self, bands: int, is_fine_tuning: bool) -> None:
        """Try the keys out, and fetch any pretrained weights once, before a rank starts."""
        from lulcnet.models.networks.segmentation import try_forward_pass

        try:
            try_forward_pass(self.build_network(bands, 2), bands, self.chip)
        except Exception as error:  # smp and timm raise anything from AssertionError to KeyError
            raise InputError(
                f"model.architecture={self.architecture} cannot be built with model.encoder={self.encoder}: "
                f"{first_line(error)} Change these, model.depth= or model.chip=."
            ) from None
        try:
            if self.pretrained and not is_fine_tuning:
                self.build_network(bands, 2, from_scratch=True)
        except Exception as error:  # and so does the hub's client
            raise InputError(
                f"The weights of model.encoder={self.encoder} cannot be downloaded: {first_line(error)} "
                "Check the network and HF_HOME, try an encoder named tu-..., or set model.pretrained=false."
            ) from None

    def gpu_library(self) -> GpuLibrary:
        from lulcnet.models.networks.torch_devices import TorchGpus

        return TorchGpus()

    def items_in(self, subset: Subset) -> int:
        return len(subset.cells(self.chip))

    def datasets(self, plan: DatasetPlan) -> Datasets:
        from lulcnet.datasets.chips import Augmentation, TrainingChips, ValidationChips

        reader = ChipReader(plan.training, plan.classes, plan.scaling).keep(self.chip, *plan.cache)
        augmentation, length = Augmentation(self.augment, self.jitter), plan.batches * self.batch_size
        training = TrainingChips(reader, self.chip, length, plan.seed, self.balance, augmentation)
        if not plan.validation:
            return Datasets(training, None, self.batch_size)
        margin = self.margin // 2 if self.is_local else 0
        reader = ChipReader(plan.validation, plan.classes, plan.scaling).keep(self.chip + 2 * margin, *plan.cache)
        validation = ValidationChips(reader, self.chip, margin, plan.validation_batches * self.batch_size, plan.seed)
        return Datasets(training, validation, self.batch_size)

    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        from lulcnet.models.networks.chip_classifier import ChipClassifier

        layout = self._chip_layout(options)
        return ChipClassifier(member, member.scaling(bands), self, layout, self.chip, options.precision)

    def _chip_layout(self, options: InferenceOptions) -> ChipLayout:
        """By default the chips' middles are a power of two, so they fill the tiles and no chip is computed twice."""
        margin = self.margin if options.margin is None else options.margin
        default_chip = round_up_to_chip_multiple(max(256, 8 * margin) + 2 * margin) if self.is_local else self.chip
        chip = options.chip or default_chip
        if options.margin is None:
            margin = min(margin, chip // 4)
        if chip % CHIP_MULTIPLE or 2 * margin >= chip:
            raise InputError(f"chip={chip} must be a multiple of {CHIP_MULTIPLE}, and more than twice margin={margin}.")
        return ChipLayout(chip, margin, self.is_local, 640 if self.is_local and not options.chip else 0)
