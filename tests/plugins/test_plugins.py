"""A model, a sensor and a store from another package, one file each, with no change to lulcnet."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.making import read_features, read_series, write_raster
from tests.worlds import about

BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
SPECTRA = {3: (20, 40, 30, 400, 150, 60), 33: (50, 40, 30, 20, 10, 5)}
ENTRY_POINTS = """
[lulcnet.models]
nearest_mean = toy_model
[lulcnet.sensors]
toy = toy_sensor
[lulcnet.stores]
toy = toy_store
"""
TRUTH = np.repeat([[3, 33]], 12, axis=1).repeat(20, axis=0).astype(np.uint8)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Simulated scenes of three dates. On the last, cloud hides the upper half."""
    folder = tmp_path_factory.mktemp("plugins")
    clear = np.moveaxis(np.where(TRUTH[..., None] == 3, SPECTRA[3], SPECTRA[33]), -1, 0)
    for month, brighter in ((5, 0), (6, 2), (7, 10)):
        cloud = np.zeros_like(TRUTH)
        cloud[:10] = month == 7
        for band, plane in zip(BANDS, np.where(cloud, 900, clear + brighter), strict=True):
            write_raster(folder / "scenes" / f"TOY_2020-0{month}-15_{band}.tif", plane.astype(np.uint16))
        write_raster(folder / "scenes" / f"TOY_2020-0{month}-15_quality.tif", cloud)
    write_raster(folder / "labels.tif", TRUTH)
    package = folder / "site" / "toys-1.0.dist-info"
    package.mkdir(parents=True)
    (package / "METADATA").write_text("Name: toys\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(ENTRY_POINTS)
    return folder


@pytest.fixture(scope="module")
def python(folder):
    """Runs a process of its own, so that the toys are registered nowhere else."""

    def run(*arguments, installed=True, code=0):
        paths = [Path(__file__).parent, *[folder / "site"] * installed]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths)), "TOY_STORE": str(folder.parent)}
        done = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr

    return run


@pytest.fixture(scope="module")
def results(folder, python):
    for line in (
        "mosaic scenes=scenes sensors=toy bands=red_median,nir_median,swir1_median out=features",
        "train model=nearest_mean model.softness=0.1 features=features labels=labels.tif logger=csv out=model",
        "infer checkpoint=model features=features confidence=true out=maps",
    ):
        python("-m", "lulcnet", *line.split())
    return folder


def test_the_sensors_scenes_are_calibrated_and_masked(results):
    bands = read_features(results / "features", 2020)
    assert (bands["clear_count"][:10] == 2).all() and (bands["clear_count"][10:] == 3).all()
    np.testing.assert_allclose(bands["nir_median"][[0, -1], 0], [0.401, 0.402])
    np.testing.assert_allclose(bands["nir_median"][[0, -1], -1], [0.021, 0.022])


def test_the_model_is_trained_saved_and_applied(results):
    assert about(results / "model")["parameters"] == {"kind": "nearest_mean", "softness": 0.1}
    np.testing.assert_array_equal(read_series(results / "maps")[0], TRUTH)
    distance = np.hypot(0.38, 0.14)  # between the two classes, in nir and swir1
    assert (read_series(results / "maps" / "confidence") == round(100 / (1 + np.exp(-distance / 0.1)))).all()


def test_help_lists_the_models_keys(python):
    assert "model.softness" in python("-m", "lulcnet", "train", "--help")


def test_importing_the_files_is_enough_in_python(results, python):
    program = "import lulcnet, toy_model, toy_sensor; lulcnet.infer(checkpoint='model', scenes='scenes', out='direct')"
    python("-c", program, installed=False)
    np.testing.assert_array_equal(read_series(results / "direct")[0], TRUTH)


def test_without_its_plugin_a_model_is_not_called_damaged(results, python):
    line = "infer checkpoint=model features=features out=nothing"
    message = python("-m", "lulcnet", *line.split(), installed=False, code=2)
    assert "nearest_mean" in message and "plugin" in message and "damaged" not in message


def test_scenes_models_and_maps_are_read_from_the_store(results, python):
    url = f"toy://{results.name}"
    python("-m", "lulcnet", "infer", f"checkpoint={url}/model", f"scenes={url}/scenes", "out=stored")
    python("-m", "lulcnet", "filter", f"maps={url}/stored", "chain=spatial", "out=filtered")
    np.testing.assert_array_equal(read_series(results / "filtered")[0], TRUTH)
