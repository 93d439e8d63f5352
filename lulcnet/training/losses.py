"""Losses over the labelled pixels alone. Whatever the logits are elsewhere, they change nothing."""

from collections.abc import Sequence

import torch
from torch import Tensor

FOCUS = 2
"""The focal loss's gamma."""


def loss_of(names: Sequence[str], logits: Tensor, mask: Tensor) -> Tensor:
    """The sum of the named losses. `mask` holds class indices, and is negative where there is no label.

    Masking, not selecting, keeps the shapes fixed, so a GPU is never waited for.
    """
    classes = logits.shape[1]
    labelled, truth = mask.reshape(-1, 1) >= 0, mask.reshape(-1, 1).clamp(min=0)
    logs = logits.movedim(1, -1).reshape(-1, classes).float().masked_fill(~labelled, 0).log_softmax(dim=1)
    right, count = logs.gather(1, truth) * labelled, labelled.sum().clamp(min=1)
    total = logs.new_zeros(())
    for name in names:
        if name == "cross_entropy":
            total = total - right.sum() / count
        elif name == "focal":
            total = total - ((1 - right.exp()) ** FOCUS * right).sum() / count
        else:
            total = total + _dice(logs.exp() * labelled, torch.zeros_like(logs).scatter_(1, truth, labelled.float()))
    return total


def _dice(shares: Tensor, truth: Tensor) -> Tensor:
    """The mean over the classes that the batch has."""
    present = truth.sum(dim=0) > 0
    scores = 2 * (shares * truth).sum(dim=0) / (shares + truth).sum(dim=0).clamp(min=1e-6)
    return ((1 - scores) * present).sum() / present.sum().clamp(min=1)
