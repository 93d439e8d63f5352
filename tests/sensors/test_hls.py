import shutil

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.making import write_raster
from tests.sensors.products import mosaic, write_band, write_hls

L30, S30 = "HLS.L30.T48NUF.2023166T031000.v2.0", "HLS.S30.T48NUF.2023166T031541.v2.0"


@pytest.mark.parametrize(("name", "expected"), [(L30, [0.04, 0.05, 0.06, 0.07]), (S30, [0.04, 0.3, 0.11, 0.12])])
def test_each_product_has_its_own_band_numbers(tmp_path, name, expected):
    names = [f"{band}_median" for band in ("red", "nir", "swir1", "swir2")]
    bands = mosaic(write_hls(tmp_path / "in", name), tmp_path / "out", *names)
    np.testing.assert_allclose([bands[band][0, 0] for band in names], expected)


def test_fmask_is_bits_and_clear_land_is_not_zero(tmp_path):
    scenes = write_hls(tmp_path / "in", S30, fmask=[64, 128, 192, 96, 66, 68, 72, 255])
    assert (mosaic(scenes, tmp_path / "a", "red_median")["clear_count"][0, ::2] == 1).tolist() == [True] * 4 + [
        False
    ] * 4
    counts = mosaic(scenes, tmp_path / "b", "red_median", drop="snow")["clear_count"]
    assert (counts[0, ::2] == 1).tolist() == [True] * 7 + [False]


def test_temperature_is_in_celsius_and_only_in_l30(tmp_path):
    write_hls(tmp_path / "in", S30)
    write_band(write_hls(tmp_path / "in", L30) / f"{L30}.B10.tif", [2500, -500, 0, -9999], 30, np.int16, nodata=-9999)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "temp_median")
    np.testing.assert_allclose(bands["temp_median"][0, ::4], [298.15, 268.15, 273.15, np.nan], atol=0.011)


def test_overlapping_tiles_count_once_but_the_two_products_count_twice(tmp_path):
    write_hls(tmp_path / "in", L30)
    write_hls(tmp_path / "in", "HLS.L30.T48NVF.2023166T031024.v2.0", left=300_240)
    write_hls(tmp_path / "in", S30)
    assert mosaic(tmp_path / "in", tmp_path / "a", "red_median")["clear_count"][0, ::8].tolist() == [2, 2, 1]
    assert mosaic(tmp_path / "in", tmp_path / "b", "red_median", sensors="L30")["clear_count"].max() == 1


@pytest.mark.parametrize("band", ["B8A", "Fmask"])
def test_a_missing_file_is_named(tmp_path, refused, band):
    (write_hls(tmp_path / "in", S30) / f"{S30}.{band}.tif").unlink()
    assert f"lacks {band}" in refused("mosaic", scenes=tmp_path / "in", out=tmp_path / "out")


def test_a_southern_tile_has_a_northern_crs_and_still_meets_sentinel_2(tmp_path):
    sentinel = tmp_path / "in/S2A_T48MUE_20230701T032000_L2A"
    for path, value in {tmp_path / f"in/{L30}.B04.tif": 300, tmp_path / f"in/{L30}.Fmask.tif": 64}.items():
        write_raster(path, np.full((4, 4), value, np.int16), transform=Affine(30, 0, 300_000, 0, -30, -60_000))
    for band, value in {"B04": 1500, "SCL": 4}.items():
        place = {"crs": "EPSG:32748", "transform": Affine(20, 0, 300_000, 0, -20, 9_940_000)}
        write_raster(sentinel / f"{band}.tif", np.full((6, 6), value, np.uint16), **place)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "red_min", "red_max")
    np.testing.assert_allclose([bands["red_min"], bands["red_max"]], np.full((4, 4, 2), (0.03, 0.05)).T)


def test_real_pixels(data, tmp_path):
    with rasterio.open(data / "scenes/sensor-layouts/hls-s30-exeter/hls_exe_2021-06-13_12-27-08.tif") as stack:
        for band, values in zip(stack.descriptions, stack.read(), strict=True):
            path = tmp_path / "in" / f"HLS.S30.T30UVB.2021164T112111.v2.0.{band}.tif"
            write_raster(path, values, nodata=-9999, crs=stack.crs, transform=stack.transform)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "red_median", year=2021)
    assert bands["red_median"][112, 118] == pytest.approx(0.1326)


@pytest.mark.parametrize(
    ("name", "cover"), [("HLS.S30.T13RCN.2024128T173909.v2.0", 9), ("HLS.L30.T06WVS.2024120T211159.v2.0", 6)]
)
def test_a_real_fmask_with_its_cloud_cover(data, tmp_path, refused, name, cover):
    """The covers are those of the granules' CMR files."""
    fmask = data / "scenes/sensor-layouts/hls-granules" / name / f"{name}.Fmask.tif"
    with rasterio.open(fmask) as dataset:
        flags = dataset.read(1)
        write_raster(
            tmp_path / f"in/{name}.B04.tif",
            np.full(flags.shape, 400, np.int16),
            crs=dataset.crs,
            transform=dataset.transform,
        )
    shutil.copyfile(fmask, tmp_path / "in" / fmask.name)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "red_median", year=2024, max_cloud=cover)
    np.testing.assert_array_equal(bands["clear_count"] == 1, flags & 0b11110 == 0)
    assert "max_cloud=" in refused(
        "mosaic", scenes=tmp_path / "in", bands="red_median", max_cloud=cover - 1, out=tmp_path / "b"
    )
