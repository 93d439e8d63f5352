"""Context, smoothing and ensembles, from training to the map."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import lulcnet
from lulcnet.api.trained_model import TrainedModel
from lulcnet.models.folder import read_model
from lulcnet.models.predictor import Predictor
from tests.making import read_series, run, write_raster
from tests.worlds import NODATA, about, landscape, weights

NEIGHBOURS = {"model.context": "[3,9]", "model.smooth": 1.5, "per_class": 300}


@pytest.fixture(scope="module")
def blend(world, tmp_path_factory):
    """With nothing held out, the two forests share half of the weight, and the likelihood has the rest."""
    keys = NEIGHBOURS | {"ensemble": 2, "blend": "[likelihood,tempcnn]", "validation": 0}
    return world.train("forest", tmp_path_factory.mktemp("blend") / "model", **keys)


def physical(world):
    return np.where(world.values[0] == NODATA, np.nan, world.values[0])


@pytest.mark.parametrize("kind", ["forest", "mlp"])
def test_context_tells_classes_apart_that_differ_only_in_texture(kind, tmp_path):
    truth, _ = landscape(0, (80, 80), (3, 35), side=20)
    noise = np.random.default_rng(0).normal(0, np.where(truth == 3, 50, 100))
    keys = {"features": write_raster(tmp_path / "image.tif", (3000 + noise).astype(np.int16)), "logger": "csv"}
    keys |= {"labels": write_raster(tmp_path / "labels.tif", truth), "model": kind, "model.context": 7}
    keys |= {"model.trees": 10} if kind == "forest" else {"model.hidden": 8, "trainer.max_epochs": 2}
    model = run("train", **keys, out=tmp_path / "model")
    # From a pixel's own value, Bayes's rule would be right for about two thirds.
    assert about(model)["metrics"]["validation"]["overall_accuracy"] > 0.8 and about(model)["bands"] == ["band_1"]


def test_tiles_leave_no_seams(world, blend, tmp_path):
    keys = {"checkpoint": blend, "features": world.features, "years": 2000, "probabilities": True}
    whole, tiled = run("infer", **keys, out=tmp_path / "whole"), run("infer", **keys, tile=24, out=tmp_path / "tiled")
    for part in ("", "probabilities"):
        np.testing.assert_array_equal(read_series(tiled / part), read_series(whole / part))
    np.testing.assert_array_equal(lulcnet.load_model(blend).predict(physical(world)), read_series(whole)[0])
    assert (read_series(whole)[0] == world.truth[0])[world.inside].mean() > 0.95


def test_an_ensemble_is_the_weighted_mean_of_its_smoothed_parts(world, blend):
    model, expected = read_model(blend), 0
    assert [(part.settings.kind, part.weight) for part in model.parts] == [("forest", 0.25)] * 2 + [("likelihood", 0.5)]
    assert not np.array_equal(weights(blend)["0/threshold"], weights(blend)["1/threshold"])
    for part in model.parts:
        alone = model.with_parts([replace(part, settings=replace(part.settings, smooth=0), weight=1)])
        rough = np.nan_to_num(TrainedModel(Predictor(alone), "cpu").predict_proba(physical(world)))
        sigma = part.settings.smooth
        smoothed = gaussian_filter(rough, (0, sigma, sigma), mode="constant", truncate=3)[:, world.inside]
        expected += part.weight * smoothed / smoothed.sum(axis=0)
    found = lulcnet.load_model(blend).predict_proba(physical(world))
    np.testing.assert_allclose(found[:, world.inside], expected, atol=1e-5)


def test_a_u_net_blends_with_a_forest(world, capsys, tmp_path):
    short = {"trainer.max_epochs": 1, "trainer.limit_train_batches": 2, "model.smooth": 1, "per_class": 200}
    blended = "[{kind: forest, trees: 5}]"
    chosen = about(world.train("unet", tmp_path / "chosen", blend=blended, **short))
    assert (chosen["kind"], "ensemble" in chosen) == ("forest", False)  # two steps have taught the U-Net nothing
    assert "The blend: 100% forest" in capsys.readouterr().out and not list(tmp_path.glob("chosen/checkpoints/*"))
    keys = {"checkpoint": world.train("unet", tmp_path / "both", blend=blended, validation=0, **short), "years": 2000}
    keys |= {"features": world.features, "probabilities": True, "precision": 32}
    whole, tiled = run("infer", **keys, out=tmp_path / "whole"), run("infer", **keys, tile=48, out=tmp_path / "tiled")
    np.testing.assert_array_equal(read_series(tiled / "probabilities"), read_series(whole / "probabilities"))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model.context": 4}, "odd sides"),
        ({"model": "unet", "model.context": 3}, "neighbours already"),
        ({"model.smooth": 1, "samples": "table.csv"}, "need images"),
        ({"blend": "[forrest]"}, "Did you mean forest"),
    ],
)
def test_bad_keys(refused, keys, words, tmp_path):
    assert words in refused("train", **keys, out=tmp_path)
