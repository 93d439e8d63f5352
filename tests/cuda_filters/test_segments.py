import numpy as np
import pytest

from cuda_filters.segments import apply_majority, list_members
from tests.making import patchy_cube
from tests.references.segments import majority


@pytest.mark.parametrize("excluded", [[], [13]])
@pytest.mark.parametrize("segment_count", [0, 3, 400])
def test_each_segment_takes_its_most_frequent_class(device, segment_count, excluded):
    plane = patchy_cube(0, (1, 33, 41), noise=0.6)[0]
    segments = np.random.default_rng(0).integers(0, segment_count + 1, plane.shape, np.int32)  # 0 is no segment
    expected = majority(plane, segments)
    expected = np.where(np.isin(plane, excluded) | np.isin(expected, excluded), plane, expected)

    on_device = device.put(plane.copy())
    apply_majority(on_device, list_members(segments - 1, device), excluded)
    np.testing.assert_array_equal(device.get(on_device), expected)
