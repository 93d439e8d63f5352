from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier

import cuda_filters as cf
from cuda_filters.cpu import CPU
from tests.references.forest import vote


@cache
def fitted(trees=21, classes=(3, 21, 33, 76), **options):
    random = np.random.default_rng(0)
    values = random.integers(-300, 300, (400, 5))
    chosen = (values[:, 0] // 150 + (values[:, 1] > 0) + random.integers(0, 2, 400)) % len(classes)
    return RandomForestClassifier(trees, random_state=0, **options).fit(values, np.array(classes)[chosen])


def features(dtype, shape=(5, 31, 47)):
    values = np.random.default_rng(1).integers(-700, 700, shape) / 2
    values[:, 0, 0] = np.resize([-32768, 32767], len(values))
    return values.astype(dtype)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize("options", [{}, {"trees": 1}, {"trees": 16, "max_depth": 3}, {"classes": (7,)}, {"trees": 70}])
def test_equals_the_majority_vote_of_the_trees(device, dtype, options):
    forest, values = cf.Forest.from_sklearn(fitted(**options)), features(dtype)
    classes, votes = vote(fitted(**options), values)
    np.testing.assert_array_equal(device.get(forest.predict(device.put(values))), classes)
    np.testing.assert_array_equal(device.get(forest._vote(device.put(values), "winner")[1]), votes)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
def test_the_votes_of_every_class_are_those_of_the_trees(device, dtype):
    values = features(dtype)
    choices = np.array([tree.predict(values.reshape(5, -1).T.astype(np.float32)) for tree in fitted().estimators_])
    expected = np.array([(choices == index).sum(axis=0) for index in range(4)]).reshape(4, *values.shape[1:])
    votes = cf.Forest.from_sklearn(fitted())._vote(device.put(values), "all")[1]
    np.testing.assert_array_equal(device.get(votes), expected)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize(("wanted", "pixels"), [("none", 1_100_001), ("winner", 40_001), ("all", 400_001)])
def test_a_large_forest_sorts_many_pixels_and_puts_their_votes_back(dtype, wanted, pixels):
    """On the CPU, with enough pixels for several batches, and for several sorts."""
    distinct, trees = features(dtype, (5, 1, 300)), fitted(trees=100)
    distinct[:, 0, 1:6] = np.where(np.eye(5, dtype=bool), np.nan if dtype is np.float32 else 0, distinct[:, 0, 1:6])
    forest, chosen = cf.Forest.from_sklearn(trees), np.random.default_rng(0).integers(0, 300, pixels)
    assert forest.roots[-1] > 5000 + 400 * 5  # else the kernel would not sort
    choices = np.array([tree.predict(distinct[:, 0].T.astype(np.float32)) for tree in trees.estimators_])
    counts = np.array([(choices == index).sum(axis=0) for index in range(4)])[:, chosen]
    with CPU.session(1):
        winners, votes = forest._vote(distinct[:, :, chosen], wanted)
    np.testing.assert_array_equal(winners[0], counts.argmax(axis=0))
    if wanted != "none":
        np.testing.assert_array_equal(votes.squeeze(), counts if wanted == "all" else counts.max(axis=0))


@pytest.mark.parametrize("shape", [(5, 1, 1), (5, 1, 513), (5, 130, 131)])
def test_odd_shapes(device, shape):
    values = features(np.int16, shape)
    found = cf.Forest.from_sklearn(fitted()).predict(device.put(values))
    np.testing.assert_array_equal(device.get(found), vote(fitted(), values)[0])


def test_nan_goes_where_scikit_learn_sends_it(device):
    values = features(np.float32)
    values[np.random.default_rng(2).random(values.shape) < 0.2] = np.nan
    found = cf.Forest.from_sklearn(fitted()).predict(device.put(values))
    np.testing.assert_array_equal(device.get(found), vote(fitted(), values)[0])


def test_thresholds_beyond_int16(device):
    wide = RandomForestClassifier(3, bootstrap=False).fit([[-90_000], [0], [90_000]], [1, 2, 3])
    values = device.put(np.array([[[-32768, 0, 32767]]], np.int16))
    assert device.get(cf.Forest.from_sklearn(wide).predict(values)).tolist() == [[2, 2, 2]]


@pytest.mark.parametrize("classes", [(2001, 50011), (-1, 70_000), ("forest", "water")])
def test_labels_come_back_as_they_were(classes):
    values = features(np.int16)
    found = cf.Forest.from_sklearn(fitted(classes=classes)).predict(values)
    np.testing.assert_array_equal(found, vote(fitted(classes=classes), values)[0], strict=True)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("children", 10**6, "out of range"),
        ("children", -9, "out of range"),
        ("children", 0, "cycle"),
        ("band", 5, "band"),
    ],
)
def test_damaged_trees_never_reach_a_kernel(name, value, message):
    forest = cf.Forest.from_sklearn(fitted())
    damaged = getattr(forest, name).copy()
    damaged[3] = value
    with pytest.raises(ValueError, match=message):
        replace(forest, **{name: damaged})
