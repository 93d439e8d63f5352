"""The torch module of the temporal convolutional network."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


class TemporalCnn(nn.Module):
    """Takes (pixels, bands): each series with its steps in order, and then the bands that have no steps."""

    def __init__(
        self,
        bands: int,
        shape: tuple[int, int],
        filters: Sequence[int],
        kernel: int,
        hidden: Sequence[int],
        classes: int,
        dropout: float,
    ) -> None:
        super().__init__()
        self.series, self.steps = shape
        channels = self.series, *filters
        widths = filters[-1] * self.steps + bands - self.series * self.steps, *hidden
        self.convolutions = nn.ModuleList(
            nn.Sequential(nn.Conv1d(inputs, outputs, kernel, padding=kernel // 2), nn.BatchNorm1d(outputs))
            for inputs, outputs in pairwise(channels)
        )
        self.hidden = nn.ModuleList(
            nn.Sequential(nn.Linear(inputs, outputs), nn.BatchNorm1d(outputs)) for inputs, outputs in pairwise(widths)
        )
        self.dropout, self.head = nn.Dropout(dropout), nn.Linear(widths[-1], classes)

    def forward(self, values: Tensor) -> Tensor:
        in_series = self.series * self.steps
        series = values[:, :in_series].reshape(-1, self.series, self.steps)
        for layer in self.convolutions:
            series = layer(series).relu()
        values = torch.cat([self.dropout(series.transpose(1, 2).flatten(1)), values[:, in_series:]], dim=1)
        for layer in self.hidden:
            values = self.dropout(layer(values).relu())
        logits: Tensor = self.head(values)
        return logits
