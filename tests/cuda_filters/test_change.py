from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cuda_filters import change
from cuda_filters.launch import device_of
from tests.making import patchy_cube
from tests.references import change as reference

BYTES = {"-": 0, "A": change.ANTHROPIC, "V": change.VEGETATION, "O": change.OTHER, "S": change.SECONDARY}


def test_highest(device):
    a, b = (patchy_cube(seed, (3, 37, 41), (1, 130, 255)) for seed in (0, 1))
    np.testing.assert_array_equal(device.get(change.highest(device.put(a), device.put(b))), np.maximum(a, b))


def test_code_pairs(device):
    cube = patchy_cube(0, (4, 47, 53), (1, 2, 200))
    table = np.random.default_rng(0).integers(0, 65536, (201, 201), np.uint16)
    found = change.code_pairs(device.put(cube), [(0, 1), (1, 3)], table)
    np.testing.assert_array_equal(device.get(found), table[cube[[0, 1]], cube[[1, 3]]])
    with pytest.raises(ValueError, match="indices"):
        change.code_pairs(device.put(cube), [(0, 4)], table)


@pytest.mark.parametrize("periods", [[], [(0, 1), (0, 4), (2, 4), (3, 4)]])
def test_cross_tabulate_in_overlapping_zones(device, periods):
    cube = patchy_cube(0, (5, 9, 150), (1, 2, 3))
    weights = np.random.default_rng(0).integers(0, 2**31, cube.shape[1:], np.int32)
    runs = np.array([[0, 0, 1], [0, 3, 64], [0, 160, 131], [2, 0, 1350], [3, 1349, 1]])
    values = np.array([255, 7, 0, 200], np.uint8)
    masks = np.zeros((4, weights.size), bool)
    for zone, start, length in runs:
        masks[zone, start : start + length] = True
    found = change.cross_tabulate(device.put(values[cube]), values[1:], device.put(weights), runs, periods)
    expected = reference.cross_tabulate(cube, 4, weights, masks.reshape(4, 9, 150), periods)
    for item, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(item, other)
    with pytest.raises(ValueError, match="must fit"):
        change.cross_tabulate(device.put(cube), [1], device.put(weights), np.array([[0, 1349, 2]]), periods)


def follow(device, pixels, years, from_state=False):
    """(pixels, years, products)."""
    cube = np.array([[BYTES[letter] for letter in pixel] for pixel in pixels], np.uint8).T[:, None]
    history = change.follow_vegetation(device.put(np.ascontiguousarray(cube)), years, from_state)
    return np.array([device.get(part)[:, 0] for part in history]).T


@pytest.mark.parametrize("from_state", [False, True])
@pytest.mark.parametrize(
    ("letters", "codes"),
    [
        ("VVAAVVVAA", "224153361"),
        ("VVAVV", "22222"),
        ("VVVA", "2224"),
        ("SSAAVVV", "3361533"),
        ("VSVSSAA", "2223361"),
        ("AAVV", "1111"),
        ("-V-A-O", "222417"),
    ],
)
def test_the_persistence_rules(device, letters, codes, from_state):
    found = follow(device, [letters], range(2000, 2000 + len(letters)), from_state)
    assert "".join(map(str, found[0, :, 0])) == codes


@pytest.mark.parametrize(
    ("years", "from_state"),
    [(range(2000, 2011), False), (range(2000, 2011), True), ([1900, 1901, *range(1905, 2200, 35)], False)],
)
def test_follow_vegetation(device, years, from_state):
    random = np.random.default_rng(0)
    pixels = ["".join(letters) for letters in product("VA", repeat=11)][::3]
    pixels.append("-" * 11)
    pixels += ["".join(random.choice(list("VVVAAAO-"), 11)) for _ in range(300)]
    pixels += ["".join(random.choice(list("VVSSAAO-"), 11)) for _ in range(300)]
    expected = [reference.follow(pixel, years, from_state) for pixel in pixels]
    np.testing.assert_array_equal(follow(device, pixels, years, from_state), expected)


@pytest.mark.parametrize(
    ("letters", "by_state", "by_maps"),
    [
        ("VAAAA", "24111", "22222"),
        ("VVAVAAAA", "22224111", "22222222"),
        ("VVA", "224", "222"),
        ("OVAA", "7241", "7222"),
    ],
)
def test_the_state_asks_for_no_more_history_than_the_series_has(device, letters, by_state, by_maps):
    for from_state, codes in ((True, by_state), (False, by_maps)):
        assert "".join(map(str, follow(device, [letters], range(len(letters)), from_state)[0, :, 0])) == codes


@given(st.lists(st.text("VSAAO-", min_size=12, max_size=12), min_size=1, max_size=20), st.integers(2, 12))
def test_land_in_human_use_for_two_years_running_is_never_vegetation(pixels, length):
    pixels = [pixel[:length] for pixel in pixels]
    annual = follow(device_of(np.zeros(1)), pixels, range(length), from_state=True)[:, :, 0]
    for pixel, codes in zip(pixels, annual, strict=True):
        for year in range(length - 1):
            if pixel[year : year + 2] == "AA":
                assert codes[year] in (1, 4, 6) and codes[year + 1] == 1
