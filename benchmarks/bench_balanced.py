"""How well the chains `theme` and `balanced` do on real series. It measures accuracy, and needs the real data."""

import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

import lulcnet
from benchmarks.inputs import clean_cube, noisy_cube
from benchmarks.timing import print_table, real_data
from lulcnet.messages import collected_notices
from tests.making import read_series, write_series
from tests.postprocess.real_series import Amazonas, count_changes, count_flips, forest_trend

CHAINS = ("theme", "balanced")
SHUFFLES, FORESTS = 10, 3
VARIANTS = {
    "balanced": "balanced",
    **{f"end_pixels: {pixels or 'null'}": {"hidden_markov": {"end_pixels": pixels}} for pixels in (None, 1, 5, 25)},
    "gap_fill before": ["gap_fill", "balanced"],
    "spatial before": ["spatial", "balanced"],
    "spatial after": ["balanced", "spatial"],
}
WATER, RIVER_YEARS = 33, slice(None, None, 6)


def filtered(maps, chain, **keys):
    with tempfile.TemporaryDirectory() as out, collected_notices():
        return read_series(lulcnet.filter(maps=maps, chain=chain, device="cpu", workers=1, out=out, **keys))


def with_range(values, style):
    return f"{np.mean(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def shuffled_washington(data, folder):
    scenes, keys = data / "scenes" / "stack-washington-2000-2005", {"device": "cpu", "workers": 1}
    features = lulcnet.mosaic(scenes=scenes, years="2000-2005", out=folder / "features", **keys)
    labels = {"labels": scenes / "labels.geojson", "label_field": "code"}
    model = lulcnet.train(features=features, **labels, logger="csv", out=folder / "model", **keys)
    raw = read_series(lulcnet.infer(checkpoint=model, features=features, out=folder / "raw", **keys))
    cubes = [np.random.default_rng(seed).permuted(raw, axis=0) for seed in range(SHUFFLES)]
    folders = [write_series(folder / f"shuffled_{seed}", cube, nodata=0) for seed, cube in enumerate(cubes)]
    for chain in ("unfiltered", *CHAINS):
        results = cubes if chain == "unfiltered" else [filtered(maps, chain) for maps in folders]
        removed = [1 - count_flips(result) / count_flips(cube) for result, cube in zip(results, cubes, strict=True)]
        yield chain, with_range([forest_trend(result) for result in results], "+.1%"), with_range(removed, ".0%")


def amazonas(data, folder):
    scores = {}
    for seed in range(FORESTS):
        series = Amazonas(data, seed)
        classes, probabilities = (series.write(folder / f"{seed}_{given}", given) for given in (False, True))
        features = series.write_features(folder / "counts")
        results = {
            "unfiltered": series.maps,
            "theme": filtered(classes, "theme"),
            "balanced, classes alone": filtered(classes, "balanced"),
            "balanced, probabilities": filtered(probabilities, "balanced"),
            "balanced, probabilities and clear observations": filtered(probabilities, "balanced", features=features),
        }
        for name, maps in results.items():
            scores.setdefault(name, []).append(series.score(maps))
    return score_rows(scores)


def score_rows(scores):
    for name, pairs in scores.items():
        f1, changes = np.transpose(pairs)
        yield name, with_range(f1, ".3f"), with_range(changes - 1, "+.0%")


def training_blocks(data, folder):
    """Variants of the chain, scored without a look at the test blocks."""
    scores = {}
    for seed, fold in product(range(FORESTS), range(2)):
        series = Amazonas(data, seed, fold=fold)
        maps = series.write(folder / f"fold_{seed}_{fold}", with_probabilities=True)
        scores.setdefault("unfiltered", []).append(series.score(series.maps))
        for name, chain in VARIANTS.items():
            scores.setdefault(name, []).append(series.score(filtered(maps, chain)))
    return score_rows(scores)


def narrow_rivers(truth):
    """The cells of water that no square of 3 × 3 pixels of water covers, in bodies of at least 50 pixels."""
    narrow = np.zeros(truth.shape, bool)
    for year, water in enumerate(truth == WATER):
        bodies, _ = ndimage.label(water, np.ones((3, 3)))
        is_large = np.bincount(bodies.ravel()) >= 50
        narrow[year] = water & is_large[bodies] & ~ndimage.binary_opening(water, np.ones((3, 3)))
    return narrow


def noisy_amapa(folder):
    (_, truth), (_, noisy) = clean_cube(), noisy_cube()
    maps = write_series(folder / "amapa", noisy, 1985, nodata=0)
    narrow = narrow_rivers(truth[RIVER_YEARS])
    for chain in CHAINS:
        start = time.process_time()
        result = filtered(maps, chain, legend="mapbiomas_brazil")
        seconds = time.process_time() - start
        changes = count_changes(result) / count_changes(truth) - 1
        rivers = np.mean(result[RIVER_YEARS][narrow] == WATER)
        yield chain, f"{np.count_nonzero(result != truth):,}", f"{changes:+.0%}", f"{rivers:.0%}", f"{seconds:.1f} s"


def main():
    data = real_data()
    if data is None:
        print("Skipped: it needs LULCNET_TEST_DATA.")
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"Washington with each pixel's years shuffled, {SHUFFLES} times: mean and range\n")
        print_table(["chain", "forest, first to last year", "flips removed"], shuffled_washington(data, folder))
        print(f"Amazonas, two folds of the training blocks, {FORESTS} forests each: mean and range\n")
        print_table(["chain", "F1 of clearing", "changes against the truth"], training_blocks(data, folder))
        print(f"Amazonas, test blocks, {FORESTS} forests: mean and range\n")
        print_table(["chain", "F1 of clearing", "changes against the truth"], amazonas(data, folder))
        print(f"{noisy_cube()[0]} (the noise is simulated)\n")
        columns = ["chain", "wrong cells", "changes against the truth", "narrow rivers kept", "CPU time"]
        print_table(columns, noisy_amapa(folder))
