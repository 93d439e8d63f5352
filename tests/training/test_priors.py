"""The class mix that per_class= distorted is put right, and probabilities are calibrated."""

import json

import numpy as np
import pytest
import rasterio

from lulcnet.training import metrics
from lulcnet.training.held_out import HeldOut, blend_weights, fit_calibration
from tests.making import read_series, run, write_raster
from tests.worlds import about

SHARE = 0.1


@pytest.fixture(scope="module")
def overlapping(tmp_path_factory):
    """Two normal distributions one deviation apart, of which a tenth is class 35."""
    folder, random = tmp_path_factory.mktemp("overlapping"), np.random.default_rng(0)
    is_rare = random.random((100, 100)) < SHARE
    values = (5 + is_rare + random.normal(size=is_rare.shape)).astype(np.float32)
    write_raster(folder / "features/2000.tif", values, names=["x1"])
    write_raster(folder / "labels/2000.tif", np.where(is_rare, 35, 3).astype(np.uint8), nodata=0)
    keys = {"features": folder / "features", "labels": folder / "labels", "per_class": 900, "logger": "csv"}
    return keys | {"model": "likelihood", "model.priors": "samples"}, values


@pytest.mark.parametrize(("priors", "share"), [("auto", SHARE), ("none", 0.5), ("{3: 1, 35: 3}", 0.75)])
def test_probabilities_follow_bayes_rule(overlapping, priors, share, tmp_path):
    keys, values = overlapping
    model = run("train", **keys, priors=priors, out=tmp_path / "model")
    out = run("infer", checkpoint=model, features=keys["features"], probabilities=True, out=tmp_path / "maps")
    odds = share / (1 - share) * np.exp(values - 5.5)
    assert abs(read_series(out / "probabilities")[1] / 100 - odds / (1 + odds)).mean() < 0.03
    assert ((read_series(out)[0] == 35) == (odds > 1)).mean() > 0.96
    with rasterio.open(out / "probabilities/2000.tif") as dataset:
        assert json.loads(dataset.tags()["LULCNET_PRIORS"])[1] == pytest.approx(share, abs=0.01)
    if priors == "auto":  # Bayes's rule is right for 0.901 of the ground, but for little over half of these samples
        assert about(model)["metrics"]["validation"]["overall_accuracy"] == pytest.approx(0.901, abs=0.015)
        assert about(model)["format"] == 2


def test_drawn_samples_remember_the_ground(overlapping, tmp_path):
    keys, _ = overlapping
    samples = run("sample", **{name: keys[name] for name in ("features", "labels", "per_class")}, out=tmp_path / "s")
    model = run("train", samples=samples, **{"model.trees": 3}, logger="csv", out=tmp_path / "model")
    assert about(model)["members"][0]["priors"] == pytest.approx([1, SHARE / (1 - SHARE)], rel=0.1)


def test_shares_must_name_the_classes(overlapping, refused, tmp_path):
    assert "the samples have 3, 35" in refused("train", **overlapping[0], priors="{3: 1, 9: 1}", out=tmp_path)


def held_out(probabilities, codes, places=200):
    groups = np.arange(len(codes)) % places
    return HeldOut(np.arange(3), probabilities.astype(np.float32), codes, groups, np.ones(len(codes)))


@pytest.fixture(scope="module")
def true_chances():
    random = np.random.default_rng(0)
    chances = random.dirichlet([1, 1, 1], 6000)
    return chances.T, random.multinomial(1, chances).argmax(axis=1)


def test_calibration_undoes_overconfidence(true_chances):
    chances, codes = true_chances
    held = held_out(chances**3 / (chances**3).sum(axis=0), codes)
    calibration = fit_calibration(held)
    assert calibration.temperature == pytest.approx(3, rel=0.1)
    before, after = (metrics.calibration_error(held.errors(each).by_confidence) for each in (None, calibration))
    assert before == pytest.approx((held.probabilities.max(axis=0) - chances.max(axis=0)).mean(), abs=0.02)
    assert after < 0.025
    assert fit_calibration(held_out(chances, codes, places=5)) is None


def test_a_model_that_is_a_little_worse_keeps_a_part_of_the_weight(true_chances):
    chances, codes = true_chances
    best, worse = blend_weights([held_out(each, codes) for each in (chances, 0.6 * chances + 0.4 / 3)])
    assert best >= worse > 0.2


def test_a_blend_shares_its_weight_among_equals_and_drops_what_is_useless(true_chances):
    chances, codes = true_chances
    noisy = [chances + np.random.default_rng(seed).normal(0, 0.2, chances.shape) for seed in (1, 2)]
    weights = blend_weights([held_out(each, codes) for each in (*noisy, 2 / 3 - chances)])
    assert weights == pytest.approx([0.5, 0.5, 0], abs=0.1) and sum(weights) == pytest.approx(1)
