"""Gaussian maximum likelihood: each class is a normal distribution with a covariance of its own."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from lulcnet.datasets.scaling import Scaling
from lulcnet.errors import join_names
from lulcnet.messages import notice
from lulcnet.models.base import FitContext, InferenceOptions, ModelKind, register_model
from lulcnet.models.classifier import Classifier
from lulcnet.models.matrix_classifier import MatrixClassifier, Weights
from lulcnet.models.member import Member
from lulcnet.settings.keys import key

if TYPE_CHECKING:
    from lulcnet.models.onnx_graph import OnnxValue


@register_model
@dataclass(frozen=True, kw_only=True)
class MaximumLikelihood(ModelKind):
    kind: Literal["likelihood"] = "likelihood"
    priors: Literal["equal", "samples"] = key(
        "The prior probabilities of the classes: equal, or samples for their shares of the training samples.", "equal"
    )
    shrinkage: float = key(
        "Regularisation: how far each covariance matrix is shrunk towards the identity matrix, from 0 to 1.",
        1e-4,
        low=1e-9,
        high=1,
    )

    def fit(self, context: FitContext) -> Member:
        samples = context.samples
        scaling = Scaling.of(samples.values)
        values, bands = scaling.standard(samples.values.T).T.astype(np.float64), len(samples.bands)
        classes, class_of, counts = np.unique(samples.codes, return_inverse=True, return_counts=True)
        centres = np.stack([values[class_of == index].mean(axis=0) for index in range(len(classes))])
        residuals = values - centres[class_of]
        pooled = residuals.T @ residuals / max(1, len(values) - len(classes))
        few = counts <= bands
        if few.any():
            notice(
                f"The class {join_names(classes[few])} has too few samples for a covariance, and takes the pooled one."
            )
        whitening, constants = [], []
        for index, count in enumerate(counts):
            class_residuals = residuals[class_of == index]
            covariance = pooled if few[index] else class_residuals.T @ class_residuals / (count - 1)
            root = np.linalg.cholesky((1 - self.shrinkage) * covariance + self.shrinkage * np.eye(bands))
            whitening.append(np.linalg.inv(root).T)
            constants.append(np.log(count if self.priors == "samples" else 1) - np.log(root.diagonal()).sum())
        weights = {"centres": centres, "whitening": np.stack(whitening), "constants": np.array(constants)}
        return Member(tuple(classes.tolist()), scaling.weights | weights)

    def learnt_shares(self, counts: NDArray[Any]) -> NDArray[Any] | None:
        return counts if self.priors == "samples" else None

    def load(self, member: Member, bands: int, options: InferenceOptions) -> Classifier:
        classes = len(member.classes)
        whitening = member.array("whitening", classes, bands, bands)
        weights = {
            "whitening": np.concatenate(list(whitening), axis=1),  # one product serves every class
            "centres": np.einsum("kb,kbc->kc", member.array("centres", classes, bands), whitening).ravel(),
            "constants": member.array("constants", classes),
        }
        return LikelihoodClassifier(member.scaling(bands), weights, classes, width=classes * bands)


class LikelihoodClassifier(MatrixClassifier):
    """The probabilities are the classes' posteriors."""

    def logits(self, xp: Any, weights: Weights, values: Array) -> Array:
        offsets = (values @ weights["whitening"] - weights["centres"]).reshape(len(values), -1, values.shape[1])
        return weights["constants"] - xp.einsum("pkb,pkb->pk", offsets, offsets) / 2

    def onnx_logits(self, weights: Weights, values: "OnnxValue") -> "OnnxValue":
        offsets = (values @ weights["whitening"] - weights["centres"]).reshape(0, len(weights["constants"]), -1)
        distances = values.graph.op("ReduceSum", offsets * offsets, [2], keepdims=0)
        return distances.op("Mul", np.float64(-0.5)).op("Add", weights["constants"])
