import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cuda_filters as cf
from cuda_filters.chain import apply_counting
from cuda_filters.temporal import Counting
from tests.devices import SHIMS
from tests.making import patchy_cube
from tests.references import filters as reference

CLASSES = (3, 9, 13, 21, 200, 255)
classes = st.lists(st.sampled_from(CLASSES), max_size=4)
some_classes = st.none() | classes
patch = {
    "min_pixels": st.sampled_from([1, 2, 3, 4, 5, 5, 6, 6, 7, 12, 32, 33]),
    "connectivity": st.sampled_from([8, 4]),
}
ARGUMENTS = {
    cf.GapFill: {},
    cf.Window: {"years": st.integers(3, 5), "classes": some_classes},
    cf.FirstYear: {"classes": some_classes},
    cf.LastYear: {"classes": some_classes},
    cf.Frequency: {"min_years": st.none() | st.integers(1, 6), "classes": some_classes, "keep_ends": st.booleans()},
    cf.Incidence: {"max_changes": st.integers(0, 6), **patch},
    cf.Spatial: patch,
    cf.MinTransition: {"vegetation": st.just((3, 200)), "anthropic": st.just((13, 9)), **patch},
    cf.Stabilise: {"class_": st.sampled_from([3, 9]), "over": classes, "max_years": st.integers(1, 4)},
    cf.Canopy: {"above": st.sampled_from([0, 15, 15.5])},
    cf.Opening: {"classes": classes, "size": st.integers(1, 5)},
    cf.Closing: {"classes": classes, "size": st.integers(1, 8)},
    cf.RemoveSmall: {"classes": classes, "max_pixels": patch["min_pixels"], "connectivity": patch["connectivity"]},
    cf.FillHoles: {"classes": classes, "max_pixels": patch["min_pixels"], "connectivity": patch["connectivity"]},
}


@st.composite
def cases(draw, kinds, most_steps):
    shape = (
        draw(st.sampled_from([1, 2, 3, 5, 8, 14, 23])),
        draw(st.integers(1, 11)),
        draw(st.sampled_from([1, 7, 33, 70])),
    )
    mix = (
        CLASSES[: draw(st.integers(2, 6))],
        draw(st.sampled_from([0.1, 0.4, 1])),
        draw(st.sampled_from([0, 0.1, 0.6])),
    )
    cube = patchy_cube(draw(st.integers(0, 999)), shape, *mix)
    years = st.just(()) | st.lists(st.integers(0, len(cube) - 1), max_size=2)
    guards = {"skip_years": years, "exclude": st.just(()) | classes}
    step = st.one_of([st.builds(kind, **ARGUMENTS[kind], **guards) for kind in kinds])
    return cube, draw(st.lists(step, min_size=1, max_size=most_steps)), draw(years)


def check(device, cube, steps, keep_years=()):
    height = np.resize(np.array([0, 15, 16, np.nan, 40], np.float32), cube.shape[1:])
    there = device.put(cube.copy())
    found = cf.apply(there, steps, keep_years=keep_years, canopy_height=device.put(height))
    np.testing.assert_array_equal(device.get(found), reference.apply(cube, steps, keep_years, height))
    np.testing.assert_array_equal(device.get(there), cube)


@pytest.mark.parametrize("kind", ARGUMENTS)
@settings(max_examples=10 if SHIMS else 20)
@given(st.data())
def test_each_step_equals_its_definition(device, kind, case):
    check(device, *case.draw(cases([kind], 1)))


@settings(max_examples=15 if SHIMS else 40)
@given(cases(ARGUMENTS, 6))
def test_chains_equal_their_steps_in_turn(device, case):
    check(device, *case)


def test_each_steps_changes_are_counted_in_a_window(device):
    cube, inner = patchy_cube(3, (7, 70, 131), (1, 2, 3), noise=0.4), np.s_[3:66, 5:]
    steps = [cf.GapFill(), cf.Window(3, exclude=[2]), cf.Incidence(2), cf.Spatial(), cf.Spatial(9), cf.Window(4)]
    out, counts = apply_counting(device.put(cube), steps, Counting(4, inner), [1], None)
    for step, found in zip(steps, counts, strict=True):
        before, cube = cube, reference.apply(cube, [step], [1])
        old, new, expected = before[:, *inner], cube[:, *inner], np.zeros((7, 4, 4), int)
        np.add.at(expected, (np.nonzero(old != new)[0], old[old != new], new[old != new]), 1)
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(device.get(out), cube)


@pytest.mark.parametrize("years", [3, 4, 5])
def test_windows_on_every_series_of_three_classes_and_gaps(device, years):
    cube = np.indices((4,) * 7, np.uint8).reshape(7, 128, 128)
    check(device, cube, [cf.Window(years, classes=[2, 3, 1])])


@pytest.mark.parametrize("connectivity", [4, 8])
@pytest.mark.parametrize("min_pixels", [5, 6, 400])
def test_patches_in_a_plane_that_threads_share(device, min_pixels, connectivity):
    cube = patchy_cube(1, (1, 150, 131), (3, 13), noise=0.9, gaps=0.2)
    check(device, cube, [cf.Spatial(min_pixels, connectivity=connectivity)])


def test_the_longest_series(device):
    cube = patchy_cube(2, (255, 2, 5), noise=0.5)
    cube[:, 0, 0] = 3
    check(device, cube, [cf.Window(5), cf.Frequency(40), cf.Incidence(100), cf.Stabilise(3, [13, 21], 254)])


@pytest.mark.parametrize(
    ("step", "before", "after"),
    [
        (cf.GapFill(), [0, 0, 3, 0, 21, 0], [3, 3, 3, 3, 21, 21]),
        (cf.Window(3, [3, 21]), [3, 21, 3, 21], [3, 3, 3, 21]),
        (cf.Window(3, [21, 3]), [3, 21, 3, 21], [3, 21, 21, 21]),
        (cf.Window(4), [3, 0, 21, 3, 13, 3], [3, 3, 3, 3, 13, 3]),
        (cf.Frequency(2), [21, 3, 3, 13, 3, 25], [21, 3, 3, 3, 3, 25]),
        (cf.Stabilise(max_years=2), [9, 25, 13, 9, 3, 3, 3, 9], [9, 9, 9, 9, 3, 3, 3, 9]),
    ],
)
def test_series_worked_by_hand(device, step, before, after):
    cube = device.put(np.array(before, np.uint8).reshape(-1, 1, 1))
    assert device.get(cf.apply(cube, [step])).ravel().tolist() == after


@pytest.mark.slow
def test_a_cube_of_more_than_two_to_the_31_cells_is_right_in_its_last_year():
    cube = np.zeros((35, 7900, 7800), np.uint8)
    cube[-3:, -20:, -20:] = 3
    cube[-2, -10, -10] = cube[-1, -5, -5] = 21
    clean = cf.apply(cube, [cf.Window(3), cf.Spatial()])
    assert cube.size > 2**31 and (clean[-3:, -20:, -20:] == 3).all() and np.count_nonzero(clean[-1]) == 400


def test_views_and_empty_chains():
    cube = patchy_cube(0, (6, 9, 20))[:, ::2, 3:]
    np.testing.assert_array_equal(cf.apply(cube, [cf.GapFill()]), reference.apply(cube, [cf.GapFill()]))
    copy = cf.apply(cube, [])
    assert (copy == cube).all() and not np.shares_memory(copy, cube)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: cf.apply(cube.astype(int), []), "must be uint8"),
        (lambda cube: cf.apply(cube[0], []), "years, rows, cols"),
        (lambda cube: cf.apply(cube, [cf.GapFill]), "not a step"),
        (lambda cube: cf.apply(cube, [cf.Canopy()]), "canopy_height"),
        (lambda cube: cf.apply(cube, [cf.GapFill(skip_years=[3])]), "indices from 0 to 2"),
        (lambda cube: cf.Window(6), "from 3 to 5"),
        (lambda cube: cf.Window(3, [0]), "from 1 to 255"),
        (lambda cube: cf.Spatial(connectivity=6), "4 or 8"),
    ],
)
def test_wrong_arguments_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(np.ones((3, 4, 4), np.uint8))
