"""``experiment=best`` on the forms of labels that some of its models cannot learn from. The networks are made tiny."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from tests.making import CRS, TRANSFORM, read_series, run
from tests.worlds import BANDS, about, same_weights

BEST = {"experiment": "best", "logger": "csv", "trainer.max_epochs": 1, "trainer.limit_train_batches": 2}


def kinds_in(model):
    return [part["kind"] for part in (about(model), *about(model).get("ensemble", ()))]


def test_on_points_it_drops_networks_that_have_learnt_nothing(world, tmp_path):
    at = np.argwhere(world.inside)[::23]
    points = shapely.points(*(TRANSFORM @ (at[:, 1] + 0.5, at[:, 0] + 0.5)))
    gpd.GeoDataFrame({"class": world.truth[0][*at.T]}, geometry=points, crs=CRS).to_file(tmp_path / "points.gpkg")
    tiny = {"model.pretrained": False, "model.depth": 1, "model.chip": 32, "model.batch_size": 2, "ensemble": 2}
    keys = {"features": world.features, "years": 2000}
    model = run("train", **BEST, **tiny, **keys, labels=tmp_path / "points.gpkg", out=tmp_path / "model")
    assert set(kinds_in(model)) == {"forest"}
    assert not list(model.glob("checkpoints/*"))
    maps = run("infer", checkpoint=model, **keys, out=tmp_path / "maps")
    assert (read_series(maps)[0] == world.truth[0])[world.inside].mean() > 0.98


def test_on_a_table_it_is_the_plain_forest_to_which_tempcnn_can_be_added(world, tmp_path):
    table = pd.DataFrame(world.values[0][:, world.inside].T, columns=BANDS).assign(code=world.truth[0][world.inside])
    table[::20].to_csv(tmp_path / "table.csv", index=False)
    keys = {"samples": tmp_path / "table.csv", "label_field": "code", "validation": 0}
    best = run("train", **BEST, **keys, out=tmp_path / "best")
    assert same_weights(best, run("train", **keys, logger="csv", out=tmp_path / "forest"))
    table[::20].rename(columns={"red": "red_01", "nir": "red_02"}).to_csv(tmp_path / "table.csv", index=False)
    assert kinds_in(run("train", **BEST, **keys, blend="[forest,tempcnn]", out=tmp_path / "series")) == [
        "forest",
        "tempcnn",
    ]
