"""Accuracy of recipes for ``train`` on real labelled sets: the mean over seeds, with its standard deviation.

    python -m benchmarks.bench_models series                       # one study
    python -m benchmarks.bench_models gewata:best,forest --seeds 3  # one set, with some recipes

With no arguments it runs the studies that need no U-Net. The test parts of a set's folds are pooled.
"""

import argparse
import json
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd

import lulcnet
from benchmarks.labelled_sets import SETS
from benchmarks.timing import print_table, real_data
from lulcnet.training.metrics import macro_f1

# A model that is fitted to all the samples in the end gives the same map without validation, in half the time.
FOREST = {"model": "forest", "validation": 0}
CONTEXT = FOREST | {"model.context": [3, 9, 27]}
LARGE_CHIPS = {"model.chip": 128, "model.depth": 4, "model.batch_size": 8, "model.learning_rate": 0.001}
RECIPES = {
    "forest": FOREST,
    "context": CONTEXT,
    "smoothed": FOREST | {"model.smooth": 2},
    "context_smoothed": CONTEXT | {"model.smooth": 2},
    "capped": FOREST | {"per_class": 500, "priors": "none"},
    "capped_priors": FOREST | {"per_class": 500},
    "svm": {"model": "svm", "validation": 0},
    "likelihood": {"model": "likelihood", "validation": 0},
    "tempcnn": {"model": "tempcnn", "validation": 0},
    "mlp": {"model": "mlp"},
    "calibrated_forest": {"model": "forest"},
    "calibrated_likelihood": {"model": "likelihood"},
    "unet": {"model": "unet"},
    "unet_pretrained": {"model": "unet", "model.pretrained": True},
    "unet_large_chips": {"model": "unet", "model.pretrained": True, **LARGE_CHIPS}
    | {"trainer": {"max_epochs": 8, "limit_train_batches": 40, "limit_val_batches": 8}},
    "best": {"experiment": "best"},
    "forest_and_tempcnn": {"experiment": "best", "blend": [{"kind": "forest", "max_samples": 30_000}, "tempcnn"]},
}
SERIES = ("amazon_land_use", "rondonia_landsat", "amazon_clearing", "mato_grosso", "rondonia_sentinel")
NEIGHBOURS = "forest,context,smoothed,context_smoothed"
STUDIES = {
    "pixels": ["tanintharyi:forest,svm,mlp,likelihood"],
    "neighbours": [f"{name}:{NEIGHBOURS}" for name in ("gewata_grid", "slovenia")],
    "priors": ["gewata:capped,capped_priors"],
    "series": [f"{name}:forest,svm,tempcnn,forest_and_tempcnn" for name in SERIES],
    "radar": [f"{place}_{bands}:forest" for place in ("tanintharyi", "uganda") for bands in ("optical", "radar")],
    "unets": ["gewata:unet,unet_pretrained", "mangrove:unet", "oil_palm_chips:unet_large_chips"],
    "best": [f"{name}:forest,best" for name in ("gewata", "mangrove", "bali", "slovenia", "tanintharyi", *SERIES)],
}
WITHOUT_UNETS = ("pixels", "neighbours", "priors", "series", "radar")


def _test_scores(folds, recipe, seed, work):
    """The overall accuracy, macro F1 and calibration error of one seed."""
    matrices, calibration_errors = [], []
    for keys in folds:
        with tempfile.TemporaryDirectory(dir=work) as out, redirect_stdout(sys.stderr):
            model = lulcnet.train(**keys | recipe, seed=seed, logger="csv", out=out)
            test = json.loads((model / "model.json").read_text())["metrics"]["test"]
        # A table's class names are numbered anew in each fold.
        names = [entry["class_name"] for entry in test["classes"]]
        matrices.append(pd.DataFrame(test["matrix"], names, names))
        calibration_errors.append(test["calibration_error"])
    pooled = pd.concat(matrices).groupby(level=0).sum()
    matrix = pooled[pooled.index].to_numpy()
    return matrix.trace() / matrix.sum(), macro_f1(matrix), np.mean(calibration_errors)


def _rows(runs, seeds):
    for run in runs:
        name, _, recipes = run.partition(":")
        with tempfile.TemporaryDirectory() as work:
            folds = SETS[name](real_data(), Path(work))
            for recipe in (recipes or "forest").split(","):
                start = time.process_time()
                scores = np.array([_test_scores(folds, RECIPES[recipe], seed, work) for seed in range(seeds)])
                spreads = [f" ± {spread:.3f}" for spread in scores.std(axis=0, ddof=1)] if seeds > 1 else [""] * 3
                shown = [f"{mean:.3f}{spread}" for mean, spread in zip(scores.mean(axis=0), spreads, strict=True)]
                seconds = (time.process_time() - start) / seeds
                yield name, recipe, str(seeds), *shown, f"{scores[:, 0].min():.3f}", f"{seconds:.0f} s"


def main(names=WITHOUT_UNETS, seeds=3):
    if real_data() is None:
        print("Accuracy means nothing on simulated data. Set LULCNET_TEST_DATA.")
        return
    runs = [run for name in names for run in STUDIES.get(name, [name])]
    scores = ["overall accuracy", "macro F1", "calibration error", "lowest accuracy"]
    print_table(["set", "recipe", "seeds", *scores, "CPU time a seed"], _rows(runs, seeds))


if __name__ == "__main__":
    epilog = f"Studies: {', '.join(STUDIES)}.\nSets: {', '.join(SETS)}.\nRecipes: {', '.join(RECIPES)}."
    parser = argparse.ArgumentParser(description=__doc__, epilog=epilog, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=WITHOUT_UNETS, help="studies, or SET:RECIPE,RECIPE")
    parser.add_argument("--seeds", type=int, default=3, help="how many seeds to run, from 0")
    main(**vars(parser.parse_args()))
