"""The SVM and the likelihood against scikit-learn and SciPy."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from cuda_filters.cpu import CPU
from cuda_filters.launch import gpu
from lulcnet.data.samples import Samples
from lulcnet.models.likelihood import LikelihoodClassifier, fit_likelihood
from lulcnet.models.settings import LikelihoodSettings, SvmSettings
from lulcnet.models.svm import SvmClassifier, fit_svm
from lulcnet.raster.imagery import Band, Block
from lulcnet.raster.legend import Legend

BANDS = tuple(Band(name) for name in "abcd")


@pytest.fixture(params=["cpu", pytest.param("gpu", marks=pytest.mark.gpu)])
def device(request):
    if request.param == "gpu" and not pytest.importorskip("cupy").cuda.is_available():
        pytest.skip("needs a GPU")
    return CPU if request.param == "cpu" else gpu(0)


def overlapping(classes, count=600):
    random = np.random.default_rng(classes)
    codes = random.integers(classes, size=count)
    values = random.normal(size=(classes, 4))[codes] + random.normal(size=(count, 4)) * (1 + codes[:, None] / 4)
    table = pd.DataFrame(values.astype(np.float32), columns=list("abcd")).assign(**{"class": codes, "group": 0})
    return Samples(table, BANDS, Legend(classes=())), random.normal(0, 2, (5000, 4)).astype(np.float32)


def predicted(classifier, values, device):
    winners, shares = classifier.predict(Block(values.T[:, None], BANDS, np.ones((1, len(values)), bool)), device, True)
    return winners[0], shares[0]


@pytest.mark.parametrize("classes", [2, 5])
def test_the_svm_answers_as_scikit_learn_does(classes, device):
    samples, others = overlapping(classes)
    member = fit_svm(samples, SvmSettings(c=3, gamma=0.4), 0, 1)
    mean, spread = member.weights["mean"], member.weights["spread"]
    np.testing.assert_allclose(spread, StandardScaler().fit(samples.values).scale_, rtol=1e-5)
    theirs = SVC(C=3, gamma=0.4).fit((samples.values - mean) / spread, samples.codes)
    winners, shares = predicted(SvmClassifier(member), others, device)
    np.testing.assert_array_equal(winners, theirs.predict((others - mean) / spread))
    if classes == 2:
        margins = np.abs(theirs.decision_function((others - mean) / spread))
        np.testing.assert_allclose(shares, 1 / (1 + np.exp(-2 * margins)), atol=1e-5)


@pytest.mark.parametrize("priors", ["equal", "samples"])
def test_the_likelihood_is_that_of_normal_distributions(priors, device):
    from scipy.stats import multivariate_normal

    samples, others = overlapping(4)
    member = fit_likelihood(samples, LikelihoodSettings(priors=priors, shrinkage=1e-9))
    own = [samples.values[samples.codes == code].astype(float) for code in range(4)]
    densities = np.array(
        [
            multivariate_normal(x.mean(axis=0), np.cov(x.T)).pdf(others) * (len(x) if priors == "samples" else 1)
            for x in own
        ]
    )
    winners, shares = predicted(LikelihoodClassifier(member), others, device)
    np.testing.assert_array_equal(winners, densities.argmax(axis=0))
    np.testing.assert_allclose(shares, densities.max(axis=0) / densities.sum(axis=0), atol=1e-4)


def test_constant_bands_and_a_class_of_one_sample_are_no_trouble():
    samples, _ = overlapping(3)
    samples.table.loc[0, ["class", "a"]] = 9, 30
    samples.table["d"] = np.float32(7)
    winners, shares = predicted(
        LikelihoodClassifier(fit_likelihood(samples, LikelihoodSettings())), samples.values, CPU
    )
    assert np.flatnonzero(winners == 3).tolist() == [0] and np.isfinite(shares).all()
