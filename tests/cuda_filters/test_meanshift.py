import numpy as np
import pytest

from cuda_filters.meanshift import MAX_VALUE, MISSING, SPECTRUM, mean_shift
from tests.references import segments as reference


@pytest.mark.parametrize(
    ("shape", "radius", "spectral_range", "noise"),
    [((13, 17), 3, 64, 25), ((1, 40), 2, 64, 10), ((19, 1), 5, 64, 20), ((6, 33), 15, 1000, 400), ((1, 1), 1, 0, 1)],
)
def test_equals_the_reference(device, shape, radius, spectral_range, noise):
    random = np.random.default_rng(radius)
    ramp = 8000 + 6 * np.arange(shape[1])[:, None] + 150 * (np.arange(shape[0]) > 6)[:, None, None]
    image = (ramp + random.normal(0, noise, (*shape, SPECTRUM))).astype(np.int16)
    image[random.random(shape) < 0.1, 0] = MISSING
    found = device.get(mean_shift(device.put(image), radius, spectral_range))
    np.testing.assert_array_equal(found, reference.mean_shift(image, radius, spectral_range))


def test_the_widest_contrast_does_not_overflow(device):
    image = np.zeros((4, 4, SPECTRUM), np.int16)
    image[::2] = MAX_VALUE
    np.testing.assert_array_equal(device.get(mean_shift(device.put(image), 2, 1000)), image)


def test_a_wrong_shape_is_refused(device):
    with pytest.raises(ValueError, match="rows, cols, 8"):
        mean_shift(device.put(np.zeros((4, 4, 6), np.int16)), 2, 64)
