"""Tiles that fill a card: more cells than a 32-bit index counts, and more blocks than run at once.

A small input is repeated on the device, so every repeat must give what the CPU makes of the small one.
"""

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier

import cuda_filters as cf
from cuda_filters.launch import release_gpu_memory
from lulcnet.execution.devices import device_named
from tests.making import patchy_cube, read_series, run, write_raster
from tests.worlds import BANDS, landscape

pytestmark = pytest.mark.gpu
MAX_BYTES = 5 << 30


@pytest.fixture
def card(gpu_name):
    yield device_named(gpu_name)
    release_gpu_memory()


def repeats_for(card, array):
    """Up to a sixth of the free memory, since the kernels need results and scratch beside their input."""
    return 3 if card.name == "cpu" else min(card.free_bytes() // 6, MAX_BYTES) // array.nbytes


def assert_every_repeat_equals(card, found, expected):
    parts = found.reshape(*expected.shape[:-2], -1, *expected.shape[-2:])
    assert parts.shape[-3] > 1 and bool((parts == card.put(expected)[..., None, :, :]).all())


def test_the_theme_chain(card):
    cube = patchy_cube(0, (35, 500, 2001))
    cube[:, -1] = 0  # a row of gaps keeps the patches of one repeat from the next
    windows = [cf.Window(years) for years in (3, 4, 5)]
    steps = [cf.GapFill(), cf.FirstYear(), *windows, cf.LastYear(), cf.Frequency(), cf.Incidence(), cf.Spatial()]
    large = card.xp.tile(card.put(cube), (1, repeats_for(card, cube), 1))
    assert_every_repeat_equals(card, cf.apply(large, steps), cf.apply(cube, steps))


def test_a_forest(card):
    truth, spectra = landscape(0, (300, 1001))
    features = np.concatenate([spectra + shift for shift in range(10)])
    rows = features.reshape(len(features), -1).T[::100]
    forest = cf.Forest.from_sklearn(RandomForestClassifier(20, random_state=0).fit(rows, truth.ravel()[::100]))
    large = card.xp.tile(card.put(features), (1, repeats_for(card, features), 1))
    assert_every_repeat_equals(card, forest.predict(large), forest.predict(features))


@pytest.mark.parametrize("kind", ["mlp", "svm", "unet"])
def test_a_model_maps_a_tile_of_many_batches(trained, gpu_name, kind, tmp_path):
    truth, values = landscape(7, (400, 400) if gpu_name == "cpu" else (4100, 4100))
    features = write_raster(tmp_path / "image.tif", values, names=BANDS, tiled=True)
    maps = run("infer", checkpoint=trained(kind), features=features, device=gpu_name, tile=8192, out=tmp_path / "maps")
    is_right = read_series(maps)[0] == truth
    assert min(strip.mean() for strip in np.array_split(is_right, 8)) > 0.9
