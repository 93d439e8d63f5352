"""Simulated tiles, laid out as the makers' documentation describes them."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.windows import Window

import lulcnet
from lulcnet.io.raster_files import read_header
from lulcnet.io.raster_search import find_rasters
from lulcnet.sampling.chip_folders import are_chips
from lulcnet.series.imagery import open_imagery
from tests.making import TRANSFORM, run, write_raster

BANDS = [f"A{band:02}" for band in range(64)]


def test_alphaearth_tiles_are_converted_turned_and_dated_by_their_folders(tmp_path):
    stored = np.zeros((64, 4, 3), np.int8)
    stored[:, 0], stored[:, 1], stored[:, 3] = 64, -127, -128  # the first row is the southernmost
    for year in (2019, 2020):
        for tile in range(2):
            path = tmp_path / "annual" / str(year) / "48S" / f"x2007q{tile}-0000008192-0000000000.tiff"
            where = Affine(10, 0, 500_000 + 30 * tile, 0, 10, 9_900_000)
            write_raster(path, stored, nodata=-128, crs="EPSG:32748", transform=where, names=BANDS)
            path.with_suffix(".vrt").write_text("the mirror's VRT, which is not read")
    features = lulcnet.open_features(tmp_path / "annual")
    assert features.shape == (2, 64, 4, 6) and features["year"].values.tolist() == [2019, 2020]
    assert features.rio.transform() == Affine(10, 0, 500_000, 0, -10, 9_900_040)
    np.testing.assert_allclose(features[1, 5, :, 4], [np.nan, 0, -0.99217, 0.25197], atol=1e-5)
    block = open_imagery((tmp_path / "annual" / "2019",)).images[2019].read(Window(1, 2, 4, 2), ["A63"])
    np.testing.assert_allclose(block.physical()[0, :, 0], [-0.99217, 0.25197], atol=1e-5)
    assert not are_chips([read_header(path) for path in find_rasters((tmp_path / "annual",), "features")], None)


def test_tessera_tiles_on_lattices_of_their_own_are_one_image(tmp_path):
    names = [f"Tessera_Band_{band}" for band in range(128)]
    for value, left in ((1.5, 500_000), (-2.5, 500_028)):
        values = np.full((128, 2, 3), value, np.float32)
        values[:, 0, 0] = 0
        where = Affine(10, 0, left, 0, -10, 60_000)
        write_raster(tmp_path / "2024" / f"grid_{left}" / f"grid_{left}.tiff", values, transform=where, names=names)
    image = open_imagery((tmp_path,)).images[2024]
    expected = [[np.nan, 1.5, 1.5, np.nan, -2.5, -2.5], [1.5] * 3 + [-2.5] * 3]
    np.testing.assert_array_equal(image.read(image.grid.whole, names[:1]).physical()[0], expected)


def test_a_tessera_land_mask_is_not_taken_for_its_embeddings(tmp_path):
    write_raster(tmp_path / "grid_0.15_52.05.tiff", np.ones((2, 2), np.uint8))
    (tmp_path / "grid_0.15_52.05_scales.npy").touch()
    with pytest.raises(lulcnet.InputError, match="only the land mask"):
        open_imagery((tmp_path,))


def test_a_model_maps_alphaearth_tiles_the_right_way_up(tmp_path):
    north_up = np.full((12, 8), 3, np.uint8)
    north_up[:4] = 35
    stored = np.broadcast_to(np.where(north_up == 35, 16, -16).astype(np.int8)[::-1], (64, 12, 8))
    tile = tmp_path / "annual" / "2019" / "48N" / "x8qq-0000000000-0000000000.tiff"
    write_raster(tile, stored, nodata=-128, transform=TRANSFORM @ Affine(1, 0, 0, 0, -1, 12), names=BANDS)
    labels = write_raster(tmp_path / "labels.tif", north_up[:6])
    keys = {"features": tmp_path / "annual", "workers": 1}
    model = run("train", **keys, **{"model.trees": 3}, labels=labels, logger="csv", out=tmp_path / "model")
    with rasterio.open(run("infer", **keys, checkpoint=model, tile=8, out=tmp_path / "maps") / "2019.tif") as mapped:
        assert mapped.transform == TRANSFORM and mapped.read(1).tolist() == north_up.tolist()
