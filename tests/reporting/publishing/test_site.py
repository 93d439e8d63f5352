"""The site as Chromium shows it, from a web server on loopback."""

import re
import shutil
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
import yaml
from affine import Affine
from pyproj import Transformer

from tests.making import run, write_raster, write_series
from tests.reporting.chromium import SETTLED, serving
from tests.reporting.publishing.conftest import CONCESSIONS, DISTRICTS, YEARS, hectares, site_cube, write_boxes
from tests.reporting.test_report import FOREST, PALM, PLACE, SCRIPT, cube

COLOURS = {0: [0, 0, 0, 0], 3: FOREST, 21: [0xFF, 0xEF, 0xC3, 255], 33: [0x25, 0x32, 0xE4, 255], 35: PALM}


def visit(browser, address, width=1280):
    browser.open("about:blank")  # or else an address that differs only after # would not load again
    browser.open(address, width).value(SETTLED)
    return browser


def do(browser, script):
    browser.value(script)
    browser.value(SETTLED)


def on_canvas(browser, col, row):
    """Where the centre of a pixel of the map is drawn."""
    (left, top), (right, bottom) = browser.value("[map.placeAt(0, 0), map.placeAt(1, 1)]")
    return (col + 0.5 - left) / (right - left), (row + 0.5 - top) / (bottom - top)


def colours_at(browser, cols, rows):
    places = np.column_stack(on_canvas(browser, np.asarray(cols), np.asarray(rows))).astype(int).tolist()
    return browser.value(f"""(() => {{
        const copy = new OffscreenCanvas(map.canvas.width, map.canvas.height).getContext('2d');
        copy.drawImage(map.canvas, 0, 0);
        const {{ data: bytes, width }} = copy.getImageData(0, 0, map.canvas.width, map.canvas.height);
        return {places}.map(([x, y]) => [...bytes.slice(4 * (y * width + x), 4 * (y * width + x + 1))]);
    }})()""")


def click_pixel(browser, col, row):
    do(browser, f"map.canvas.scrollIntoView(); map.moveTo({col}, {row}, 8)")
    box, (x, y) = browser.value("map.canvas.getBoundingClientRect().toJSON()"), on_canvas(browser, col, row)
    browser.click(box["x"] + x, box["y"] + y)
    browser.value(SETTLED)


def pick(browser, label, selector="#zone"):
    do(
        browser,
        f"""{{ const picker = document.querySelector({selector!r});
        picker.value = [...picker.options].findLast((option) => option.text === {label!r}).value;
        picker.dispatchEvent(new Event('change')); }}""",
    )


@pytest.mark.parametrize("width", [1280, 360])
def test_it_fits_has_no_errors_and_loads_only_its_own_files(browser, address, width):
    visit(browser, address, width)
    click_pixel(browser, 240, 40)
    pick(browser, "East")
    assert browser.texts("h1, .note:not([hidden], noscript *)") == ["Pesisir", "Simulated data"]
    assert browser.texts(".credits dd") == ["Badan Peta", "CC BY 4.0"]
    assert browser.value("document.documentElement.scrollWidth") <= width
    assert browser.problems == []
    assert len(browser.requests) > 5 and all(url.startswith(address) for url in browser.requests)


def test_every_link_leads_to_a_file_of_the_site(browser, address, site):
    links = {url.partition("#")[0] for url in visit(browser, address).value("[...document.links].map(a => a.href)")}
    offered = {"maps/2000.tif", "print/map_2005.svg", "tables/stats/statistics.xlsx", "catalog.json", "report.html"}
    assert {address + name for name in offered} <= links
    for url in links:
        assert url.startswith(address)
        with build_opener(ProxyHandler({})).open(url) as answer:
            assert answer.read() == (site / (url.removeprefix(address) or "index.html")).read_bytes()
    assert not re.search("https?:|//[a-z]", "".join(path.read_text("utf-8") for path in site.glob("site.*")))


def test_the_slider_shows_every_pixel_of_every_year_across_tile_borders(browser, address):
    visit(browser, address)
    do(browser, "byId('boundaries').click(); map.moveTo(505, 256, 8)")
    rows, cols = (part.ravel() for part in np.mgrid[240:272, 490:530])
    browser.press("#year", "Home", 36)
    loaded = len(browser.requests)
    for year, plane in zip(YEARS, site_cube(), strict=True):
        browser.value(SETTLED)
        assert browser.texts("#shown") == [str(year)]
        assert colours_at(browser, cols, rows) == [COLOURS[code] for code in plane[rows, cols]]
        browser.press("#year", "ArrowRight", 39)
    assert len(browser.requests) == loaded


def test_a_class_alone_and_change_alone_turn_the_rest_grey(browser, address):
    visit(browser, address, 360)  # so small that the map is drawn from a coarser level
    assert colours_at(browser, [100, 280], [45, 45]) == [FOREST, PALM]
    do(browser, "byId('only-change').click()")
    (red, green, blue, _), cleared = colours_at(browser, [100, 280], [45, 45])
    assert red == green == blue and cleared == PALM
    do(browser, "byId('only-change').click(); document.querySelector('#classes button').click()")
    forest, (red, green, blue, _) = colours_at(browser, [100, 280], [45, 45])
    assert red == green == blue and forest == FOREST


def test_boundaries_are_drawn_until_they_are_switched_off(browser, address):
    do(visit(browser, address), "map.moveTo(250, 10, 8)")
    across = np.arange(249, 250, 1 / 8), np.full(8, 10)
    assert {tuple(colour) for colour in colours_at(browser, *across)} > {tuple(FOREST)}
    do(browser, "byId('boundaries').click()")
    assert colours_at(browser, *across) == [FOREST] * 8


def test_a_click_gives_a_pixels_history_place_and_zones(browser, address):
    click_pixel(visit(browser, address), 260, 40)
    assert browser.texts("#spells li") == ["2000–2001 Forest Formation", "2002–2005 Oil Palm"]
    assert browser.texts("#pixel-zones button") == ["East", "PT Sawit"]
    longitude, latitude = Transformer.from_crs(PLACE["crs"], 4326, always_xy=True).transform(
        *PLACE["transform"] @ (260.5, 40.5)
    )
    assert browser.texts("#place") == [f"{latitude:.4f}° N, {longitude:.4f}° E"]
    click_pixel(browser, 520, 280)
    assert browser.texts("#spells li") == ["2000–2005 No data"]


def test_the_zone_picker_drives_the_table_and_the_charts(browser, address):
    visit(browser, address)
    assert browser.texts("#zone option") == ["The whole map", "East", "West", "PT Sawit", "West"]
    assert browser.texts("option:checked") == ["The whole map"] * 2
    for name, picker in (("East", "#zone"), ("PT Sawit", "#chart-zone")):
        pick(browser, name, picker)
        box = (DISTRICTS | CONCESSIONS)[name]
        assert browser.texts("option:checked, #zone-name") == [name] * 3
        assert browser.rows("#classes tbody tr")[0][:2] == ["Forest Formation", f"{hectares(3, 2005, box):,}"]
        titles = browser.value("[...document.querySelectorAll('#area-chart i')].map(part => part.title)")
        assert f"2000 · Forest Formation: {hectares(3, 2000, box):,}\xa0ha" in titles
    assert browser.texts("#cards .value") == ["6,000 ha", "3,900 ha", "2,100 ha"]
    assert browser.value("[...document.querySelectorAll('#loss-chart i')].map(part => part.title)") == [
        "2002 · Loss of primary vegetation: 2,100\xa0ha"
    ]
    assert browser.rows("#changes tbody tr") == [["Forest Formation", "Oil Palm", "2,100"]]
    assert browser.value("[map.x, map.y]") == [250, 50]


def test_the_address_keeps_the_view(browser, address):
    pick(visit(browser, address), "West")  # the concession, which shares its name with a district
    browser.press("#year", "Home", 36)
    shared = browser.value("new Promise((resolve) => setTimeout(() => resolve(location.href), 500))")
    visit(browser, shared)
    assert browser.texts("#shown") == ["2000"] and browser.value("[map.x, map.y]") == [20, 210]
    assert browser.rows("#classes tbody tr")[0][1] == str(hectares(3, 2000, CONCESSIONS["West"]))


def test_it_opens_from_the_disk_and_says_when_a_file_is_missing(browser, site, tmp_path):
    visit(browser, site / "index.html")
    assert colours_at(browser, [280], [45]) == [PALM] and browser.problems == []
    shutil.copytree(site, tmp_path / "site", ignore=shutil.ignore_patterns("0_1.js", "maps", "print"))
    assert "did not load" in visit(browser, tmp_path / "site" / "index.html").texts("#failure")[0]


def test_names_stay_text(browser, tmp_path):
    names = {3: SCRIPT, 35: "=1+1 $x^{$", 21: '"><img src=x> {{ 7 * 7 }} {year}', 33: "<!-- ]]>"}
    groups = {3: "vegetation"}
    classes = [{"code": code, "name": name, "group": groups.get(code, "anthropic")} for code, name in names.items()]
    (tmp_path / "legend.yaml").write_text(yaml.safe_dump({"name": SCRIPT, "classes": classes}))
    zones = {"../../x": (0, 0, 5, 20), "<img src=x onerror=alert(1)>": (5, 0, 30, 20), "=4+4": (0, 0, 1, 1)}
    keys = dict.fromkeys(("title", "credit", "licence"), SCRIPT) | {"note": "XML cannot hold a bell: \x07."}
    keys |= {"legend": tmp_path / "legend.yaml", "zones": write_boxes(tmp_path / "z.gpkg", zones), "print_years": 2005}
    site = run("publish", maps=write_series(tmp_path / "maps", cube(), nodata=0, **PLACE), **keys, out=tmp_path / "out")
    with serving(site) as server:
        click_pixel(visit(browser, server), 16, 3)
        do(browser, "document.querySelector('#pixel-zones button').click()")
        assert browser.texts("#zone option")[1:] == list(zones)
        assert browser.texts("#pixel-zones button, #zone-name") == [list(zones)[1]] * 2
        assert browser.texts("#spells bdi") == [SCRIPT, names[21]]
        assert browser.texts("#classes bdi") == list(names.values())
        assert browser.texts("head title, h1, .credits dd") == [SCRIPT] * 4
        assert browser.value("[document.scripts.length, document.images.length]") == [2, 0]
        assert browser.problems == []
        for name in ("map_2005", "areas", "loss"):
            browser.open(f"{server}/print/{name}.svg")
            assert browser.value("document.querySelectorAll('script, parsererror').length") == 0
            assert SCRIPT in browser.texts("text") and (name == "loss" or names[35] in browser.texts("text"))
    assert "\n1,'=4+4,2000,3," in (site / "tables" / "areas.csv").read_text("utf-8")


def test_one_map_that_is_upside_down_with_a_raster_of_zones_in_indonesian(browser, tmp_path):
    place = {"transform": Affine(30, 0, 300_000, 0, 30, 60_000), "nodata": 0}
    codes = np.repeat(np.uint8([[35], [3]]), 200, axis=0).repeat(100, axis=1)
    maps, zones = write_raster(tmp_path / "2020.tif", codes, **place), write_raster(tmp_path / "z.tif", codes, **place)
    site = run("publish", maps=maps, zones=zones, language="id", out=tmp_path / "out")
    visit(browser, site / "index.html")
    assert colours_at(browser, [50, 50], [100, 300]) == [FOREST, PALM]
    click_pixel(browser, 50, 300)
    assert browser.texts("#spells li, #pixel-zones button") == ["35", "2020 Sawit"]
    assert browser.rows("#classes tbody tr")[0] == ["Formasi Hutan", "1.800", "50,0"]
    assert browser.problems == []
