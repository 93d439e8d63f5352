"""Builds a user's own network, tries it out, and measures how far it looks."""

import torch
from torch import nn

from lulcnet.datasets.chip_reader import CHIP_MULTIPLE, round_up_to_chip_multiple
from lulcnet.errors import first_line
from lulcnet.models.networks.segmentation import logits_of, try_forward_pass
from lulcnet.settings.targets import Target

BAND_ARGUMENTS = ("in_channels", "in_chans", "input_channels", "num_channels", "n_channels", "num_bands", "bands")
CLASS_ARGUMENTS = ("num_classes", "classes", "n_classes", "out_channels")
"""Of each list, the first argument that the network takes is filled in, unless the config gives it."""
MAX_REACH = 128


def _argument_for(target: Target, names: tuple[str, ...]) -> str | None:
    return next((name for name in names if target.takes(name)), None)


def build_custom_network(target: Target, bands: int, classes: int, chip: int | None = None) -> nn.Module:
    """With `chip`, lazy layers get their shapes too."""
    sizes = {_argument_for(target, BAND_ARGUMENTS): bands, _argument_for(target, CLASS_ARGUMENTS): classes}
    network = target.build(**{name: size for name, size in sizes.items() if name})
    if not isinstance(network, nn.Module):
        raise target.error(f"gives a {type(network).__name__}, not a torch.nn.Module.")
    if chip and any(map(nn.parameter.is_lazy, network.parameters())):
        try_forward_pass(network, bands, chip)
        network.train()
    return network


def try_custom_network(target: Target, bands: int, classes: int | None, chip: int) -> None:
    """Raise `InputError` unless it takes chips of these bands, and gives logits of so many classes."""
    network = build_custom_network(target, bands, classes or 2)
    try:
        found = try_forward_pass(network, bands, chip).shape[1]
    except Exception as error:  # the user's code may raise anything
        raise target.error(
            f"fails on a chip of {bands} bands and {chip} × {chip} pixels: {first_line(error)} "
            f"Let it take the argument {BAND_ARGUMENTS[0]}, or change its arguments or model.chip=."
        ) from error
    if classes not in (None, found):
        raise target.error(
            f"gives logits of {found} classes, but the labels have {classes}. "
            f"Let it take the argument {CLASS_ARGUMENTS[0]}, which is then filled in."
        )


def measure_reach(network: nn.Module, bands: int) -> int | None:
    """The margin beyond which no input affects a pixel, found from gradients.

    None for a network that pools or attends over the whole chip, or that takes chips of one size only.
    """
    side = CHIP_MULTIPLE + 2 * MAX_REACH
    middle = slice(MAX_REACH, MAX_REACH + CHIP_MULTIPLE)
    random = torch.Generator().manual_seed(0)
    try:
        with torch.inference_mode(False), torch.enable_grad():
            values = torch.randn((1, bands, side, side), generator=random, requires_grad=True)
            logits = logits_of(network, values)[..., middle, middle]
            (gradient,) = torch.autograd.grad(logits, values, torch.randn(logits.shape, generator=random))
    except Exception:  # the user's code may raise anything
        return None
    used = (gradient != 0).any(dim=1)[0].nonzero()
    if not len(used):
        return None
    reach = max(MAX_REACH - int(used.min()), int(used.max()) + 1 - middle.stop, 1)
    # A whole multiple keeps every chip in step with the network's strides.
    return None if reach >= MAX_REACH else round_up_to_chip_multiple(reach)
