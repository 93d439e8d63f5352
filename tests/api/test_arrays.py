"""``open_maps`` and ``open_features``, against rasterio and rioxarray."""

import numpy as np
import pytest
import rioxarray
from affine import Affine

import lulcnet
from tests.making import CRS, TRANSFORM, patchy_cube, read_features, run, write_raster, write_scene, write_series


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr("lulcnet.api.arrays.CHUNK_SIDE", 16)


def test_maps_have_their_years_place_and_legend(tmp_path):
    cube = patchy_cube(0, (3, 37, 45))
    maps = lulcnet.open_maps(write_series(tmp_path / "maps", cube, nodata=0))
    assert maps.dims == ("year", "y", "x") and maps.year.values.tolist() == [2000, 2001, 2002]
    assert (maps.rio.crs, maps.rio.transform(), maps.rio.nodata, maps.dtype) == (CRS, TRANSFORM, 0, np.uint8)
    assert isinstance(maps.legend, lulcnet.Legend) and maps.legend.name_of(33) == lulcnet.Legend.load(
        "mapbiomas_indonesia"
    ).name_of(33)
    np.testing.assert_array_equal(maps, cube)
    with rioxarray.open_rasterio(tmp_path / "maps" / "2001.tif") as theirs:
        np.testing.assert_array_equal(maps.x, theirs.x)
        np.testing.assert_array_equal(maps.y, theirs.y)
    maps.sel(year=2001)[5:, 7:].rio.to_raster(tmp_path / "part.tif")
    part = lulcnet.open_maps(tmp_path / "part.tif")
    assert part.rio.transform() == TRANSFORM @ Affine.translation(7, 5) and "year" not in part.coords
    np.testing.assert_array_equal(part[0], cube[1, 5:, 7:])


def test_a_year_is_read_only_when_it_is_used(tmp_path):
    cube = patchy_cube(0, (3, 20, 20))
    maps = lulcnet.open_maps(write_series(tmp_path, cube, nodata=0), years="2001-2002")
    (tmp_path / "2002.tif").unlink()
    np.testing.assert_array_equal(maps.sel(year=2001), cube[1])
    with pytest.raises(lulcnet.InputError, match=r"2002\.tif"):
        maps.compute()


def test_two_series_of_one_shape_are_not_mistaken_for_each_other(tmp_path):
    cubes = [patchy_cube(seed, (2, 20, 20)) for seed in (0, 1)]
    first, second = (lulcnet.open_maps(write_series(tmp_path / str(n), cubes[n], nodata=0)) for n in (0, 1))
    assert int((first != second).sum()) == (cubes[0] != cubes[1]).sum()


def test_a_rotated_grid_keeps_its_transform(tmp_path):
    rotated = TRANSFORM @ Affine.rotation(10)
    maps = lulcnet.open_maps(write_series(tmp_path, patchy_cube(0, (1, 9, 9)), nodata=0, transform=rotated))
    assert maps.rio.transform().almost_equals(rotated) and "x" not in maps.coords


def test_features_are_physical_values_with_nan_where_missing(tmp_path):
    numbers, quality = np.full((6, 20, 30), 10_000), np.full((20, 30), 21824)
    numbers[3], quality[:2] = 20_000, 22280  # cloud
    write_scene(tmp_path / "scenes", numbers, quality)
    folder = run("mosaic", scenes=tmp_path / "scenes", out=tmp_path / "features")
    features, expected = lulcnet.open_features(folder), read_features(folder, 2020)
    assert features.dims == ("year", "band", "y", "x") and features.dtype == np.float32
    assert features.band.values.tolist() == list(expected) and features.rio.crs == CRS
    np.testing.assert_allclose(features.sel(year=2020), list(expected.values()), rtol=1e-6, atol=1e-7)
    nir = features.sel(year=2020, band="nir_median").values
    assert np.isnan(nir[:2]).all() and nir[2:] == pytest.approx(20_000 * 0.0000275 - 0.2)


def test_a_band_that_a_year_lacks_is_nan(tmp_path):
    write_raster(tmp_path / "2000.tif", np.ones((1, 4, 4), np.int16), names=["red"])
    write_raster(
        tmp_path / "2001.tif", np.arange(2, 4, dtype=np.int16).repeat(16).reshape(2, 4, 4), names=["nir", "red"]
    )
    np.testing.assert_array_equal(lulcnet.open_features(tmp_path)[:, :, 0, 0], [[1, np.nan], [3, 2]])
