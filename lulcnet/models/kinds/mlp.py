"""The multilayer perceptron. It is trained with torch, and applied with matrix products that need none."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from cuda_filters.device import Array
from lulcnet.errors import InputError
from lulcnet.models.base import DatasetPlan, Datasets, InferenceOptions, Loss, NetworkKind, register_model
from lulcnet.models.classifier import Classifier
from lulcnet.models.matrix_classifier import MatrixClassifier, Weights
from lulcnet.models.member import Member
from lulcnet.sampling.subsets import Subset
from lulcnet.settings.keys import key

if TYPE_CHECKING:
    from torch import nn

    from lulcnet.models.onnx_graph import OnnxValue

MAX_LAYERS, MAX_WIDTH = 16, 4096
VALIDATION_BATCH_SIZE = 4096


@register_model
@dataclass(frozen=True, kw_only=True)
class Mlp(NetworkKind):
    kind: Literal["mlp"] = "mlp"
    hidden: tuple[int, ...] = key("The widths of the hidden layers.", (128, 128), low=1, high=MAX_WIDTH)
    dropout: float = key("The dropout probability after each hidden layer.", 0.1, low=0, high=0.9)
    loss: tuple[Loss, ...] = key(
        "The loss: cross_entropy, dice, focal, or a list of these to add up.", ("cross_entropy",)
    )
    learning_rate: float = key("The peak learning rate of the AdamW optimiser.", 0.005, low=0)
    weight_decay: float = key("The weight decay of the AdamW optimiser.", 0.01, low=0)
    batch_size: int = key("The number of pixels in a batch, on each device.", 256, low=1, high=1 << 20)
    balance: float = key(
        "Class balancing: 0 draws the classes as often as they occur, and 1 draws them equally often.",
        0.5,
        low=0,
        high=1,
    )
    jitter: float = key(
        "Augmentation: the noise that is added to each band, in standard deviations of the band.", 0.05, low=0, high=1
    )

    min_steps = 50
    gains_from_mixed_precision = False  # its products are too small
    structure_keys = ("hidden",)

    def __post_init__(self) -> None:
        if len(self.hidden) > MAX_LAYERS or not self.loss:
            raise InputError(f"model.hidden= takes at most {MAX_LAYERS} layers, and model.loss= at least one loss.")

    def build_network(self, bands: int, classes: int, from_scratch: bool = False) -> "nn.Module":
        from lulcnet.models.networks.perceptron import Perceptron

        return Perceptron(bands, self.hidden, classes, self.dropout)

    def items_in(self, subset: Subset) -> int:
        return len(subset)

    def datasets(self, plan: DatasetPlan) -> Datasets:
        from lulcnet.datasets.pixels import TrainingPixels, ValidationPixels

        training = TrainingPixels(
            plan.training.samples,
            plan.classes,
            plan.scaling,
            self.batch_size,
            length=plan.batches,
            seed=plan.seed,
            balance=self.balance,
            jitter=self.jitter,
        )
        if not plan.validation:
            return Datasets(training, None, None)
        validation = ValidationPixels(plan.validation.samples, plan.classes, plan.scaling, VALIDATION_BATCH_SIZE)
        return Datasets(training, validation, None)

    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        return MlpClassifier(member, bands, self)


class MlpClassifier(MatrixClassifier):
    dtype = np.float32

    def __init__(self, member: Member, bands: int, settings: Mlp) -> None:
        widths = bands, *settings.hidden, len(member.classes)
        self._layers = [f"network.hidden.{index}" for index in range(len(settings.hidden))] + ["network.head"]
        weights = {}
        for layer, (inputs, outputs) in zip(self._layers, pairwise(widths), strict=True):
            weights[f"{layer}.weight"] = member.array(f"{layer}.weight", outputs, inputs).T
            weights[f"{layer}.bias"] = member.array(f"{layer}.bias", outputs)
        super().__init__(member.scaling(bands), weights, len(member.classes), width=max(widths))

    def logits(self, xp: Any, weights: Weights, values: Array) -> Array:
        for index, layer in enumerate(self._layers):
            if index:
                xp.maximum(values, 0, out=values)
            values = values @ weights[f"{layer}.weight"]
            values += weights[f"{layer}.bias"]
        return values

    def onnx_logits(self, weights: Weights, values: "OnnxValue") -> "OnnxValue":
        for index, layer in enumerate(self._layers):
            values = (values.op("Relu") if index else values) @ weights[f"{layer}.weight"] + weights[f"{layer}.bias"]
        return values
