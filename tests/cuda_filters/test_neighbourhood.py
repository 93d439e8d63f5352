"""Context and smoothing, against their definitions in NumPy and SciPy."""

import warnings

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter

from cuda_filters.neighbourhood import smooth, with_context

WHOLE = slice(None), slice(None)
SCALING = np.array([[1e-4, 0], [0.01, 273.15]])


def features():
    random = np.random.default_rng(0)
    stored = random.integers(2000, 2400, (2, 31, 83), np.int16)
    stored[random.random(stored.shape) < 0.2] = -32768
    stored[:, 10:16, 40:50] = -32768
    return stored


def physical(stored):
    return np.where(stored == -32768, np.nan, stored * SCALING[:, :1, None] + SCALING[:, 1:, None]).astype(np.float32)


@pytest.mark.parametrize("is_stored", [True, False])
def test_context_is_the_mean_and_deviation_of_what_is_observed(device, is_stored):
    values = physical(features())
    expected = [values]
    for side in (3, 27):
        padded = np.pad(values.astype(float), [(0, 0), (side // 2,) * 2, (side // 2,) * 2], constant_values=np.nan)
        windows = sliding_window_view(padded, (side, side), axis=(1, 2))
        with warnings.catch_warnings(action="ignore"):
            expected += [np.nanmean(windows, axis=(3, 4)), np.nanstd(windows, axis=(3, 4))]
    given = (features(), SCALING) if is_stored else (values, np.array([[1.0, 0], [1, 0]]))
    found = device.get(with_context(device.put(given[0]), given[1], (3, 27), WHOLE))
    assert np.isnan(found[2, 12, 45]) and not np.isnan(found[6, 12, 45])
    np.testing.assert_allclose(found, np.concatenate(expected), rtol=2e-4, atol=1e-7)


def test_smoothing_is_a_gaussian_blur(device):
    planes = np.random.default_rng(1).random((3, 20, 70), np.float32)
    expected = gaussian_filter(planes, (0, 2, 2), mode="constant", truncate=3)
    np.testing.assert_allclose(device.get(smooth(device.put(planes), 2, WHOLE)), expected, atol=1e-6)


def test_a_window_with_its_halo_gives_the_same_bits_as_the_whole(device):
    stored, planes = features(), np.random.default_rng(2).random((2, 31, 83), np.float32)
    part, inner = np.s_[:, 5:, 11:79], np.s_[6:, 6:-6]
    for array, function in (
        (stored, lambda values, window: with_context(values, SCALING, (3, 13), window)),
        (planes, lambda values, window: smooth(values, 2, window)),
    ):
        whole = device.get(function(device.put(array), WHOLE))
        np.testing.assert_array_equal(device.get(function(device.put(array[part]), inner)), whole[:, 11:, 17:73])
