"""Forest prediction on a year's features, beside scikit-learn and oneDAL."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.ensemble import RandomForestClassifier

import cuda_filters as cf
import lulcnet
from benchmarks.inputs import small_scenes
from benchmarks.kernels import COLUMNS, compare
from benchmarks.peers import in_threads
from benchmarks.realistic_scenes import PRODUCTS, write_scenes
from benchmarks.timing import optional_peer, print_table
from cuda_filters.composite import VARIABLES
from tests.making import read_series
from tests.references.forest import vote

BANDS = [f"{name}_{how}" for name in VARIABLES[:21] if name != "temp" for how in ("median", "median_wet", "stdDev")]
NODES = 400, 2000  # of a tree
SCENE_SIDE = 1152
"""Gewata has 1,177 rows, so no ground repeats."""


def small_features():
    with tempfile.TemporaryDirectory() as folder:
        name, scenes = small_scenes(Path(folder) / "scenes")
        return name, read_series(lulcnet.mosaic(scenes=scenes, bands=BANDS, device="cpu", out=f"{folder}/out"))[:-1]


def distinct_features():
    """A year of simulated scenes on real ground. Repeated pixels would flatter the kernel, which sorts similar ones."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        ground = write_scenes(folder, SCENE_SIDE, replace(PRODUCTS["landsat"], largest_shift=0))
        out = lulcnet.mosaic(scenes=folder / "scenes", bands=BANDS, device="cpu", out=folder / "out")
        return f"Scenes simulated from {ground}", read_series(out)[:-1]


def fitted(features, nodes, kind=RandomForestClassifier):
    """100 trees of about so many nodes, on eight spectral clusters with a twentieth of the labels wrong."""
    random, rows = np.random.default_rng(0), features.reshape(len(features), -1).T
    rows = rows[random.permutation(len(rows))[:16_384]]
    labels = KMeans(8, random_state=0, n_init=1).fit_predict((rows - rows.mean(0)) / rows.std(0).clip(1))
    labels = np.where(random.random(len(rows)) < 0.05, random.integers(0, 8, len(rows)), labels)
    count = 3 * nodes
    for trees in (5, 5, 100):
        forest = kind(trees, random_state=0).fit(rows[:count], labels[:count])
        found = np.mean([tree.tree_.node_count for tree in forest.estimators_])
        count = int(count * nodes / found)
    return forest, found


def peer(forest, features):
    """In blocks that stay in the cache, on all cores, which is faster than ``n_jobs``."""
    rows = features.reshape(len(features), -1)
    blocks = np.array_split(rows, rows.shape[1] // 16_384, axis=1)
    found = in_threads(lambda block: forest.predict(np.ascontiguousarray(block.T, np.float32)), blocks)
    return np.concatenate(found).reshape(features.shape[1:])


def onedal_peer(forest, features):
    """oneDAL spreads each block over the cores itself."""
    rows = features.reshape(len(features), -1)
    blocks = np.array_split(rows, 1 + rows.shape[1] // 65_536, axis=1)
    found = [forest.predict(np.ascontiguousarray(block.T, np.float32)) for block in blocks]
    return np.concatenate(found).reshape(features.shape[1:])


def main():
    name, features = distinct_features()
    print(f"{name}: {len(features)} int16 bands of {SCENE_SIDE}² pixels\n")
    peers = {"scikit-learn": (RandomForestClassifier, peer)}
    if onedal := optional_peer("sklearnex.ensemble", "oneDAL (scikit-learn-intelex)"):
        peers["oneDAL"] = onedal.RandomForestClassifier, onedal_peer

    def row(library, nodes):
        """Each peer fits its own trees, and our kernel applies those."""
        kind, predict = peers[library]
        forest, found = fitted(features, nodes, kind)
        ours, title = cf.Forest.from_sklearn(forest).predict, f"100 trees of {found:.0f} nodes, beside {library}"
        classes, some = ours(features), np.s_[..., ::7, ::7]
        np.testing.assert_array_equal(classes[some], vote(forest, features[some])[0])
        # Where equal pixels have different labels, a leaf is impure, and the peers' mean parts from the vote.
        assert np.mean(predict(forest, features[..., ::3, ::3]) == classes[::3, ::3]) > 0.99
        return compare(title, ours, partial(predict, forest), features, classes)

    print_table(COLUMNS, (row(library, nodes) for library in peers for nodes in NODES))
