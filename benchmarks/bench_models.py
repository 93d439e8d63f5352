"""Accuracy of the models on real labelled sets, with the split that each set's README gives.

It takes about ten minutes on two cores. ``python -m benchmarks.bench_models gewata`` runs one set.
"""

import json
import shutil
import sys
import tempfile
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import rasterio

import lulcnet
from benchmarks.timing import print_table, real_data


def gewata(data, work):
    """The western half trains. Every fourth row and column of the eastern half tests."""
    folder = data / "landsat7-gewata-2001"
    with rasterio.open(folder / "lulc_2011.tif") as source:
        labels, profile = source.read(1), source.profile
    rows, cols = np.indices(labels.shape)
    for name, chosen in (("train", cols < 774), ("test", (cols >= 774) & (rows % 4 == 0) & (cols % 4 == 0))):
        with rasterio.open(work / f"{name}.tif", "w", **profile) as part:
            part.write(np.where(chosen, labels, 0), 1)
    keys = {"features": folder / "landsat7_2001.tif", "labels": work / "train.tif", "test": work / "test.tif"}
    return keys, [{"model": "unet"}]


def _split_masks(masks, work, is_test):
    for mask in masks.iterdir():
        part = work / ("test" if is_test(mask.stem) else "train")
        part.mkdir(exist_ok=True)
        shutil.copy(mask, part)
    return {"features": masks.parent / "images", "labels": work / "train", "test": work / "test"}


def oil_palm(data, work):
    keys = _split_masks(data / "oil-palm-malaysia-rgb-chips" / "labels", work, lambda name: int(name) > 237)
    unet = {"model": "unet", "model.pretrained": True, "model.chip": 128, "model.depth": 4, "model.batch_size": 8}
    return keys, [
        unet
        | {
            "model.learning_rate": 0.001,
            "trainer": {"max_epochs": 8, "limit_train_batches": 40, "limit_val_batches": 8},
        }
    ]


def mangrove(data, work):
    keys = _split_masks(data / "sentinel2-mangrove-chips" / "masks", work, lambda name: name[0] in "37")
    return keys, [{"model": "unet"}]


def tanintharyi(data, work):
    folder = data / "landsat8-tanintharyi-pixels-2015"
    keys = {"samples": folder / "Training_SetA_2015_L_30m_RF.csv", "test": folder / "Validation_SetA_2015_L_30m_RF.csv"}
    keys |= {"label_field": "ClassID", "bands": "B2,B3,B4,B5,B6,B7"}
    return keys, [{"model": kind} for kind in ("forest", "mlp", "svm", "likelihood")]


SETS = {item.__name__: item for item in (tanintharyi, gewata, mangrove, oil_palm)}


def _rows(names):
    for name in names:
        with tempfile.TemporaryDirectory() as work:
            keys, models = SETS[name](real_data() / "labelled", Path(work))
            for model in models:
                start = time.perf_counter()
                with redirect_stdout(sys.stderr):
                    out = lulcnet.train(**keys, **model, logger="csv", out=Path(work) / model["model"])
                test = json.loads((out / "model.json").read_text())["metrics"]["test"]
                by_class = ", ".join(f"{item['class']}: {item['f1']:.3f}" for item in test["classes"])
                scores = f"{test['overall_accuracy']:.3f}", f"{test['macro_f1']:.3f}", by_class
                yield name, model["model"], f"{test['samples']:,}", *scores, f"{time.perf_counter() - start:.0f} s"


def main(names=tuple(SETS)):
    if real_data() is None:
        print("Accuracy means nothing on simulated data. Set LULCNET_TEST_DATA.")
        return
    print_table(["set", "model", "test pixels", "overall accuracy", "macro F1", "F1 by class", "time"], _rows(names))


if __name__ == "__main__":
    main(sys.argv[1:] or tuple(SETS))
