"""How well the chains `theme` and `balanced` do on real series. It measures accuracy, and needs the real data."""

import tempfile
import time
from pathlib import Path

import numpy as np

import lulcnet
from benchmarks.inputs import clean_cube, noisy_cube
from benchmarks.timing import print_table, real_data
from lulcnet.messages import collected_notices
from tests.making import read_series, write_series
from tests.postprocess.real_series import Amazonas, count_changes, count_flips, forest_trend

CHAINS = ("theme", "balanced")
SHUFFLES, FORESTS = 10, 3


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
    for name, pairs in scores.items():
        f1, changes = np.transpose(pairs)
        yield name, with_range(f1, ".3f"), with_range(changes - 1, "+.0%")


def noisy_amapa(folder):
    (_, truth), (_, noisy) = clean_cube(), noisy_cube()
    maps = write_series(folder / "amapa", noisy, 1985, nodata=0)
    for chain in CHAINS:
        start = time.process_time()
        result = filtered(maps, chain, legend="mapbiomas_brazil")
        seconds = time.process_time() - start
        changes = count_changes(result) / count_changes(truth) - 1
        yield chain, f"{np.count_nonzero(result != truth):,}", f"{changes:+.0%}", f"{seconds:.1f} s"


def main():
    data = real_data()
    if data is None:
        print("Skipped: it needs LULCNET_TEST_DATA.")
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        print(f"Washington with each pixel's years shuffled, {SHUFFLES} times: mean and range\n")
        print_table(["chain", "forest, first to last year", "flips removed"], shuffled_washington(data, folder))
        print(f"Amazonas, test blocks, {FORESTS} forests: mean and range\n")
        print_table(["chain", "F1 of clearing", "changes against the truth"], amazonas(data, folder))
        print(f"{noisy_cube()[0]} (the noise is simulated)\n")
        print_table(["chain", "wrong cells", "changes against the truth", "CPU time"], noisy_amapa(folder))
