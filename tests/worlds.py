"""A small simulated landscape that every kind of model can learn in a second."""

import csv
import json

import numpy as np
import pytest
import safetensors.numpy

from tests.making import run, write_raster

KINDS = ("forest", "likelihood", "svm", "mlp", "unet")
BANDS = ("red", "nir", "swir1")
SPECTRA = {3: (300, 3000, 1200), 5: (300, 2000, 500), 35: (600, 4000, 2000), 76: (1200, 1500, 2600)}
NODATA, FRAME = -9999, 5
_NETWORK = {"trainer.max_epochs": 2, "trainer.limit_train_batches": 25, "trainer.precision": 32}
QUICK = {
    "forest": {"model.trees": 10},
    "likelihood": {},
    "svm": {"per_class": 150},
    "mlp": _NETWORK | {"model.hidden": "[16]", "model.learning_rate": 0.03},
    "unet": _NETWORK | {"model.depth": 1, "model.chip": 32, "model.batch_size": 8, "model.learning_rate": 0.02},
}


def landscape(seed, shape, classes=tuple(SPECTRA), side=12):
    """Square fields of classes, and their noisy spectra."""
    random = np.random.default_rng(seed)
    coarse = random.choice(classes, (shape[0] // side + 1, shape[1] // side + 1))
    truth = np.kron(coarse, np.ones((side, side), int))[: shape[0], : shape[1]].astype(np.uint8)
    table = np.zeros((256, 3))
    table[list(SPECTRA)] = list(SPECTRA.values())
    return truth, (np.moveaxis(table[truth], -1, 0) + random.normal(0, 60, (3, *shape))).astype(np.int16)


class World:
    """Two years, of which the second lacks class 5. The labels also cover a frame of nodata."""

    def __init__(self, folder):
        self.features, self.labels = folder / "features", folder / "labels"
        years = landscape(0, (72, 90)), landscape(1, (72, 90), (3, 35, 76))
        self.truth, self.values = (np.stack(part) for part in zip(*years, strict=True))
        self.inside = np.zeros((72, 90), bool)
        self.inside[FRAME:-FRAME, FRAME:-FRAME] = True
        self.values[..., ~self.inside] = NODATA
        for year, truth, values in zip((2000, 2001), self.truth, self.values, strict=True):
            write_raster(self.features / f"{year}.tif", values, nodata=NODATA, names=BANDS)
            write_raster(self.labels / f"{year}.tif", truth, nodata=0)

    def keys(self, kind, **keys):
        usual = {"features": self.features, "labels": self.labels, "model": kind, "logger": "csv", "device": "cpu"}
        return {name: value for name, value in (usual | QUICK[kind] | keys).items() if value is not None}

    def train(self, kind, out, **keys):
        return run("train", **self.keys(kind, **keys), out=out)


def about(folder):
    return json.loads((folder / "model.json").read_text())


def weights(folder):
    return safetensors.numpy.load_file(folder / "weights.safetensors")


def same_weights(a, b):
    return (a / "weights.safetensors").read_bytes() == (b / "weights.safetensors").read_bytes()


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="session")
def world(tmp_path_factory):
    return World(tmp_path_factory.mktemp("world"))


@pytest.fixture(scope="session")
def trained(world, tmp_path_factory):
    """A model folder of each kind, trained once. Tests must not change it."""
    folders = {}

    def folder(kind):
        if kind not in folders:
            folders[kind] = world.train(kind, tmp_path_factory.mktemp(kind) / "model")
        return folders[kind]

    return folder


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param
