import json
import pickle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from rasterio.crs import CRS
from rasterio.windows import Window

from lulcnet import InputError
from lulcnet.geo.grid import Grid
from lulcnet.geo.regions import Regions
from lulcnet.io.regions import read_regions
from tests import making

GRID = Grid(CRS.from_string(making.CRS), making.TRANSFORM, 700, 560)
SHAPES = {
    "west": shapely.Polygon([(20, 30), (300, 10), (340, 500), (10, 520)]),
    "east": shapely.Polygon([(303, 10), (650, 60), (600, 400), (345, 500)]),  # a sliver lies between the two
    "enclave": shapely.Point(150, 200).buffer(40),
}


def write(path, shapes, crs=None, **columns):
    ground = shapely.transform(list(shapes.values()), lambda x, y: GRID.transform @ (x, y), interleaved=False)
    frame = gpd.GeoDataFrame(columns or {"name": list(shapes)}, geometry=shapely.segmentize(ground, 300), crs=GRID.crs)
    frame.to_crs(crs or GRID.crs).to_file(path)
    return path


@pytest.fixture(scope="module")
def regions(tmp_path_factory):
    return read_regions(write(tmp_path_factory.mktemp("regions") / "regions.gpkg", SHAPES), None)


def test_a_pixel_goes_to_the_smallest_region_that_holds_it_or_else_the_nearest(regions):
    rasterized = regions.on(GRID).rasterize(GRID.whole)
    rows, cols = np.mgrid[0:560:7, 0:700].reshape(2, -1)
    east, enclave, west = (
        shapely.distance(SHAPES[name], shapely.points(cols + 0.5, rows + 0.5)) for name in regions.names
    )
    expected = np.where(enclave == 0, 1, np.where(east < west, 0, 2))
    # Far from both, the line between two regions may be drawn coarsely.
    clear = np.abs(east - west) > 0.2 * np.minimum(east, west)
    assert clear.mean() > 0.98 and (np.minimum(east, west)[clear] > 0).sum() > 10_000
    assert np.array_equal(rasterized[rows, cols][clear], expected[clear])


def test_windows_pickles_and_json_give_the_same_pixels(regions):
    whole = regions.on(GRID).rasterize(GRID.whole)
    stored = Regions.from_json(json.loads(json.dumps(regions.as_json())), Path("model.json"))
    assert stored == regions
    placed = pickle.loads(pickle.dumps(stored.on(GRID)))
    for window in (Window(0, 0, 1, 1), Window(290, 3, 300, 557), Window(511, 511, 2, 2), Window(660, 520, 40, 40)):
        assert np.array_equal(placed.rasterize(window), whole[window.toslices()])


def test_regions_in_degrees_are_the_same_regions(regions, tmp_path):
    other = read_regions(write(tmp_path / "degrees.geojson", SHAPES, "EPSG:4326"), "NAME")
    assert (other.on(GRID).rasterize(GRID.whole) != regions.on(GRID).rasterize(GRID.whole)).mean() < 1e-3


def test_rows_of_one_name_are_one_region(tmp_path):
    regions = read_regions(write(tmp_path / "r.gpkg", SHAPES, zone=[7.0, 12.0, 7.0]), None)
    assert regions.names == ("12", "7")
    assert regions.on(GRID).rasterize(GRID.whole)[200, [50, 150, 500]].tolist() == [1, 1, 0]


@pytest.mark.parametrize(
    ("shapes", "columns", "words"),
    [
        (SHAPES, {"a": [1, 2, 3], "b": [4, 5, 6]}, "region_field="),
        (SHAPES, {"name": ["a", None, " "]}, "2 polygons with no name"),
        ({"a": shapely.Point(1, 1)}, {}, "no polygons"),
        ({"a": shapely.box(9000, 0, 9100, 100)}, {}, "No region touches the rasters"),
    ],
)
def test_unusable_regions_are_refused(tmp_path, shapes, columns, words):
    with pytest.raises(InputError, match=words):
        read_regions(write(tmp_path / "r.gpkg", shapes, **columns), None).on(GRID).check_cover()


@pytest.mark.parametrize("damage", [{"shapes": ["AAAA"] * 3}, {"names": ["a"]}, {"crs": "nonsense"}, {"shapes": 3}])
def test_damaged_stored_regions_are_refused(regions, damage):
    with pytest.raises(InputError, match="damaged"):
        Regions.from_json(regions.as_json() | damage, Path("model.json"))


def test_regions_that_overlap_lie_elsewhere_or_have_no_area_are_named(tmp_path, caplog):
    left, bottom, right, top = GRID.bounds()
    middle = (left + right) / 2
    shapes = [shapely.box(left, bottom, middle, top), shapely.box(middle, bottom, right, top)]
    more = [shapely.box(left + 30, top - 60, left + 60, top - 30), shapely.box(0, 0, 30, 30), shapely.Point(left, top)]
    for count in (2, 5):
        assert not caplog.text
        frame = gpd.GeoDataFrame({"name": list("abcde"[:count])}, geometry=(shapes + more)[:count], crs=GRID.crs)
        frame.to_file(tmp_path / "a.gpkg")
        read_regions(tmp_path / "a.gpkg", None).on(GRID).check_cover()
    for words in ("The regions a, c of", "The region d lies outside", "1 of 5 regions of a.gpkg"):
        assert words in caplog.text
