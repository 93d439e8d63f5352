import json
import sqlite3
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import shapely
from rasterio.crs import CRS

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid
from lulcnet.geo.rasterization import PixelShapes
from lulcnet.io.vector_writing import write_geopackage
from lulcnet.io.vectors import read_vector_files, read_vectors
from tests.making import TRANSFORM

SQUARE = shapely.box(101, -2, 102, -1)


@pytest.fixture
def shapefile(tmp_path):
    raised = shapely.force_3d(SQUARE, 12)
    frame = gpd.GeoDataFrame({"name": [" São José "], "id": ["007"]}, geometry=[raised], crs=4326)
    frame.to_file(tmp_path / "zones.shp")
    return tmp_path / "zones.shp"


def check(path):
    frame = read_vectors(path)
    assert frame[["name", "id"]].to_numpy().tolist() == [["São José", "007"]]
    assert frame.crs.to_epsg() == 4326 and frame.geometry[0].equals(SQUARE) and not frame.geometry[0].has_z


@pytest.mark.parametrize("inside", ["", "Batas (final)/"])
def test_zipped_shapefile(shapefile, inside):
    with zipfile.ZipFile(path := shapefile.with_name("zones é.ZIP"), "w") as archive:
        for file in shapefile.parent.glob("zones.*"):
            archive.write(file, inside + file.name)
        archive.writestr("__MACOSX/._zones.shp", "resource fork")
    check(path)


def test_shapefile_with_files_missing(shapefile):
    shapefile.with_suffix(".cpg").unlink()
    check(shapefile)
    shapefile.with_suffix(".dbf").unlink()
    with pytest.raises(InputError, match=r"lacks its \.dbf"):
        read_vectors(shapefile)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_geojson_with_an_unclosed_ring(tmp_path, encoding):
    ring = [list(point) for point in SQUARE.exterior.coords[:-1]]
    feature = {"type": "Feature", "properties": {"name ": "São José", "id": "007"}}
    feature["geometry"] = {"type": "Polygon", "coordinates": [ring]}
    text = json.dumps({"type": "FeatureCollection", "features": [feature]}, ensure_ascii=False)
    (tmp_path / "zones.geojson").write_text(text, encoding)
    check(tmp_path / "zones.geojson")


def test_table_of_wkt(tmp_path):
    (tmp_path / "zones.csv").write_text(f'WKT,name,id\n"{SQUARE.wkt}",São José,007\n', "utf-8")
    check(tmp_path / "zones.csv")


def test_bow_tie_keeps_both_halves(tmp_path):
    tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    gpd.GeoDataFrame(geometry=[tie, None], crs=32648).to_file(tmp_path / "tie.gpkg")
    assert read_vectors(tmp_path / "tie.gpkg").area.tolist() == [2]


def test_kml_folders_are_one_set_of_shapes(tmp_path):
    folder = "<Folder><name>{}</name><Placemark><Point><coordinates>{},-1,0</coordinates></Point></Placemark></Folder>"
    body = folder.format("forest", 101) + folder.format("water", 102)
    (tmp_path / "a.kml").write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>')
    frame = read_vectors(tmp_path / "a.kml")
    assert list(zip(frame["folder"], frame.geometry.x, strict=True)) == [("forest", 101), ("water", 102)]


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat\n101.5,-1.25\n",
        "Lintang ;BUJUR\n-1,25;101,5\n",
        "lng,Latitude\n101.5,-1.25\n",
        "X,Y\n101.5,-1.25\n",
        "bujur;lintang\n101°30' BT;1°15'0'' LS\n",
    ],
)
def test_coordinates(tmp_path, text):
    (tmp_path / "points.csv").write_text(text, "utf-8")
    frame = read_vectors(tmp_path / "points.csv")
    assert frame.geometry.tolist() == [shapely.Point(101.5, -1.25)] and frame.crs.to_epsg() == 4326


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.csv", "lon,lat\n-1.25,101.5\n", "swapped"),
        ("a.csv", "a,b\n1,2\n", "no columns of coordinates"),
        ("a.geojson", '{"type": "Point", "coordinates": [300000, 9800000]}', "should be in degrees"),
        ("a.gpkg", "not a database", "cannot be read"),
        ("a.zip", "not an archive", "cannot be read"),
    ],
)
def test_refusals(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        read_vectors(tmp_path / name)


def test_degrees_with_no_crs_land_on_a_projected_grid(tmp_path):
    grid = Grid(CRS.from_epsg(32648), TRANSFORM, 10, 10)
    point = gpd.GeoSeries([shapely.Point(TRANSFORM @ (3.5, 6.5))], crs=32648).to_crs(4326)
    shapes = PixelShapes(gpd.GeoSeries(list(point)), grid, tmp_path)
    assert np.argwhere(shapes.rasterize(grid.whole, shapes.near(grid.whole)) == 0).tolist() == [[6, 3]]


@pytest.mark.parametrize("name", ["zones.gdb", "zones.gdb.zip", "zones.geoparquet"])
def test_geodatabases_and_geoparquet(shapefile, name):
    frame, folder = gpd.read_file(shapefile), shapefile.parent
    frame.to_parquet(folder / "zones.geoparquet")
    frame.to_file(folder / "zones.gdb", driver="OpenFileGDB")
    with zipfile.ZipFile(folder / "zones.gdb.zip", "w") as archive:
        for file in (folder / "zones.gdb").iterdir():
            archive.write(file, f"zones.gdb/{file.name}")
    found = read_vectors(folder / name)
    assert found[["name", "id"]].to_numpy().tolist() == [["São José", "007"]]
    assert found.total_bounds == pytest.approx(SQUARE.bounds)


@pytest.mark.parametrize("schema", ['<Schema name="s" id="s"><SimpleField name="class" type="int"/></Schema>', ""])
def test_kmz_with_its_class_in_simple_data(tmp_path, schema):
    fields = (
        '<ExtendedData><SchemaData schemaUrl="#s"><SimpleData name="class">{}</SimpleData></SchemaData></ExtendedData>'
    )
    mark = f"<Placemark>{fields}<Point><coordinates>101,-1</coordinates></Point></Placemark>"
    body = f"{schema}<Folder><name>a</name>{mark.format(3)}</Folder><Folder><name>b</name>{mark.format(35)}</Folder>"
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>')
    assert read_vectors(tmp_path / "a.kmz", text=["class"])["class"].tolist() == ["3", "35"]


def test_a_written_geopackage_is_version_1_2_and_its_fid_is_a_field_on_request(tmp_path):
    frame = gpd.GeoDataFrame({"name": ["a", "b"]}, geometry=[SQUARE] * 2, crs=4326)
    for append in (False, True):
        write_geopackage(frame, path := tmp_path / "a.gpkg", "zones", append)
    assert sqlite3.connect(path).execute("PRAGMA user_version").fetchone() == (10200,)
    assert "fid" not in read_vectors(path) and read_vectors(path, ["fid"])["fid"].tolist() == ["1", "2", "3", "4"]


def test_an_archive_of_several_files_is_joined_only_on_request(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "DL_FIRE.zip", "w") as archive:
        archive.writestr("Readme.txt", "About FIRMS")
        archive.writestr("fire_archive.csv", "latitude,longitude,acq_time,type\n-1,101,0435,0\n")
        archive.writestr("fire_nrt.csv", "latitude,longitude,acq_time\n-2,102,1820\n")
    more = gpd.GeoDataFrame({"ACQ_TIME": ["0610"]}, geometry=[shapely.Point(103, -3)], crs=4326)
    more.to_crs(32748).to_file(tmp_path / "more.shp")
    frame = read_vector_files([path, tmp_path / "more.shp"], text=["acq_time"])
    assert frame["acq_time"].tolist() == ["0435", "1820", "0610"]
    assert frame.geometry.x.tolist() == pytest.approx([101, 102, 103])
    with pytest.raises(InputError, match="holds 2 vector files or tables"):
        read_vectors(path)
