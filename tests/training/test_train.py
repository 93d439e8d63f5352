import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from tests.making import CRS, TRANSFORM, read_raster, read_series, run, write_raster
from tests.worlds import BANDS, NODATA, about, landscape, rows, same_weights, weights


def test_metrics_are_on_disk_and_a_second_run_does_nothing(world, trained, kind, capsys):
    model = trained(kind)
    found, table = about(model)["metrics"]["validation"], rows(model / "metrics.csv")
    assert [int(row["class"]) for row in table] == [3, 5, 35, 76]
    assert sum(int(row["samples"]) for row in rows(model / "matrix.csv")) == found["samples"]
    assert {row["band"] for row in rows(model / "importance.csv")} == set(BANDS)
    assert float(rows(model / "importance.csv")[0]["importance"]) > 0.1
    capsys.readouterr()
    world.train(kind, model, workers=1)
    said = capsys.readouterr().out
    assert "up to date" in said and "35 Oil Palm" in said


def test_scaling_comes_from_the_training_part_alone(world, tmp_path):
    west = np.arange(90) < 45
    parts = {"labels": world.truth[0] * west, "validation": world.truth[0] * ~west}
    keys = {name: write_raster(tmp_path / f"{name}.tif", part, nodata=0) for name, part in parts.items()}
    model = world.train("mlp", tmp_path / "model", **keys, years=2000)
    np.testing.assert_allclose(weights(model)["0/mean"], world.values[0][:, world.inside & west].mean(axis=1), 1e-6)
    assert about(model)["metrics"]["validation"]["samples"] == (world.inside & ~west).sum()


@pytest.mark.parametrize("kind", ["forest", "unet"])
def test_test_labels_score_the_map_that_infer_writes(world, trained, kind, capsys, tmp_path):
    truth = np.random.default_rng(0).choice(np.array([0, 3, 35], np.uint8), (72, 90))
    test = write_raster(tmp_path / "2001.tif", truth, nodata=0)
    model = world.train(kind, tmp_path / "model", test=test)
    assert "also trained on" in capsys.readouterr().err and same_weights(model, trained(kind))
    mapped = read_series(run("infer", checkpoint=model, features=world.features, out=tmp_path / "maps"))[1]
    scored, found = (truth > 0) & world.inside, about(model)["metrics"]["test"]
    assert (found["samples"], found["overall_accuracy"]) == (scored.sum(), (mapped == truth)[scored].mean())


def test_a_u_net_learns_from_points(world, tmp_path):
    at = np.argwhere(world.inside)[::23]
    points = shapely.points(*(TRANSFORM @ (at[:, 1] + 0.5, at[:, 0] + 0.5)))
    frame = gpd.GeoDataFrame({"class": world.truth[0][*at.T], "year": 2000}, geometry=points, crs=CRS)
    frame.to_crs(4326).to_file(tmp_path / "points.geojson")
    model = world.train("unet", tmp_path / "model", labels=tmp_path / "points.geojson")
    assert about(model)["metrics"]["validation"]["overall_accuracy"] > 0.75


def test_a_forest_keeps_its_best_bands(world, tmp_path):
    noise = np.random.default_rng(0).integers(0, 1000, (4, 72, 90), np.int16)
    names = ("n1", "n2", "n3", "n4", *BANDS)
    write_raster(tmp_path / "wide/2000.tif", np.concatenate([noise, world.values[0]]), names=names, nodata=NODATA)
    model = world.train("forest", tmp_path / "model", features=tmp_path / "wide", **{"model.best_bands": 3})
    assert about(model)["bands"] == list(BANDS) and len(rows(model / "importance.csv")) == 7
    maps = read_series(run("infer", checkpoint=model, features=world.features, out=tmp_path / "maps"))
    assert (maps == world.truth)[:, world.inside].mean() > 0.99


def test_samples_give_the_same_model_as_their_labels(world, trained, tmp_path):
    samples = run("sample", features=world.features, labels=world.labels, out=tmp_path / "samples")
    model = world.train("forest", tmp_path / "model", samples=samples, features=None, labels=None)
    assert same_weights(model, trained("forest"))


def test_stable_pixels_of_earlier_maps_serve_as_labels(world, tmp_path):
    model = world.train("forest", tmp_path / "model", labels=None, stable=world.labels / "2000.tif", years=2000)
    assert about(model)["metrics"]["validation"]["overall_accuracy"] > 0.99


class TestMembers:
    @pytest.fixture
    def regions(self, tmp_path):
        """West and east, with a sliver between them; and a strip in the south."""
        boxes = [(0, 0, 44.2, 60), (44.9, 0, 90, 60), (0, 60, 90, 72)]
        shapes = [shapely.box(*(TRANSFORM @ box[:2]), *(TRANSFORM @ box[2:])) for box in boxes]
        path = tmp_path / "regions.gpkg"
        gpd.GeoDataFrame({"name": ["west", "east", "south"]}, geometry=shapes, crs=CRS).to_crs(4326).to_file(path)
        return path

    @pytest.mark.parametrize("kind", ["forest", "unet"])
    def test_each_region_is_mapped_by_its_own_model(self, world, regions, kind, capsys, tmp_path):
        # In the east, one spectrum is another class. The south has no labels.
        east, south = np.arange(90) >= 45, (np.arange(72) >= 60)[:, None]
        truth = np.where(east & (world.truth[0] == 3), 21, world.truth[0]).astype(np.uint8)
        labels = write_raster(tmp_path / "labels.tif", truth * ~south, nodata=0)
        model = world.train(kind, tmp_path / "model", labels=labels, regions=regions, years=2000)
        assert [member["region"] for member in about(model)["members"]] == ["east", "west", None]
        regions.unlink()
        capsys.readouterr()
        keys = {"checkpoint": model, "features": world.features, "years": 2000}
        (mapped,) = read_series(run("infer", **keys, tile=32, out=tmp_path / "tiled"))
        assert "south has no model" in capsys.readouterr().err
        np.testing.assert_array_equal(mapped, read_series(run("infer", **keys, out=tmp_path / "whole"))[0])
        assert mapped[world.inside].all() and 21 not in mapped[:60, :45] and 3 not in mapped[:60, 45:]
        assert (mapped == truth)[world.inside & ~south].mean() > 0.85

    def test_a_year_with_no_model_takes_the_nearest(self, world, refused, capsys, tmp_path):
        model = world.train("forest", tmp_path / "model", per_year=True)
        assert [(item["year"], 5 in item["classes"]) for item in about(model)["members"]] == [
            (2000, True),
            (2001, False),
        ]
        for name in ("years/1995", "years/2004", "undated"):
            write_raster(tmp_path / f"{name}.tif", world.values[0], names=BANDS, nodata=NODATA)
        early, late = read_series(run("infer", checkpoint=model, features=tmp_path / "years", out=tmp_path / "maps"))
        assert 5 in early and 5 not in late and "no model for 1995, 2004" in capsys.readouterr().err
        assert "years=" in refused("infer", checkpoint=model, features=tmp_path / "undated.tif", out=tmp_path / "m")

    def test_a_table_of_samples_keeps_its_regions(self, world, regions, tmp_path):
        keys = {"regions": regions, "per_year": True}
        samples = run("sample", features=world.features, labels=world.labels, regions=regions, out=tmp_path / "samples")
        model = world.train("likelihood", tmp_path / "a", samples=samples, features=None, labels=None, **keys)
        assert len(about(model)["members"]) == 6 and same_weights(
            model, world.train("likelihood", tmp_path / "b", **keys)
        )


def test_chips_with_masks_give_one_map_a_chip(world, kind, tmp_path):
    truths = {}
    for number in range(14):
        truth, values = landscape(number, (40, 33 + number))
        truths[f"img_{number}"] = truth = np.where(truth == 3, 0, truth)  # 0 is a class
        write_raster(tmp_path / f"images/img_{number}.tif", values, crs=None, transform=None)
        write_raster(
            tmp_path / f"{'test' if number > 11 else 'masks'}/mask_{number}.tif", truth, crs=None, transform=None
        )
    keys = {"features": tmp_path / "images", "labels": tmp_path / "masks", "test": tmp_path / "test"}
    model = world.train(kind, tmp_path / "model", **keys)
    out = run("infer", checkpoint=model, features=tmp_path / "images", out=tmp_path / "maps")
    right = {name: read_raster(out / f"{name}.tif")[0] == truth for name, truth in truths.items()}
    tested = np.concatenate([right["img_12"], right["img_13"]], axis=1)
    assert about(model)["metrics"]["test"]["overall_accuracy"] == tested.mean() > 0.9


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"target": 9}, "No label is of target=9. They have: 3 Forest"),
        ({"remap": "{5: 3, 35: 3, 76: 3}"}, "two classes"),
        ({"bands": "[red,blue]"}, "lacks the band blue"),
        ({"validation": 1.5}, "too high"),
        ({"samples": "table.csv"}, "either samples="),
        ({"test": "nowhere.gpkg"}, "test=nowhere.gpkg does not exist"),
    ],
)
def test_bad_input(world, refused, keys, words, tmp_path):
    assert words in refused("train", **world.keys("forest", **keys), out=tmp_path / "model")


@pytest.mark.parametrize("kind", ["forest", "svm", "mlp"])
def test_an_earth_engine_table(data, kind, tmp_path):
    folder = data / "labelled/landsat8-tanintharyi-pixels-2015"
    training, test = (folder / f"{name}_SetA_2015_L_30m_RF.csv" for name in ("Training", "Validation"))
    keys = {"samples": training, "test": test, "label_field": "ClassID", "logger": "csv"}
    found = about(run("train", **keys, model=kind, bands="[B2,B3,B4,B5,B6,B7]", out=tmp_path / "six"))["metrics"][
        "test"
    ]
    assert found["samples"] == 606 and found["overall_accuracy"] > 0.87
    bands = about(run("train", **keys, model="likelihood", out=tmp_path / "all"))["bands"]
    assert set(pd.read_csv(training).columns) - set(bands) == {"system:index", "ClassID", "random", ".geo"}


def test_a_short_u_net_on_real_chips_beats_calling_everything_mangrove(data, tmp_path):
    folder = data / "labelled/sentinel2-mangrove-chips"
    keys = {"features": folder / "images", "labels": folder / "masks/0_*", "test": folder / "masks/3_1*"}
    keys |= {"model.depth": 2, "model.chip": 32, "trainer.max_epochs": 1, "trainer.limit_val_batches": 1}
    found = about(run("train", model="unet", **keys, logger="csv", out=tmp_path / "model"))["metrics"]["test"]
    assert found["macro_f1"] > 0.55  # one class everywhere cannot pass 0.5
