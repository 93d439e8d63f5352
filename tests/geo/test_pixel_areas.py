import numpy as np
import pytest
from affine import Affine
from pyproj import Geod, Transformer
from rasterio.crs import CRS
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.geo.pixel_areas import PixelAreas


def hectares(grid, window=None):
    areas = PixelAreas.of(grid)
    return areas.hectares(areas.units(window or grid.whole).sum(dtype=np.int64))


@pytest.mark.parametrize("size", [1, 7, 400])
@pytest.mark.parametrize(("top", "expected"), [(0, 1_230_846), (-10, 1_210_819)])
def test_a_square_degree(size, top, expected):
    grid = Grid(CRS.from_epsg(4326), Affine(1 / size, 0, 110, 0, -1 / size, top), size, size)
    assert hectares(grid) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:32748", Affine(100, 0, 103_841, 0, -100, 9_875_402)),
        ("EPSG:32660", Affine(30, 0, 830_000, 0, -30, 5000)),  # across the date line
        ("EPSG:3857", Affine(500, 0, 1e6, 0, -500, 1.2e7)),
        ("EPSG:3031", Affine(1000, 0, -150_000, 0, -1000, 100_000)),  # round the pole
        ("EPSG:2263", Affine(100, 0, 1e6, 0, -100, 2e5)),  # in feet
        ("EPSG:32648", Affine(30, 0, 3e5, 0, 30, 6e4) @ Affine.rotation(20)),
        ("+proj=sinu +R=6371007.181", Affine(231.656, 0, -6_215_047, 0, -231.656, -1_324_623)),
    ],
)
def test_areas_equal_those_of_geodesic_polygons(crs, transform):
    grid = Grid(CRS.from_user_input(crs), transform, 300, 200)
    for window in (grid.whole, Window(131, 77, 1, 1), Window(299, 199, 1, 1)):
        (top, bottom), (left, right) = window.toranges()
        along = np.linspace(0, 4, 400, endpoint=False)
        cols = np.interp(along, range(5), [left, right, right, left, left])
        rows = np.interp(along, range(5), [top, top, bottom, bottom, top])
        ring = Transformer.from_crs(crs, 4326, always_xy=True).transform(*(transform @ (cols, rows)))
        expected = abs(Geod(ellps="WGS84").polygon_area_perimeter(*ring)[0]) / 10_000
        assert hectares(grid, window) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("crs", "transform", "shape", "error"),
    [
        ("EPSG:4326", Affine(10, 0, -180, 0, -10, 90), (36, 18), 1e-5),
        ("ESRI:54009", Affine(150_000, 0, -18_150_000, 0, -150_000, 9_150_000), (242, 122), 0.03),
    ],
)
def test_the_whole_earth(crs, transform, shape, error, monkeypatch):
    monkeypatch.setattr("lulcnet.geo.pixel_areas.MAX_CUTS", 32 if error < 0.01 else 2)
    assert hectares(Grid(CRS.from_user_input(crs), transform, *shape)) == pytest.approx(51_006_562_172, rel=error)


def test_a_pixel_has_one_area_in_every_window():
    areas = PixelAreas.of(Grid(CRS.from_epsg(3857), Affine(90, 0, 1e6, 0, -90, 8e6), 333, 221))
    whole = areas.units(areas.grid.whole)
    for window in (Window(0, 0, 1, 1), Window(54, 55, 170, 3), Window(330, 100, 3, 121)):
        np.testing.assert_array_equal(areas.units(window), whole[window.toslices()])


def test_a_grid_with_no_crs_has_no_areas():
    grid = Grid(None, Affine.identity(), 3, 2)
    assert not PixelAreas.of(grid).known
    assert np.isnan(hectares(grid))
