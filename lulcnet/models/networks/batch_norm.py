"""Folds batch normalisation into the convolution before it, which saves a pass over each layer's output."""

from copy import deepcopy
from typing import Any

import torch
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_eval


def fold_batch_norms(network: nn.Module, shape: tuple[int, ...]) -> nn.Module:
    """The same function with fewer layers; or the network itself, if a trial input shows a difference.

    Pairs are found by watching a forward pass, which works for any architecture.
    """
    folded = deepcopy(network)
    names = {module: name for name, module in folded.named_modules()}
    last: list[Any] = [None, None]
    pairs: dict[nn.Conv2d, nn.BatchNorm2d] = {}

    def watch(module: nn.Module, inputs: tuple[Any, ...], output: Any) -> None:
        if type(module) is nn.Conv2d:
            last[:] = module, output
        elif type(module) is nn.BatchNorm2d and inputs[0] is last[1]:
            pairs[last[0]] = module

    trial = torch.randn(shape, generator=torch.Generator().manual_seed(0))
    hooks = [module.register_forward_hook(watch) for module in names]
    with torch.no_grad():
        expected = folded(trial)
        for hook in hooks:
            hook.remove()
        for convolution, norm in pairs.items():
            folded.set_submodule(names[convolution], fuse_conv_bn_eval(convolution, norm))
            folded.set_submodule(names[norm], nn.Identity())
        is_same = (folded(trial) - expected).abs().max() <= 1e-3 * expected.abs().max()
    return folded if is_same else network
