"""The real sets of burns, mapped by the commands on their READMEs' splits. The benchmark uses them too."""

import shutil

import numpy as np
import pandas as pd
import rasterio

import lulcnet
from tests.making import read_raster, read_series, write_raster

KEYS = {"device": "cpu", "workers": 1}
TRAINING = {"experiment": "burned_area", "logger": "csv", **KEYS}
BANDS = ["red", "nir", "swir1", "swir2"]
CHAINS = ("burned", "burned_brazil")


def f1(mapped, truth):
    return 2 * np.count_nonzero(mapped & truth) / (np.count_nonzero(mapped) + np.count_nonzero(truth))


def _copy(files, folder):
    folder.mkdir(parents=True)
    for file in files:
        shutil.copy(file, folder)
    return folder


def california(data, work, trains=range(10), tests=range(10, 15), **keys):
    """The burned F1 of the raw maps and after each chain. The fires are numbered in the order of their names."""
    folder = data / "burned" / "sentinel2-california-fires"
    names = sorted(path.name for path in (folder / "masks").iterdir())
    labels = _copy([folder / "masks" / names[at] for at in trains], work / "labels")
    images = _copy([folder / "images" / names[at] for at in tests], work / "images")
    # These images are not mosaics of the lowest NBR, and have no swir1.
    keys = {"bands": ["tci_red", "tci_green", "tci_blue", "nir", "swir2"], **TRAINING, **keys}
    model = lulcnet.train(features=folder / "images", labels=labels, out=work / "model", **keys)
    raw = lulcnet.infer(checkpoint=model, features=images, out=work / "raw", **KEYS)
    files = {"truth": [folder / "masks" / names[at] for at in tests], "raw": [raw / names[at] for at in tests]}
    for chain in CHAINS:
        outs = [lulcnet.filter(maps=file, chain=chain, out=work / chain / file.stem, **KEYS) for file in files["raw"]]
        files[chain] = [out / "map.tif" for out in outs]
    burned = {name: np.concatenate([read_raster(file).ravel() == 1 for file in files[name]]) for name in files}
    return {name: f1(burned[name], burned["truth"]) for name in ("raw", *CHAINS)}


def cerrado(data, work, **keys):
    """A model of the candidates of 2017, and its overall accuracy on those of 2018."""
    folder = data / "burned" / "landsat8-cerrado-burn-candidates"
    tables = {"samples": folder / "train_2017.csv", "label_field": "burned"}
    model = lulcnet.train(**tables, bands=BANDS, out=work, **TRAINING, **keys)
    test = pd.read_csv(folder / "test_2018.csv")
    mapped = lulcnet.load_model(model).predict(test[BANDS].to_numpy(np.float32).T[:, None])[0]
    return model, np.mean((mapped == 1) == (test["burned"] == 1))


def chile(data, work, model):
    """The scar, and what a model of reflectance from 0 to 1 maps before and after the fire, with ``chain=burned``."""
    folder = data / "burned" / "landsat-chile-fire-1987"
    for year, name in ((1986, "before"), (1987, "after")):
        with rasterio.open(folder / f"{name}.tif") as image:
            place = {"crs": image.crs, "transform": image.transform, "names": image.descriptions}
            write_raster(work / "features" / f"{year}.tif", image.read() / np.float32(10_000), **place)
    raw = lulcnet.infer(checkpoint=model, features=work / "features", out=work / "raw", **KEYS)
    before, after = read_series(lulcnet.filter(maps=raw, chain="burned", out=work / "maps", **KEYS)) == 1
    return read_raster(folder / "scar.tif")[0] == 1, before, after
