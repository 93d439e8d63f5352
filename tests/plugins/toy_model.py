"""A kind of model from outside lulcnet: each pixel takes the class whose mean spectrum is nearest."""

from dataclasses import dataclass

import numpy as np

from lulcnet.plugins import Member, ModelKind, PixelClassifier, key, register_model


@register_model
@dataclass(frozen=True, kw_only=True)
class NearestMean(ModelKind):
    kind: str = "nearest_mean"
    softness: float = key("The distance over which a class's probability falls by the factor e.", 0.01, low=1e-9)

    def fit(self, context):
        values, codes = context.samples.values, context.samples.codes
        classes = np.unique(codes)
        means = np.stack([np.nanmean(values[codes == code], axis=0) for code in classes])
        return Member(tuple(classes.tolist()), {"means": means})

    def load(self, member, bands, options):
        return NearestMeanClassifier(member.array("means", len(member.classes), bands), self.softness)


class NearestMeanClassifier(PixelClassifier):
    def __init__(self, means, softness):
        self.means, self.softness = means, softness

    def predict_proba(self, block, device):
        differences = block.physical() - self.means[:, :, None, None]
        distances = np.sqrt(np.nansum(differences**2, axis=1))
        weights = np.exp((distances.min(axis=0) - distances) / self.softness)
        return (weights / weights.sum(axis=0)).astype(np.float32)
