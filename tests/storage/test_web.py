"""Inputs on a web server on loopback, with and without a signature in their address."""

import logging

import geopandas as gpd
import pytest
import rasterio
import shapely
import yaml

from lulcnet.io.gdal_datasets import gdal_environment
from lulcnet.io.raster_files import open_raster
from lulcnet.storage.locations import parse_url, refresh_stores
from tests.making import CRS, TRANSFORM, patchy_cube, read_raster, run, write_raster, write_series
from tests.storage.flaky_proxy import SIGNATURE
from tests.storage.servers import proxy_of
from tests.tiled_commands import contents

YEARS = 2000, 2001, 2002


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = write_series(tmp_path_factory.mktemp("web") / "private", patchy_cube(1, (3, 200, 300)), nodata=0)
    zone = shapely.box(*TRANSFORM @ (5, 150), *TRANSFORM @ (200, 7))
    gpd.GeoDataFrame({"name": ["west"]}, geometry=[zone], crs=CRS).to_file(folder / "zones.shp")
    (folder / "broken_2000.tif").write_bytes((folder / "2000.tif").read_bytes()[:20_000])
    (folder / "page_2000.tif").write_text("<html>Please log in</html>")
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with proxy_of(folder.parent) as proxy:
        yield proxy


def signed(server, name):
    return f"{server.address}/private/{name}?{SIGNATURE}"


def stored_text(folder):
    return "".join(path.read_text("latin-1") for path in folder.rglob("*") if path.is_file())


def test_signed_addresses_are_read_on_a_bad_day_and_their_signature_is_kept_nowhere(
    folder, server, tmp_path, caplog, capsys
):
    caplog.set_level(logging.DEBUG)
    maps = ",".join(signed(server, f"{year}.tif") for year in YEARS)
    server.reset(["throttled", "request dropped", "answer dropped", "cut short"], share=0.1)
    found = run("stats", maps=f"[{maps}]", zones=signed(server, "zones.shp"), zone_field="name", out=tmp_path / "web")
    assert any(fault for *_, fault in server.reset())
    local = run("stats", maps=folder / "200?.tif", zones=folder / "zones.shp", zone_field="name", out=tmp_path / "disk")
    assert contents(found) == contents(local)
    assert SIGNATURE not in stored_text(found) + caplog.text + "".join(capsys.readouterr())


def test_answers_that_break_off_lose_no_pixel_and_no_part_of_the_header(folder, server, tmp_path):
    path = write_raster(folder / "tiled.tif", patchy_cube(2, (1, 600, 700), noise=0.6), nodata=0, tiled=True)
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(NOTE="long " * 9000)  # the header then takes several requests
    server.reset(["cut short"], share=0.3)
    for _ in range(8):
        refresh_stores()
        with gdal_environment(), open_raster(parse_url(signed(server, "tiled.tif"))) as dataset:
            assert (dataset.crs, dataset.nodata, len(dataset.tags()["NOTE"])) == (CRS, 0, 45_000)
            assert (dataset.read() == read_raster(path)).all()
    assert sum(fault is not None for _, address, fault in server.reset() if "tiled.tif?" in address) > 4


def test_a_project_stores_no_signature(server, tmp_path):
    themes = {"basic": {"maps": [signed(server, f"{year}.tif") for year in YEARS]}}
    unwanted = dict.fromkeys(("transitions", "deforestation", "stats", "report"), False)
    (tmp_path / "project.yaml").write_text(yaml.safe_dump({"themes": themes, **unwanted}))
    run("run", config=tmp_path / "project.yaml")
    assert (tmp_path / "results/maps/2002.tif").exists() and SIGNATURE not in stored_text(tmp_path / "results")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("broken_2000.tif", "cannot be read"), ("page_2000.tif", "cannot be read"), ("1999.tif", "does not exist")],
)
def test_a_bad_file_is_named_without_its_signature(server, tmp_path, refused, name, cause):
    message = refused("stats", maps=signed(server, name), out=tmp_path)
    assert name in message and cause in message and SIGNATURE not in message


def test_a_wrong_signature_a_folder_and_a_web_address_as_out_are_refused(folder, server, tmp_path, refused):
    assert "sign it again" in refused("stats", maps=f"{server.address}/private/2000.tif?sig=old", out=tmp_path)
    assert "Name each file" in refused("stats", maps=f"{server.address}/private", out=tmp_path)
    assert "cannot be written to" in refused("stats", maps=folder, out=f"{server.address}/results")
