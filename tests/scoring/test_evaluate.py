"""``evaluate``, against scikit-learn's scores of the maps that ``infer`` writes."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from sklearn.metrics import accuracy_score, confusion_matrix, f1_score, jaccard_score

from lulcnet.scoring.differences import differences
from tests.making import CRS, TRANSFORM, read_raster, run, write_raster
from tests.worlds import BANDS, about, landscape, rows

ELSEWHERE = TRANSFORM @ TRANSFORM.translation(1000, 0)


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    """Another, noisier area, labelled by one point in every 3 × 3 pixels."""
    folder, (truth, values) = tmp_path_factory.mktemp("new"), landscape(9, (48, 60))
    values = (values + np.random.default_rng(1).normal(0, 700, values.shape)).astype(np.int16)
    row, col = np.mgrid[1:48:3, 1:60:3].reshape(2, -1)
    points = shapely.points(*ELSEWHERE @ (col + 0.5, row + 0.5))
    frame = gpd.GeoDataFrame({"code": truth[row, col], "plot": np.arange(len(row))}, geometry=points, crs=CRS)
    frame.to_file(folder / "points.gpkg")
    features = write_raster(folder / "2000.tif", values, names=BANDS, transform=ELSEWHERE)
    table = pd.DataFrame(dict(zip(BANDS, values[:, row, col], strict=True)) | {"code": truth[row, col]})
    keys = {"features": features, "labels": folder / "points.gpkg", "label_field": "code", "group_field": "plot"}
    return keys, (row, col), table


def listed(*paths):
    return f"[{','.join(map(str, paths))}]"


def test_the_scores_are_those_of_the_maps(trained, new, capsys, tmp_path):
    keys, at, table = new
    models, truth = [trained("forest"), trained("unet")], table["code"].to_numpy()
    capsys.readouterr()
    out = run("evaluate", checkpoint=listed(*models), **keys, precision=32, out=tmp_path / "scores")
    assert "trained on pixels" not in capsys.readouterr().err
    scores, classes, matrix = (pd.read_csv(out / f"{name}.csv") for name in ("scores", "classes", "matrix"))
    assert list(scores)[:4] == ["model", "overall_accuracy", "macro_f1", "mean_iou"]
    for model, found in zip(models, scores.itertuples(), strict=True):
        maps = run("infer", checkpoint=model, features=keys["features"], precision=32, out=tmp_path / model.parent.name)
        mapped = read_raster(maps / "2000.tif")[0][at]
        f1, iou = (score(truth, mapped, average=None) for score in (f1_score, jaccard_score))
        assert (found.model, found.samples, found.places, found.places_trained_on) == (str(model), 320, 320, 0)
        expected = accuracy_score(truth, mapped), f1.mean(), iou.mean()
        assert (found.overall_accuracy, found.macro_f1, found.mean_iou) == pytest.approx(expected) and f1.mean() < 0.99
        np.testing.assert_allclose(classes[classes["model"] == str(model)][["f1", "iou"]].T, [f1, iou], 1e-5)
        assert (
            matrix[matrix["model"] == str(model)]["samples"].tolist()
            == confusion_matrix(truth, mapped).ravel().tolist()
        )
    gap = rows(out / "differences.csv")[0]
    assert float(gap["difference"]) == pytest.approx(-np.diff(scores["overall_accuracy"])[0], abs=1e-5)


def test_a_table_gives_the_same_scores_and_a_poor_model_is_clearly_behind(world, trained, new, capsys, tmp_path):
    keys, _, table = new
    table.to_csv(tmp_path / "table.csv", index=False)
    poor = world.train("likelihood", tmp_path / "poor", bands="red")
    models = listed(poor, trained("forest"), shutil.copytree(trained("forest"), tmp_path / "copy"))
    out = run("evaluate", checkpoint=models, samples=tmp_path / "table.csv", label_field="code", out=tmp_path / "a")
    printed = capsys.readouterr().out
    assert f"{trained('forest')} is ahead of {poor}" in printed and "exceeds the spread" in printed
    verdicts = pd.read_csv(out / "differences.csv").query("score == 'macro_f1'")["exceeds_spread"].tolist()
    assert verdicts == [True, True, False]
    on_images = run("evaluate", checkpoint=models, **keys, out=tmp_path / "b")
    assert rows(on_images / "matrix.csv") == rows(out / "matrix.csv")
    assert not (run("evaluate", checkpoint=poor, **keys, out=out) / "differences.csv").exists()


def tallies(right):
    """Rows of place, label, prediction and count, from (places, pixels) that say which pixels are right."""
    places, hits = np.arange(len(right)), right.sum(axis=1)
    parts = (1, hits), (2, right.shape[1] - hits)
    return np.concatenate([np.column_stack([places, 0 * places + 1, 0 * places + code, n]) for code, n in parts])


def test_the_interval_of_accuracy_is_that_of_a_paired_t_test_over_places():
    from scipy.stats import ttest_rel

    random = np.random.default_rng(0)
    first, second = (random.random((12, 50)) < random.uniform(0.5, 1, (12, 1)) for _ in range(2))
    found = next(differences({"a": tallies(first), "b": tallies(second)}))
    expected = ttest_rel(first.mean(axis=1), second.mean(axis=1)).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected))
    alone = next(differences({"a": tallies(first[:1]), "b": tallies(second[:1])}))
    assert alone.spread is None and not alone.exceeds_spread


def test_it_warns_of_labels_that_the_model_or_its_parent_was_trained_on(world, trained, new, capsys, tmp_path):
    keys, old = new[0], {"features": world.features, "labels": world.labels}
    brief = {"trainer.max_steps": 1, "logger": "csv"}
    child = run("train", checkpoint=trained("mlp"), **keys, **brief, out=tmp_path / "child")
    assert about(child)["kind"] == "mlp" and about(child)["metrics"]["start"]["overall_accuracy"] > 0.5
    # The same places in another file, format and CRS.
    gpd.read_file(keys["labels"])[:30].to_crs(4326).to_file(tmp_path / "again.geojson")
    for labels in (old, keys | {"labels": tmp_path / "again.geojson"}):
        capsys.readouterr()
        (found,) = rows(run("evaluate", checkpoint=child, **labels, out=tmp_path / "out") / "scores.csv")
        assert f"{child} or its parent was trained on pixels" in capsys.readouterr().err
        assert found["places_trained_on"] == found["places"]


def test_rows_without_coordinates_are_known_by_their_values(new, capsys, tmp_path):
    new[2][:200].to_csv(tmp_path / "first.csv", index=False)
    new[2][190:].to_csv(tmp_path / "second.csv", index=False)
    keys = {"label_field": "code", "model": "likelihood", "logger": "csv"}
    model = run("train", samples=tmp_path / "first.csv", **keys, out=tmp_path / "model")
    keys = {"checkpoint": model, "samples": tmp_path / "second.csv", "label_field": "code", "out": tmp_path / "out"}
    assert rows(run("evaluate", **keys) / "scores.csv")[0]["places_trained_on"] == "10"
    (model / "training_places.safetensors").unlink()
    assert rows(run("evaluate", **keys) / "scores.csv")[0]["places_trained_on"] == ""
    assert "no record of its training pixels" in capsys.readouterr().err


def test_classes_are_matched_by_name_and_one_that_a_model_lacks_counts_as_errors(new, capsys, tmp_path):
    named = new[2].assign(code=new[2]["code"].map({3: "trees", 5: "swamp", 35: "palms", 76: "bare"}))
    named.to_csv(tmp_path / "all.csv", index=False)
    named[named["code"] != "bare"].to_csv(tmp_path / "three.csv", index=False)
    keys = {"label_field": "code", "model": "likelihood", "logger": "csv"}
    models = [run("train", samples=tmp_path / f"{name}.csv", **keys, out=tmp_path / name) for name in ("three", "all")]
    out = run(
        "evaluate", checkpoint=listed(*models), samples=tmp_path / "all.csv", label_field="code", out=tmp_path / "o"
    )
    recall = pd.read_csv(out / "classes.csv").query(f"model == '{models[0]}'").set_index("class_name")["recall"]
    assert recall["bare"] == 0 and recall[["palms", "swamp"]].min() > 0.7
    assert "cannot map the class 1 bare" in capsys.readouterr().err


def test_a_model_of_one_class_is_scored_against_the_rest(world, trained, new, refused, tmp_path):
    keys, _, table = new
    palm = world.train("likelihood", tmp_path / "palm", target=35)
    found = rows(run("evaluate", checkpoint=palm, **keys, out=tmp_path / "out") / "classes.csv")
    expected = [("Oil Palm", sum(table["code"] == 35)), ("Other", sum(table["code"] != 35))]
    assert [(row["class_name"], int(row["samples"])) for row in found] == expected
    assert "differ in target=" in refused("evaluate", checkpoint=listed(palm, trained("forest")), **keys, out=tmp_path)


def test_regions_and_years_each_get_their_own_member(world, tmp_path):
    left, top = TRANSFORM.c, TRANSFORM.f
    boxes = [shapely.box(left + 1350 * half, top - 3000, left + 1350 * (half + 1), top) for half in (0, 1)]
    gpd.GeoDataFrame({"name": ["west", "east"]}, geometry=boxes, crs=CRS).to_file(tmp_path / "regions.gpkg")
    swapped = np.where(
        np.arange(90) < 45,
        world.truth,
        np.select([world.truth == 3, world.truth == 35], np.uint8([35, 3]), world.truth),
    )
    for year, plane in zip((2000, 2001), swapped, strict=True):
        write_raster(tmp_path / f"labels/{year}.tif", plane.astype(np.uint8), nodata=0)
    keys = {"labels": tmp_path / "labels", "regions": tmp_path / "regions.gpkg", "region_field": "name"}
    model = world.train("likelihood", tmp_path / "model", **keys, per_year=True)
    out = run("evaluate", checkpoint=model, features=world.features, labels=keys["labels"], out=tmp_path / "out")
    (found,) = rows(out / "scores.csv")
    assert float(found["overall_accuracy"]) > 0.99 and int(found["samples"]) == 2 * world.inside.sum()


def test_what_cannot_be_scored_is_refused(trained, new, refused, tmp_path):
    keys, table = {"label_field": "code", "samples": tmp_path / "table.csv", "out": tmp_path / "out"}, new[2]
    table.assign(**{name: table[name] / 10_000 for name in BANDS}).to_csv(keys["samples"], index=False)
    assert "in other units" in refused("evaluate", checkpoint=trained("forest"), **keys)
    assert "which samples= lacks" in refused("evaluate", checkpoint=trained("unet"), **keys)
    assert "twice" in refused("evaluate", checkpoint=listed(trained("forest"), trained("forest")), **keys)
    assert "features= with labels=" in refused("evaluate", checkpoint=trained("forest"), out=keys["out"])
    table.drop(columns="nir").to_csv(keys["samples"], index=False)
    assert "nir" in refused("evaluate", checkpoint=trained("forest"), **keys) and not keys["out"].exists()
