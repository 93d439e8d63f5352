import warnings

import numpy as np
import pytest

from cuda_filters import composite, texture
from tests.references import features as reference

STEPS = {"evi": 1e-3, "cai": 1e-3, "gcvi": 1e-3, "hall_cover": 1e-3, "temp": 0.02}
STEPS |= dict.fromkeys(("gv", "npv", "soil", "cloud", "shade", "gvs", "tgi", "total_nitrate"), 0.01)


@pytest.mark.parametrize("observations", [1, 2, 5, 8, 17, 45])
def test_every_variable_under_every_reducer(device, observations):
    random = np.random.default_rng(observations)
    numbers = random.integers(7000, 22000, (observations, 7, 5, 37), np.uint16)
    numbers[:, 0] //= 2  # keeps evi's denominator away from 0, where float32 and float64 part
    numbers[0, :, 0, 1] = 100  # black, so every ratio is undefined
    numbers[::2, 6, 1] = 0  # no temperature
    clear = (random.random((observations, 5, 37)) < 0.7).astype(np.uint8)
    clear[:, 4, :20] = 0
    gains = np.tile(np.array([(2.75e-5, -0.2)] * 6 + [(0.00341802, 149)], np.float32), (observations, 1, 1))
    wanted = [composite.Reduction(v, r, STEPS.get(v, 1e-4)) for v in composite.VARIABLES for r in composite.REDUCERS]
    found = device.get(composite.composite(device.put(numbers), device.put(clear), gains, wanted))

    physical = np.where(clear, numbers.swapaxes(0, 1), np.nan)
    values = reference.variables(physical[:6] * 2.75e-5 - 0.2)
    values["temp"] = np.where(physical[6] > 0, physical[6] * 0.00341802 + 149, np.nan)
    reducers = reference.reducers(values["ndvi"])
    for band, item in zip(found, wanted, strict=False):
        expected = np.clip(reducers[item.reducer](values[item.variable]) / item.step, -32767, 32767)
        np.testing.assert_allclose(np.where(band == -32768, np.nan, band), expected, 1e-4, 0.6, err_msg=str(item))
    np.testing.assert_array_equal(found[-1], clear.sum(axis=0))


def test_no_observations_give_nodata(device):
    numbers, clear = device.put(np.empty((0, 6, 2, 3), np.uint16)), device.put(np.empty((0, 2, 3), np.uint8))
    wanted = [composite.Reduction("red", "median_dry", 1e-4)]
    found = device.get(composite.composite(numbers, clear, np.empty((0, 6, 2), np.float32), wanted))
    assert (found[0] == -32768).all() and (found[1] == 0).all()


def test_a_band_can_be_left_for_the_caller_and_pixels_can_be_blanked(device):
    numbers = np.arange(1, 1 + 6 * 3 * 37, dtype=np.uint16).reshape(1, 6, 3, 37)
    keep = (numbers[0, 0] % 3).astype(np.uint8)
    gains, wanted = np.full((1, 6, 2), (1e-4, 0), np.float32), [None, composite.Reduction("red", "median_wet", 1e-4)]
    stored = composite.composite(device.put(numbers), device.put(np.ones((1, 3, 37), np.uint8)), gains, wanted)
    composite.blank(stored, device.put(keep))
    np.testing.assert_array_equal(device.get(stored)[1:], np.where(keep, np.int16([numbers[0, 2], keep > 0]), -32768))


@pytest.mark.parametrize("dates", [1, 2, 7, 8, 9, 24, 32, 33, 50, 203])
def test_median_equals_numpy(device, dates):
    random = np.random.default_rng(dates)
    stack = random.normal(size=(dates, 3, 43)).astype(np.float32)
    stack[random.random(stack.shape) < random.random((3, 43))] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        expected = np.nanmedian(stack, axis=0)
    np.testing.assert_array_equal(device.get(composite.median(device.put(stack))), expected)


@pytest.mark.parametrize("shape", [(1, 1), (4, 41), (23, 17)])
def test_entropy_equals_its_definition(device, shape):
    random = np.random.default_rng(0)
    band = np.where(random.random(shape) < 0.2, -32768, random.integers(0, 900, shape)).astype(np.int16)
    found = device.get(texture.entropy(texture.grey_levels(device.put(band), 50)))
    expected = reference.entropy(np.where(band < 0, 0, band // 50 + 1))
    np.testing.assert_allclose(np.where(found == -32768, np.nan, found / 1000), expected, atol=0.000501)
