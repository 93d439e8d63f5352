"""One year of an analyst's work on the demo: extend, correct, compare, monitor, validate and publish."""

import hashlib
import json
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import yaml

from lulcnet.simulation.landscape import GRID
from tests.accuracy.helpers import figures, pixels_of
from tests.interpreting import press, saved_file
from tests.making import read_series, run
from tests.reporting.chromium import SETTLED, serving
from tests.reporting.conftest import browser  # noqa: F401

THEMES = ("basic", "mangrove", "oil_palm", "pulpwood")
ZONES = {"zones": ["simulated/districts.gpkg", "simulated/concessions.gpkg"], "zone_field": ["name", "name"]}
AQUACULTURE, POND = 31, np.s_[150:158, 150:162]
PROJECT = {
    "version": 2,
    "out": "next",
    "published": "published",
    "years": "2020-2024",
    "scenes": "simulated/scenes",
    "mosaic": {"bands": "basic"},
    "themes": {name: {"infer": {"checkpoint": f"themes/{name}/model"}, "filter": False} for name in THEMES},
    "filter": {"chain": ["gap_fill", {"correct": {"edits": "simulated/edits.gpkg"}}, "integrated"]},
    "compare": {"reference": "published"},
    "transitions": False,
    "deforestation": ZONES,
    "polygons": ZONES,
    "design": {"years": 2024, "strata": "random", "size": 12, "interpreters": 2, "features": "next/features"},
    "stats": False,
    "report": False,
}


def label_on_page(page, classes):
    keys = dict(page.value("page.classes.map((one, index) => [one.label, KEYS[index]])"))
    for position, code in enumerate(classes):
        page.value(f"goTo({position})")
        press(page, keys[code])


@pytest.mark.slow
def test_a_collection_is_carried_through_a_year(inside_demo, browser):  # noqa: F811
    Path("published").mkdir()
    for year in range(2020, 2024):
        shutil.copyfile(f"maps/{year}.tif", f"published/{year}.tif")
    for scene in Path("simulated/scenes").iterdir():
        if "_126060_2024" not in scene.name:
            shutil.rmtree(scene)
    Path("next.yaml").write_text(yaml.safe_dump(PROJECT))
    run("run", config="next.yaml")

    # The published years stay, although the edit names some of them. The later filters do not undo it.
    maps, truth = read_series("next/maps"), read_series("simulated/truth")[-1]
    assert np.array_equal(maps[:-1], read_series("published")) and (maps[-1] == truth).mean() > 0.8
    assert (maps[-1][POND] == AQUACULTURE).all() and (maps == AQUACULTURE).sum() == 8 * 12
    assert "correct" in Path("next/maps/changes.csv").read_text("utf-8")
    differences = pd.read_csv("next/compare/differences.csv")
    assert (differences["class"] == differences["class_reference"]).all()

    # Inside any concession and outside all, in any district, is the whole loss. The polygons hold it too.
    loss = pd.read_csv("next/deforestation/loss_by_zone.csv")
    whole = loss[loss["zone_2"].isin(["(any)", "(outside)"])]
    assert whole["pixels"].sum() == np.isin(read_series("next/deforestation/annual"), (4, 6)).sum() > 0
    assert gpd.read_file("next/polygons/polygons.gpkg")["area_ha"].sum() == pytest.approx(whole["area_ha"].sum(), 1e-3)

    # Two interpreters label the sample in a browser, as the true map has it.
    sample = gpd.read_file("next/design/sample.gpkg").sort_values("id")
    with_truth = pixels_of(sample, GRID.transform)
    files = []
    for number, name in enumerate(["ani", "budi"], 1):
        page = browser.open(inside_demo / f"next/design/interpret/interpreter_{number}.html")
        label_on_page(page, truth[with_truth])
        files.append(saved_file(page, inside_demo, name).name)
    last = {"assess": {"samples": files}, "stats": ZONES, "publish": {"credit": "Us", "licence": "CC0-1.0"}}
    Path("next.yaml").write_text(yaml.safe_dump(PROJECT | last))
    run("run", config="next.yaml")
    overall = figures(Path("next/accuracy"), year=2024)["overall", ""]
    assert overall["estimate"] == pytest.approx((maps[-1] == truth)[with_truth].mean())

    assert json.loads(Path("next/site/catalog.json").read_text("utf-8"))["stac_version"]
    digest = hashlib.sha256(Path("next/site/maps/2024.tif").read_bytes()).hexdigest()
    assert digest in Path("next/site/SHA256SUMS.txt").read_text("utf-8")
    assert np.array_equal(read_series("next/site/maps"), maps)
    with serving(inside_demo / "next/site") as address:
        browser.open(address).value(SETTLED)
        assert not browser.problems and "2024" in browser.value("document.body.innerText")
