"""Simulated scenes of several sensors in one mosaic, and models that are trained on it."""

import json

import numpy as np
import pytest
import rasterio
from affine import Affine

from lulcnet.errors import InputError
from lulcnet.features.recipes import check_recipe, joint_recipe
from lulcnet.series.imagery import RECIPE_TAG
from tests.making import read_features, read_series, run, write_raster, write_scene
from tests.sensors.products import write_band, write_cogs

CLEAR, CLOUD = 21824, 22280
LANDSAT_GRID = Affine(30, 0, 300_000, 0, -30, 60_000)
"""Sixteen pixels of it are the square of `tests.sensors.products`."""


def write_landsat(folder, red=0.1, quality=CLEAR, date="20230701"):
    numbers = np.rint((np.broadcast_to(red, (6, 16, 16)) + 0.2) / 2.75e-5)
    return write_scene(folder, numbers, quality, date=date, transform=LANDSAT_GRID)


def write_radar(folder, vv, date="20230601"):
    """HyP3's power, in pixels of 10 m. VH is a quarter of VV."""
    name = f"S1A_IW_{date}T101010_DVP_RTC10_G_gpuned_FD6A"
    for band, power in (("VV", vv), ("VH", np.divide(vv, 4))):
        write_band(folder / f"{name}_{band}.tif", power, 10, np.float32)


def record_of(features, year):
    with rasterio.open(features / f"{year}.tif") as dataset:
        return json.loads(dataset.tags()[RECIPE_TAG])


def test_optical_sensors_pool_radar_adds_bands_and_finer_pixels_are_averaged(tmp_path, capsys):
    scenes = tmp_path / "scenes"
    write_landsat(scenes)
    write_landsat(scenes, date="20140701")
    classes = [4] * 22 + [9, 4]  # a cloud from 440 to 460 m, which touches the last two pixels of 30 m
    write_cogs(scenes / "S2A_48NUF_20230615_0_L2A", 0, classes, red=[200, 500, 1100] * 16)
    write_radar(scenes, [0.01, 0.1, 0.19] * 16)
    write_radar(scenes, 0.3, "20230613")
    out = run("mosaic", scenes=scenes, s2_offset="removed", out=tmp_path / "out")
    assert "No scene of 2014 has vv" in capsys.readouterr().err
    bands = read_features(out, 2023)
    assert bands["clear_count"][0].tolist() == [2] * 14 + [1, 1]
    np.testing.assert_allclose(bands["red_median"][0], [(0.06 + 0.1) / 2] * 14 + [0.1] * 2, atol=1e-4)
    np.testing.assert_allclose(bands["vv_median"], 10 * np.log10((0.1 + 0.3) / 2), atol=0.006)
    np.testing.assert_allclose(bands["vv_vh_median"], 10 * np.log10(4), atol=0.006)
    assert "hh_median" not in bands and np.isnan(read_features(out, 2014)["vv_median"]).all()
    assert "optical_sensors" not in record_of(out, 2014)
    joint = joint_recipe([record_of(out, 2014), record_of(out, 2023)])
    assert (joint["optical_sensors"], joint["radar_sensors"]) == (["landsat", "sentinel2"], ["sentinel1"])


@pytest.fixture(scope="module")
def cloudy(tmp_path_factory):
    """Two classes, west and east. Cloud hides the lower half from Landsat."""
    folder, is_east = tmp_path_factory.mktemp("cloudy"), np.arange(16) >= 8
    write_landsat(folder / "scenes", np.where(is_east, 0.2, 0.05), np.where(is_east, CLOUD, CLEAR)[:, None])
    write_radar(folder / "scenes", [0.2, 0.01])
    truth = np.tile(np.where(is_east, 33, 3), (16, 1)).astype(np.uint8)
    labels = truth * (np.arange(16)[:, None] % 3 == 0).astype(np.uint8)
    write_raster(folder / "labels.tif", labels, nodata=0, transform=LANDSAT_GRID)
    keys = {
        "scenes": folder / "scenes",
        "indices.ratio": "4 * vh / (vv + vh)",
        "bands": "[red_median,nir_entropy,radar]",
    }
    run("mosaic", **keys, out=folder / "kept")
    run("mosaic", **keys, keep=False, out=folder / "on_demand")
    return folder, truth


@pytest.mark.parametrize(("bands", "classified_rows"), [("red_median", 8), ("[vv_median,ratio_median]", 16)])
def test_radar_gives_a_class_under_cloud_only_to_models_that_use_it(cloudy, tmp_path, bands, classified_rows):
    folder, truth = cloudy
    keys = {"model": "forest", "model.trees": 3, "labels": folder / "labels.tif", "bands": bands, "logger": "csv"}
    model = run("train", features=folder / "on_demand", **keys, out=tmp_path / "model")
    expected = np.where(np.arange(16)[:, None] < classified_rows, truth, 0)
    for key, name in (("features", "kept"), ("features", "on_demand"), ("scenes", "scenes")):
        maps = run("infer", checkpoint=model, **{key: folder / name}, out=tmp_path / name)
        np.testing.assert_array_equal(read_series(maps)[0], expected, name)


def test_a_radar_model_says_when_it_leaves_the_optical_grid_of_its_training(cloudy, tmp_path, capsys):
    folder, _ = cloudy
    keys = {"model": "forest", "model.trees": 3, "labels": folder / "labels.tif", "bands": "vv_median", "logger": "csv"}
    model = run("train", features=folder / "kept", **keys, out=tmp_path / "model")
    run("infer", checkpoint=model, scenes=folder / "scenes", exclude="LC08", out=tmp_path / "maps")
    assert "Give resolution=" in capsys.readouterr().err


def test_features_on_demand_give_the_same_samples_and_store_no_pixels(cloudy, tmp_path):
    import pandas as pd

    folder, _ = cloudy
    tables = [
        run("sample", features=folder / name, labels=folder / "labels.tif", out=tmp_path / name) / "samples.parquet"
        for name in ("kept", "on_demand")
    ]
    pd.testing.assert_frame_equal(*map(pd.read_parquet, tables))
    assert not list((folder / "on_demand").rglob("*.tif"))


TRAINED = {"radiometry": "surface_reflectance", "steps": 6, "indices": {"a": "nir/red"}, "radar_sensors": ["sentinel1"]}


@pytest.mark.parametrize(
    ("changes", "band", "words"),
    [
        ({"optical_sensors": ["hls"]}, "red_median", "hls, against landsat"),
        ({"optical_sensors": ["hls"], "radiometry": "top_of_atmosphere"}, "vv_median", ""),
        ({"radar_sensors": []}, "vv_median", "no radar scenes"),
        ({"radar_sensors": [], "steps": 4, "indices": {"a": "red"}}, "red_median", ""),
        ({"indices": {"a": "(nir) / red"}}, "a_max", ""),
    ],
)
def test_only_the_differences_that_touch_a_models_bands_get_a_notice(caplog, changes, band, words):
    check_recipe("The mosaic", TRAINED | changes, TRAINED, [band], "model")
    assert words in caplog.text and bool(words) == bool(caplog.text)


@pytest.mark.parametrize(
    ("changes", "band"),
    [({"steps": 12}, "red_02"), ({"months": [4, 5]}, "a_02"), ({"indices": {"a": "red/nir"}}, "a_max")],
)
def test_a_band_that_means_something_else_is_refused(changes, band):
    with pytest.raises(InputError, match="trained on"):
        check_recipe("The mosaic", TRAINED | changes, TRAINED, [band], "model")
