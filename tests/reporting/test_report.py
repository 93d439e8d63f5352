"""The page as Chromium shows it. The maps are simulated, in an equal-area CRS with pixels of one hectare."""

import base64
import io
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from affine import Affine
from PIL import Image

from lulcnet.series.maps import Maps
from tests.making import run, write_raster, write_series

PLACE = {"crs": "EPSG:6933", "transform": Affine(100, 0, 9_800_000, 0, -100, 60_000)}
FOREST, PALM = [0x1F, 0x8D, 0x49, 255], [0x90, 0x65, 0xD0, 255]
SCRIPT = "</script><script>alert(1)</script>"
ACCURACY = """measure,class,estimate,standard_error
overall,,0.9,0.01
user,3,0.95,0.02
producer,3,0.8,0.05
area,3,250,10
user,35,0.5,
"""


def cube():
    """2000 to 2005: of 400 ha of forest, 100 become oil palm in 2002 and 60 farmland in 2004; 40 flicker in 2002."""
    codes = np.full((6, 20, 30), 3, np.uint8)
    codes[2:, :, 10:15] = 35
    codes[4:, :, 15:18] = 21
    codes[2, :, 18:20] = 21
    codes[:, :, 20:] = 33
    return codes


@pytest.fixture(scope="module")
def maps(tmp_path_factory):
    return write_series(tmp_path_factory.mktemp("maps"), cube(), nodata=0, **PLACE)


@pytest.fixture(scope="module")
def page(tmp_path_factory, maps):
    """With every section. The imagery lacks 2000, and a quarter of 2003 was never clear."""
    folder = tmp_path_factory.mktemp("all")
    for year in range(2001, 2006):
        bands = np.full((4, 20, 30), 5, np.int16)
        bands[:3] = np.random.default_rng(year).integers(100, 3000, (3, 20, 30))
        bands[3, :5] = 0 if year == 2003 else 5
        write_raster(folder / "features" / f"{year}.tif", bands, names=["red", "green", "blue", "clear_count"], **PLACE)
    (folder / "chain.yaml").write_text("- window: {years: 3, classes: [3]}")
    run("filter", maps=maps, chain=folder / "chain.yaml", out=folder / "maps")
    (folder / "accuracy").mkdir()
    (folder / "accuracy" / "accuracy.csv").write_text(ACCURACY)
    keys = {"project": folder, "features": folder / "features", "note": "Simulated data"}
    return run("report", **keys, out=folder / "report") / "report.html"


def colour_at(browser, pane, col, row):
    return browser.value(f"""(async () => {{
        const image = document.querySelector('#{pane} img');
        await image.decode();
        const context = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext('2d');
        context.drawImage(image, 0, 0);
        return [...context.getImageData({col}, {row}, 1, 1).data];
    }})()""")


def choose(browser, name, index):
    browser.value(f"byId('{name}').selectedIndex = {index}; byId('{name}').dispatchEvent(new Event('change'))")


def frames(page, layer="map"):
    data = json.loads(re.search(r'id="data">(.*?)</script>', page.read_text("utf-8"))[1])
    urls = data["layers"][layer]["frames"]
    return [np.array(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))).convert("RGBA")) for url in urls]


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_has_no_errors_makes_no_requests_and_fits(browser, page, width):
    browser.open(page, width)
    assert browser.texts("nav a") == [
        "Map",
        "Area by class",
        "Transitions",
        "Deforestation",
        "Accuracy",
        "Quality",
        "Filters",
    ]
    assert browser.texts(".note") == ["Simulated data"]
    assert browser.value("[...document.images].map(image => image.naturalWidth)") == [30] * 4
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert (browser.problems, browser.requests) == ([], [page.as_uri()])


def test_the_browser_would_notice_an_error_and_a_request(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="absent.png"><script>missing()</script>')
    browser.open(tmp_path / "bad.html")
    assert any("exceptionDetails" in problem for problem in browser.problems)
    assert (tmp_path / "absent.png").as_uri() in browser.requests


def test_the_slider_changes_the_map_and_the_layer_beside_it(browser, page):
    browser.open(page)
    assert colour_at(browser, "main", 12, 0) == PALM
    browser.press("#year", "Home", 36)
    assert colour_at(browser, "main", 12, 0) == FOREST
    assert browser.value("document.querySelector('#beside img').hidden")
    for _ in range(3):
        browser.press("#year", "ArrowRight", 39)
    assert browser.texts(".pane figcaption, #shown") == ["2003", "Land cover 2003", "Imagery 2003"]
    choose(browser, "layer", 1)
    assert colour_at(browser, "beside", 0, 0) == [0xC2, 0x45, 0x2D, 255] != colour_at(browser, "beside", 0, 10)
    choose(browser, "layer", 2)
    assert colour_at(browser, "beside", 12, 0) == FOREST
    assert browser.problems == []


def test_play_starts_again_and_zoom_keeps_the_scale_true(browser, page):
    browser.open(page)
    assert browser.value("byId('play').click(); [byId('shown').value, byId('play').textContent]") == ["2000", "Pause"]
    assert browser.texts("#main .scale") == ["500 m"]
    browser.value("byId('zoom-in').click()")
    assert browser.texts(".scale") == ["200 m", "200 m"]
    # On the equator this CRS shrinks east-west distances by cos 30°, so the 30 pixels span 3,461 m.
    share = browser.value("parseFloat(document.querySelector('.scale').style.width)") / 100
    assert share == pytest.approx(200 / (3461 / 2), rel=0.002)


def test_dragging_one_pane_moves_both(browser, page):
    browser.open(page)
    browser.value("byId('zoom-in').click(); byId('main').scrollIntoView({block: 'center'})")
    box = browser.value("document.querySelector('#main .window').getBoundingClientRect().toJSON()")
    for kind, across in (("mousePressed", 0.25), ("mouseMoved", 0.5), ("mouseReleased", 0.5)):
        place = {"x": box["x"] + across * box["width"], "y": box["y"] + box["height"] / 2}
        browser.call("Input.dispatchMouseEvent", type=kind, button="left", buttons=1, clickCount=1, **place)
    hidden = browser.value("""[...document.querySelectorAll('.pane img')].map(image =>
        image.parentNode.getBoundingClientRect().left - image.getBoundingClientRect().left)""")
    assert hidden == pytest.approx([box["width"] / 4] * 2, abs=2)


def test_the_figures(browser, page):
    browser.open(page)
    assert browser.texts("main > .cards .value") == ["600 ha", "240 ha", "−160 ha", "+100 ha", "90.0%"]
    assert browser.rows("#areas > .scroll tbody tr") == [
        ["Forest Formation", "400", "240", "40.0%", "−160", "−40.0%"],
        ["Agriculture", "0", "160", "26.7%", "+160", "–"],
        ["Oil Palm", "0", "100", "16.7%", "+100", "–"],
        ["Other Agriculture", "0", "60", "10.0%", "+60", "–"],
        ["River, Lake, Ocean", "200", "200", "33.3%", "0", "0.0%"],
        ["Total", "600", "600", "100.0%", "0", "0.0%"],
    ]
    assert browser.rows(".period:not([hidden]) tbody tr") == [
        ["Forest Formation", "Oil Palm", "100", "62.5%"],
        ["Forest Formation", "Other Agriculture", "60", "37.5%"],
    ]
    ((step, *changed),) = browser.rows("#filters .steps tbody tr")
    assert [step, *changed] == ["Temporal window, 3 years", "40", "Other Agriculture → Forest Formation"]
    assert not browser.value("document.querySelector('#filters .steps').checkVisibility()")
    assert "2003: 25.0% of the area" in browser.texts("#quality .lead")[0]
    assert browser.texts("#accuracy .cards dd") == ["90.0%", "95% interval: 88.0% to 92.0%"]
    assert browser.rows("#accuracy tbody tr") == [
        ["Forest Formation", "95.0% ± 3.9", "80.0% ± 9.8", "250 ± 20"],
        ["Oil Palm", "50.0% ± ?", "–", "–"],
    ]


def test_maps_alone_give_change_and_no_empty_section(browser, maps, tmp_path):
    browser.open(run("report", maps=maps, out=tmp_path) / "report.html")
    assert browser.texts("h2") == ["Map", "Area by class", "Transitions", "Deforestation"]
    losses = {year: primary for year, primary, *_ in browser.rows("#deforestation tbody tr")}
    assert losses == {"2001": "0", "2002": "100", "2003": "0", "2004": "60", "2005": "0"}
    choose(browser, "period", 2)
    assert browser.texts(".period:not([hidden]) .lead")[0].startswith("Between 2001 and 2002, 140 ha changed class")
    assert browser.problems == []


def test_the_last_years_loss_is_provisional_unless_a_later_map_confirmed_it(browser, maps, tmp_path):
    browser.open(run("report", maps=maps, years="2000-2004", out=tmp_path / "alone") / "report.html")
    assert "The 60 ha lost in 2004 (hatched) are provisional" in browser.texts("#deforestation .lead")[0]
    stored = run("deforestation", maps=maps, out=tmp_path / "loss")
    browser.open(
        run("report", maps=maps, years="2001-2004", deforestation=stored, out=tmp_path / "part") / "report.html"
    )
    assert "provisional" not in browser.texts("#deforestation .lead")[0]
    assert [row[:2] for row in browser.rows("#deforestation tbody tr")] == [
        ["2002", "100"],
        ["2003", "0"],
        ["2004", "60"],
    ]


def test_a_projects_note_title_and_zones_reach_its_report(browser, maps, tmp_path):
    project = tmp_path / "project"
    shutil.copytree(maps, project / "maps")
    (project / "lulcnet.json").write_text(json.dumps({"settings": {"report": {"title": "Coast", "note": "Simulated"}}}))
    halves = np.broadcast_to(np.repeat(np.array([1, 2], np.uint8), 15), (20, 30))
    run("stats", maps=maps, zones=write_raster(tmp_path / "zones.tif", halves, **PLACE), out=project / "stats")
    browser.open(run("report", project=project, out=tmp_path / "out") / "report.html")
    assert browser.texts("h1, .note") == ["Coast", "Simulated"]
    assert browser.rows("#zones tbody tr") == [["1", "300", "300", "200", "−100"], ["2", "300", "100", "40", "−60"]]


def test_loss_by_zone_with_a_legend_that_has_no_groups(browser, tmp_path):
    maps = write_series(tmp_path / "maps", cube() + 100, nodata=0, **PLACE)
    halves = np.repeat([[7] * 12 + [8] * 18], 20, axis=0).astype(np.uint8)
    zones = write_raster(tmp_path / "zones.tif", halves, **PLACE)
    loss = run("deforestation", maps=maps, vegetation=[103], zones=zones, out=tmp_path / "loss")
    browser.open(run("report", maps=maps, deforestation=loss, out=tmp_path / "out") / "report.html")
    assert browser.rows("#loss-by-zone tbody tr") == [["8", "120", "0", "0"], ["7", "40", "0", "0"]]
    assert browser.texts("#deforestation .aside")[0].startswith("Vegetation here is: Class 103.")
    assert browser.problems == []


def test_indonesian_names_words_and_numbers(browser, maps, tmp_path):
    browser.open(run("report", maps=maps, language="id", out=tmp_path) / "report.html")
    assert browser.value("document.documentElement.lang") == "id"
    assert browser.texts("h2") == ["Peta", "Luas per kelas", "Transisi", "Deforestasi"]
    assert browser.rows("#areas tbody tr")[0] == ["Formasi Hutan", "400", "240", "40,0%", "−160", "−40,0%"]


def test_names_stay_text(browser, maps, tmp_path):
    names = {3: SCRIPT, 35: "=1+1", 21: '"><img src=x> {{ 7 * 7 }} {year}', 33: "<!--"}
    classes = [
        {"code": code, "name": name, "group": "vegetation" if code == 3 else "anthropic"}
        for code, name in names.items()
    ]
    (tmp_path / "legend.yaml").write_text(yaml.safe_dump({"name": SCRIPT, "classes": classes}))
    write_raster(tmp_path / "features.tif", cube()[:1], names=[SCRIPT], **PLACE)
    (tmp_path / "coverage.csv").write_text(
        "zone,year,class,class_name,pixels,area_ha\n"
        f"'=1+1,2000,3,a,9,9\n'=1+1,2005,35,a,9,9\n{SCRIPT},2000,3,a,5,5\n{SCRIPT},2005,3,a,5,5\n007,2005,3,a,2,2\n"
    )
    keys = {
        "legend": tmp_path / "legend.yaml",
        "stats": tmp_path / "coverage.csv",
        "features": tmp_path / "features.tif",
    }
    page = run("report", maps=maps, title=SCRIPT, note=SCRIPT, **keys, out=tmp_path / "out") / "report.html"
    browser.open(page)
    assert browser.texts("#legend li") == list(names.values())
    assert browser.texts("head title, h1, .note") == [SCRIPT] * 3
    assert browser.rows("#zones tbody tr") == [
        ["=1+1", "9", "9", "0", "−9"],
        [SCRIPT, "5", "5", "5", "0"],
        ["007", "2", "0", "2", "+2"],
    ]
    assert browser.value("document.scripts.length") == 2
    assert (browser.problems, browser.requests) == ([], [page.as_uri()])


def test_one_map_without_a_year_or_a_crs(browser, tmp_path):
    write_raster(tmp_path / "in" / "map.tif", cube()[0] + 100, crs=None, transform=Affine.identity())
    browser.open(run("report", maps=tmp_path / "in", out=tmp_path / "out") / "report.html")
    assert browser.texts("h2") == ["Map", "Area by class"]
    assert browser.texts(".cards .value") == ["600 pixels", "Class 103"]
    assert "None" not in browser.value("document.body.innerText")
    assert browser.problems == []


def test_north_is_up(tmp_path):
    codes = np.repeat(np.array([[35], [3]], np.uint8), 4, axis=1)
    write_raster(tmp_path / "in" / "2000.tif", codes, transform=Affine(30, 0, 300_000, 0, 30, 60_000))
    (picture,) = frames(run("report", maps=tmp_path / "in", out=tmp_path / "out") / "report.html")
    assert picture[:, 0].tolist() == [FOREST, PALM]


def test_a_large_noisy_area_keeps_to_the_budget_whatever_the_tiles(tmp_path, monkeypatch):
    monkeypatch.setattr("lulcnet.reporting.preview.SIDE", 200)
    monkeypatch.setattr("lulcnet.reporting.sections.map_viewer.MAP_BUDGET", 20_000)
    noise = np.random.default_rng(0).choice(np.array([3, 35], np.uint8), (4, 500, 700))
    maps = write_series(tmp_path / "maps", noise, nodata=0)
    page = run("report", maps=maps, out=tmp_path / "whole") / "report.html"
    tiled = run("report", maps=maps, tile=96, workers=1, out=tmp_path / "tiled") / "report.html"
    assert page.read_bytes() == tiled.read_bytes()
    assert len(re.search(r'"frames": \[(.*?)\]', page.read_text("utf-8"))[1]) < 20_100
    assert np.unique(np.reshape(frames(page), (-1, 4)), axis=0).tolist() == [FOREST, PALM]


def test_a_second_run_redoes_only_an_outdated_page(maps, tmp_path):
    page = run("report", maps=maps, out=tmp_path) / "report.html"
    written = page.stat().st_mtime_ns
    run("report", maps=maps, out=tmp_path)
    assert page.stat().st_mtime_ns == written
    run("report", maps=maps, title="Riau", out=tmp_path)
    assert "<h1>Riau</h1>" in page.read_text("utf-8")


def test_the_projects_folder_is_refused_as_out_and_left_alone(page, refused):
    project = page.parent.parent
    before = sorted(filter(Path.is_file, project.rglob("*")))
    assert f"out={project / 'report'}" in refused("report", project=project, out=project)
    assert "Choose another out=" in refused("report", project=project, out=project / "maps")
    assert sorted(filter(Path.is_file, project.rglob("*"))) == before


def test_bad_input(maps, tmp_path, refused):
    out = tmp_path / "out"
    (tmp_path / "percent.csv").write_text("measure,class,estimate,standard_error\noverall,,90,1\n")
    elsewhere = write_raster(tmp_path / "far" / "2000.tif", cube()[:3], nodata=0)
    write_raster(tmp_path / "empty" / "2000.tif", 0 * cube()[0], nodata=0)
    assert "project=" in refused("report", out=out)
    assert "no folder maps" in refused("report", project=maps, out=out)
    assert "accuracy.csv does not exist" in refused("report", maps=maps, accuracy=maps, out=out)
    assert "not in per cent" in refused("report", maps=maps, accuracy=tmp_path / "percent.csv", out=out)
    assert "'lulcnet stats'" in refused("report", maps=maps, stats=tmp_path / "percent.csv", out=out)
    assert re.search("EPSG:32648.*EPSG:6933", refused("report", maps=maps, features=elsewhere, out=out))
    assert "only gaps" in refused("report", maps=tmp_path / "empty", out=out)
    assert not out.exists()


def test_the_public_function_outlives_the_import_of_the_package(maps, tmp_path):
    script = (
        "import sys, lulcnet\n"
        "lulcnet.report(maps=sys.argv[1], years=2000, out='before')\n"
        "import lulcnet.reporting.report\n"
        "from lulcnet import report\n"
        "assert lulcnet.reporting.report.ReportSettings and callable(report)\n"
        "lulcnet.report(maps=sys.argv[1], years=2000, out='after')\n"
    )
    subprocess.run([sys.executable, "-c", script, maps], cwd=tmp_path, check=True)
    assert (tmp_path / "before" / "report.html").read_bytes() == (tmp_path / "after" / "report.html").read_bytes()


def test_bungo(browser, data, tmp_path):
    """Its README counts 187,871 pixels of primary forest in 1990 and 76,226 in 2010, of about a hectare each."""
    classes = [
        {"code": 1, "name": "Primary forest", "group": "vegetation"},
        {"code": 17, "name": "Oil palm", "group": "anthropic"},
    ]
    (tmp_path / "legend.yaml").write_text(yaml.safe_dump(classes))
    maps = data / "cubes" / "icraf-bungo-1990-2010" / "bungo_landcover_*.tif"
    browser.open(run("report", maps=maps, legend=tmp_path / "legend.yaml", out=tmp_path / "out") / "report.html")
    name, first, last, *_ = browser.rows("#areas tbody tr")[0]
    assert name == "Primary forest"
    assert [int(text.replace(",", "")) for text in (first, last)] == pytest.approx([187_871, 76_226], rel=0.004)
    assert [row[0] for row in browser.rows("#deforestation tbody tr")] == ["1990–2000", "2000–2005", "2005–2010"]
    assert "Gaps in the maps vary" in browser.texts("#areas .aside")[0]
    assert browser.problems == []


def test_amapa(browser, data, tmp_path):
    """Its README counts 7,805 pixels of plantation in 1985 and 806,294 in 2022, of 29.88 m."""
    keys = {"maps": data / "cubes" / "mapbiomas-amapa-1985-2022", "legend": "mapbiomas_brazil", "years": "[1985,2022]"}
    browser.open(run("report", **keys, out=tmp_path) / "report.html")
    (row,) = (row for row in browser.rows("#areas > .scroll tbody tr") if row[0] == "Forest Plantation")
    expected = [pixels * 29.88**2 / 10_000 for pixels in (7_805, 806_294)]
    assert [int(text.replace(",", "")) for text in row[1:3]] == pytest.approx(expected, rel=0.003)
    assert browser.problems == []


def test_the_sea_between_islands_is_not_read(tmp_path, monkeypatch):
    for name, corner in (("west", (0, 0)), ("east", (11_970, 5_980))):
        place = PLACE | {"transform": PLACE["transform"] @ Affine.translation(*corner)}
        write_raster(tmp_path / "maps" / f"{name}_2000.tif", cube()[0], nodata=0, **place)
    windows, read = [], Maps.read
    monkeypatch.setattr(Maps, "read", lambda *given, **keys: windows.append(given[1]) or read(*given, **keys))
    (picture,) = frames(run("report", maps=tmp_path / "maps", tile=512, out=tmp_path / "out") / "report.html")
    assert picture[..., 3].astype(bool).sum() == 12 and picture[0, 0].tolist() == picture[-1, -3].tolist() == FOREST
    assert len(windows) < 20  # of 288 tiles
