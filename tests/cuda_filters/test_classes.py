import numpy as np
import pytest

from cuda_filters import classes
from tests.making import patchy_cube


@pytest.mark.parametrize("codes", [(3, 17, 255), (5, 300, 65535)])
@pytest.mark.parametrize("gaps", [0, 0.1])
def test_distinct_and_recode_there_and_back(device, codes, gaps):
    cube = patchy_cube(0, (3, 37, 41), codes, gaps=gaps)
    found = classes.distinct(device.put(cube))
    np.testing.assert_array_equal(found, np.unique(cube))
    table = np.zeros(max(codes) + 1, np.uint8)
    table[found] = range(len(found))
    packed = classes.recode(device.put(cube), table)
    np.testing.assert_array_equal(device.get(packed), table[cube])
    np.testing.assert_array_equal(device.get(classes.recode(packed, found.astype(cube.dtype))), cube)


@pytest.mark.parametrize("inner", [np.s_[:, :], np.s_[2:30, 5:70]])
def test_count_changes(device, inner):
    before, after = (patchy_cube(seed, (5, 33, 71), (1, 2, 3)) for seed in (0, 1))
    a, b = before[:, *inner], after[:, *inner]
    expected = np.zeros((5, 4, 4), np.int64)
    np.add.at(expected, (np.nonzero(a != b)[0], a[a != b], b[a != b]), 1)
    np.testing.assert_array_equal(classes.count_changes(device.put(before), device.put(after), 4, inner), expected)
