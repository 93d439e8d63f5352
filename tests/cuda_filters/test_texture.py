from functools import cache

import numpy as np
import pytest

from cuda_filters import terrain, texture
from tests.references import features as reference


def physical(stored, step):
    return np.where(stored == -32768, np.nan, stored * step)


@cache
def levels_and_texture(shape, highest):
    random = np.random.default_rng(highest)
    levels = np.where(random.random(shape) < 0.3, 0, random.integers(max(highest - 60, 1), highest + 1, shape))
    return levels.astype(np.uint8), reference.cooccurrence(levels)


@pytest.mark.parametrize(("shape", "highest"), [((1, 1), 9), ((1, 9), 9), ((7, 37), 2), ((9, 19), 255)])
def test_cooccurrence_equals_scikit_image(device, shape, highest):
    levels, expected = levels_and_texture(shape, highest)
    found = map(device.get, texture.cooccurrence(device.put(levels)))
    for stored, step, right in zip(found, (0.1, 0.0001), expected, strict=True):
        np.testing.assert_allclose(physical(stored, step), right, atol=0.502 * step)


def test_contrast_saturates(device):
    stripes = np.tile(np.array([1, 255], np.uint8), (3, 2))
    assert (device.get(texture.cooccurrence(device.put(stripes))[0]) == 32767).all()


@pytest.mark.parametrize("relief", [0, 1, 40, 1e6])
def test_slope_equals_numpy(device, relief):
    heights = (relief * np.random.default_rng(0).random((9, 23))).astype(np.float32)
    framed, spacing = np.pad(heights, 1, constant_values=np.nan), np.tile(np.float32([30, 20]), (9, 1))
    found = device.get(terrain.slope(device.put(framed), spacing))
    np.testing.assert_allclose(found / 100, reference.slope(heights, 30, 20), atol=0.00502)


def test_a_void_has_no_slope_and_does_not_spread(device):
    heights = np.tile(30 * np.arange(7, dtype=np.float32), (5, 1))
    heights[2, 3] = np.nan
    expected = np.where(np.isnan(heights), -32768, 4500)[1:-1, 1:-1]
    found = device.get(terrain.slope(device.put(heights), np.full((3, 2), 30, np.float32)))
    np.testing.assert_array_equal(found, expected)
