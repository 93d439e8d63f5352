"""A user's program, written against version 0.1.0. It must keep working, and keep giving the same results.

``python program.py FOLDER`` made the folders in ``version_1.tar.xz``, with the code of commit 273ea10.
Never edit this file or that archive: add new ones for a later release. All the data are simulated.
"""

import contextlib
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from affine import Affine

import cuda_filters as cf
import lulcnet

CRS, TRANSFORM, SIDE = "EPSG:32648", Affine(30, 0, 300_015, 0, -30, 60_015), 32
YEARS = range(2019, 2024)
SPECTRA = {3: (8, 9, 8, 19, 12, 9), 21: (9, 10, 10, 17, 15, 12), 33: (9, 9, 9, 8, 8, 8), 35: (8, 9, 9, 21, 13, 10)}
NETWORK = {"max_epochs": 2, "limit_train_batches": 12, "precision": 32, "loaders": 0}
MODELS = {
    "forest": {"model": {"kind": "forest", "trees": 7, "min_leaf": 2}},
    "svm": {"model": "svm", "model.c": 10, "model.gamma": 0.2, "per_class": 20},
    "likelihood": {"model": "likelihood"},
    "mlp": {"model": {"kind": "mlp", "hidden": [8], "learning_rate": 0.05}, "trainer": NETWORK},
    "unet": {
        "model": {"kind": "unet", "depth": 1, "chip": 32, "batch_size": 2, "turns": False, "learning_rate": 0.02},
        "trainer": NETWORK,
    },
}
PROJECT = """\
version: 1
out: project
years: 2019-2023
device: cpu
scenes: scenes
mosaic: {bands: medians}
themes:
  basic:
    train: {labels: labels.gpkg, label_field: code, model: {kind: forest, trees: 5}, remap: basic, logger: csv}
  oil_palm:
    train: {labels: labels.gpkg, label_field: code, model: likelihood, target: 35, logger: csv}
stats: {zones: zones.gpkg, zone_field: name}
deforestation: {history: maps}
report: false
"""


def truth(year):
    """Four quarters, and a clearing that grows into the forest."""
    classes = np.kron([[3, 21], [33, 35]], np.ones((SIDE // 2, SIDE // 2), int))
    classes[:8, 16 - 2 * (year - YEARS[0]) : 16] = 21
    return classes


def write_raster(path, array, nodata):
    path.parent.mkdir(parents=True, exist_ok=True)
    profile = {"width": SIDE, "height": SIDE, "count": 1, "crs": CRS, "transform": TRANSFORM, "compress": "deflate"}
    with rasterio.open(path, "w", driver="GTiff", dtype=array.dtype, nodata=nodata, **profile) as dataset:
        dataset.write(array, 1)


def box(left, top, size):
    return shapely.box(*TRANSFORM @ (left, top + size), *TRANSFORM @ (left + size, top))


def write_inputs():
    random, table = np.random.default_rng(0), np.zeros((36, 6))
    table[list(SPECTRA)] = 1000 * np.array(list(SPECTRA.values()))
    for year in YEARS:
        write_raster(Path(f"truth/{year}.tif"), truth(year).astype(np.uint8), 0)
        for date in (f"{year}0415", f"{year}0805"):
            name = f"LC08_L2SP_126060_{date}_{year}0901_02_T1"
            numbers = table[truth(year)] + 400 * random.integers(-2, 3, (SIDE, SIDE, 6))
            for band in range(6):
                write_raster(Path(f"scenes/{name}_SR_B{band + 2}.TIF"), numbers[..., band].astype(np.uint16), 0)
            quality = np.where(random.random((SIDE, SIDE)) < 0.2, 22280, 21824).astype(np.uint16)
            write_raster(Path(f"scenes/{name}_QA_PIXEL.TIF"), quality, 1)
    corners = [(left, top) for left in (1, 8, 17, 24) for top in (9, 17, 24)]
    codes = [truth(YEARS[-1])[top, left] for left, top in corners]
    gpd.GeoDataFrame({"code": codes}, geometry=[box(*corner, 6) for corner in corners], crs=CRS).to_file("labels.gpkg")
    zones = {"name": ["west", "east"]}
    gpd.GeoDataFrame(zones, geometry=[box(-16, 0, 32), box(16, 0, 32)], crs=CRS).to_file("zones.gpkg")
    Path("project.yaml").write_text(PROJECT)


def run_commands():
    cpu = {"device": "cpu", "seed": 0, "workers": 1}
    bands = ["red_median", "nir_median", "swir1_median", "ndvi_stdDev", "green_entropy"]
    features = lulcnet.mosaic(scenes="scenes", years="2019-2023", bands=bands, out="features", **cpu)
    lulcnet.mosaic(scenes=Path("scenes"), years=[2019], bands="medians", tile=16, out="tiled_features", **cpu)
    labels = {"features": features, "labels": "labels.gpkg", "label_field": "code"}
    samples = lulcnet.sample(**labels, per_class=30, out="samples", **cpu)
    lulcnet.train(samples=samples, model="likelihood", logger="csv", out="model_from_samples", **cpu)
    for kind, keys in MODELS.items():
        model = lulcnet.train(**labels, **keys, logger="csv", out=f"models/{kind}", **cpu)
        lulcnet.infer(checkpoint=model, features=features, confidence=True, precision=32, out=f"raw/{kind}", **cpu)
    maps = lulcnet.filter(maps="raw/forest", chain=["theme", {"spatial": {"min_pixels": 3}}], out="maps", **cpu)
    lulcnet.integrate(maps=maps, themes=["truth"], prevalence=[35], out="integrated", **cpu)
    lulcnet.transitions(maps=maps, periods="whole", out="transitions", **cpu)
    lulcnet.deforestation(maps=maps, history="maps", out="deforestation", **cpu)
    lulcnet.stats(maps=maps, zones="zones.gpkg", zone_field="name", out="stats", **cpu)
    design = lulcnet.design(maps=maps, years=2023, size=40, out="design", **cpu)
    lulcnet.assess(samples=design, reference="truth", out="accuracy", **cpu)
    lulcnet.run(config="project.yaml")
    shell = ["filter", "maps=raw/svm", "chain=integrated", "device=cpu", "out=from_the_shell"]
    subprocess.run([sys.executable, "-m", "lulcnet", *shell], check=True)


def run_kernels():
    cube = np.random.default_rng(1).choice(np.array([0, 3, 3, 9, 13, 21], np.uint8), (9, 12, 12))
    steps = [cf.GapFill(), cf.FirstYear([3]), cf.Window(3, classes=[3, 21]), cf.LastYear(), cf.Frequency(2)]
    steps += [cf.Canopy(15, 13, 3), cf.Stabilise(9, (3, 13), 4), cf.Incidence(2, 6), cf.MinTransition(3)]
    steps += [cf.Spatial(4, connectivity=4, exclude=[9], skip_years=[1])]
    np.save("kernels.npy", cf.apply(cube, steps, keep_years=[0], canopy_height=np.arange(144.0).reshape(12, 12)))


if __name__ == "__main__":
    with contextlib.chdir(sys.argv[1]):
        write_inputs()
        run_commands()
        run_kernels()
