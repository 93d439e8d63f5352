import numpy as np
import pytest

from cuda_filters.cpu import CPU
from cuda_filters.markov import UNKNOWN, MarkovModel, Observations, likeliest_classes
from cuda_filters.markov_fitting import fit_markov
from tests.making import patchy_cube
from tests.references import markov as reference

FRAME = ((0, 0), (1, 1), (1, 1))


def simulated(years, with_probabilities):
    random = np.random.default_rng(years)
    labels = np.pad(patchy_cube(years, (years, 7, 19), (1, 2, 3), noise=0.3), FRAME)
    labels[:, 3, 4] = 0
    percent = random.integers(0, 35, (years, 3, *labels.shape[1:])).astype(np.uint8)
    np.put_along_axis(percent, np.maximum(labels, 1)[:, None] - 1, random.integers(25, 101, percent[:, :1].shape), 1)
    percent[:, :, 5] = UNKNOWN
    counts = random.choice(np.array([0, 1, 4, UNKNOWN], np.uint8), labels.shape)
    rates = 0.8 * np.eye(3) + 0.2 * random.dirichlet(np.ones(3), (years - 1, 3))
    model = MarkovModel(np.float32([0.6, 0.3, 0.1]), np.float32([0.5, 0.3, 0.2]), rates.astype(np.float32), 0.05)
    return labels, percent * np.uint8(with_probabilities), counts, model


def decoded(device, labels, percent, counts, fixed_years, model, end_pixels=None):
    seen = Observations(device.put(labels), device.put(percent.copy()), device.put(counts), fixed_years)
    return device.get(likeliest_classes(seen, model, end_pixels))


@pytest.mark.parametrize(
    ("years", "with_probabilities", "fixed_years"), [(1, True, []), (5, False, []), (5, True, []), (4, True, [0, 1])]
)
def test_each_year_takes_the_class_with_the_most_weight_of_all_paths(device, years, with_probabilities, fixed_years):
    labels, percent, counts, model = simulated(years, with_probabilities)
    found, votes = decoded(device, labels, percent, counts, fixed_years, model), reference.votes_of(labels, percent)
    assert not found[:, ~labels.any(axis=0)].any()
    for row, col in np.argwhere(labels.any(axis=0)):
        evidence = reference.evidence(labels, votes, counts, fixed_years, model.priors, row, col)
        posterior = reference.posterior(evidence, model)
        chosen = posterior[range(years), found[:, row, col].astype(int) - 1]
        np.testing.assert_allclose(chosen, posterior.max(axis=1), atol=1e-5)
    np.testing.assert_array_equal(found, decoded(CPU, labels, percent, counts, fixed_years, model))


def test_only_large_sure_changes_are_kept_unconfirmed_at_both_ends(device):
    labels = np.ones((5, 8, 24), np.uint8)
    labels[[0, -1], 2:5, 1:5] = labels[[0, -1], 2:4, 8:13] = labels[[0, -1], 2:5, 16:20] = 2
    percent = np.zeros((5, 2, 8, 24), np.uint8)
    percent[:, :, :, 16:20] = np.where(labels[:, None, :, 16:20] == np.array([1, 2])[:, None, None], 70, 30)
    labels, percent = np.pad(labels, FRAME), np.pad(percent, ((0, 0), *FRAME))
    rates = np.tile(np.float32([[1, 1e-6], [1e-6, 1]]), (4, 1, 1))
    model = MarkovModel(np.float32([0.5, 0.5]), np.float32([0.5, 0.5]), rates, 0.1)
    expected = np.pad(np.ones((5, 8, 24), np.uint8), FRAME)
    expected[[0, -1], 3:6, 2:6] = 2
    found = decoded(device, labels, percent, np.full_like(labels, UNKNOWN), [], model, end_pixels=11)
    np.testing.assert_array_equal(found, expected)
    rates[:, 1, 0] = 1e-8  # class 2 hardly ever becomes class 1, so in the first year it is an error
    expected[0, 3:6, 2:6] = 1
    found = decoded(device, labels, percent, np.full_like(labels, UNKNOWN), [], model, end_pixels=11)
    np.testing.assert_array_equal(found, expected)


def test_the_fit_finds_the_rates_and_the_noise_of_simulated_series():
    random, clearing = np.random.default_rng(0), [0.02, 0.1, 0.02, 0.05, 0.02]
    cleared = np.maximum.accumulate(random.random((6, 8000)) < np.array([0.4, *clearing])[:, None], axis=0)
    series = np.where(random.random(cleared.shape) < 0.08, random.random(cleared.shape) < 0.5, cleared) + np.uint8(1)
    labels = np.ascontiguousarray(np.broadcast_to(series[:, None, None], (6, 3, 3, 8000)), np.uint8)
    seen = Observations(labels, np.zeros((6, 2, 3, 3, 8000), np.uint8), np.full_like(labels, UNKNOWN), [])
    model = fit_markov(seen, [])
    np.testing.assert_allclose(model.rates[:, 0, 1], clearing, atol=0.02)
    assert model.rates[:, 1, 0].max() < 0.03 and model.noise == pytest.approx(0.08, abs=0.02)
