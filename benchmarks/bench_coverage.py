"""How often the 95 % intervals of design and assess hold the true area, in 500 seeded draws.

MapBiomas' map of Amapá in 2005 stands as the map and that of 2022 as the truth, at every 16th row and column.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from affine import Affine

from benchmarks.timing import print_table, real_data
from lulcnet.accuracy.assess.command import assess
from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.design.command import design
from lulcnet.accuracy.design.settings import DesignSettings
from lulcnet.messages import Reporter, reporting_to
from tests.making import patchy_cube, write_raster

DRAWS, SIZE, STRIDE = 500, 1500, 16
HECTARES = {"crs": "EPSG:6933", "transform": Affine(100, 0, 0, 0, -100, 0)}
"""An equal-area grid, so that the true area is a count of pixels."""


class Quiet(Reporter):
    def notice(self, text):
        pass


def map_and_truth():
    if data := real_data():
        with rasterio.open(next((data / "cubes" / "mapbiomas-amapa-1985-2022").glob("*.tif"))) as dataset:
            return "MapBiomas Amapá", dataset.read([21, 38])[:, ::STRIDE, ::STRIDE]
    return "Simulated maps", patchy_cube(0, (2, 160, 150), noise=0.1, gaps=0)


def draw(seed, maps, truth, folder):
    drawn = design(DesignSettings(maps=(maps,), size=SIZE, seed=seed, out=folder / "design"))
    out = assess(AssessSettings(samples=drawn / "sample.gpkg", reference=(truth,), out=folder / "assess"))
    return pd.read_csv(out / "accuracy.csv").query("measure == 'area'")


def main():
    name, (mapped, truth) = map_and_truth()
    with tempfile.TemporaryDirectory() as scratch, reporting_to(Quiet()):
        folder = Path(scratch)
        files = [
            write_raster(folder / f"{item}.tif", plane, **HECTARES)
            for item, plane in (("map", mapped), ("truth", truth))
        ]
        found = pd.concat([draw(seed, *files, folder) for seed in range(DRAWS)])
    rows = []
    for code, area in zip(*np.unique(truth, return_counts=True), strict=True):
        draws = found[found["class"] == code]
        limits = [(draws[f"{name}_low"], draws[f"{name}_high"]) for name in ("ci95", "wilson95")]
        covered = [f"{((low <= area) & (area <= high)).mean():.1%}" for low, high in limits]
        bias = draws.estimate.sum() / DRAWS / area - 1
        samples = f"{draws.samples.sum() / DRAWS:.0f}"
        rows.append([code, f"{area / truth.size:.2%}", samples, f"{bias:+.1%}", f"{len(draws) / DRAWS:.0%}", *covered])
    print(f"{name}, {DRAWS} draws of {SIZE} points\n")
    print_table(["class", "true share", "mean samples", "mean error", "reported", "standard", "Wilson"], rows)
