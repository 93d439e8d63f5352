import numpy as np
import pytest

from cuda_filters.standardise import standardise


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize(("first", "batch_size"), [(0, 35), (3, 8), (30, 64)])
def test_equals_numpy_bit_for_bit(device, dtype, first, batch_size):
    random = np.random.default_rng(0)
    stored = random.integers(-9000, 9000, (3, 5, 7)).astype(dtype)
    missing = random.random(stored.shape) < 0.2
    stored[missing] = -32768 if dtype == np.int16 else np.nan
    scale, offset = np.array([[1e-4], [0.01], [-1.0]]), np.array([[0], [273.15], [0.3]])
    fill, mean, deviation = np.float32([[[0.2], [290], [7]], [[0.1], [280], [5]], [[0.3], [9], [100]]])

    physical = (stored.reshape(3, -1) * scale + offset).astype(np.float32)
    whole = ((np.where(missing.reshape(3, -1), fill, physical) - mean) / deviation).clip(-20, 20).T
    expected = np.pad(whole, ((0, 99), (0, 0)))[first : first + batch_size]

    scaling = np.hstack([scale, offset, fill, mean, deviation])
    found = standardise(device.put(stored), scaling, first, batch_size, 20)
    np.testing.assert_array_equal(device.get(found), expected, strict=True)
