"""The arithmetic of probabilities, against NumPy."""

import numpy as np
import pytest

from cuda_filters.probabilities import add_probabilities, calibrate, curve_points, most_probable, to_percent


def probabilities(shape=(9, 21), classes=3):
    values = np.random.default_rng(0).dirichlet([0.2] * classes, shape)
    return np.ascontiguousarray(np.moveaxis(values, -1, 0), np.float32)


def test_weighted_probabilities_are_added_to_their_classes_and_window(device):
    source, wanted = probabilities(), np.random.default_rng(1).integers(0, 2, (9, 21), np.uint8)
    weighted = source * np.array([1, 0.01, 0.5])[:, None, None]
    expected = np.ones((5, 12, 30))
    expected[[4, 0, 2], 2:11, 7:28] += 0.25 * wanted * weighted / weighted.sum(axis=0)
    source[:, wanted == 0] = np.nan
    total, arrays = device.put(np.ones((5, 12, 30), np.float32)), (device.put(source), device.put(wanted))
    add_probabilities(total, *arrays, places=[4, 0, 2], weights=[1, 0.01, 0.5], share=0.25, corner=(2, 7))
    np.testing.assert_allclose(device.get(total), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="do not fit"):
        add_probabilities(total, *arrays, corner=(4, 7))


@pytest.mark.parametrize("power", [0.05, 0.7, 3])
def test_a_curve_is_followed_down_to_the_smallest_probabilities(device, power):
    values = probabilities()
    values[:, 0, 0] = 0, 1, 0
    expected = (values.astype(float) + 1e-9) ** power
    found = device.put(values)
    calibrate(found, ((curve_points().astype(float) + 1e-9) ** power).astype(np.float32))
    np.testing.assert_allclose(device.get(found), expected / expected.sum(axis=0), atol=1e-4)


def test_winners_and_per_cent(device):
    values = probabilities(classes=300)
    values[:, 0, 0] = 0
    values[[280, 290], 0, 0] = 0.5
    winners, highest = map(device.get, most_probable(device.put(values)))
    np.testing.assert_array_equal(winners, values.argmax(axis=0))
    np.testing.assert_array_equal(highest, values.max(axis=0))
    np.testing.assert_array_equal(device.get(to_percent(device.put(values))), np.rint(100 * values))
