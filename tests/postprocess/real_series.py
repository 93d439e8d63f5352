"""The real series on which chains are judged, as raw maps, and their scores. The benchmark uses them too."""

import warnings

import numpy as np
import rasterio
from sklearn.ensemble import RandomForestClassifier

from tests.making import read_raster, write_raster, write_series

FOREST, CLEARED = 3, 21


def write_probabilities(folder, probabilities, codes, first_year=2000):
    """As ``infer`` writes them, from (years, classes, rows, cols)."""
    percent = np.rint(100 * probabilities).astype(np.uint8)
    write_series(folder / "probabilities", percent, first_year, nodata=255, names=[str(code) for code in codes])


class Amazonas:
    """The forest of the data set's README, trained on its training blocks.

    With `fold` 0 or 1, half of the training blocks train and the other half are scored, for choosing settings.
    """

    def __init__(self, data, seed=0, trees=100, fold=None):
        folder = data / "series" / "landsat8-amazonas-clearing-2013-2019"
        with rasterio.open(folder / "ndvi_quarterly.tif") as dataset:
            quarters = dataset.read(masked=True).astype(np.float32).filled(np.nan)
        # A year is the last quarter of the year before, and its own first three.
        quarters = np.concatenate([np.full_like(quarters[:1], np.nan), quarters[:-1]]).reshape(7, 4, 140, 140)
        with warnings.catch_warnings(action="ignore"):
            summaries = [reducer(quarters, axis=1) for reducer in (np.nanmin, np.nanmedian, np.nanmax)]
        features = np.stack([*summaries, quarters[:, 3]], axis=-1)
        rows, cols = np.indices((140, 140))
        self.truth, self.is_test = read_raster(folder / "reference.tif") == 2, (rows // 20 + cols // 20) % 2 == 1
        is_training = ~self.is_test
        if fold is not None:
            is_held_out = rows // 20 % 2 == fold
            is_training, self.is_test = is_training & ~is_held_out, is_training & is_held_out
        trains = is_training & (rows % 2 == 0) & (cols % 2 == 0)
        forest = RandomForestClassifier(trees, random_state=seed)
        forest.fit(features[:, trains].reshape(-1, 4), self.truth[:, trains].ravel())
        self.probabilities = np.moveaxis(forest.predict_proba(features.reshape(-1, 4)).reshape(7, 140, 140, 2), 3, 1)
        self.maps = np.uint8([FOREST, CLEARED])[self.probabilities.argmax(axis=1)]
        self.clear_counts = np.isfinite(quarters).sum(axis=1).astype(np.int16)

    def write(self, folder, with_probabilities):
        if with_probabilities:
            write_probabilities(folder, self.probabilities, (FOREST, CLEARED), 2013)
        return write_series(folder, self.maps, 2013, nodata=0)

    def write_features(self, folder):
        for year, counts in enumerate(self.clear_counts, 2013):
            write_raster(folder / f"{year}.tif", counts, names=["clear_count"])
        return folder

    def score(self, maps):
        """On the test blocks: the F1 of clearing, and the mapped changes as a share of the true ones."""
        mapped, truth = (maps == CLEARED)[:, self.is_test], self.truth[:, self.is_test]
        f1 = 2 * (mapped & truth).sum() / (mapped.sum() + truth.sum())
        return f1, count_changes(mapped) / count_changes(truth)


def count_changes(cube):
    return np.count_nonzero(cube[1:] != cube[:-1])


def count_flips(cube):
    return np.count_nonzero((cube[:-2] == cube[2:]) & (cube[1:-1] != cube[2:]))


def forest_trend(cube):
    """The change in the forest's area from the first to the last year, as a share of the first."""
    return np.count_nonzero(cube[-1] == FOREST) / np.count_nonzero(cube[0] == FOREST) - 1
