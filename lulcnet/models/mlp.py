"""Applies a multilayer perceptron. It is trained with torch, which applying it does not need."""

from itertools import pairwise
from typing import Any

import numpy as np

from cuda_filters.device import Array
from lulcnet.models.classifier import MatrixClassifier, softmax_winner
from lulcnet.models.folder import Member
from lulcnet.models.settings import MlpSettings


class MlpClassifier(MatrixClassifier):
    dtype = np.float32

    def __init__(self, member: Member, settings: MlpSettings) -> None:
        widths = len(member.weights["fill"]), *settings.hidden, len(member.classes)
        self._layers = [f"network.hidden.{index}" for index in range(len(settings.hidden))] + ["network.head"]
        arrays = {}
        for layer, (before, after) in zip(self._layers, pairwise(widths), strict=True):
            arrays[f"{layer}.weight"] = member.array(f"{layer}.weight", after, before).T
            arrays[f"{layer}.bias"] = member.array(f"{layer}.bias", after)
        super().__init__(member, arrays)
        self.width = max(widths)

    def decide(self, xp: Any, arrays: dict[str, Array], values: Array, confidence: bool) -> tuple[Array, Array | None]:
        for index, layer in enumerate(self._layers):
            values = (xp.maximum(values, 0, out=values) if index else values) @ arrays[f"{layer}.weight"]
            values += arrays[f"{layer}.bias"]
        return softmax_winner(xp, values, confidence)
