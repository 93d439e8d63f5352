"""Spatial cross-validation, its buffer, and the spread of scores."""

import numpy as np
import pandas as pd
import pytest
from rasterio.windows import Window
from scipy.ndimage import distance_transform_cdt

from lulcnet.execution.runner import Runner
from lulcnet.sampling.sample import SampleSettings
from lulcnet.sampling.split import fold_groups
from lulcnet.sampling.training_data import open_training_data
from lulcnet.training import metrics
from lulcnet.training.buffers import keep_apart
from tests.making import run
from tests.worlds import about, rows, same_weights


def test_each_sample_is_scored_once_and_the_model_is_the_usual_one(world, trained, capsys, tmp_path):
    model = world.train("forest", tmp_path, folds=3, buffer=2)
    folds, found = rows(model / "folds.csv"), about(model)["metrics"]["validation"]
    assert sum(int(fold["samples"]) for fold in folds) == found["samples"] == 2 * world.inside.sum()
    for fold in folds:
        counts = [int(fold[name]) for name in ("samples", "training_samples", "samples_in_buffer")]
        assert sum(counts) == found["samples"] and min(counts) > 0
    scores = [float(fold["macro_f1"]) for fold in folds]
    assert found["folds"]["macro_f1_spread"] == pytest.approx(np.std(scores, ddof=1), abs=1e-6)
    assert "standard deviation of the 3 folds" in capsys.readouterr().out and same_weights(model, trained("forest"))


def test_a_buffer_exposes_a_model_that_only_remembers_places(tmp_path):
    """Pairs of neighbours share their values and a class that is drawn by lot, so nothing can truly be learnt."""
    random = np.random.default_rng(0)
    sites = pd.DataFrame({"class": random.choice([3, 35], 150), "x": 3000.0 * np.arange(150), "b1": random.random(150)})
    table = pd.concat([sites, sites.assign(x=sites["x"] + 30)]).assign(y=0, group=range(300))
    table.to_csv(tmp_path / "pairs.csv", index=False)
    keys = {"samples": tmp_path / "pairs.csv", "folds": 5, "model.trees": 9, "logger": "csv"}
    leaky, buffered = (
        about(run("train", **keys, **buffer, out=tmp_path / name))["metrics"]["validation"]["overall_accuracy"]
        for name, buffer in (("leaky", {"buffer": 0}), ("buffered", {}))
    )
    assert leaky > 0.75 and buffered < 0.62


def test_the_buffer_holds_for_samples_and_for_the_labels_in_chips(world, tmp_path):
    settings = SampleSettings(features=(world.features,), labels=(world.labels,), out=tmp_path)
    everything = open_training_data(settings, None, Runner(settings)).draw()
    others, held = everything.split(np.unique(everything.samples.groups)[30:34])
    training, _ = keep_apart(others, held, 4, is_required=True)
    whole = Window(0, 0, 90, 72)
    is_far = distance_transform_cdt(held.codes(0, whole) < 0, "chessboard") > 4
    np.testing.assert_array_equal(training.codes(0, whole) >= 0, is_far)
    np.testing.assert_array_equal(training.codes(0, Window(20, 25, 30, 9)) >= 0, is_far[25:34, 20:50])
    assert is_far[*training.places[:, 1:].T].all() and len(training) == 2 * (is_far & world.inside).sum()


def test_split_seed_fixes_the_held_out_samples(world, tmp_path):
    def held_out(name, **keys):
        found = about(world.train("likelihood", tmp_path / name, per_class=200, **keys))["metrics"]["validation"]
        return [entry["samples"] for entry in found["classes"]]

    assert held_out("a", seed=1, split_seed=5) == held_out("b", seed=5) != held_out("c", seed=5, split_seed=1)


def test_folds_share_out_every_class_and_keep_given_folds_apart():
    random = np.random.default_rng(0)
    groups = random.integers(0, 200, 5000)
    codes = np.where(groups < 10, 9, groups % 2)
    folds = fold_groups(codes, groups, 5, seed=0)
    assert sorted(np.concatenate(folds)) == list(range(200))
    for code in (0, 1, 9):
        assert [np.isin(groups[codes == code], fold).mean() for fold in folds] == pytest.approx([0.2] * 5, abs=0.07)
    assert {*map(tuple, folds)} != {*map(tuple, fold_groups(codes, groups, 5, seed=1))}
    assert sorted(map(list, fold_groups(codes, groups % 5, 5, seed=0))) == [[0], [1], [2], [3], [4]]


def test_the_spread_is_over_places_and_not_over_pixels():
    """80 of 100 places are wholly right. The binomial standard error is 0.04, however many pixels each has."""
    by_place = np.array([[place, 3, 3 if place < 80 else 35, 1000] for place in range(100)])
    assert metrics.spread(by_place)["overall_accuracy_spread"] == pytest.approx(0.04, rel=0.15)
    assert metrics.spread(by_place[:1])["overall_accuracy_spread"] is None


def test_more_folds_than_places_are_refused(refused, tmp_path):
    pd.DataFrame({"class": [3, 35] * 3, "b1": range(6), "group": [1, 1, 2, 2, 3, 3]}).to_csv(tmp_path / "few.csv")
    assert "the labels have 3" in refused("train", samples=tmp_path / "few.csv", folds=5, out=tmp_path / "model")
