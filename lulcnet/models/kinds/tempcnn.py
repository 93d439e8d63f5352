"""TempCNN, which convolves each pixel's series in time. It is trained with torch, and applied without it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from lulcnet.errors import InputError, join_names
from lulcnet.models.base import InferenceOptions, register_model
from lulcnet.models.classifier import Classifier
from lulcnet.models.kinds.mlp import MAX_LAYERS, MAX_WIDTH, Mlp
from lulcnet.models.matrix_classifier import MatrixClassifier, Weights
from lulcnet.models.member import Member
from lulcnet.settings.keys import key
from lulcnet.settings.limits import MAX_BANDS

if TYPE_CHECKING:
    from torch import nn

    from lulcnet.models.onnx_graph import OnnxValue

BATCH_NORM_EPSILON = 1e-5
"""torch's default."""
_STEP = re.compile(r"(.+)_(\d{2,3})")


def find_series(names: Sequence[str]) -> list[list[str]]:
    """The bands named ``<band>_01``, ``<band>_02`` and so on, in order. Only series of the commonest length count."""
    steps: dict[str, dict[int, str]] = {}
    for match in filter(None, map(_STEP.fullmatch, names)):
        steps.setdefault(match[1], {})[int(match[2])] = match[0]
    series = [[by_number[number] for number in sorted(by_number)] for by_number in steps.values() if len(by_number) > 1]
    lengths = Counter(map(len, series))
    length = max(lengths, key=lambda found: (lengths[found], found), default=0)
    return [bands for bands in series if len(bands) == length]


@register_model
@dataclass(frozen=True, kw_only=True)
class TempCnn(Mlp):
    kind: Literal["tempcnn"] = "tempcnn"  # type: ignore[assignment]
    filters: tuple[int, ...] = key("The number of filters in each convolution.", (32, 32), low=1, high=MAX_WIDTH)
    kernel: int = key("The number of steps that a filter spans. It is odd.", 3, low=1, high=31)
    hidden: tuple[int, ...] = key("The widths of the layers after the convolutions.", (128,), low=1, high=MAX_WIDTH)
    dropout: float = key("The dropout probability before and after each hidden layer.", 0.2, low=0, high=0.9)
    batch_size: int = key("The number of pixels in a batch, on each device.", 64, low=2, high=1 << 20)
    balance: float = key(
        "Class balancing: 0 draws the classes as often as they occur, and 1 draws them equally often.",
        0.0,
        low=0,
        high=1,
    )
    series: int = key("The number of bands that have steps. It is set from the bands' names.", 0, low=0, high=MAX_BANDS)
    steps: int = key("The number of steps in a series. It is set from the bands' names.", 0, low=0, high=MAX_BANDS)

    is_refitted = True  # it trains in seconds, and tables of series have few samples to spare
    structure_keys = ("filters", "kernel", "hidden")  # type: ignore[assignment]

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.kernel % 2 == 0 or not 0 < len(self.filters) <= MAX_LAYERS:
            raise InputError(f"model.kernel= must be odd, and model.filters= takes 1 to {MAX_LAYERS} layers.")

    def order_bands(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys([*(name for bands in find_series(names) for name in bands), *names]))

    def for_bands(self, names: Sequence[str]) -> Self:
        series = find_series(names)
        if not series:
            raise InputError(
                f"model=tempcnn needs bands with steps, such as ndvi_01, ndvi_02, and has only {join_names(names, 6)}. "
                "Make the features with 'lulcnet mosaic steps=6', or name a table's columns so."
            )
        return replace(self, series=len(series), steps=len(series[0]))

    def build_network(self, bands: int, classes: int, from_scratch: bool = False) -> "nn.Module":
        from lulcnet.models.networks.temporal_cnn import TemporalCnn

        shape = self.series, self.steps
        return TemporalCnn(bands, shape, self.filters, self.kernel, self.hidden, classes, self.dropout)

    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        return TempCnnClassifier(member, bands, self)


def _with_batch_norm(member: Member, layer: str, *shape: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The weight (outputs, ...) and the bias of one layer that does what a layer and its batch normalisation do."""
    weight, bias = member.array(f"network.{layer}.0.weight", *shape), member.array(f"network.{layer}.0.bias", shape[0])
    gain, shift, mean, variance = (
        member.array(f"network.{layer}.1.{name}", shape[0])
        for name in ("weight", "bias", "running_mean", "running_var")
    )
    if variance.min() < 0:
        raise ValueError(f"{layer} has a negative variance")
    factor = gain / np.sqrt(variance + BATCH_NORM_EPSILON)
    return (weight.T * factor).T, (bias - mean) * factor + shift


class TempCnnClassifier(MatrixClassifier):
    """A convolution is one matrix product, of each step's values beside those of its neighbours."""

    dtype = np.float32

    def __init__(self, member: Member, bands: int, kind: TempCnn) -> None:
        if not 0 < kind.series * kind.steps <= bands:
            raise ValueError("its series do not match its bands")
        self._kind, classes = kind, len(member.classes)
        weights: dict[str, NDArray[Any]] = {}
        channels = kind.series, *kind.filters
        for index, (inputs, outputs) in enumerate(pairwise(channels)):
            weight, bias = _with_batch_norm(member, f"convolutions.{index}", outputs, inputs, kind.kernel)
            weights |= {f"filters {index}": weight.T.reshape(-1, outputs), f"filter bias {index}": bias}
        widths = kind.filters[-1] * kind.steps + bands - kind.series * kind.steps, *kind.hidden
        for index, (inputs, outputs) in enumerate(pairwise(widths)):
            weight, bias = _with_batch_norm(member, f"hidden.{index}", outputs, inputs)
            weights |= {f"hidden {index}": weight.T, f"hidden bias {index}": bias}
        weights["head"] = member.array("network.head.weight", classes, widths[-1]).T
        weights["head bias"] = member.array("network.head.bias", classes)
        width = max(*widths, max(channels) * kind.steps * kind.kernel)
        super().__init__(member.scaling(bands), weights, classes, width)

    def logits(self, xp: Any, weights: Weights, values: Array) -> Array:
        kind, pixels, reach = self._kind, len(values), self._kind.kernel // 2
        in_series = kind.series * kind.steps
        series = values[:, :in_series].reshape(pixels, kind.series, kind.steps).swapaxes(1, 2)
        for index in range(len(kind.filters)):
            padded = xp.zeros((pixels, kind.steps + 2 * reach, series.shape[2]), self.dtype)
            padded[:, reach : reach + kind.steps] = series
            taps = xp.concatenate([padded[:, tap : tap + kind.steps] for tap in range(kind.kernel)], axis=2)
            found = taps.reshape(pixels * kind.steps, -1) @ weights[f"filters {index}"]
            series = xp.maximum(found + weights[f"filter bias {index}"], 0).reshape(pixels, kind.steps, -1)
        values = xp.concatenate([series.reshape(pixels, -1), values[:, in_series:]], axis=1)
        for index in range(len(kind.hidden)):
            values = xp.maximum(values @ weights[f"hidden {index}"] + weights[f"hidden bias {index}"], 0)
        return values @ weights["head"] + weights["head bias"]

    def onnx_logits(self, weights: Weights, values: "OnnxValue") -> "OnnxValue":
        kind, in_series = self._kind, self._kind.series * self._kind.steps
        series = values.slice(1, 0, in_series).reshape(0, kind.series, kind.steps).transpose(0, 2, 1)
        for index in range(len(kind.filters)):
            taps = values.graph.op("Concat", *series.shifted(1, kind.kernel // 2), axis=2)
            series = (taps @ weights[f"filters {index}"] + weights[f"filter bias {index}"]).op("Relu")
        values = series.reshape(0, -1).op("Concat", values.slice(1, in_series), axis=1)
        for index in range(len(kind.hidden)):
            values = (values @ weights[f"hidden {index}"] + weights[f"hidden bias {index}"]).op("Relu")
        return values.op("MatMul", weights["head"]).op("Add", weights["head bias"])
