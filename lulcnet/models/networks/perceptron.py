"""The torch module of the multilayer perceptron."""

from collections.abc import Sequence
from itertools import pairwise

from torch import Tensor, nn


class Perceptron(nn.Module):
    def __init__(self, bands: int, hidden: Sequence[int], classes: int, dropout: float) -> None:
        super().__init__()
        widths = bands, *hidden
        self.hidden = nn.ModuleList(nn.Linear(inputs, outputs) for inputs, outputs in pairwise(widths))
        self.dropout, self.head = nn.Dropout(dropout), nn.Linear(widths[-1], classes)

    def forward(self, values: Tensor) -> Tensor:
        for layer in self.hidden:
            values = self.dropout(layer(values).relu())
        logits: Tensor = self.head(values)
        return logits
