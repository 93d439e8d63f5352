"""The report's section on burned area. The maps are simulated, with pixels of one hectare."""

import numpy as np
import pytest
from affine import Affine
from pyproj import Transformer

from tests.making import run, write_series
from tests.reporting.publishing.conftest import write_boxes
from tests.reporting.test_report import ACCURACY, PLACE, cube, frames


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """20 ha of forest burn in August 2004. Half burn again in October 2005, with 30 ha of oil palm and some water."""
    folder = tmp_path_factory.mktemp("project")
    burns = np.zeros((2, 20, 30), np.uint8)
    burns[0, :2, :10] = burns[1, 0, :10] = burns[1, 4:10, 10:15] = burns[1, 0, 25:] = 1
    burns[1, 10:] = 255
    months = np.broadcast_to(np.int16([8, 10])[:, None, None], burns.shape)
    write_series(folder / "maps", cube(), nodata=0, **PLACE)
    write_series(folder / "burns", burns, 2004, nodata=255, **PLACE)
    write_series(folder / "months", months, 2004, nodata=-32768, names=["month_at_min_nbr"], **PLACE)
    return folder


def map_burns(project, out, **keys):
    return run(
        "burned", maps=project / "burns", features=project / "months", land_cover=project / "maps", **keys, out=out
    )


def test_a_projects_burns_get_a_section_and_leave_the_land_cover_alone(browser, project, tmp_path):
    to_degrees = Transformer.from_crs(PLACE["crs"], 4326, always_xy=True).transform
    places = [to_degrees(*PLACE["transform"] @ pixel) for pixel in ((5.5, 0.5), (5.5, 15.5))]
    lines = "".join(f"{latitude},{longitude},2004-08-20\n" for longitude, latitude in places)
    (tmp_path / "firms.csv").write_text("latitude,longitude,acq_date\n" + lines)
    without = run("report", project=project, out=tmp_path / "without") / "report.html"
    map_burns(project, project / "burned", hotspots=tmp_path / "firms.csv")
    page = run("report", project=project, out=tmp_path / "with") / "report.html"
    np.testing.assert_array_equal(frames(page), frames(without))
    browser.open(page, 360)
    summary, check = browser.texts("#burned .lead")
    assert summary.startswith("In 2004–2005, 60 ha burned.") and summary.endswith("The most burned in 2005: 40 ha.")
    assert "50 ha burned at least once" in summary and "50.0% of 2 hotspots" in check and "same month" in check
    assert browser.rows("#burned-by-class tbody tr") == [
        ["Forest Formation", "30", "50.0%"],
        ["Oil Palm", "30", "50.0%"],
    ]
    assert browser.rows("#burned .plain tbody tr") == [["2004", "20", "600"], ["2005", "40", "300"]]
    titles = browser.value("[...document.querySelectorAll('#burned .more .stack i')].map(part => part.title)")
    assert titles == ["Aug · Burned area: 20", "Oct · Burned area: 40"]
    assert "not observed in 2005 (50%)" in browser.texts("#burned .caveats li")[0]
    assert browser.texts("#burned .key li") == ["None seen", "1", "2"]
    assert browser.value("document.documentElement.scrollWidth") <= 360 and browser.problems == []


def test_the_site_gives_the_total_the_tables_and_the_accuracy(browser, project, tmp_path, monkeypatch):
    monkeypatch.setattr("lulcnet.reporting.publishing.prints.DPI", 30)
    (tmp_path / "accuracy.csv").write_text(ACCURACY)
    keys = {
        "burned": map_burns(project, tmp_path / "burned"),
        "accuracy": tmp_path / "accuracy.csv",
        "years": "2001-2004",
    }
    site = run("publish", maps=project / "maps", **keys, print_years=2004, out=tmp_path / "site")
    browser.open(site / "index.html")
    assert browser.texts("#burned .lead")[0].startswith("In 2004–2005, 60 ha burned.")
    assert browser.texts("#accuracy .value") == ["90.0%"] and "Burned area by month" in browser.texts(".files span")
    assert browser.texts("#cards dd")[-1].endswith("160 ha of the total are provisional")
    assert (site / "tables/burned/months.csv").read_bytes() == (tmp_path / "burned/months.csv").read_bytes()


def test_zones_that_overlap_do_not_swell_the_total(browser, project, tmp_path):
    zones = write_boxes(tmp_path / "z.gpkg", {"A": (0, 0, 30, 20), "B": (0, 0, 10, 20)})
    burned = map_burns(project, tmp_path / "burned", zones=zones)
    browser.open(run("report", maps=project / "maps", burned=burned, out=tmp_path / "out") / "report.html")
    assert browser.texts("#burned .lead")[0].startswith("In 2004–2005, 60 ha burned.")
    assert "add up to 90 ha" in browser.texts("#burned .caveats li")[-1]


def test_burns_of_another_area_are_refused(project, tmp_path, refused):
    place = PLACE | {"transform": PLACE["transform"] @ Affine.translation(500, 0)}
    burned = run("burned", maps=write_series(tmp_path / "far", cube()[:1] % 2, nodata=255, **place), out=tmp_path / "b")
    assert "about another area" in refused("report", maps=project / "maps", burned=burned, out=tmp_path / "out")
