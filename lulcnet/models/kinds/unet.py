"""The U-Net, and the other segmentation networks of segmentation-models-pytorch."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, Self, TypeAlias

from lulcnet.errors import InputError, first_line
from lulcnet.models.base import register_model
from lulcnet.models.chip_network import ChipNetwork, FieldOfView
from lulcnet.models.member import Member
from lulcnet.settings.keys import key
from lulcnet.storage.locations import Location

if TYPE_CHECKING:
    from torch import nn

    from lulcnet.models.networks.pretrained import PretrainedEncoder

DEFAULT_ENCODER = "tu-resnet18"
U_NETS = ("unet", "unetplusplus", "manet", "linknet")
Architecture: TypeAlias = Literal[
    "unet", "unetplusplus", "manet", "linknet", "fpn", "pspnet", "deeplabv3", "deeplabv3plus", "pan", "upernet",
    "segformer", "dpt",
]  # fmt: skip


class WeightsName(str):
    """The name of an entry in torchgeo, as opposed to a path."""

    @classmethod
    def parse(cls, value: object) -> Self:
        if not isinstance(value, str) or not re.fullmatch(r"\w+_Weights\.[A-Z0-9_]+", value.strip()):
            raise ValueError("a name such as ResNet18_Weights.LANDSAT_ETM_SR_MOCO")
        return cls(value.strip())


@register_model
@dataclass(frozen=True, kw_only=True)
class Unet(ChipNetwork):
    kind: Literal["unet"] = "unet"
    architecture: Architecture = key("Any architecture of segmentation-models-pytorch, in lower case.", "unet")
    encoder: str = key("Any encoder of segmentation-models-pytorch. tu-NAME is an encoder from timm.", DEFAULT_ENCODER)
    depth: int | None = key(
        "How many times the encoder halves the image; by default 3 for U-Nets.", None, low=1, high=5
    )
    pretrained: bool = key("Start the encoder from ImageNet weights, which are downloaded once.", False)
    weights: WeightsName | Location | None = key(
        "Start the encoder from torchgeo's weights of this name, such as ResNet18_Weights.LANDSAT_ETM_SR_MOCO, or "
        "from a file.",
        None,
        stored_if_set=True,
    )
    weights_file: Location | None = key(
        "A local copy of the weights that model.weights= names, so that nothing is downloaded.",
        None,
        stored_if_set=True,
    )

    structure_keys = ("architecture", "encoder", "depth")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights and self.pretrained:
            raise InputError("Give either model.weights= or model.pretrained=true, not both.")
        if self.weights_file and not isinstance(self.weights, WeightsName):
            raise InputError("model.weights_file= goes with a name in model.weights=. A file alone is model.weights=.")
        # torchgeo's names and files start with their network.
        resnet = re.match(r"resnet\d+(?=_)", str(getattr(self.weights, "name", self.weights)).lower())
        if resnet and self.encoder == DEFAULT_ENCODER:
            object.__setattr__(self, "encoder", f"tu-{resnet[0]}")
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

    @property
    def validation_margin(self) -> int:
        return self.margin // 2 if self.is_local else 0

    def field_of_view(self, member: Member, bands: int) -> FieldOfView:
        return FieldOfView(self.margin, self.is_local)

    def weight_files(self) -> tuple[Location, ...]:
        return tuple(file for file in (self.weights, self.weights_file) if isinstance(file, Location))

    def pretrained_encoder(self) -> "PretrainedEncoder | None":
        if self.weights is None:
            return None
        from lulcnet.models.networks.pretrained import PretrainedEncoder

        name = self.weights if isinstance(self.weights, WeightsName) else None
        return PretrainedEncoder.find(name, next(iter(self.weight_files()), None))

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
