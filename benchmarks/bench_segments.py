"""The experiment of Yulianto et al. (2021) on Gewata: three classifiers, raw and after each of two filters.

As in the paper, training pixels come from circles of 200 m on a grid of 2 km. They lie in the western half, and every
labelled pixel of the eastern half is the test. The labels are a map of 2011, ten years younger than the image.
"""

import contextlib
import io
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
from affine import Affine
from rasterio.features import geometry_mask

import lulcnet
from benchmarks.timing import print_table, real_data
from tests.making import CRS, TRANSFORM, patchy_cube, write_raster

MODELS = ("likelihood", "forest", "svm")
CHAINS = ("spatial", "segment_majority")


def scene():
    """A name, the image, the labels, and where they lie."""
    if data := real_data():
        folder = data / "labelled" / "landsat7-gewata-2001"
        with rasterio.open(folder / "landsat7_2001.tif") as image, rasterio.open(folder / "lulc_2011.tif") as labels:
            return "Gewata", image.read(), labels.read(1), image.crs, image.transform
    random = np.random.default_rng(0)
    labels = np.kron(patchy_cube(0, (1, 100, 200), (1, 2, 3, 4), noise=0, gaps=0)[0], np.ones((4, 4), np.uint8))
    image = random.normal(1500, 250, (6, 5))[:, labels] + random.normal(0, 250, (6, *labels.shape))
    return "A simulated image", image.astype(np.int16), labels, CRS, TRANSFORM


def write_halves(folder, image, labels, crs, transform):
    middle = labels.shape[1] // 2
    west, east = ({"crs": crs, "transform": transform @ Affine.translation(col, 0)} for col in (0, middle))
    write_raster(folder / "west.tif", image[..., :middle], **west)
    write_raster(folder / "east.tif", image[..., middle:], **east)
    write_raster(folder / "test.tif", labels[:, middle:], nodata=0, **east)
    known = write_raster(folder / "known.tif", labels[:, :middle], nodata=0, **west)
    circles = gpd.read_file(lulcnet.design(maps=known, strata="grid", out=folder / "grid") / "circles.gpkg")
    inside = geometry_mask(circles.geometry, (len(labels), middle), transform, invert=True)
    write_raster(folder / "train.tif", labels[:, :middle] * inside, nodata=0, **west)
    return len(circles)


def score(maps, folder):
    out = lulcnet.assess(maps=maps, reference=folder / "test.tif", out=folder / "accuracy")
    found = pd.read_csv(out / "accuracy.csv").set_index("measure").estimate
    return found["overall"], found["kappa"]


def row(model, folder):
    keys = {"features": folder / "west.tif", "labels": folder / "train.tif", "logger": "csv"}
    keys["priors"] = "none"  # as in the paper
    checkpoint = lulcnet.train(model=model, **keys, out=folder / model)
    raw = lulcnet.infer(checkpoint=checkpoint, features=folder / "east.tif", out=folder / f"{model}_raw")
    overall, kappa = score(raw, folder)
    cells = [model, f"{overall:.1%}, {kappa:.3f}"]
    for chain in CHAINS:
        maps = lulcnet.filter(maps=raw, chain=chain, features=folder / "east.tif", out=folder / f"{model}_{chain}")
        after, kappa = score(maps, folder)
        cells.append(f"{after:.1%} ({100 * (after - overall):+.1f}), {kappa:.3f}")
    return cells


def main():
    name, *parts = scene()
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(io.StringIO()):
        circles = write_halves(Path(scratch), *parts)
        rows = [row(model, Path(scratch)) for model in MODELS]
    print(f"{name}, trained on {circles} circles: overall accuracy (gain in points), kappa\n")
    print_table(["model", "raw", *CHAINS], rows)
