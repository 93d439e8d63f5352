"""One site for most tests. Its maps are simulated, in an equal-area CRS with pixels of one hectare."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapely.affinity import affine_transform

from tests.making import patchy_cube, run, write_series
from tests.reporting.chromium import serving
from tests.reporting.test_report import PLACE

YEARS = range(2000, 2006)
DISTRICTS = {"West": (0, 0, 250, 300), "East": (250, 0, 530, 300)}
CONCESSIONS = {"PT Sawit": (200, 20, 300, 80), "West": (10, 200, 30, 220)}


def site_cube():
    """Six tiles, one of them empty. Forest in the north, where 3,000 ha are cleared in 2002; noise in the south."""
    codes = patchy_cube(0, (len(YEARS), 300, 530), (3, 21, 33, 35), noise=0.02, gaps=0.01)
    codes[:, :100] = 3
    codes[2:, 30:60, 230:330] = 35
    codes[:, 256:, 512:] = 0
    return codes


def write_boxes(path, boxes):
    shapes = [affine_transform(shapely.box(*box), PLACE["transform"].to_shapely()) for box in boxes.values()]
    gpd.GeoDataFrame({"name": list(boxes)}, geometry=shapes, crs=PLACE["crs"]).to_file(path)
    return path


def hectares(code, year, box=(0, 0, 530, 300)):
    left, top, right, bottom = box
    return np.count_nonzero(site_cube()[YEARS.index(year), top:bottom, left:right] == code)


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    """Of a project whose statistics were counted in crossed zones, and which was then moved."""
    first = tmp_path_factory.mktemp("publishing") / "first"
    maps = write_series(first / "maps", site_cube(), nodata=0, **PLACE)
    zones = f"[{write_boxes(first / 'districts.gpkg', DISTRICTS)},{write_boxes(first / 'permits.gpkg', CONCESSIONS)}]"
    run("stats", maps=maps, zones=zones, workers=1, out=first / "stats")
    project = first.rename(first.with_name("project"))
    keys = {"title": "Pesisir", "note": "Simulated data", "credit": "Badan Peta", "licence": "CC BY 4.0"}
    return run("publish", project=project, **keys, print_years=2005, workers=1, out=project / "site")


@pytest.fixture(scope="package")
def address(site):
    """The site is not at the server's root, so an absolute link would break."""
    with serving(site.parent) as server:
        yield f"{server}/site/"
