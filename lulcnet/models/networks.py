"""Builds the torch networks, from names and arguments that are all on an allow-list."""

import re
import warnings
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from lulcnet.errors import InputError, suggestion
from lulcnet.models.folder import Member
from lulcnet.models.settings import MlpSettings, UnetSettings

PREFIX = "network."
DECODER_CHANNELS = (256, 128, 64, 32, 16)
U_NETS = ("unet", "unetplusplus", "manet", "linknet")


class Mlp(nn.Module):
    def __init__(self, settings: MlpSettings, bands: int, classes: int) -> None:
        super().__init__()
        widths = bands, *settings.hidden
        self.hidden = nn.ModuleList(nn.Linear(before, after) for before, after in pairwise(widths))
        self.dropout, self.head = nn.Dropout(settings.dropout), nn.Linear(widths[-1], classes)

    def forward(self, values: Tensor) -> Tensor:
        for layer in self.hidden:
            values = self.dropout(layer(values).relu())
        logits: Tensor = self.head(values)
        return logits


def depth_of(settings: UnetSettings) -> int | None:
    """None leaves it to the architecture."""
    return settings.depth or (3 if settings.architecture in U_NETS else None)


def is_local(settings: UnetSettings) -> bool:
    """Whether a pixel's class depends only on what is near it, so that chips of any size serve."""
    plain = re.match(r"(tu-)?(resnet\d|resnext\d|vgg\d|densenet\d|convnext_)", settings.encoder)
    return bool(plain) and "gn" not in settings.encoder and settings.architecture in ("unet", "unetplusplus", "linknet")


def margin_of(settings: UnetSettings) -> int:
    """The rim of a chip whose classes are not used, for lack of context."""
    if not is_local(settings):
        return settings.chip // 8
    return 64 if depth_of(settings) == 5 else 32


def _check_encoder(name: str) -> None:
    import segmentation_models_pytorch as smp
    import timm

    own = smp.encoders.get_encoder_names()
    if name not in own and not (name.startswith("tu-") and timm.is_model(name[3:])):
        every = [*own, *(f"tu-{model}" for model in timm.list_models())]
        raise ValueError(f"there is no encoder {name}. {suggestion(name, every)}")


def _segmenter(settings: UnetSettings, bands: int, classes: int, pretrained: bool) -> nn.Module:
    import segmentation_models_pytorch as smp

    _check_encoder(settings.encoder)
    options: dict[str, Any] = {}
    if depth := depth_of(settings):
        options["encoder_depth"] = depth
        if settings.architecture in ("unet", "unetplusplus", "manet"):
            options["decoder_channels"] = DECODER_CHANNELS[-depth:]
    with warnings.catch_warnings(action="ignore"):
        weights = "imagenet" if pretrained else None
        network: nn.Module = smp.create_model(
            settings.architecture, settings.encoder, weights, bands, classes, **options
        )
    return network


def build(settings: MlpSettings | UnetSettings, bands: int, classes: int, pretrained: bool = False) -> nn.Module:
    """A network with fresh weights. Only `pretrained` downloads anything."""
    if isinstance(settings, MlpSettings):
        return Mlp(settings, bands, classes)
    return channels_last(_segmenter(settings, bands, classes, pretrained))


def channels_last(network: Any) -> nn.Module:
    laid_out: nn.Module = network.to(memory_format=torch.channels_last)
    return laid_out


def check_buildable(settings: UnetSettings, bands: int, pretrained: bool) -> None:
    """Try the keys out, and fetch any pretrained weights once, before ``out=`` is touched or a rank starts."""
    try:
        network = build(settings, bands, 2)
        with torch.no_grad():
            logits_of(network.eval(), torch.zeros(1, bands, settings.chip, settings.chip))
    except Exception as error:  # smp and timm raise anything from AssertionError to KeyError
        raise InputError(
            f"model.architecture={settings.architecture} cannot be built with model.encoder={settings.encoder}: "
            f"{_first_line(error)} Change these, model.depth= or model.chip=."
        ) from None
    try:
        if pretrained:
            build(settings, bands, 2, pretrained)
    except Exception as error:  # and so does the hub's client
        raise InputError(
            f"The weights of model.encoder={settings.encoder} cannot be downloaded: {_first_line(error)} "
            "Check the network and HF_HOME, try an encoder named tu-..., or set model.pretrained=false."
        ) from None


def _first_line(error: Exception) -> str:
    line = str(error).strip().partition("\n")[0][:200] or type(error).__name__
    return line if line.endswith((".", "?")) else f"{line}."


def logits_of(network: nn.Module, values: Tensor) -> Tensor:
    """(batch, classes) for pixels, and (batch, classes, rows, cols) for chips."""
    if values.ndim == 2:
        logits: Tensor = network(values)
        return logits
    logits = network(values.contiguous(memory_format=torch.channels_last))
    if logits.shape[2:] != values.shape[2:]:  # some decoders stop short at some depths
        logits = nn.functional.interpolate(logits, values.shape[2:], mode="bilinear")
    return logits


def weights_of(state: Mapping[str, Tensor]) -> dict[str, NDArray[Any]]:
    return {PREFIX + name: tensor.cpu().contiguous().numpy() for name, tensor in state.items()}


def state_of(member: Member) -> dict[str, Tensor]:
    own = {name.removeprefix(PREFIX): array for name, array in member.weights.items() if name.startswith(PREFIX)}
    return {name: torch.from_numpy(np.array(array)) for name, array in own.items()}


def check_weights(member: Member, settings: UnetSettings) -> None:
    """Raise ValueError unless the weights are the network's. On the meta device, it takes no memory."""
    arguments = settings, len(member.weights["fill"]), len(member.classes)
    _check_encoder(settings.encoder)
    try:
        try:
            with torch.device("meta"):
                expected = build(*arguments).state_dict()
        except (RuntimeError, NotImplementedError):  # a few encoders compute their own sizes with tensors
            expected = build(*arguments).state_dict()
    except Exception as error:
        raise ValueError(f"its network cannot be built: {_first_line(error)}") from None
    for name, tensor in expected.items():
        member.array(PREFIX + name, *tensor.shape, kind="f" if tensor.is_floating_point() else "i")
    if len(expected) != sum(name.startswith(PREFIX) for name in member.weights):
        raise ValueError("it has weights that its network lacks")


def start_from(network: nn.Module, member: Member, classes: tuple[int, ...]) -> None:
    """Load a member's weights. The head keeps those of the classes that both have."""
    state, fresh = state_of(member), network.state_dict()
    head = [name for name, module in network.named_modules() if isinstance(module, nn.Conv2d | nn.Linear)][-1]
    for name in (f"{head}.weight", f"{head}.bias"):
        rows = fresh[name].clone()
        for index, code in enumerate(classes):
            if code in member.classes:
                rows[index] = state[name][member.classes.index(code)]
        state[name] = rows
    network.load_state_dict(state)


def reduced_type(device: torch.device) -> torch.dtype:
    """The narrowest type that this hardware computes in natively."""
    if device.type == "cuda":
        major, _ = torch.cuda.get_device_capability(device)
        return torch.bfloat16 if major >= 8 else torch.float16 if major == 7 else torch.float32
    native = any(getattr(torch.cpu, name, bool)() for name in ("_is_avx512_bf16_supported", "_is_amx_tile_supported"))
    return torch.bfloat16 if native else torch.float32
