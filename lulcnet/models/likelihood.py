"""Gaussian maximum likelihood: each class is a normal distribution with a covariance of its own."""

from typing import Any

import numpy as np

from cuda_filters.device import Array
from lulcnet.data.samples import Samples
from lulcnet.data.scaling import Scaling
from lulcnet.errors import listing
from lulcnet.messages import notice
from lulcnet.models.classifier import MatrixClassifier, softmax_winner
from lulcnet.models.folder import Member
from lulcnet.models.settings import LikelihoodSettings


def fit_likelihood(samples: Samples, settings: LikelihoodSettings) -> Member:
    scaling = Scaling.of(samples.values)
    values, bands = scaling.standard(samples.values.T).T.astype(np.float64), len(samples.bands)
    classes, class_of, counts = np.unique(samples.codes, return_inverse=True, return_counts=True)
    centres = np.stack([values[class_of == index].mean(axis=0) for index in range(len(classes))])
    residuals = values - centres[class_of]
    pooled = residuals.T @ residuals / max(1, len(values) - len(classes))
    if (few := counts <= bands).any():
        notice(f"The class {listing(classes[few])} has too few samples for a covariance, and takes the pooled one.")
    whitening, constants = [], []
    for index, count in enumerate(counts):
        own = residuals[class_of == index]
        covariance = pooled if few[index] else own.T @ own / (count - 1)
        root = np.linalg.cholesky((1 - settings.shrinkage) * covariance + settings.shrinkage * np.eye(bands))
        whitening.append(np.linalg.inv(root).T)
        constants.append(np.log(count if settings.priors == "samples" else 1) - np.log(root.diagonal()).sum())
    weights = {"centres": centres, "whitening": np.stack(whitening), "constants": np.array(constants)}
    return Member(tuple(classes.tolist()), scaling.weights | weights)


class LikelihoodClassifier(MatrixClassifier):
    """The share is the winner's posterior probability."""

    def __init__(self, member: Member) -> None:
        classes, bands = len(member.classes), len(member.weights["fill"])
        whitening = member.array("whitening", classes, bands, bands)
        arrays = {
            "whitening": np.concatenate(list(whitening), axis=1),  # one product serves every class
            "centres": np.einsum("kb,kbc->kc", member.array("centres", classes, bands), whitening).ravel(),
            "constants": member.array("constants", classes),
        }
        super().__init__(member, arrays)
        self.width = classes * bands

    def decide(self, xp: Any, arrays: dict[str, Array], values: Array, confidence: bool) -> tuple[Array, Array | None]:
        offsets = (values @ arrays["whitening"] - arrays["centres"]).reshape(len(values), -1, values.shape[1])
        return softmax_winner(xp, arrays["constants"] - xp.einsum("pkb,pkb->pk", offsets, offsets) / 2, confidence)
