"""Every kind of input may lie in a bucket or on a web server, with the files that belong to it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import shapely

from lulcnet.storage.locations import Url
from tests.making import CRS, TRANSFORM, run, write_raster
from tests.storage.servers import proxy_of

COMMANDS = [
    ("stats", {"maps": "2001.tif", "zones": "halves.shp", "legend": "legend.clr"}, "coverage.csv"),
    ("stats", {"maps": "2001.asc", "zones": "2001.tif", "zone_names": "names.xlsx"}, "coverage.csv"),
    ("sample", {"features": "2001.tif", "labels": "points.csv", "regions": "halves.shp.zip"}, "samples.parquet"),
    ("sample", {"features": "2001.asc", "labels": "halves.gpkg", "remap": "remap.yaml"}, "samples.parquet"),
    ("assess", {"samples": "points.csv", "maps": "2001.tif", "areas": "areas.csv"}, "accuracy.csv"),
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_raster(folder / "2001.tif", np.repeat(np.uint8([[3, 35]]), 2, axis=1).repeat(4, axis=0), nodata=0)
    rasterio.shutil.copy(folder / "2001.tif", folder / "2001.asc", driver="AAIGrid")
    boxes = [shapely.box(*(TRANSFORM @ (left, 4)), *(TRANSFORM @ (left + 2, 0))) for left in (0, 2)]
    halves = gpd.GeoDataFrame({"name": ["São José", "11.10"], "class": [3, 35]}, geometry=boxes, crs=CRS).to_crs(32748)
    for name in ("halves.shp", "halves.shp.zip", "halves.gpkg"):
        halves.to_file(folder / name, driver="GPKG" if name.endswith("gpkg") else "ESRI Shapefile")
    x, y = halves.centroid.x, halves.centroid.y
    pd.DataFrame({"x": x, "y": y, "class": [3, 35]}).to_csv(folder / "points.csv", index=False)
    (folder / "points.prj").write_text(halves.crs.to_wkt())
    pd.DataFrame({"code": [3, 35], "name": ["West", "East"]}).to_excel(folder / "names.xlsx", index=False)
    (folder / "legend.clr").write_text("3 0 99 0 Hutan\n35 99 0 99 Sawit\n")
    (folder / "remap.yaml").write_text("35: 21\n")
    (folder / "areas.csv").write_text("stratum,area\n3,10\n35,30\n")
    return folder


def results(folder, out):
    tables = []
    for number, (command, keys, name) in enumerate(COMMANDS):
        path = run(command, **{key: folder / file for key, file in keys.items()}, out=out / str(number)) / name
        tables.append(pd.read_csv(path) if name.endswith(".csv") else pd.read_parquet(path))
    return tables


@pytest.fixture(scope="module")
def from_disk(inputs, tmp_path_factory):
    tables = results(inputs, tmp_path_factory.mktemp("local"))
    assert tables[0][["zone", "class_name", "pixels"]].to_numpy().tolist() == [
        ["São José", "Hutan", 8],
        ["11.10", "Sawit", 8],
    ]
    return tables


def test_in_a_bucket(inputs, from_disk, bucket, tmp_path):
    for found, expected in zip(results(bucket.upload(inputs, "inputs"), tmp_path), from_disk, strict=True):
        pd.testing.assert_frame_equal(found, expected)


def test_on_a_web_server(inputs, from_disk, tmp_path):
    with proxy_of(inputs) as server:
        tables = results(Url("http", f"127.0.0.1:{server.port}"), tmp_path)
    for found, expected in zip(tables, from_disk, strict=True):
        pd.testing.assert_frame_equal(found, expected)
