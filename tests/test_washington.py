"""From 208 real scenes to filtered maps."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from sklearn.ensemble import RandomForestClassifier

import cuda_filters as cf
from tests.making import read_features, read_raster, read_series, run
from tests.references import features as reference
from tests.references import filters, forest

YEARS = range(2000, 2006)
STAGES = ("features", "raw", "maps")


def pipeline(scenes, folder, **keys):
    features = run("mosaic", scenes=scenes, years="2000-2005", out=folder / "features", **keys)
    labels = {"features": features, "labels": scenes / "labels.geojson", "label_field": "code"}
    model = run("train", model="forest", **labels, out=folder / "model", **keys)
    raw = run("infer", checkpoint=model, features=features, out=folder / "raw", **keys)
    run("filter", maps=raw, out=folder / "maps", **keys)
    return folder


@pytest.fixture(scope="module")
def results(washington, tmp_path_factory):
    return pipeline(washington, tmp_path_factory.mktemp("washington"))


def clear_reflectance(scenes, year):
    """(6, overpasses, rows, cols), as the data set's README defines a clear observation."""
    overpasses = {}
    for folder in sorted(scenes.glob(f"L????????{year}*")):
        bands = np.concatenate([read_raster(folder / f"{folder.name}_sr_band{n}.tif") for n in (1, 2, 3, 4, 5, 7)])
        clear = (read_raster(folder / f"{folder.name}_cfmask.tif")[0] <= 1) & ~np.isin(bands, (-9999, 20000)).any(
            axis=0
        )
        values, key = np.where(clear, bands / 1e4, np.nan), folder.name[:6] + folder.name[9:16]
        overpasses[key] = np.where(np.isnan(overpasses.get(key, values)), values, overpasses.get(key, values))
    return np.stack(list(overpasses.values()), axis=1)


@pytest.mark.parametrize(
    ("year", "count", "red", "nir", "swir1", "fewest", "most"),
    [
        (2000, 13, 384, 4519, 1993, 10, 17),
        (2001, 17, 438, 4194, 1963, 12, 18),
        (2002, 14, 423.5, 4139.5, 1929, 11, 18),
        (2003, 8, 372, 4611, 2127, 5, 13),
        (2004, 7, 475, 3167, 1881, 3, 15),
        (2005, 14, 434.5, 3360, 1950.5, 9, 17),
    ],
)
def test_the_known_values(results, year, count, red, nir, swir1, fewest, most):
    bands = read_features(results / "features", year)
    counts = bands["clear_count"]
    assert (counts[64, 64], counts.min(), counts.max()) == (count, fewest, most)
    found = [bands[f"{name}_median"][64, 64] * 1e4 for name in ("red", "nir", "swir1")]
    assert found == pytest.approx([red, nir, swir1], abs=0.501)


@pytest.mark.parametrize("year", YEARS)
def test_the_medians_equal_numpy(results, washington, year):
    bands, values = (
        read_features(results / "features", year),
        reference.variables(clear_reflectance(washington, year)),
    )
    medians = [name for name in values if f"{name}_median" in bands]
    assert len(medians) == 17
    for name in medians:
        step = 0.01 if name in ("gv", "gvs", "npv", "soil", "shade") else 0.0001
        np.testing.assert_allclose(bands[f"{name}_median"], np.nanmedian(values[name], axis=0), atol=step, err_msg=name)


def test_the_burn_mosaic_and_the_steps_equal_numpy(washington, tmp_path):
    bands = read_features(run("mosaic", scenes=washington, years=2003, bands="burned,nir", steps=4, out=tmp_path), 2003)
    values = reference.variables(clear_reflectance(washington, 2003))
    days = {folder.name[:6] + folder.name[9:16]: int(folder.name[13:16]) for folder in sorted(washington.glob("L*"))}
    days = np.array([day for overpass, day in days.items() if overpass[6:10] == "2003"])
    months = (np.datetime64("2002-12-31") + days).astype("datetime64[M]").astype(int) % 12 + 1
    by_date = np.argsort(days, kind="stable")
    values = {name: observed[by_date] for name, observed in (values | {"month": months[:, None, None]}).items()}
    for name in ("red", "nir", "swir1", "swir2", "nbr", "month"):
        expected = reference.at_min_nbr(values[name], values["nbr"])
        np.testing.assert_allclose(bands[f"{name}_at_min_nbr"], expected, atol=0.51e-4, err_msg=name)
    expected = reference.step_medians(values["nir"][:, :32], (months[by_date] - 1) // 3, 4)
    np.testing.assert_allclose([bands[f"nir_0{step}"][:32] for step in range(1, 5)], expected, atol=0.51e-4)


def test_every_scene_is_accounted_for(results):
    with (results / "features" / "scenes.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 208
    assert sum(row["reason"] == "no clear pixel" for row in rows) == 82


def test_the_map_is_the_vote_of_the_scikit_learn_trees(results, washington, tmp_path):
    labels = {"labels": washington / "labels.geojson", "label_field": "code"}
    samples = pd.read_parquet(run("sample", features=results / "features", **labels, out=tmp_path) / "samples.parquet")
    names = json.loads((results / "model" / "model.json").read_text())["bands"]
    fitted = RandomForestClassifier(100, random_state=0).fit(samples[names].to_numpy(), samples["class"])
    for year, found in zip(YEARS, read_series(results / "raw"), strict=True):
        bands = read_features(results / "features", year)
        np.testing.assert_array_equal(found, forest.vote(fitted, np.array([bands[name] for name in names]))[0])


def test_the_filtered_maps_equal_the_reference_chain(results):
    windows = [cf.Window(years, [3, 21, 25, 33]) for years in (3, 4, 5)]
    chain = [
        cf.GapFill(),
        cf.FirstYear([3]),
        *windows,
        cf.LastYear([21, 25]),
        cf.Frequency(),
        cf.Incidence(),
        cf.Spatial(),
    ]
    np.testing.assert_array_equal(read_series(results / "maps"), filters.apply(read_series(results / "raw"), chain))
    with rasterio.open(results / "maps" / "2003.tif") as dataset:
        assert dataset.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and dataset.compression.name == "deflate"
        assert dataset.colormap(1)[3] == (0x1F, 0x8D, 0x49, 255)


@pytest.mark.parametrize("keys", [{"tile": 32}, {"tile": 50, "workers": 1}])
def test_tiles_leave_no_trace(results, washington, tmp_path, keys):
    pipeline(washington, tmp_path, **keys)
    for stage in STAGES:
        np.testing.assert_array_equal(read_series(tmp_path / stage), read_series(results / stage))
    for table in ("features/scenes.csv", "maps/changes.csv"):
        assert (tmp_path / table).read_text() == (results / table).read_text()


def test_infer_from_scenes_equals_the_two_steps(results, washington, tmp_path):
    direct = run("infer", checkpoint=results / "model", scenes=washington, tile=100, out=tmp_path)
    np.testing.assert_array_equal(read_series(direct), read_series(results / "raw"))


def test_bad_input_gets_one_message(results, washington, data, tmp_path, refused):
    out = tmp_path / "out"
    assert "nowhere does not exist" in refused("mosaic", scenes=tmp_path / "nowhere", out=out)
    message = refused("mosaic", scenes=washington, years="2010-2012", out=out)
    assert "2010-2012" in message and "2000-2005" in message
    elsewhere = data / "labelled" / "landsat5-para-1988" / "training_polygons.gpkg"
    message = refused("train", features=results / "features", labels=elsewhere, label_field="class", out=out)
    assert "training_polygons.gpkg" in message and "(-49.9" in message and "(-123.3" in message
    assert not out.exists()
