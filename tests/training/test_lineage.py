"""What a model remembers of its training, and what happens to the model that it replaces."""

import json
import shutil
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely

from lulcnet.models.folder import read_model
from lulcnet.models.value_ranges import compare_ranges
from tests.making import CRS, TRANSFORM, read_series, run, write_raster
from tests.worlds import BANDS, NODATA, about, same_weights

QUICK = {"trainer.max_epochs": 1, "trainer.limit_train_batches": 10}


def named_points(path, world, names):
    at = np.argwhere(world.inside & np.isin(world.truth[0], list(names)))[::7]
    points = shapely.points(*(TRANSFORM @ (at[:, 1] + 0.5, at[:, 0] + 0.5)))
    gpd.GeoDataFrame({"class": [names[code] for code in world.truth[0][*at.T]]}, geometry=points, crs=CRS).to_file(path)
    return path


def test_fine_tuning_keeps_the_parents_legend_and_names_the_parent(world, tmp_path):
    names = {3: "woods", 5: "bog", 35: "palms", 76: "sand"}
    labels = named_points(tmp_path / "all.gpkg", world, names)
    parent = world.train("mlp", tmp_path / "parent", labels=labels, years=2000, **QUICK)
    labels = named_points(tmp_path / "two.gpkg", world, {3: "woods", 76: "sand"})
    child = about(world.train("mlp", tmp_path / "child", labels=labels, years=2000, checkpoint=parent, **QUICK))
    assert child["members"][0]["classes"] == [3, 4] and child["legend"] == about(parent)["legend"]
    assert child["parent"]["path"] == str(parent) and child["metrics"]["start"]["overall_accuracy"] > 0.5
    assert [record["name"] for record in child["trained_on"]] == [str(tmp_path / "all.gpkg"), str(labels)]


def test_another_model_in_out_is_kept_aside(world, trained, refused, capsys, tmp_path):
    out = shutil.copytree(trained("mlp"), tmp_path / "model")
    assert "two classes" in refused("train", **world.keys("forest", remap="{5: 3, 35: 3, 76: 3}"), out=out)
    assert not (out / "earlier").exists()
    world.train("likelihood", out)
    assert f"held another model, which is now in {out / 'earlier/1'}" in capsys.readouterr().err
    assert same_weights(out / "earlier/1", trained("mlp")) and (out / "earlier/1/checkpoints/0.ckpt").is_file()
    world.train("likelihood", out, test=world.labels)  # the same model, which is only scored anew
    world.train("forest", out)
    assert [about(folder)["kind"] for folder in sorted(out.glob("earlier/*"))] == ["mlp", "likelihood"]
    assert read_series(run("infer", checkpoint=out / "earlier/1", features=world.features, out=tmp_path / "maps")).any()


def test_other_priors_are_another_result_but_need_no_more_epochs(world, trained, capsys, tmp_path):
    out = shutil.copytree(trained("mlp"), tmp_path / "model")
    world.train("mlp", out, priors="{3: 9, 5: 1, 35: 1, 76: 1}")
    assert about(out)["members"][0]["priors"][0] == 1 and "Training for" not in capsys.readouterr().out
    assert "priors" not in about(world.train("mlp", out, priors="none"))["members"][0]


def test_a_model_of_the_first_release_is_up_to_date_without_priors(world, monkeypatch, capsys, tmp_path):
    with monkeypatch.context() as first_release:
        first_release.setattr("lulcnet.training.splits.uses_label_shares", lambda *_: False)
        first_release.setattr("lulcnet.training.train._with_records", lambda model, *_: model)
        world.train("forest", tmp_path, per_class=50)
    for priors, is_advised in (("none", False), ("auto", True)):
        capsys.readouterr()
        world.train("forest", tmp_path, per_class=50, priors=priors)
        said = capsys.readouterr()
        assert "is up to date" in said.out and ("add priors=labels" in said.err) == is_advised
    assert "priors" in about(world.train("forest", tmp_path, per_class=50, priors="labels"))["members"][0]


def test_a_test_class_with_no_training_pixel_is_named(world, capsys, tmp_path):
    test = write_raster(tmp_path / "2001.tif", world.truth[0], nodata=0)
    model = world.train("likelihood", tmp_path / "model", years=2001, test=test)
    assert "5 Mangrove of test= has no training pixel" in capsys.readouterr().err
    account = json.loads((model / "lulcnet.json").read_text())["accounting"]["pixels of test= that were to be scored"]
    assert (account["total"], account["used"]) == (72 * 90, world.inside.sum())


@pytest.mark.parametrize("is_of_release_1", [False, True])
def test_zeroed_weights_are_refused(world, trained, refused, is_of_release_1, tmp_path):
    model = shutil.copytree(trained("likelihood"), tmp_path / "model")
    if is_of_release_1:
        (model / "model.json").write_text(json.dumps(about(model) | {"weights_sha256": None}))
    else:
        (model / "lulcnet.json").unlink()
    weights = bytearray((model / "weights.safetensors").read_bytes())
    weights[-200:-100] = bytes(100)
    (model / "weights.safetensors").write_bytes(weights)
    assert "has changed since" in refused("infer", checkpoint=model, features=world.features, out=tmp_path / "maps")


class TestUnits:
    def features(self, world, folder, change):
        values = np.where(world.inside, change(world.values[0].astype(np.float32)), np.nan).astype(np.float32)
        return write_raster(folder / "2000.tif", values, names=BANDS)

    @pytest.mark.parametrize(
        "change",
        [lambda x: x / 10_000, lambda x: x / 40, lambda x: (x / 10_000 + 0.2) / 0.0000275],
        ids=["0 to 1", "8 bits", "Landsat's numbers"],
    )
    def test_other_units_are_refused_unless_overridden(self, world, trained, refused, change, tmp_path):
        keys = {"checkpoint": trained("forest"), "features": self.features(world, tmp_path, change)}
        low, high = about(trained("forest"))["ranges"][0]
        assert f"against {low:.5g} to {high:.5g} in training" in refused("infer", **keys, out=tmp_path / "maps")
        assert read_series(run("infer", **keys, check_units=False, out=tmp_path / "maps")).any()

    def test_one_factor_for_all_bands_is_other_units_although_some_ranges_overlap(self, trained):
        model = replace(read_model(trained("forest")), ranges=((150, 1800), (100, 2800), (20, 2000)))
        values = np.linspace(*np.transpose(model.ranges), 100).T
        assert compare_ranges(model, values / 14).is_certain
        assert not compare_ranges(model, values / [[14], [3], [2]]).is_certain

    def test_a_model_of_release_1_goes_by_its_weights(self, world, trained, kind, refused, tmp_path):
        model = shutil.copytree(trained(kind), tmp_path / "model", ignore=shutil.ignore_patterns("checkpoints"))
        (model / "model.json").write_text(json.dumps(about(model) | {"ranges": None}))
        features = self.features(world, tmp_path, lambda x: x / 10_000)
        assert "other units" in refused("infer", checkpoint=model, features=features, out=tmp_path / "maps")

    @pytest.mark.parametrize("change", [lambda x: 1.5 * x + 300, lambda x: x * [[[0.7]], [[0.05]], [[0.02]]]])
    def test_haze_and_open_water_are_no_other_units(self, world, trained, change, tmp_path):
        features = self.features(world, tmp_path, change)
        assert read_series(run("infer", checkpoint=trained("forest"), features=features, out=tmp_path / "maps")).any()


def test_a_cloudy_year_is_named_with_its_valid_share(world, trained, capsys, tmp_path):
    for year, rows in ((2000, 72), (2001, 0), (2002, 23)):
        values = np.where(np.arange(72)[:, None] < rows, world.values[0], NODATA).astype(np.int16)
        write_raster(tmp_path / f"features/{year}.tif", values, nodata=NODATA, names=BANDS)
    run("infer", checkpoint=trained("forest"), features=tmp_path / "features", out=tmp_path / "maps")
    assert "in 2001 (0.0%), 2002 (22.2%)." in capsys.readouterr().err
