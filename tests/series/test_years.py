import json

import numpy as np
import pytest
import rasterio.shutil
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from rasterio.crs import CRS

from lulcnet.errors import InputError
from lulcnet.io.raster_reading import read_layers
from lulcnet.sampling.chip_folders import are_chips
from lulcnet.series.imagery import open_imagery
from lulcnet.series.years import open_series
from lulcnet.settings.values import Years
from tests.making import TRANSFORM, write_raster

DEGREES = Affine(0.01, 0, 101, 0, -0.01, -1)


def filled(value, shape=(10, 10)):
    return np.full(shape, value, np.uint8)


def planes(*sources, years=None):
    series = open_series(sources, "maps", years and Years.parse(years))
    values = read_layers(list(series.layers.values()), series.grid, series.grid.whole, np.uint8, 0)
    return dict(zip(series.layers, values, strict=True))


def corners(*sources, years=None):
    return {year: plane[0, 0] for year, plane in planes(*sources, years=years).items()}


def test_years_pair_with_files_in_the_order_given(tmp_path):
    now, before = write_raster(tmp_path / "now.tif", filled(35)), write_raster(tmp_path / "before.tif", filled(3))
    assert list(corners(now, before, years="[2020,2000]").items()) == [(2000, 3), (2020, 35)]
    assert open_imagery((now, before), years=Years.parse([2020, 2000])).images[2000].files[0].path == before


def test_the_order_of_the_inputs_does_not_matter(tmp_path):
    files = [
        write_raster(tmp_path / f"lc_{year}_{tile}.tif", filled(year % 10 + tile), transform=where)
        for year in (2001, 2005)
        for tile, where in enumerate(TRANSFORM @ Affine.translation(left, 0) for left in (0, 8, 16))
    ]

    @settings(max_examples=12)
    @given(st.permutations(files))
    def check(shuffled):
        found = planes(*shuffled)
        assert list(found) == [2001, 2005] and found[2005][0].tolist() == [5] * 10 + [6] * 8 + [7] * 8

    check()


@pytest.mark.parametrize(("stray", "left"), [("confidence_2001.tif", 0), ("lc_2001_2.tif", 1), ("score_2001.tif", 7)])
def test_a_stray_file_is_no_tile(tmp_path, stray, left):
    write_raster(tmp_path / "lc_2001.tif", filled(3))
    write_raster(tmp_path / stray, filled(80, (10, 11)), transform=TRANSFORM @ Affine.translation(left, 0))
    for read in [lambda: planes(tmp_path)] + [lambda: open_imagery((tmp_path,))] * (left < 5):
        with pytest.raises(InputError, match="not tiles") as error:
            read()
        assert stray in str(error.value) and "lc_2001.tif" in str(error.value)


def test_a_province_inside_the_box_of_another_is_a_tile(tmp_path):
    ring = filled(3)
    ring[2:5, 2:5] = 0
    write_raster(tmp_path / "jawa_2001.tif", ring)
    write_raster(tmp_path / "jakarta_2001.tif", filled(24, (3, 3)), transform=TRANSFORM @ Affine.translation(2, 2))
    assert np.array_equal(planes(tmp_path)[2001], np.where(ring, 3, 24))


@pytest.mark.parametrize(
    "name",
    ["20LMR_{0}0101-{1}0101.tif", "S2_MSI_20LMR_{0}-06-04_{1}-05-26_class_v1.tif", "{0}/map.tif"],
)
def test_periods_and_folders_give_years(tmp_path, name):
    for year in (2020, 2021):
        write_raster(tmp_path / name.format(year, year + 1), filled(year % 100))
    assert corners(tmp_path) == {2020: 20, 2021: 21} and corners(tmp_path, years="2021") == {2021: 21}
    assert corners(tmp_path, years="2021-2022") == {2021: 20, 2022: 21}
    assert not are_chips(open_series((tmp_path,), "features").files, None)


def test_a_landsat_product_is_not_named_for_a_period(tmp_path):
    write_raster(tmp_path / "LC08_L2SP_126060_20200615_20210825_02_T1_SR_B4.TIF", filled(1))
    assert list(open_imagery((tmp_path,)).images) == [None]


@pytest.mark.parametrize(("suffix", "driver"), [(".nc", "netCDF"), (".asc", "AAIGrid"), (".dat", "ENVI")])
def test_other_formats_in_folders_and_globs(tmp_path, suffix, driver):
    values = np.arange(1, 13, dtype=np.uint8).reshape(3, 4)
    source = write_raster(tmp_path / "source.tif", values, crs="EPSG:4326", transform=DEGREES, nodata=0)
    (folder := tmp_path / "maps").mkdir()
    for year in (2001, 2002):
        rasterio.shutil.copy(source, folder / f"lc_{year}{suffix}", driver=driver)
    for sources in (folder, folder / "lc_*", folder / f"*{suffix}"):
        found = planes(sources)
        assert list(found) == [2001, 2002] and np.array_equal(found[2002], values)
    # A GeoTIFF spells the same CRS otherwise, and a converted copy of a year is no second map.
    for year in (2002, 2003):
        rasterio.shutil.copy(source, folder / f"lc_{year}.tif")
    assert list(planes(folder)) == [2001, 2002, 2003]


def test_a_netcdf_cube_has_the_years_of_its_time_axis(tmp_path):
    path = write_raster(tmp_path / "cube.tif", [filled(3), filled(35)], crs="EPSG:4326", transform=DEGREES)
    with rasterio.open(path, "r+") as file:
        axis = {"NETCDF_DIM_time_DEF": "{2,6}", "NETCDF_DIM_time_VALUES": "{0,731}", "NETCDF_DIM_EXTRA": "{time}"}
        file.update_tags(**axis, **{"time#units": "days since 2000-01-01"})
        for band in (1, 2):
            file.update_tags(band, NETCDF_VARNAME="cover")
    rasterio.shutil.copy(path, tmp_path / "cube.nc", driver="netCDF")
    assert corners(tmp_path / "cube.nc") == {2000: 3, 2002: 35}


def test_one_crs_and_one_longitude_in_two_spellings(tmp_path):
    utm = CRS.from_proj4("+proj=tmerc +lon_0=105 +k=0.9996 +x_0=500000 +ellps=WGS84 +towgs84=0,0,0 +units=m")
    write_raster(tmp_path / "utm" / "2000.tif", filled(3))
    write_raster(tmp_path / "utm" / "2001.tif", filled(5), crs=utm)
    for year, value, west in ((2000, 3, 179.95), (2001, 5, -180.05)):
        where = Affine(0.01, 0, west, 0, -0.01, -16)
        write_raster(tmp_path / "fiji" / f"{year}.tif", filled(value), crs="EPSG:4326", transform=where)
    for folder in ("utm", "fiji"):
        assert np.array_equal(list(planes(tmp_path / folder).values()), [filled(3), filled(5)])


def test_a_folder_below_an_unfinished_output_is_refused_unless_it_is_the_users(tmp_path):
    for name in ("annual", "mine"):
        write_raster(tmp_path / name / "2000.tif", filled(3))
    manifest = {"format": 1, "command": "deforestation", "complete": False, "files": {}}
    (tmp_path / "lulcnet.json").write_text(json.dumps(manifest))
    (tmp_path / ".lulcnet").mkdir()
    (tmp_path / ".lulcnet" / "journal.jsonl").write_text('\n{"annual/2000.tif": {}}')
    for source in ("annual", "annual/*.tif", "annual/2000.tif"):
        with pytest.raises(InputError, match=r"is unfinished\. Run its 'lulcnet deforestation'"):
            planes(tmp_path / source)
    assert corners(tmp_path / "mine") == {2000: 3}
