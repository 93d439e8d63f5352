from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.crs import CRS
from rasterio.features import geometry_mask
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.geo.polygon_edges import PolygonEdges
from lulcnet.geo.rasterization import PixelShapes, polygon_runs

FIJI = Grid(CRS.from_epsg(4326), Affine(0.01, 0, 179.9, 0, -0.01, -16), 20, 10)
HALVES = [shapely.box(179.9, -16.1, 180, -16), shapely.box(-180, -16.1, -179.9, -16)]


@pytest.mark.parametrize(
    "shapes",
    [
        gpd.GeoSeries(HALVES, crs=4326),
        gpd.GeoSeries([shapely.MultiPolygon(HALVES)], crs=4326),
        gpd.GeoSeries([shapely.box(-180, -20, 180, 0)], crs=4326),
        gpd.GeoSeries([shapely.box(179.9, -16.1, 180.1, -16)], crs=4326).to_crs(32760),
    ],
    ids=["two rows", "multipolygon", "belt", "UTM"],
)
def test_a_zone_across_180_degrees_holds_the_whole_map(shapes):
    placed = PixelShapes(shapes, FIJI, Path("zones"))
    near = placed.near(FIJI.whole)
    assert (placed.rasterize(FIJI.whole, near) >= 0).sum() == 200
    _, starts, ends = polygon_runs(placed.pixels[near], FIJI.whole)
    assert (ends - starts).sum() == 200


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(-10, 60), st.integers(-10, 60))
def test_a_jagged_polygon_with_a_hole_is_rasterized_as_gdal_does(seed, left, top):
    angles, radii = np.linspace(0, 2 * np.pi, 300, endpoint=False), np.random.default_rng(seed).uniform(15, 40, 300)
    outline = np.column_stack([np.cos(angles), np.sin(angles)]) * radii[:, None] + 40
    shape = shapely.Polygon(outline, [shapely.Point(40.1, 39.8).buffer(9).exterior])
    expected = geometry_mask([shape], (30, 35), Affine.translation(left, top), invert=True)
    assert np.array_equal(PolygonEdges(shape).mask(Window(left, top, 35, 30)), expected)


def test_the_last_shape_wins_whether_it_is_large_or_small():
    grid = Grid(None, Affine.identity(), 12, 1)
    boxes = [shapely.box(left, 0, 12, 1) for left in (0, 4, 8)]
    boxes[1] = shapely.segmentize(boxes[1], 0.001)
    placed = PixelShapes(gpd.GeoSeries(boxes), grid, Path("zones"))
    assert placed.rasterize(grid.whole, np.arange(3)).tolist() == [[0] * 4 + [1] * 4 + [2] * 4]
