"""Radar in the experiments, and what ``infer`` says about sensors. The scenes are simulated."""

import numpy as np
import pytest

from tests.making import read_series, run, write_raster, write_scene
from tests.worlds import about, landscape

SHAPE = 32, 32
OPERA = "OPERA_L2_RTC-S1_T171-365960-IW1_20200615T112200Z_20200616T010229Z_S1A_30_v1.0"
HLS = "HLS.S30.T48NUF.2020167T031541.v2.0"
ONE_STEP = {"model.pretrained": False, "model.depth": 1, "model.chip": 32, "model.batch_size": 2, "validation": 0}
ONE_STEP |= {"trainer.max_epochs": 1, "trainer.limit_train_batches": 1, "logger": "csv"}


@pytest.fixture(scope="module")
def truth():
    return landscape(0, SHAPE, (3, 35), side=8)[0]


@pytest.fixture(scope="module")
def folder(truth, tmp_path_factory):
    """Labels and three mosaics of a place where only radar tells the two classes apart."""
    folder, random = tmp_path_factory.mktemp("sensors"), np.random.default_rng(0)
    write_raster(folder / "palm.tif", truth)
    write_raster(folder / "pulp.tif", np.where(truth == 35, 9, truth).astype(np.uint8))
    write_scene(folder / "landsat", random.normal(12_000, 300, (6, *SHAPE)))
    for name, power in (("VV", np.full(SHAPE, 0.2)), ("VH", np.where(truth == 35, 0.02, 0.05))):
        write_raster(folder / "radar" / f"{OPERA}_{name}.tif", power.astype(np.float32))
    for band in ("B02", "B03", "B04", "B8A", "B11", "B12"):
        write_raster(folder / "hls" / f"{HLS}.{band}.tif", np.full(SHAPE, 1300, np.int16), nodata=-9999)
    write_raster(folder / "hls" / f"{HLS}.Fmask.tif", np.full(SHAPE, 64, np.uint8), nodata=255)
    for scenes in (["landsat"], ["landsat", "radar"], ["hls"]):
        listed = ",".join(str(folder / name) for name in scenes)
        run("mosaic", scenes=f"[{listed}]", bands="[medians,radar]", out=folder / "features" / "+".join(scenes))
    return folder


@pytest.mark.parametrize(("experiment", "labels"), [("oil_palm", "palm.tif"), ("pulpwood", "pulp.tif")])
def test_the_experiments_use_radar_where_there_is_some(folder, experiment, labels, tmp_path):
    keys = {"experiment": experiment, "labels": folder / labels, **ONE_STEP}
    optical, both = (
        about(run("train", **keys, features=folder / "features" / name, out=tmp_path / name))["bands"]
        for name in ("landsat", "landsat+radar")
    )
    assert "nir_median" in optical and both[: len(optical)] == optical
    assert both[len(optical) :] == ["vv_median", "vh_median", "vv_vh_median", "vv_stdDev", "vh_stdDev"]


def test_a_model_with_radar_needs_radar(folder, truth, refused, tmp_path):
    keys = {"features": folder / "features/landsat+radar"}
    model = run("train", **keys, labels=folder / "palm.tif", validation=0, logger="csv", out=tmp_path / "model")
    np.testing.assert_array_equal(read_series(run("infer", **keys, checkpoint=model, out=tmp_path / "maps"))[0], truth)
    assert "vv_median" in refused("infer", features=folder / "features/landsat", checkpoint=model, out=tmp_path / "no")


@pytest.mark.parametrize("source", ["features/{}", "{}"])
def test_infer_names_sensors_that_differ_from_the_trainings(folder, source, capsys, tmp_path):
    keys = {"labels": folder / "palm.tif", "model": "likelihood", "validation": 0, "logger": "csv"}
    model = run("train", **keys, features=folder / "features/landsat", out=tmp_path / "model")
    for name, is_other in (("landsat", False), ("hls", True)):
        capsys.readouterr()
        given = {"features" if "features" in source else "scenes": folder / source.format(name)}
        run("infer", **given, checkpoint=model, out=tmp_path / name)
        assert (
            "other sensors than the model was trained on: hls, against landsat" in capsys.readouterr().err
        ) == is_other
