"""What the report warns of, and what it refuses. The maps are simulated."""

import json

import geopandas as gpd
import numpy as np
import pytest
from affine import Affine

from tests.making import run, write_raster, write_series
from tests.reporting.test_report import PLACE, cube


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("maps"), cube()[:2], nodata=0, **PLACE)


def text_of(folder):
    return " ".join((folder / "report.html").read_text("utf-8").split())


def assessment(folder, rows="", **manifest):
    folder.mkdir()
    head = "measure,class,estimate,standard_error,unit,note\noverall,,0.9,0.01,,\n"
    (folder / "accuracy.csv").write_text(head + rows)
    (folder / "lulcnet.json").write_text(json.dumps(manifest))
    return folder


def test_folders_of_another_area_are_refused(maps, tmp_path, refused):
    place = PLACE | {"transform": PLACE["transform"] @ Affine.translation(500, 0)}
    other = write_series(tmp_path / "other", cube()[:2], nodata=0, **place)
    stats = run("stats", maps=other, workbook=False, out=tmp_path / "stats")
    assert "about another area" in refused("report", maps=maps, stats=stats, out=tmp_path / "out")
    accuracy = assessment(tmp_path / "accuracy", sample_bounds=[-60, -10, -59, -9])
    assert "about another area" in refused("report", maps=maps, accuracy=accuracy, out=tmp_path / "out")
    # The first release recorded only the maps' path.
    accuracy = assessment(tmp_path / "old", settings={"maps": [str(other)]})
    assert "maps of another area" in text_of(run("report", maps=maps, accuracy=accuracy, out=tmp_path / "out"))


def test_figures_of_other_maps_of_the_place_get_a_warning(maps, tmp_path):
    other = write_series(tmp_path / "other", cube()[4:], nodata=0, **PLACE)
    for source, is_warned in ((other, True), (maps, False)):
        stats = run("stats", maps=source, workbook=False, out=tmp_path / "stats")
        page = text_of(run("report", maps=maps, stats=stats, out=tmp_path / "out"))
        assert ("do not agree with these maps" in page) == is_warned


def test_loss_and_accuracy_of_other_maps_on_the_same_grid_get_a_warning(tmp_path, capsys):
    own = write_series(tmp_path / "own", cube()[:4], nodata=0, **PLACE)
    other = write_series(tmp_path / "other", cube()[[0, 0, 5, 5]], nodata=0, **PLACE)
    cols, rows = np.meshgrid(np.arange(30), [3, 9])
    places = gpd.points_from_xy(*PLACE["transform"] @ (cols.ravel() + 0.5, rows.ravel() + 0.5), crs=PLACE["crs"])
    samples = {"reference": cube()[4][rows, cols].ravel(), "year": 2003}
    gpd.GeoDataFrame(samples, geometry=places).to_file(tmp_path / "samples.gpkg")
    for source, is_warned in ((other, True), (own, False)):
        loss = run("deforestation", maps=source, workbook=False, out=tmp_path / "loss")
        accuracy = run("assess", maps=source, samples=tmp_path / "samples.gpkg", out=tmp_path / "accuracy")
        capsys.readouterr()
        page = text_of(run("report", maps=own, deforestation=loss, accuracy=accuracy, out=tmp_path / "out"))
        for text in (page, " ".join(capsys.readouterr().err.split())):
            assert ("not what these maps give" in text, "are about other maps" in text) == (is_warned, is_warned)


def test_every_caveat_of_the_assessment_reaches_the_page(maps, tmp_path):
    rows = "area,3,100,0,ha,no sample of it is wrong\nuser,35,,,,it has no sample\n"
    account = {"samples": {"total": 50, "used": 47, "left_out": {"no agreement": 3}}}
    folder = assessment(tmp_path / "accuracy", rows, caveats=["The sample is small."], accounting=account)
    page = text_of(run("report", maps=maps, accuracy=folder, out=tmp_path / "out"))
    assert "No sample of it is wrong (Forest Formation)." in page and "It has no sample (Oil Palm)." in page
    assert "The sample is small." in page and "3 of 50 samples were left out: 3 no agreement." in page
    assert "assessed for 100 ha, but these maps cover 600 ha" in page


def test_periods_of_unequal_length_are_compared_by_their_rates(tmp_path):
    for year, cleared in ((1990, 0), (2000, 30), (2005, 50)):
        codes = np.where(np.arange(100).reshape(10, 10) < cleared, 35, 3).astype(np.uint8)
        write_raster(tmp_path / "maps" / f"{year}.tif", codes, nodata=0, **PLACE)
    page = text_of(run("report", maps=tmp_path / "maps", out=tmp_path / "out"))
    assert "The loss was fastest in 2000–2005, at 4 ha a year." in page


def test_wilsons_interval_stands_in_for_one_of_no_width(maps, tmp_path):
    (tmp_path / "accuracy.csv").write_text(
        "measure,class,estimate,standard_error,wilson95_low,wilson95_high\noverall,,1,0,0.929,1\narea,3,1237,0,1190,1290\n"
    )
    page = text_of(run("report", maps=maps, accuracy=tmp_path / "accuracy.csv", out=tmp_path / "out"))
    assert "92.9%–100.0%" in page and "1,190–1,290" in page and "±&nbsp;0" not in page
