"""The SVM and the likelihood against scikit-learn and SciPy."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from cuda_filters.cpu import CPU
from lulcnet.io.band import Band
from lulcnet.legends.legend import Legend
from lulcnet.models.base import FitContext, InferenceOptions
from lulcnet.models.kinds.forest import RandomForest
from lulcnet.models.kinds.likelihood import MaximumLikelihood
from lulcnet.models.kinds.svm import SupportVectorMachine
from lulcnet.sampling.sample_table import Samples
from lulcnet.series.imagery import Block

BANDS = tuple(Band(name) for name in "abcd")


def fitted(kind, samples):
    member = kind.fit(FitContext(samples))
    return member, kind.load(member, len(BANDS), InferenceOptions())


def overlapping(classes, count=600):
    random = np.random.default_rng(classes)
    codes = random.integers(classes, size=count)
    values = random.normal(size=(classes, 4))[codes] + random.normal(size=(count, 4)) * (1 + codes[:, None] / 4)
    table = pd.DataFrame(values.astype(np.float32), columns=list("abcd")).assign(**{"class": codes, "group": 0})
    return Samples(table, BANDS, Legend(classes=())), random.normal(0, 2, (5000, 4)).astype(np.float32)


def as_block(values):
    return Block(values.T[:, None], BANDS, np.ones((1, len(values)), bool))


def predicted(classifier, values, device):
    winners, shares = classifier.predict(as_block(values), device, True)
    return winners[0], shares[0]


@pytest.mark.parametrize("classes", [2, 5])
def test_the_svm_answers_as_scikit_learn_does(classes, device):
    samples, others = overlapping(classes)
    member, classifier = fitted(SupportVectorMachine(c=3, gamma=0.4), samples)
    mean, spread = member.weights["mean"], member.weights["spread"]
    np.testing.assert_allclose(spread, StandardScaler().fit(samples.values).scale_, rtol=1e-5)
    theirs = SVC(C=3, gamma=0.4).fit((samples.values - mean) / spread, samples.codes)
    winners, shares = predicted(classifier, others, device)
    np.testing.assert_array_equal(winners, theirs.predict((others - mean) / spread))
    if classes == 2:
        margins = np.abs(theirs.decision_function((others - mean) / spread))
        np.testing.assert_allclose(shares, 1 / (1 + np.exp(-2 * margins)), atol=1e-5)


@pytest.mark.parametrize("priors", ["equal", "samples"])
def test_the_likelihood_is_that_of_normal_distributions(priors, device):
    from scipy.stats import multivariate_normal

    samples, others = overlapping(4)
    _, classifier = fitted(MaximumLikelihood(priors=priors, shrinkage=1e-9), samples)
    own = [samples.values[samples.codes == code].astype(float) for code in range(4)]
    densities = np.array(
        [
            multivariate_normal(x.mean(axis=0), np.cov(x.T)).pdf(others) * (len(x) if priors == "samples" else 1)
            for x in own
        ]
    )
    winners, shares = predicted(classifier, others, device)
    np.testing.assert_array_equal(winners, densities.argmax(axis=0))
    np.testing.assert_allclose(shares, densities.max(axis=0) / densities.sum(axis=0), atol=1e-4)
    posteriors = device.get(classifier.predict_proba(as_block(others), device))[:, 0]
    np.testing.assert_allclose(posteriors, densities / densities.sum(axis=0), atol=1e-4)


def test_a_tree_draws_at_most_max_samples():
    samples, _ = overlapping(3)
    splits = [len(fitted(RandomForest(trees=1, max_samples=most), samples)[0].weights["band"]) for most in (20, 10_000)]
    assert splits[0] < 20 < splits[1] == len(fitted(RandomForest(trees=1), samples)[0].weights["band"])


def test_constant_bands_and_a_class_of_one_sample_are_no_trouble():
    samples, _ = overlapping(3)
    samples.table.loc[0, ["class", "a"]] = 9, 30
    samples.table["d"] = np.float32(7)
    winners, shares = predicted(fitted(MaximumLikelihood(), samples)[1], samples.values, CPU)
    assert np.flatnonzero(winners == 3).tolist() == [0] and np.isfinite(shares).all()
