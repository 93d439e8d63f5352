"""From scenes to a web site with nothing on the local disk: every input and every result is in a bucket."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
import yaml

import lulcnet
from lulcnet.cli.main import main
from lulcnet.storage.locations import store_of
from tests.making import CRS, TRANSFORM, run, write_raster, write_series
from tests.project.small_project import COVER, PROJECT, add_year, write_labels
from tests.storage.servers import KEY_ID, SECRET

pytestmark = pytest.mark.slow

CLEARED = np.where(np.arange(30)[:, None] < 10, np.where(COVER == 3, 21, COVER), COVER).astype(np.uint8)
"""Ten rows of the twelve columns of forest have become farmland."""


@pytest.fixture(scope="module")
def local_inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    for year in (2018, 2019, 2020):
        add_year(folder, year)
    write_labels(folder, [3, 21, 33])
    zone = shapely.box(*TRANSFORM @ (0, 30), *TRANSFORM @ (36, 0))
    gpd.GeoDataFrame({"name": ["all"]}, geometry=[zone], crs=CRS).to_file(folder / "zones.shp")
    write_series(folder / "cleared", [COVER, COVER, CLEARED, CLEARED, CLEARED], 2018, nodata=0)
    write_series(folder / "burns", [(COVER == 3).astype(np.uint8)], 2020, nodata=255)
    write_raster(folder / "truth/2020.tif", COVER, nodata=0)
    stats = {"zones": "zones.shp", "zone_field": "name"}
    sections = {"stats": stats, "transitions": {}, "deforestation": {}, "report": {"title": "Walk"}}
    (folder / "project.yaml").write_text(yaml.safe_dump(PROJECT | sections))
    return folder


@pytest.fixture(scope="module")
def inputs(module_bucket, local_inputs):
    return module_bucket.upload(local_inputs, "inputs")


@pytest.fixture(scope="module")
def project(inputs):
    lulcnet.run(config=str(inputs / "project.yaml"))
    return inputs / "results"


def tables(folder):
    found = {file.name: file.read_bytes() for file in folder.glob("*.csv")}
    assert found
    return found


def test_a_project_runs_from_its_file_in_the_bucket_and_then_is_up_to_date(inputs, project, capsys):
    assert (lulcnet.open_maps(project / "maps").values == COVER).all()
    assert "Walk" in (project / "report.html").read_text("utf-8")
    capsys.readouterr()
    run("run", config=inputs / "project.yaml")
    assert set(re.findall(r"^\[\d+/\d+\] \w+ into \S+: (.*)$", capsys.readouterr().out, re.MULTILINE)) == {"up to date"}
    run("run", config=inputs / "project.yaml", transitions="false")
    assert (project / "unused/transitions/lulcnet.json").is_file()
    assert not any(path.is_file() for path in project.glob("transitions/*"))  # SeaweedFS lists empty folders a while
    run("run", config=inputs / "project.yaml")
    assert "into transitions: up to date" in capsys.readouterr().out


def test_a_project_that_is_downloaded_redoes_no_raster(module_bucket, inputs, project, tmp_path):
    local = module_bucket.download(inputs, tmp_path)
    before = {path: path.stat().st_mtime_ns for path in local.rglob("*.tif")}
    run("run", config=local / "project.yaml")
    assert {path: path.stat().st_mtime_ns for path in local.rglob("*.tif")} == before


def test_samples_train_a_model_that_is_evaluated(inputs, project):
    data = {"features": project / "features", "labels": inputs / "labels.gpkg"}
    samples = lulcnet.sample(**data, per_class=60, out=inputs / "samples")
    model = lulcnet.train(samples=samples, model="likelihood", logger="csv", out=inputs / "likelihood")
    scores = run(
        "evaluate", checkpoint=model, features=data["features"], labels=inputs / "truth", out=inputs / "scores"
    )
    assert tables(scores)


def test_a_network_is_trained_with_its_checkpoints_in_the_bucket_and_is_exported(inputs, project):
    data = {"features": project / "features", "labels": inputs / "labels.gpkg", "logger": "csv"}
    model = run("train", model="mlp", **data, **{"trainer.max_epochs": 2}, out=inputs / "mlp")
    assert [*(model / "checkpoints").iterdir()]
    raw = run("infer", checkpoint=model, scenes=inputs / "scenes", out=inputs / "raw")
    assert lulcnet.open_maps(raw).shape == (3, *COVER.shape)
    assert [*run("export", checkpoint=model, out=inputs / "exported").glob("*.onnx")]


def test_a_sample_is_designed_and_assessed(inputs, project):
    design = run("design", maps=project / "maps", years=2020, size=60, features=project / "features", out=inputs / "d")
    accuracy = run("assess", samples=design, reference=inputs / "truth", out=inputs / "accuracy")
    report = run("report", maps=project / "maps", accuracy=accuracy, out=inputs / "report")
    assert "accuracy" in (report / "report.html").read_text("utf-8") and tables(accuracy)


def test_change_is_compared_and_outlined(local_inputs, inputs, tmp_path):
    zones = {"zones": inputs / "zones.shp", "zone_field": "name"}
    compared = run("compare", maps=inputs / "cleared", reference=inputs / "truth", out=inputs / "compared")
    local = run("compare", maps=local_inputs / "cleared", reference=local_inputs / "truth", out=tmp_path)
    assert tables(compared) == tables(local)
    loss = run("deforestation", maps=inputs / "cleared", out=inputs / "loss")
    clearings = run("polygons", maps=loss / "annual", **zones, out=inputs / "clearings")
    (file,) = clearings.glob("*.gpkg")
    assert gpd.read_file(Path(file)).to_crs(CRS).area.sum() == pytest.approx(120 * 900, rel=1e-3)


def test_burned_area_is_added_up(local_inputs, inputs, tmp_path):
    burned = run("burned", maps=inputs / "burns", land_cover=inputs / "truth", out=inputs / "burned")
    local = run("burned", maps=local_inputs / "burns", land_cover=local_inputs / "truth", out=tmp_path)
    assert tables(burned) == tables(local)


def test_a_site_is_published(inputs, project):
    assert (run("publish", project=project, out=inputs / "site") / "index.html").is_file()


def test_no_file_holds_a_secret(inputs, project):
    for file in store_of(inputs).files_under(inputs):
        if file.suffix in (".json", ".html", ".csv", ".vrt", ".yaml"):
            assert not re.search(f"{SECRET}|{KEY_ID}".encode(), file.read_bytes()), file


def test_a_sweep_writes_its_runs_and_its_table_into_the_bucket(inputs, project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    keys = [f"features={project / 'features'}", f"labels={inputs / 'labels.gpkg'}", f"out={inputs / 'sweep'}"]
    for _ in range(2):
        assert main(["train", "--multirun", "model.trees=2,3", "logger=csv", *keys]) == 0
        rows = (inputs / "sweep/sweep.csv").read_text("utf-8").splitlines()
        assert [row.split(",")[:2] for row in rows] == [["run", "model.trees"], ["0", "2"], ["1", "3"]]
    assert lulcnet.load_model(inputs / "sweep/1").classes == [3, 21, 33]
