"""A team labels a design on its pages, in a real browser, and assess joins their files."""

import shutil
import time

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.metrics import cohen_kappa_score

from tests.accuracy.helpers import figures, save
from tests.interpreting import open_file, press, saved_file
from tests.making import run, write_raster, write_series

YEARS = (2000, 2001, 2002)
MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    folder = tmp_path_factory.mktemp("team")
    maps = write_series(folder / "maps", np.tile(np.repeat(np.uint8([3, 21]), 30), (3, 60, 1)), nodata=0)
    for year in YEARS:
        values = np.random.default_rng(year).uniform(0.05, 0.4, (3, 60, 60)).astype(np.float32)
        write_raster(folder / "features" / f"{year}.tif", values, names=["swir1", "nir", "red"])
    (folder / "legend.csv").write_text(f"code,name\n3,Forest\n21,{MARKUP}\n")
    keys = {"legend": folder / "legend.csv", "size": 4, "interpreters": 3, "hide_map": True}
    return run("design", maps=maps, features=folder / "features", **keys, out=folder / "design")


def test_a_page_is_blind_keeps_its_work_and_saves_it(browser, design, tmp_path):
    path = design / "interpret/interpreter_1.html"
    page = browser.open(path)
    assert page.value("Object.keys(page.points[0])") == ["has_imagery", "id", "labels", "place", "votes", "years"]
    assert page.value("page.points.flatMap(point => [...point.labels, ...point.votes])") == []
    page.value("new Promise(done => setInterval(() => document.querySelector('canvas') && done(), 20))")
    assert page.value("[document.querySelectorAll('canvas').length, document.querySelectorAll('circle').length]") == [
        3,
        3,
    ]
    sample = gpd.read_file(design / "sample.gpkg").to_crs(4326).set_index("id").geometry[1]
    assert [float(part) for part in page.texts("#place")[0].split(",")] == approx([sample.y, sample.x], abs=1e-6)

    press(page, "1", "Shift+2", "Enter", "Shift+1", "Enter", "Shift+2", "Control+z")
    page.value("comment.value = '=1+1, \"hm\"'; comment.dispatchEvent(new Event('input'))")
    progress = page.texts("#progress")
    assert progress == ["2 of 4 points finished"]
    time.sleep(1)  # Chromium hands stored values from one page to the next in the background
    page = browser.open(path, width=390)
    assert page.texts("#progress") == progress
    assert page.value("document.documentElement.scrollWidth") <= 390
    saved = saved_file(page, tmp_path, "Ani")
    table = pd.read_csv(saved, encoding="utf-8-sig")
    assert saved.name == "Ani.csv" and table["reference"].fillna(0).tolist() == [3, 21, 21, 3, 3, 3] + [0] * 6
    assert table["comment"].dropna().tolist() == ['\'=1+1, "hm"']
    assert not page.problems and all(url.startswith(("file:", "blob:")) for url in page.requests)

    other = browser.open(design / "interpret/interpreter_2.html")
    assert other.texts("#progress") == ["0 of 4 points finished"]
    assert "nothing has changed" in open_file(other, saved.read_text("utf-8").replace(",21,", ",99,"))
    assert other.texts("#progress") == ["0 of 4 points finished"]
    open_file(other, saved.read_text("utf-8"))
    assert saved_file(other, tmp_path / "again", "Ani").read_bytes() == saved.read_bytes()


def write_labels(folder, design, **labels):
    """Each interpreter gives each point one class in all years."""
    tag = gpd.read_file(design / "sample.gpkg")["design"][0]
    columns = {"id": np.repeat([1, 2, 3, 4], 3), "year": YEARS * 4, "design": tag}
    return [
        save(folder / f"{name}.csv", **columns, interpreter=name, reference=pd.array(np.repeat(given, 3), "Int32"))
        for name, given in labels.items()
    ]


def test_the_files_are_joined_scored_and_settled_by_the_supervisor(browser, design, tmp_path):
    labels = {"ani": [3, 3, 21, 3], "budi": [3, 21, 21, 21], "citra": [3, 3, 21, None]}
    files = write_labels(tmp_path, design, **labels)
    shutil.copytree(design, tmp_path / "design")
    out = run("assess", samples=f"[{','.join(map(str, files))}]", out=tmp_path / "accuracy")
    assert figures(out, year=2001)["overall", ""].samples == 3
    scores = pd.read_csv(out / "agreement.csv").set_index(["interpreter", "compared_with"])
    assert tuple(scores.loc["ani", "budi"]) == approx((12, 0.5, cohen_kappa_score(labels["ani"], labels["budi"])))
    assert scores["agreement"]["budi", "(final)"] == approx(2 / 3)

    page = browser.open(out / "disputes.html")
    assert page.texts("#point option") == ["Point 4", "Point 2 ✓"]
    assert page.texts(".vote")[:2] == ["ani: Forest", f"budi: {MARKUP}"]
    press(page, "Shift+2")
    assert saved_file(page, tmp_path).name == "supervisor.csv" and not page.problems
    out = run("assess", samples=tmp_path / "*.csv", out=tmp_path / "accuracy")
    final = pd.read_csv(out / "labels.csv").query("year == 2002")
    assert final["reference"].tolist() == [3, 3, 21, 21]
    assert final["map"].tolist() == pd.read_csv(design / "key.csv")["map_2002"].tolist()


def test_labels_that_cannot_be_used_are_named(design, tmp_path, refused):
    first, second = write_labels(tmp_path, design, ani=[3] * 4, budi=[3] * 4)
    keys = {"samples": f"[{first},{second}]", "out": tmp_path / "out"}
    second.write_text(second.read_text().replace("\n4,", "\n9,"))
    assert "budi.csv labels the sample 9" in refused("assess", **keys, design=design)
    second.write_text(second.read_text().replace(",s", ",x"))
    assert "several designs" in refused("assess", **keys, design=design)


def test_plain_files_need_no_design(tmp_path):
    save(tmp_path / "a.csv", id=["p1", "p2", "p3"], map=[3, 3, 5], reference=[3, 5, 5])
    save(tmp_path / "b.csv", id=["p3", "p2", "p1"], reference=[5, 5, 3])
    found = figures(run("assess", samples=tmp_path / "*.csv", out=tmp_path / "out"))
    assert (found["overall", ""].samples, found["overall", ""].estimate) == (3, approx(2 / 3))
