"""The two promises: programs written against a release keep working, and what it stored still opens whole."""

import json
import subprocess
import sys
import tarfile
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from sklearn.ensemble import RandomForestClassifier

import cuda_filters
import lulcnet
from lulcnet.cli.main import main

HERE = Path(__file__).parent
KINDS = ("forest", "svm", "likelihood", "mlp", "unet")
NETWORKS = ("mlp", "unet")
"""Training one gives other bits on another processor, so only a stored one has fixed results."""


def unpack(folder):
    with tarfile.open(HERE / "version_1.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("stored"))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("today")
    done = subprocess.run([sys.executable, HERE / "program.py", folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def files_in(folder, *suffixes):
    paths = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.suffix in suffixes)
    return [path for path in paths if not {".lulcnet", *NETWORKS} & set(path.parts)]


def read(path):
    with rasterio.open(path) as dataset:
        return dataset.read(), (dataset.transform, dataset.crs, dataset.nodata, dataset.descriptions, dataset.scales)


def assert_same_rasters(found, expected):
    names = files_in(expected, ".tif", ".vrt")
    assert names
    for name in names:
        (values, layout), (expected_values, expected_layout) = read(found / name), read(expected / name)
        np.testing.assert_array_equal(values, expected_values, str(name), strict=True)
        assert layout == expected_layout, name


def assert_same_table(found, expected):
    """A later release may add columns, and word a note otherwise."""
    reader = pd.read_parquet if expected.suffix == ".parquet" else pd.read_csv
    table = reader(expected).drop(columns="note", errors="ignore")
    pd.testing.assert_frame_equal(reader(found)[table.columns], table, obj=str(expected), rtol=1e-9)


def test_the_program_makes_the_same_rasters(stored, today):
    assert_same_rasters(today, stored)
    np.testing.assert_array_equal(np.load(today / "kernels.npy"), np.load(stored / "kernels.npy"))


def test_the_program_makes_the_same_tables(stored, today):
    names = files_in(stored, ".csv", ".parquet")
    assert len(names) > 20
    for name in names:
        assert_same_table(today / name, stored / name)


@pytest.mark.parametrize("kind", NETWORKS)
def test_the_program_trains_networks_with_the_same_keys(stored, today, kind):
    found, expected = (json.loads((root / "models" / kind / "model.json").read_text()) for root in (today, stored))
    assert expected["parameters"].items() <= found["parameters"].items()
    assert all(found[name] == expected[name] for name in ("bands", "scaling", "members"))


@pytest.mark.parametrize("source", ["features", "scenes"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_model_gives_the_maps_that_it_gave(stored, kind, source, tmp_path):
    keys = {source: stored / source, "confidence": True, "precision": 32, "device": "cpu"}
    lulcnet.infer(checkpoint=stored / "models" / kind, **keys, out=tmp_path)
    for name in files_in(stored / "raw" / kind, ".tif"):
        found, expected = (read(folder / name)[0].astype(int) for folder in (tmp_path, stored / "raw" / kind))
        rounding = name.parts[0] == "confidence" and kind != "forest"
        np.testing.assert_allclose(found, expected, atol=int(rounding), err_msg=str(name))


@pytest.mark.parametrize("kind", NETWORKS)
def test_a_stored_network_can_be_fine_tuned(stored, kind, tmp_path):
    keys = {"features": stored / "features", "labels": stored / "labels.gpkg", "debug": "default", "device": "cpu"}
    model = lulcnet.train(model=kind, checkpoint=stored / "models" / kind, **keys, out=tmp_path)
    assert json.loads((model / "model.json").read_text())["members"][0]["classes"] == [3, 21, 33, 35]


def test_stored_samples_train_the_same_model(stored, tmp_path):
    lulcnet.train(samples=stored / "samples", model="likelihood", logger="csv", device="cpu", out=tmp_path)
    assert_same_table(tmp_path / "metrics.csv", stored / "model_from_samples" / "metrics.csv")


def test_stored_tiled_features_open(stored, tmp_path):
    model = stored / "project/themes/basic/model"
    lulcnet.infer(checkpoint=model, features=stored / "tiled_features", device="cpu", out=tmp_path)
    np.testing.assert_array_equal(read(tmp_path / "2019.tif")[0], read(stored / "project/themes/basic/raw/2019.tif")[0])


def test_stored_maps_and_a_stored_design_give_the_same_figures(stored, tmp_path):
    lulcnet.stats(maps=stored / "maps", zones=stored / "zones.gpkg", zone_field="name", out=tmp_path / "stats")
    lulcnet.assess(samples=stored / "design", reference=stored / "truth", out=tmp_path / "accuracy")
    for name in ("stats/coverage.csv", "stats/transitions.csv", "accuracy/accuracy.csv"):
        assert_same_table(tmp_path / name, stored / name)


def test_a_stored_project_is_reported_on_and_run_again_in_its_own_folder(stored, tmp_path):
    copy = unpack(tmp_path / "copy")
    assert "Oil" in (lulcnet.report(project=copy / "project", out=tmp_path / "report") / "report.html").read_text()
    (copy / "project/maps/2020.tif").unlink()
    lulcnet.run(config=copy / "project.yaml")
    assert_same_rasters(copy / "project", stored / "project")


def test_the_forest_class_still_takes_scikit_learns():
    fitted = RandomForestClassifier(3, bootstrap=False).fit([[0], [10]], [3, 21])
    assert cuda_filters.Forest.from_sklearn(fitted).predict(np.int16([[[1, 9]]])).tolist() == [[3, 21]]


@cache
def released():
    return (HERE / "interface_1.txt").read_text().splitlines()


def test_every_released_name_is_still_public():
    for package, name in (line.split(".") for line in released() if " " not in line):
        assert name in sys.modules[package].__all__ and callable(reduce(getattr, [name], sys.modules[package]))


def test_every_released_key_is_still_known(capsys, tmp_path):
    """An unknown key is named before any value is looked at, so the released key must not be the one named."""
    for command, key in (line.split() for line in released() if " " in line and not line.endswith(" config")):
        section, _, name = key.rpartition(".")
        probe = f"{section}.no_such_key".lstrip(".")
        messages = []
        for kind in KINDS if section == "model" else [None]:
            choice = [f"model={kind}"] if kind else []
            assert main([command, *choice, *([f"out={tmp_path}"] * (key != "out")), f"{key}=1", f"{probe}=1"]) == 2
            messages.append(capsys.readouterr().err)
        if name not in ("model", "trainer", "logger"):  # these choose a config group first
            assert any(f"There is no key {probe}" in message for message in messages), (command, key, messages)


def test_bad_input_still_raises_input_error(tmp_path):
    with pytest.raises(lulcnet.InputError, match="Did you mean maps"):
        lulcnet.filter(mapps="raw", out=tmp_path)
    assert issubclass(lulcnet.InputError, ValueError)
