import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import rasterio

from tests.making import read_raster, read_series, run, write_raster
from tests.worlds import BANDS, NODATA, about, landscape, weights


def test_every_kind_writes_its_own_codes_and_nodata_in_the_frame(world, trained, kind, tmp_path):
    out = run("infer", checkpoint=trained(kind), features=world.features, confidence=True, out=tmp_path / "maps")
    maps, confidence = read_series(out), read_series(out / "confidence")
    assert set(np.unique(maps[:, world.inside])) == {3, 5, 35, 76}
    assert (maps[:, ~world.inside] == 0).all() and (confidence[:, ~world.inside] == 255).all()
    assert (maps == world.truth)[:, world.inside].mean() > 0.9
    assert confidence[:, world.inside].min() >= 25 and 70 < confidence[:, world.inside].mean() <= 100


def test_tiles_workers_and_the_order_of_bands_change_nothing(world, trained, kind, tmp_path):
    keys = {"checkpoint": trained(kind), "confidence": True}
    whole = run("infer", **keys, features=world.features, years=2000, workers=1, out=tmp_path / "whole")
    write_raster(tmp_path / "turned/2000.tif", world.values[0, ::-1], nodata=NODATA, names=BANDS[::-1])
    tiled = run("infer", **keys, features=tmp_path / "turned", tile=40, workers=3, out=tmp_path / "tiled")
    for part in ("", "confidence"):
        np.testing.assert_array_equal(read_series(whole / part), read_series(tiled / part))


def test_a_pixel_that_lacks_one_band_takes_its_training_median(world, trained, kind, tmp_path):
    for name, value in (("missing", np.nan), ("filled", weights(trained(kind))["0/fill"][1])):
        values = landscape(3, (40, 40))[1].astype(np.float32)
        values[1, 10:30, 10:30] = value
        features = write_raster(tmp_path / f"{name}.tif", values, names=BANDS)
        run("infer", checkpoint=trained(kind), features=features, out=tmp_path / name)
    np.testing.assert_array_equal(read_series(tmp_path / "missing"), read_series(tmp_path / "filled"))


def test_a_missing_band_is_named(world, trained, refused, tmp_path):
    features = write_raster(tmp_path / "two.tif", world.values[0, :2], names=BANDS[:2])
    assert "lacks the band swir1" in refused(
        "infer", checkpoint=trained("forest"), features=features, out=tmp_path / "m"
    )


def test_a_half_finished_map_of_another_model_is_redone(world, trained, tmp_path):
    model, keys = shutil.copytree(trained("forest"), tmp_path / "model"), {"features": world.features, "tile": 40}
    out = run("infer", checkpoint=model, **keys, out=tmp_path / "maps")
    (out / "2001.tif").unlink()
    world.train("forest", model, remap="{3: 21}")
    run("infer", checkpoint=model, **keys, out=out)
    clean = run("infer", checkpoint=model, **keys, out=tmp_path / "clean")
    np.testing.assert_array_equal(read_series(out), read_series(clean))
    assert 21 in read_series(out)[0] and 3 not in read_series(out)


def test_a_theme_maps_the_rest_as_a_class(world, kind, tmp_path):
    model = world.train(kind, tmp_path / "model", target="oil palm" if kind == "svm" else 35)
    out = run("infer", checkpoint=model, features=world.features, legend="mapbiomas_indonesia", out=tmp_path / "maps")
    maps = read_series(out)[:, world.inside]
    assert set(np.unique(maps)) == {35, 255}
    assert ((maps == 35) == (world.truth[:, world.inside] == 35)).mean() > 0.93
    with rasterio.open(out / "2000.tif") as dataset:
        assert dataset.nodata == 0 and json.loads(dataset.tags()["LULCNET_LEGEND"])["theme"] == 35
    assert [item["class_name"] for item in about(model)["metrics"]["validation"]["classes"]] == ["Oil Palm", "Other"]


@pytest.mark.parametrize("codes", [(0, 255), (7, 300)])
def test_codes_that_are_often_nodata_or_need_two_bytes(world, codes, tmp_path):
    truth = np.where(world.truth[0] == 3, *codes).astype(np.uint16)
    labels = write_raster(tmp_path / "labels.tif", truth)
    model = world.train("forest", tmp_path / "model", labels=labels, years=2000)
    out = run("infer", checkpoint=model, features=world.features, years=2000, out=tmp_path / "maps")
    with rasterio.open(out / "2000.tif") as dataset:
        assert dataset.nodata not in codes and (dataset.read(1)[~world.inside] == dataset.nodata).all()
    np.testing.assert_array_equal(read_raster(out / "2000.tif")[0][world.inside], truth[world.inside])


def test_only_u_nets_need_torch(world, trained, tmp_path):
    script = (
        "import sys, lulcnet\n"
        "for name in sys.argv[3:]: lulcnet.infer(checkpoint=name, features=sys.argv[1], out=sys.argv[2])\n"
        "sys.exit('torch' in sys.modules)"
    )
    folders = [trained(kind) for kind in ("forest", "svm", "likelihood", "mlp")]
    subprocess.run([sys.executable, "-c", script, world.features, tmp_path / "maps", *folders], check=True)
