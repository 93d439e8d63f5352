"""Builds segmentation networks, from names and arguments that are all on an allow-list."""

import warnings
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn

from lulcnet.errors import suggestion

DECODER_CHANNELS = (256, 128, 64, 32, 16)
IS_CHANNELS_LAST = "is_channels_last"


def _check_encoder(name: str) -> None:
    import segmentation_models_pytorch as smp
    import timm

    known = smp.encoders.get_encoder_names()
    if name not in known and not (name.startswith("tu-") and timm.is_model(name[3:])):
        every = [*known, *(f"tu-{model}" for model in timm.list_models())]
        raise ValueError(f"there is no encoder {name}. {suggestion(name, every)}")


def build_segmenter(
    architecture: str, encoder: str, depth: int | None, bands: int, classes: int, pretrained: bool
) -> nn.Module:
    """A new network. Only `pretrained` downloads anything."""
    import segmentation_models_pytorch as smp

    _check_encoder(encoder)
    options: dict[str, Any] = {}
    if depth:
        options["encoder_depth"] = depth
        if architecture in ("unet", "unetplusplus", "manet"):
            options["decoder_channels"] = DECODER_CHANNELS[-depth:]
    with warnings.catch_warnings(action="ignore"):
        network = smp.create_model(architecture, encoder, "imagenet" if pretrained else None, bands, classes, **options)
    return channels_last(network)


def channels_last(network: Any) -> nn.Module:
    """The faster layout. A user's network keeps its own, since ``Tensor.view`` fails on this one."""
    laid_out: nn.Module = network.to(memory_format=torch.channels_last)
    setattr(laid_out, IS_CHANNELS_LAST, True)
    return laid_out


def logits_of(network: nn.Module, values: Tensor) -> Tensor:
    """(batch, classes) for pixels, and (batch, classes, rows, cols) for chips."""
    if values.ndim == 2:
        logits: Tensor = network(values)
        return logits
    layout = torch.channels_last if hasattr(network, IS_CHANNELS_LAST) else torch.contiguous_format
    logits = _main_output(network(values.contiguous(memory_format=layout)))
    if logits.shape[2:] != values.shape[2:]:  # some decoders stop short at some depths
        logits = nn.functional.interpolate(logits, values.shape[2:], mode="bilinear")
    return logits


def _main_output(output: Any) -> Tensor:
    """torchvision's networks return a dict, Hugging Face's an object, and those with an auxiliary head a tuple."""
    if isinstance(output, Mapping):
        output = output.get("out", output.get("logits"))
    elif isinstance(output, tuple | list):
        output = output[0]
    if not isinstance(output, Tensor) or output.ndim != 4:
        raise ValueError("it does not return logits of the shape (batch, classes, rows, cols)")
    return output


def try_forward_pass(network: nn.Module, bands: int, chip: int) -> Tensor:
    with torch.no_grad():
        return logits_of(network.eval(), torch.zeros(1, bands, chip, chip))
