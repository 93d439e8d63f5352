"""Builds segmentation networks, from names and arguments that are all on an allow-list."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn

from lulcnet.errors import suggestion

DECODER_CHANNELS = (256, 128, 64, 32, 16)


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
    laid_out: nn.Module = network.to(memory_format=torch.channels_last)
    return laid_out


def logits_of(network: nn.Module, values: Tensor) -> Tensor:
    """(batch, classes) for pixels, and (batch, classes, rows, cols) for chips."""
    if values.ndim == 2:
        logits: Tensor = network(values)
        return logits
    logits = network(values.contiguous(memory_format=torch.channels_last))
    if logits.shape[2:] != values.shape[2:]:  # some decoders stop short at some depths
        logits = nn.functional.interpolate(logits, values.shape[2:], mode="bilinear")
    return logits


def try_forward_pass(network: nn.Module, bands: int, chip: int) -> None:
    with torch.no_grad():
        logits_of(network.eval(), torch.zeros(1, bands, chip, chip))
