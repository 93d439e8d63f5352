"""Tables of series, and the network that convolves them."""

import numpy as np
import pandas as pd
import pytest
import torch

import lulcnet
from lulcnet.models.kinds.tempcnn import find_series
from tests.making import run
from tests.worlds import about

QUICK = {"model": "tempcnn", "trainer.max_epochs": 2, "trainer.limit_train_batches": 20, "logger": "csv"}


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Greening and browning have the same values, in the opposite order. The columns come step by step."""
    random, path = np.random.default_rng(0), tmp_path_factory.mktemp("series") / "series.csv"
    direction = random.choice([1, -1], 400)
    columns = {
        "label": np.where(direction > 0, "greening", "browning"),
        "group": range(400),
        "slope": random.random(400),
    }
    for step in range(1, 6):
        columns[f"ndvi_{step:02}"] = 0.5 + 0.1 * direction * (step - 3) + random.normal(0, 0.08, 400)
        columns[f"red_{step:02}"] = random.random(400)
    pd.DataFrame(columns).to_csv(path, index=False)
    return path


def test_it_learns_the_order_of_the_steps_and_applies_what_torch_trained(table, tmp_path):
    folder = run("train", samples=table, bands="[slope,ndvi,red]", **QUICK, out=tmp_path)
    model, steps = lulcnet.load_model(folder), [f"{name}_{step:02}" for name in ("ndvi", "red") for step in range(1, 6)]
    assert model.bands == [*steps, "slope"] and about(folder)["metrics"]["validation"]["overall_accuracy"] > 0.95
    values = pd.read_csv(table)[model.bands].to_numpy().T[:, None]
    with torch.no_grad():
        expected = model.module(torch.from_numpy(model.standardize(values)[:, 0].T)).softmax(dim=1).numpy().T
    temperature, floor = about(folder)["calibration"].values()
    expected = (expected.astype(float) + floor) ** (1 / temperature)
    np.testing.assert_allclose(model.predict_proba(values)[:, 0], expected / expected.sum(axis=0), atol=1e-4)


def test_bands_without_steps_are_refused(table, refused, tmp_path):
    assert "steps=6" in refused("train", samples=table, bands="[slope,ndvi_01]", **QUICK, out=tmp_path)


def test_series_are_found_by_name():
    names = ["b2_10", "b2_09", "ndvi_median", "b8a_09", "b8a_10", "band_1", "band_2", "lone_01"]
    assert find_series(names) == [["b2_09", "b2_10"], ["b8a_09", "b8a_10"]]
