"""The site's catalogue, downloads and pictures for print."""

import hashlib
import json
from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pystac
import pytest
import rasterio
from affine import Affine
from jsonschema import Draft7Validator
from PIL import Image
from pystac.validation.local_validator import get_local_schema_cache
from rasterio.crs import CRS
from referencing import Registry, Resource

from lulcnet.geo.grid import Grid
from lulcnet.reporting.publishing.downloads import TABLES
from lulcnet.reporting.publishing.stac import footprint
from lulcnet.reporting.translation import phrases
from tests.making import read_series, run, write_raster, write_series
from tests.reporting.publishing.conftest import DISTRICTS, YEARS, hectares, site_cube, write_boxes
from tests.reporting.test_report import PALM, PLACE, cube


def assert_valid_catalogue(site):
    """By the official schemas that pystac ships. The registry cannot download, so a missing schema is an error."""
    core = get_local_schema_cache()
    registry = Registry().with_resources((url, Resource.from_contents(schema)) for url, schema in core.items())
    for path in [site / "catalog.json", *site.glob("stac/*.json")]:
        document = json.loads(path.read_text("utf-8"))
        kind = document["type"].lower().replace("feature", "item")
        schemas = [core[f"https://schemas.stacspec.org/v1.1.0/{kind}-spec/json-schema/{kind}.json"]]
        for url in document.get("stac_extensions", ()):
            name, version = url.split("/")[-3:-1]
            schemas.append(
                json.loads((files("pystac.extensions") / "json-schema" / name / f"{version}.json").read_text())
            )
        for schema in schemas:
            Draft7Validator(schema, registry=registry).validate(document)


def svg_texts(path):
    return [node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_the_catalogue_is_valid_and_its_checksums_are_right(site):
    assert_valid_catalogue(site)
    (collection,) = pystac.Catalog.from_file(site / "catalog.json").get_collections()
    items = list(collection.get_items())
    assert [item.datetime.year for item in items] == list(YEARS)
    assert (collection.license, collection.providers[0].name) == ("CC-BY-4.0", "Badan Peta")
    sums = {}
    for asset in (asset for owner in (collection, *items) for asset in owner.assets.values()):
        data = (site / "stac" / asset.href).read_bytes()
        sums[asset.href.removeprefix("../")] = digest = hashlib.sha256(data).hexdigest()
        # A multihash begins with the function, 0x12 for SHA-256, and the digest's length.
        assert (asset.extra_fields["file:checksum"], asset.extra_fields["file:size"]) == (f"1220{digest}", len(data))
    assert dict(line.split("  ")[::-1] for line in (site / "SHA256SUMS.txt").read_text().splitlines()) == sums
    assert set(sums) == {"report.html", *(p.relative_to(site).as_posix() for p in site.glob("[mpt]*/**/*.*[fgvx]"))}
    with rasterio.open(site / "maps" / "2000.tif") as dataset:
        assert items[0].bbox == pytest.approx(rasterio.warp.transform_bounds(dataset.crs, 4326, *dataset.bounds), 1e-5)


def test_every_table_that_can_be_offered_has_a_title():
    stems = {f"file_tables/{key}/{name.partition('.')[0]}" for key, names in TABLES.items() for name in names}
    assert stems <= set(phrases())


def test_a_footprint_across_180_degrees_is_in_two_parts():
    geometry, box = footprint(Grid(CRS.from_epsg(4326), Affine(0.01, 0, 179.9, 0, -0.01, -16), 20, 10))
    assert geometry["type"] == "MultiPolygon" and box == pytest.approx([179.9, -16.1, -179.9, -16])


def test_the_downloads_equal_the_maps(site):
    np.testing.assert_array_equal(read_series(site / "maps"), site_cube())
    with rasterio.open(site / "maps" / "2005.tif") as dataset:
        assert (dataset.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], list(dataset.colormap(1)[35])) == ("COG", PALM)
    areas = pd.read_csv(site / "tables" / "areas.csv").query("year == 2003 and `class` == 35 and layer != 2")
    expected = {"all": hectares(35, 2003)} | {name: hectares(35, 2003, box) for name, box in DISTRICTS.items()}
    assert areas.set_index("zone").area_ha.to_dict() == pytest.approx(expected, rel=1e-5)


def test_a_map_for_print_has_its_legend_scale_coordinates_and_credit(site):
    texts = svg_texts(site / "print" / "map_2005.svg")
    assert {"Pesisir", "Land cover 2005", "Forest Formation", "Oil Palm", "Simulated data"} <= set(texts)
    assert {
        "20 km",
        "Boundaries: permits",
        "101.8° E",
        "0.4° N",
        "N",
        "Credit: Badan Peta · Licence: CC BY 4.0",
    } <= set(texts)
    assert {"2000", "Oil Palm"} <= set(svg_texts(site / "print" / "areas.svg"))
    assert "Loss of primary vegetation" in svg_texts(site / "print" / "loss.svg")
    with Image.open(site / "print" / "map_2005.png") as picture:
        assert picture.width == 2481 and picture.info["dpi"] == pytest.approx((300, 300), abs=0.01)  # A4
        assert (np.array(picture.convert("RGBA"))[::8, ::8] == PALM).all(axis=2).mean() > 0.02


def test_a_rerun_keeps_what_is_current_and_after_an_edit_equals_a_clean_run(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("lulcnet.reporting.publishing.prints.DPI", 30)

    def contents(site):
        paths = (path for path in site.rglob("*") if path.is_file() and "lulcnet" not in str(path.relative_to(site)))
        return {path.relative_to(site).as_posix(): path.read_bytes() for path in paths}

    maps = write_series(tmp_path / "maps", cube()[:3], nodata=0, **PLACE)
    zones = write_boxes(tmp_path / "z.gpkg", {"A": (0, 0, 9, 9), "B": (9, 0, 30, 9)})
    site = run("publish", maps=maps, zones=zones, out=tmp_path / "site")
    assert "no credit= or licence=" in capsys.readouterr().err
    costly = [site / name for name in ("maps/2000.tif", "data/tiles/0/0_0.js", "print/areas.png", "report.html")]
    written, before = [path.stat().st_mtime_ns for path in costly], contents(site)
    run("publish", maps=maps, zones=zones, out=site)
    assert [path.stat().st_mtime_ns for path in costly] == written and contents(site) == before
    (maps / "2000.tif").unlink()
    write_raster(maps / "2002.tif", cube()[5], nodata=0, **PLACE)
    assert contents(run("publish", maps=maps, out=site)) == contents(run("publish", maps=maps, out=tmp_path / "clean"))


def test_maps_with_no_crs_and_wide_codes_still_get_a_valid_catalogue(tmp_path, monkeypatch):
    monkeypatch.setattr("lulcnet.reporting.publishing.prints.DPI", 30)
    maps = write_raster(
        tmp_path / "2020.tif", 1000 * cube()[5].astype(np.uint16), crs=None, transform=Affine.identity()
    )
    site = run("publish", maps=maps, licence="All rights reserved", out=tmp_path / "site")
    assert_valid_catalogue(site)
    assert pd.read_csv(site / "tables" / "areas.csv").set_index("class").area_pixels[35_000] == 100


def test_the_loss_is_that_of_deforestation_even_under_another_legend(tmp_path, monkeypatch):
    monkeypatch.setattr("lulcnet.reporting.publishing.prints.DPI", 30)
    codes = np.uint8([[[13, 13, 3]]] * 2 + [[[35, 35, 33]]] * 2)
    maps = write_series(tmp_path / "maps", codes, nodata=0, **PLACE)
    loss = run("deforestation", maps=maps, legend="mapbiomas_indonesia_1_to_4", workbook=False, out=tmp_path / "loss")
    site = run("publish", maps=maps, deforestation=loss, print_years=2003, out=tmp_path / "site")
    assert pd.read_csv(site / "tables" / "vegetation_loss.csv").primary_loss_ha.tolist() == pytest.approx([0, 2, 0])


def test_bad_input(site, tmp_path, refused):
    project, out = site.parent, tmp_path / "out"
    far = write_boxes(tmp_path / "far.gpkg", {"A": (900, 0, 910, 9)})
    small = write_series(tmp_path / "maps", cube()[:1], nodata=0, **PLACE)
    assert "publish needs project=" in refused("publish", out=out)
    assert f"out={site}" in refused("publish", project=project, out=project)
    assert "print_years= has 1990" in refused("publish", project=project, print_years=1990, out=out)
    assert "has no year" in refused("publish", maps=write_raster(tmp_path / "map.tif", cube()[0]), out=out)
    assert "far.gpkg" in refused("publish", maps=small, zones=far, out=out)
    (tmp_path / "www").mkdir()
    (tmp_path / "www" / "index.html").write_text("Our home page")
    assert "index.html" in refused("publish", maps=small, out=tmp_path / "www")
    assert (tmp_path / "www" / "index.html").read_text() == "Our home page"


def test_bungo_has_the_areas_of_its_readme_and_the_loss_of_deforestation(bungo, bungo_legend, tmp_path, monkeypatch):
    """Its README counts 187,871 pixels of primary forest in 1990 and 76,226 in 2010, of about a hectare each."""
    monkeypatch.setattr("lulcnet.reporting.publishing.prints.DPI", 30)
    keys = {"maps": bungo / "*landcover*", "legend": bungo_legend, "years": "[1990,2010]", "workers": 1}
    zones = {"zones": bungo / "bungo_zone.tif", "zone_names": bungo / "zone_table_bungo.csv"}
    loss = run("deforestation", **keys, **zones, vegetation=[1], workbook=False, out=tmp_path / "loss")
    site = run("publish", **keys, deforestation=loss, print_years=2010, out=tmp_path / "site")
    forest = pd.read_csv(site / "tables" / "areas.csv").query("zone == 'all' and `class` == 1")
    assert forest.area_ha.tolist() == pytest.approx([187_871, 76_226], rel=0.004)
    shown = pd.read_csv(site / "tables" / "vegetation_loss.csv").set_index("zone").primary_loss_ha.drop("all")
    counted = pd.read_csv(loss / "zones.csv").query("`class` == 4").set_index("zone").area_ha
    assert len(shown) == 8 and shown.to_dict() == pytest.approx(counted.to_dict())
