import warnings

import numpy as np
import pytest

from cuda_filters import composite, texture
from cuda_filters.formulas import parse_formula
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
    reducers["at_min_nbr"] = lambda observed: reference.at_min_nbr(observed, values["nbr"])
    for band, item in zip(found, wanted, strict=False):
        expected = np.clip(reducers[item.reducer](values[item.variable]) / item.step, -32767, 32767)
        np.testing.assert_allclose(np.where(band == -32768, np.nan, band), expected, 1e-4, 0.6, err_msg=str(item))
    np.testing.assert_array_equal(found[-1], clear.sum(axis=0))


def physical(stored, step):
    return np.where(stored == -32768, np.nan, stored * step)


def optical(device, reductions, observations=9, **options):
    """The bands made of random observations, and their reflectances."""
    bands = len(options.get("bands", range(6)))
    random = np.random.default_rng(observations)
    numbers = random.integers(100, 6000, (observations, bands, 3, 37), np.uint16)
    numbers[::2, 6:, 0] = 0
    clear = (random.random((observations, 3, 37)) < np.array([0.8, 0.3, 0.05])[:, None]).astype(np.uint8)
    gains = np.full((observations, bands, 2), (1e-4, 0), np.float32)
    found = device.get(composite.composite(device.put(numbers), device.put(clear), gains, reductions, **options))
    values = np.where(clear & (numbers.swapaxes(0, 1) > 0), numbers.swapaxes(0, 1) / 1e4, np.nan)
    return [physical(band, item.step) for band, item in zip(found, reductions, strict=False)], values


def test_the_month_is_that_of_the_first_unsaturated_observation_with_the_lowest_nbr(device):
    numbers = np.full((4, 6, 1, 4), 2000, np.uint16)
    numbers[:, 5, 0] = np.array([1000, 3000, 3000, 2500])[:, None]
    clear = np.ones((4, 1, 4), np.uint8)
    clear[1, 0, 1], clear[1:3, 0, 2], clear[:, 0, 3] = 0, composite.SATURATED, composite.SATURATED
    gains, dates = np.full((4, 6, 2), (1e-4, 0), np.float32), composite.Dates([2, 8, 9, 11], [0] * 4, 0)
    wanted = [composite.Reduction("month", "at_min_nbr", 1), composite.Reduction("swir2", "max", 1e-4)]
    found = device.get(composite.composite(device.put(numbers), device.put(clear), gains, wanted, dates=dates))
    assert found[:, 0].tolist() == [[8, 9, 11, -32768], [3000] * 4, [4, 3, 4, 4]]


@pytest.mark.parametrize("steps", [[0, 0, 0, 2, 2, 3, 5, 5, 5], [1, *[4] * 19], [3]])
def test_steps_are_medians_with_their_gaps_interpolated_and_flagged(device, steps):
    wanted = [
        composite.Reduction(name, step, size) for name, size in (("ndvi", 1e-4), ("filled", 1)) for step in range(6)
    ]
    found, values = optical(device, wanted, len(steps), dates=composite.Dates([1] * len(steps), steps, 6))
    ndvi = reference.nd(values[3], values[2])
    np.testing.assert_allclose(found[:6], reference.step_medians(ndvi, steps, 6), atol=0.51e-4)
    gaps = np.array([np.isnan(ndvi[np.equal(steps, step)]).all(axis=0) for step in range(6)])
    np.testing.assert_array_equal(found[6:], np.where(gaps.all(axis=0), np.nan, gaps))


FORMULAS = {
    "nd(nir, edge) - ndvi / 2": lambda v: reference.nd(v["nir"], v["edge"]) - v["ndvi"] / 2,
    "sqrt(red - green) + abs(-gv) / 1e3": lambda v: np.sqrt(v["red"] - v["green"]) + v["gv"] / 1e3,
    "log(nir - blue) / 4 + log10(red)/9": lambda v: np.log(v["nir"] - v["blue"]) / 4 + np.log10(v["red"]) / 9,
    "exp(-9 * nir) + 2^red - swir1**1.5": lambda v: np.exp(-9 * v["nir"]) + 2 ** v["red"] - v["swir1"] ** 1.5,
    "min(edge, red, 0.4) - max(blue, edge)": lambda v: (
        np.minimum(np.minimum(v["edge"], v["red"]), 0.4) - np.maximum(v["blue"], v["edge"])
    ),
    "(red - nir)^2 - (1 + red)^-2": lambda v: (v["red"] - v["nir"]) ** 2 - (1 + v["red"]) ** -2,
}


@pytest.mark.parametrize("text", FORMULAS)
def test_a_formula_under_every_reducer(device, text):
    wanted = [composite.Reduction("own", name, 1e-4, formula=parse_formula(text)) for name in composite.REDUCERS]
    found, values = optical(device, wanted, bands=(*composite.VARIABLES[:6], "edge"))
    variables = reference.variables(values[:6]) | {"edge": values[6]}
    with np.errstate(all="ignore"):
        own = FORMULAS[text](variables)
    own[np.isinf(own)] = np.nan
    expected = [reducer(own) for reducer in reference.reducers(variables["ndvi"]).values()]
    np.testing.assert_allclose(found, [*expected, reference.at_min_nbr(own, variables["nbr"])], atol=0.7e-4)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "nir.real", "nir if red else 1", "nir % 2", "nir red", "sqrt()", "nd(nir)", "1e999", ""],
)
def test_only_arithmetic_is_a_formula(text):
    with pytest.raises(ValueError):
        parse_formula(text)


def test_radar_is_reduced_in_power_and_stored_in_decibels(device):
    random = np.random.default_rng(0)
    power = (10 ** random.uniform(-4, 1, (6, 2, 3, 37))).astype(np.float32)
    power[0, 1, 0], power[1, 0, 1] = np.nan, 0
    clear, steps = (random.random((6, 3, 37)) < 0.6).astype(np.uint8), [0, 0, 0, 2, 2, 2]
    reducers, ratio = (*composite.RADAR_REDUCERS, 0, 1, 2), parse_formula("vv / vh")
    wanted = [composite.Reduction("ratio", name, 0.01, formula=ratio, in_decibels=True) for name in reducers]
    wanted.append(composite.Reduction("vh", "max", 0.01, in_decibels=True))
    gains = np.tile(np.float32([(1, 0), (0.5, 0)]), (6, 1, 1))
    options = {"bands": ("vv", "vh"), "dates": composite.Dates([1] * 6, steps, 3)}
    found = device.get(composite.composite(device.put(power), device.put(clear), gains, wanted, **options))

    vv, vh = np.where(clear & (power.swapaxes(0, 1) > 0), power.swapaxes(0, 1).astype(float), np.nan)
    ratios, numpy = vv / (vh / 2), reference.reducers(vv)
    in_power = [numpy["median"](ratios), *reference.step_medians(ratios, steps, 3), numpy["max"](vh / 2)]
    median, *others = 10 * np.log10(in_power)
    statistics = [numpy[name](10 * np.log10(ratios)) for name in composite.RADAR_REDUCERS[1:]]
    np.testing.assert_allclose(physical(found[:-1], 0.01), [median, *statistics, *others], atol=0.0051)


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
