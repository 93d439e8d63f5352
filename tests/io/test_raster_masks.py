"""Every way in which GDAL marks no data counts in every reader."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.enums import ColorInterp

import lulcnet
from lulcnet.geo.grid import Grid
from lulcnet.series.imagery import open_imagery
from tests.making import TRANSFORM, write_raster

VALID = np.arange(100).reshape(10, 10) >= 60
CLASSES = np.where(VALID, 3, 200).astype(np.uint8)
ALPHA = VALID * np.uint8(255)


def with_mask(path, internal, **options):
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal),
        rasterio.open(write_raster(path, CLASSES, **options), "r+") as file,
    ):
        file.write_mask(VALID)


def with_alpha(path, **options):
    with rasterio.open(write_raster(path, [CLASSES, ALPHA], **options), "r+") as file:
        file.colorinterp = [ColorInterp.gray, ColorInterp.alpha]


def with_nodata_values(path):
    with rasterio.open(write_raster(path, CLASSES), "r+") as file:
        file.update_tags(NODATA_VALUES="200")


def with_sidecar_tag(path):
    write_raster(path, CLASSES)
    band = '<PAMRasterBand band="1"><NoDataValue>200</NoDataValue></PAMRasterBand>'
    path.with_suffix(".tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")


WAYS = {
    "mask band": lambda path: with_mask(path, True),
    "mask band beside a tag": lambda path: with_mask(path, True, nodata=0),
    ".msk": lambda path: with_mask(path, False),
    "alpha": with_alpha,
    "alpha beside a tag": lambda path: with_alpha(path, nodata=0),
    "NODATA_VALUES": with_nodata_values,
    ".aux.xml": with_sidecar_tag,
}


@pytest.mark.parametrize("way", WAYS)
def test_masked_pixels_are_missing_in_maps_and_features(tmp_path, way):
    WAYS[way](path := tmp_path / "2020.tif")
    maps = lulcnet.open_maps(path)
    assert np.array_equal(maps[0] != maps.rio.nodata, VALID) and 200 not in maps.attrs["legend"].by_code
    image = open_imagery((path,)).first
    assert np.array_equal(image.read(image.grid.whole, ["band_1"]).observed, VALID)

    finer = Grid(image.grid.crs, TRANSFORM @ Affine.scale(0.5), 20, 20)
    assert type(image)(image.files, finer).read(finer.whole, ["band_1"]).observed.sum() == 4 * 40


@pytest.mark.parametrize(("fourth", "observed"), [(ALPHA, 40), (VALID * np.uint8(90), 100)])
def test_a_fourth_byte_band_is_alpha_only_if_it_looks_so(tmp_path, fourth, observed):
    image = open_imagery((write_raster(tmp_path / "photo.tif", [CLASSES] * 3 + [fourth]),)).first
    assert image.read(image.grid.whole, ["band_1"]).observed.sum() == observed
