import numpy as np
import pytest
from pytest import approx
from scipy.stats import binomtest

import lulcnet
from lulcnet.accuracy.estimators import Sample, estimate
from lulcnet.accuracy.intervals import wilson_interval


def rows_of(*arguments, **keys):
    table = lulcnet.estimate_accuracy(*arguments, **keys)
    return {(row["measure"], row["class"]): row for _, row in table.iterrows()}


@pytest.mark.parametrize(("right", "size"), [(81, 263), (15, 148), (0, 20), (1, 29), (29, 29)])
def test_a_simple_sample_gets_wilsons_interval(right, size):
    found = rows_of([3] * size, [3] * right + [5] * (size - right))
    expected = binomtest(right, size).proportion_ci(method="wilson")
    for row in (found["overall", None], found["user", 3], found["area", 3]):
        assert (row.wilson95_low, row.wilson95_high) == approx(tuple(expected), abs=1e-4)


def test_a_class_with_no_error_in_the_sample_has_an_interval():
    row = rows_of([3] * 100 + [33] * 50, [3] * 100 + [33] * 50, {3: 9000, 33: 1237})["area", 33]
    assert (row.estimate, row.standard_error) == (approx(1237), 0)
    # With no case in n, Wilson's limit is z² / (n + z²).
    assert (row.wilson95_low, row.wilson95_high) == approx((1237 * 50 / 53.8416, 1237 + 9000 * 3.8416 / 103.8416))


def test_a_census_has_no_interval():
    row = rows_of([3, 3, 5, 5], [3, 5, 5, 5], {3: 2, 5: 2}, pixels={3: 2, 5: 2})["area", 5]
    assert (row.wilson95_low, row.wilson95_high) == approx((3, 3))


def test_the_intervals_cover_a_rare_class_that_hides_in_a_large_stratum():
    truth = np.array([[0.68, 0.018, 0.002], [0.03, 0.264, 0.001], [0.0003, 0.0002, 0.0045]])
    areas, sizes, random = truth.sum(axis=1), [350, 150, 50], np.random.default_rng(0)
    expected = {("overall", None): np.trace(truth)}
    for index in range(3):
        right, actual = truth[index, index], truth[:, index].sum()
        expected |= {
            ("area", index): actual,
            ("user", index): right / areas[index],
            ("producer", index): right / actual,
        }
    rows, cols = np.indices((3, 3)).reshape(2, -1)
    covered, usual = dict.fromkeys(expected, 0), 0
    for _ in range(300):
        counts = np.concatenate(
            [random.multinomial(size, row / row.sum()) for size, row in zip(sizes, truth, strict=True)]
        )
        sample = Sample(areas, np.full(3, np.inf), rows, counts * 1.0, np.arange(9), rows, cols, np.ones(9), 3)
        for one in estimate(sample):
            name = one.measure, one.index
            if name in expected:
                low, high = wilson_interval(sample, one)
                covered[name] += low <= expected[name] <= high
                usual += name == ("area", 2) and abs(one.value - expected[name]) <= 1.96 * one.error
    assert usual < 0.8 * 300
    assert min(covered.values()) >= 0.9 * 300, covered
