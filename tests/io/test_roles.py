"""A file that serves in one role serves in every role, because each kind of file has one reader."""

import gzip
import re
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio.shutil
import shapely
from pyproj import CRS as Projection

import lulcnet
from lulcnet.errors import InputError
from lulcnet.io.raster_search import is_raster, is_vector
from lulcnet.io.regions import read_regions
from lulcnet.io.tables import read_table
from lulcnet.io.vectors import read_vectors
from lulcnet.legends.legend import load_legend
from lulcnet.legends.remapping import load_remap
from lulcnet.sampling.sample_table import load_samples
from lulcnet.series.years import open_series
from tests.making import write_raster

PACKAGE = Path(lulcnet.__file__).parent
ONLY_IN = {
    r"rasterio\.open\(|from rasterio import .*\bopen\b": {"io/gdal_datasets.py", "io/raster_writing.py"},
    r"\.read_file\(|\.read_dataframe\(": {"io/vector_files.py", "io/workbooks.py"},
    r"\.to_file\(|\.write_dataframe\(": {"io/vector_writing.py"},
    # The report streams the long tables that lulcnet itself wrote.
    r"\.read_csv\(|csv\.(reader|DictReader|open_csv)\(": {
        "io/table_layout.py",
        "io/large_tables.py",
        "reporting/sections/zones.py",
        "reporting/sections/burned.py",
    },
    r"\.read_parquet\(|\.read_excel\(|load_workbook\(": {"io/tables.py", "io/vectors.py", "io/workbooks.py"},
    r"\.to_csv\(|csv\.(writer|DictWriter|write_csv)\(": set(),
    r"yaml\.(safe_|full_|unsafe_)?load\(|OmegaConf\.load\(": {"commands/shown_config.py"},
}
BOXES = [shapely.box(101, -2, 102, -1), shapely.box(102, -2, 103, -1)]
COLUMNS = {"code": [3, 35], "name": ["Hutan", "Sawit"], "to": [5, 21], "old": [3, 35], "red": [0.5, 1.5]}


@pytest.mark.parametrize("call", ONLY_IN)
def test_no_module_goes_round_the_readers_and_writers(call):
    sources = {path.relative_to(PACKAGE).as_posix(): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    assert {name for name, text in sources.items() if re.search(call, text)} <= ONLY_IN[call]


def check_as_table(path):
    assert load_legend(path).name_of(35) == "Sawit"
    assert load_remap(path, None) == {3: 5, 35: 21}
    samples = load_samples(path, "code", None, None, None, lambda columns: ["red"])
    assert samples.codes.tolist() == [3, 35] and samples.values.ravel().tolist() == [0.5, 1.5]
    return samples


@pytest.mark.filterwarnings("ignore:Field .* of type Integer64")
@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.gdb", "a.tab", "a.geoparquet", "a.geojson.gz"])
def test_a_vector_file_is_a_table_too(tmp_path, name):
    frame, path = gpd.GeoDataFrame(COLUMNS, geometry=BOXES, crs=4326), tmp_path / name
    if name.endswith("parquet"):
        frame.to_parquet(path)
    elif name.endswith(".gz"):
        path.write_bytes(gzip.compress(frame.to_json().encode()))
    else:
        frame.to_file(path, driver={"gdb": "OpenFileGDB", "tab": "MapInfo File"}.get(name[2:]))
    assert is_vector([path]) and read_regions(path, None).names == ("Hutan", "Sawit")
    np.testing.assert_allclose(check_as_table(path).table["x"], [101.5, 102.5], atol=1e-5)


@pytest.mark.parametrize("name", ["a.ods", "a.dbf", "a.gpkg", "a.xlsx", "a.parquet"])
def test_a_table_of_any_format_may_hold_points(tmp_path, name):
    table, path = pd.DataFrame(COLUMNS | {"lon": [101.5, 102.5], "lat": [-1.25, -1.5]}), tmp_path / name
    if name in ("a.xlsx", "a.parquet"):
        table.to_excel(path, index=False) if name == "a.xlsx" else table.to_parquet(path)
    else:
        pyogrio.write_dataframe(table, path, driver={"a.dbf": "ESRI Shapefile"}.get(name))
    check_as_table(path)
    assert read_vectors(path).geometry[0].equals(shapely.Point(101.5, -1.25))


@pytest.mark.parametrize(("suffix", "driver"), [("gpkg", "GPKG"), ("xyz", "XYZ"), ("txt", "AAIGrid"), ("ers", "ERS")])
def test_a_raster_of_any_format_is_one_as_zones_or_labels(tmp_path, suffix, driver):
    write_raster(tmp_path / "tiles" / "a.tif", np.full((4, 4), 3, np.uint8))
    rasterio.shutil.copy(tmp_path / "tiles" / "a.tif", path := tmp_path / f"a.{suffix}", driver=driver)
    assert is_raster(path) and is_raster(tmp_path / "tiles") and not is_vector([path])
    assert open_series((path,), "zones").grid.width == 4


def test_a_regular_table_of_points_is_no_raster(tmp_path):
    (path := tmp_path / "points.txt").write_text("x,y,class\n1,1,3\n2,1,3\n1,2,3\n2,2,3\n")
    assert is_vector([path])


def test_a_file_of_the_wrong_kind_is_named_as_such(tmp_path):
    raster = write_raster(tmp_path / "a.tif", np.ones((2, 2), np.uint8))
    gpd.GeoDataFrame(geometry=BOXES, crs=4326).to_file(tmp_path / "a.geojson")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(raster, "a.tif")
    for read, path, words in (
        (read_vectors, raster, "is a raster, but points or polygons"),
        (read_table, raster, "is a raster, but a table"),
        (lambda path: open_series((path,), "maps"), tmp_path / "a.geojson", "rasterize them"),
        (lambda path: open_series((path,), "maps"), tmp_path / "a.zip", "Unpack the archive"),
    ):
        with pytest.raises(InputError, match=words):
            read(path)


def test_the_stored_index_of_a_shuffled_frame_pairs_nothing(tmp_path):
    table = pd.DataFrame({"class": [3, 5, 35, 33], "red": [3.5, 5.5, 35.5, 33.5]})
    table.iloc[[3, 0, 2]].to_parquet(tmp_path / "a.parquet")
    samples = load_samples(tmp_path / "a.parquet", None, None, None, None)
    assert samples.codes.tolist() == [33, 3, 35] and samples.values.ravel().tolist() == [33.5, 3.5, 35.5]
    table.set_index("class").to_parquet(tmp_path / "b.parquet")
    assert read_table(tmp_path / "b.parquet")["class"].tolist() == [3, 5, 35, 33]


ON_THE_EQUATOR = shapely.set_srid(shapely.Point(500_000, 10_000_000), 32748)
"""Zone 48 has its central meridian at 105° east."""


@pytest.mark.parametrize(
    "text",
    [
        "x,y,EPSG\n500000,10000000,32748",
        "x,y,crs\n500000,10000000,EPSG:32748\n500000,0,EPSG:32648",
        f"geom,id\nSRID=32748;{ON_THE_EQUATOR.wkt},1",
        f"geom,id\n{shapely.to_wkb(ON_THE_EQUATOR, hex=True, include_srid=True)},1",
        "x,y\n500000,10000000",
    ],
)
def test_a_table_may_state_its_crs(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    (tmp_path / "a.prj").write_text(Projection(32748 if text.startswith("x,y\n") else 32650).to_wkt("WKT1_ESRI"))
    for point in read_vectors(tmp_path / "a.csv").to_crs(4326).geometry:
        assert (point.x, point.y) == pytest.approx((105, 0), abs=1e-8)


def test_a_polygon_that_jumps_across_180_gets_a_notice(tmp_path, caplog):
    for west, east, is_noticed in ((-180, 180, False), (179.9, -179.9, True)):
        gpd.GeoDataFrame(geometry=[shapely.box(west, -17, east, -16)], crs=4326).to_file(tmp_path / "a.gpkg")
        read_vectors(tmp_path / "a.gpkg")
        assert ("almost round the Earth" in caplog.text) == is_noticed


def test_of_several_layers_the_one_with_the_wanted_column_is_read(tmp_path, caplog):
    for layer, column in (("districts", "name"), ("concessions", "company")):
        gpd.GeoDataFrame({column: ["a", "b"]}, geometry=BOXES, crs=4326).to_file(tmp_path / "a.gpkg", layer=layer)
    assert read_regions(tmp_path / "a.gpkg", "Company").names == ("a", "b")
    assert "only concessions has the column company" in caplog.text
    with pytest.raises(InputError, match=r"has 2 layers \(districts, concessions\)"):
        read_vectors(tmp_path / "a.gpkg", ["name", "company"])
