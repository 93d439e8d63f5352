"""``load_model``, for every kind."""

import subprocess
import sys

import numpy as np
import pytest
import torch

import lulcnet
from tests.making import read_series, run
from tests.worlds import BANDS, NODATA, about


def physical(world, year=0):
    return np.where(world.values[year] == NODATA, np.nan, world.values[year])


def test_predictions_are_the_maps_of_infer_and_the_most_probable_class(world, trained, kind, tmp_path, monkeypatch):
    monkeypatch.setattr("lulcnet.api.trained_model.TILE_SIDE", 40)
    maps = run("infer", checkpoint=trained(kind), features=world.features, precision=32, confidence=True, out=tmp_path)
    model = lulcnet.load_model(trained(kind), device="cpu", precision=32)
    assert (model.classes, model.bands, model.nodata) == ([3, 5, 35, 76], list(BANDS), 0)
    assert model.legend.name == "mapbiomas_indonesia"
    codes, probabilities = model.predict(physical(world)), model.predict_proba(physical(world))
    np.testing.assert_array_equal(codes, read_series(maps)[0])
    assert (codes == world.truth[0])[world.inside].mean() > 0.9

    assert probabilities.shape == (4, *codes.shape) and probabilities.dtype == np.float32
    assert np.isnan(probabilities[:, ~world.inside]).all()
    inside = probabilities[:, world.inside]
    np.testing.assert_allclose(inside.sum(axis=0), 1, atol=1e-5)
    np.testing.assert_array_equal(np.array(model.classes)[inside.argmax(axis=0)], codes[world.inside])
    confidence = read_series(maps / "confidence")[0][world.inside]
    np.testing.assert_allclose(100 * inside.max(axis=0), confidence, atol=0.501)


def test_bands_are_picked_by_name_and_masks_count_as_missing(world, trained):
    model = lulcnet.load_model(trained("forest"))
    expected, features = model.predict(physical(world)), lulcnet.open_features(world.features).sel(year=2000)
    np.testing.assert_array_equal(model.predict(features.sel(band=sorted(BANDS)).transpose("y", "x", "band")), expected)
    np.testing.assert_array_equal(model.predict(np.ma.masked_equal(world.values[0], NODATA)), expected)
    with pytest.raises(lulcnet.InputError, match="lack the band nir"):
        model.predict(features.drop_sel(band="nir"))
    with pytest.raises(lulcnet.InputError, match=r"takes \(3, rows, cols\)"):
        model.predict(np.moveaxis(physical(world), 0, -1))


def test_a_model_for_each_year_needs_the_year(world, tmp_path):
    model = lulcnet.load_model(world.train("likelihood", tmp_path, per_year=True))
    with pytest.raises(lulcnet.InputError, match="Give year="):
        model.predict(physical(world))
    assert 5 in model.predict(physical(world), year=2000) and 5 not in model.predict(physical(world), year=2001)
    probabilities = model.predict_proba(lulcnet.open_features(world.features).sel(year=2001))[:, world.inside]
    assert (probabilities[1] == 0).all()  # 2001 has no class 5
    np.testing.assert_array_equal(np.array(model.classes)[probabilities.argmax(axis=0)], world.truth[1][world.inside])


@pytest.mark.parametrize("kind", ["mlp", "unet"])
def test_a_networks_module_gives_the_probabilities_before_priors_and_calibration(world, trained, kind):
    model, values = lulcnet.load_model(trained(kind), device="cpu", precision=32), physical(world)[:, 8:40, 8:40]
    inputs = torch.from_numpy(model.standardize(values))
    with torch.no_grad():
        logits = (
            model.module(inputs[None])[0] if kind == "unet" else model.module(inputs.flatten(1).T).T.reshape(-1, 32, 32)
        )
    description = about(trained(kind))
    expected = logits.softmax(dim=0).numpy() * np.reshape(description["members"][0].get("priors", 1), (-1, 1, 1))
    temperature, floor = description["calibration"].values()
    expected = (expected / expected.sum(axis=0) + floor) ** (1 / temperature)
    np.testing.assert_allclose(model.predict_proba(values), expected / expected.sum(axis=0), atol=1e-4)


@pytest.mark.parametrize("kind", ["forest", "mlp"])
def test_only_the_unet_predicts_with_torch(trained, kind):
    program = (
        f"import sys, numpy, lulcnet; lulcnet.load_model({str(trained(kind))!r}).predict(numpy.ones((3, 2, 2))); "
        "sys.exit('torch' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
