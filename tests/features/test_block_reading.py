"""Our decoding and resampling of a scene's bands, with GDAL as the reference."""

from collections import Counter
from unittest import mock

import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.enums import Resampling
from rasterio.warp import reproject
from rasterio.windows import Window

from lulcnet.geo.grid import Grid
from lulcnet.inference.settings import InferSettings
from lulcnet.inference.together import infer_together
from lulcnet.io import tiff_blocks
from lulcnet.io.archives import SceneFile
from lulcnet.sensors import block_reading
from lulcnet.sensors.band_files import SceneWindow, open_band
from lulcnet.settings.parsing import ConfigValue, parse
from tests.making import CRS, TRANSFORM, read_features, read_series, run, write_raster, write_scene

TILED = {"tiled": True, "blockxsize": 32, "blockysize": 16}
DEFLATE = {"compress": "deflate", "predictor": 2}
CLEAR, CLOUD = 21824, 22280


@pytest.fixture
def decoded(monkeypatch):
    """How often each block's bytes are decoded by us."""
    counts = Counter()

    def counting(layout, data, block_row):
        counts[id(layout), bytes(data)] += 1
        return tiff_blocks.decode_block(layout, data, block_row)

    monkeypatch.setattr(block_reading, "decode_block", counting)
    return counts


def view_of(path, grid=None, window=None):
    band = open_band(SceneFile(path), backscatter="power")
    return SceneWindow({"band": band}, grid or band.grid, window or (grid or band.grid).whole)


@pytest.mark.parametrize(
    ("dtype", "options", "is_ours"),
    [
        ("uint16", TILED | DEFLATE, True),
        ("int16", DEFLATE | {"blockysize": 7}, True),
        ("uint8", TILED | DEFLATE | {"bigtiff": "yes"}, True),
        ("int32", TILED | DEFLATE, True),
        ("float32", TILED | DEFLATE | {"predictor": 3}, True),
        ("float32", DEFLATE, True),
        ("uint16", TILED | {"compress": "deflate", "sparse_ok": True}, True),
        ("uint16", {}, True),
        ("uint16", TILED | DEFLATE | {"endianness": "big"}, False),
        ("uint16", TILED | {"compress": "lzw"}, False),
        ("uint16", {"compress": "zstd", "blockysize": 4}, False),
        ("uint16", TILED | {"nbits": 15}, False),
        ("float64", TILED | DEFLATE, False),
    ],
)
def test_a_window_of_any_layout_equals_gdals(tmp_path, decoded, dtype, options, is_ours):
    values = np.random.default_rng(0).uniform(-30_000, 30_000, (45, 77))
    values = (np.abs(values) % 256 if dtype == "uint8" else np.abs(values) if "u" in dtype else values).astype(dtype)
    values[:16, :32] = 7
    path, window = write_raster(tmp_path / "band.tif", values, nodata=7, **options), Window(-3, 5, 90, 60)
    with rasterio.open(path) as dataset:
        expected = np.pad(dataset.read(1), [(0, 20), (3, 10)])[5:]
    np.testing.assert_array_equal(view_of(path, window=window).read("band"), expected, strict=True)
    assert bool(decoded) == is_ours


def test_each_block_with_a_clear_pixel_is_decoded_once_and_no_other(tmp_path, decoded):
    random, blocks = np.random.default_rng(0), {"tiled": True, "blockxsize": 64, "blockysize": 64} | DEFLATE
    numbers, quality = random.integers(8000, 12000, (6, 384, 384)), np.full((384, 384), CLEAR)
    quality[64:192, :256] = CLOUD
    write_scene(tmp_path / "scenes", numbers, quality, transform=TRANSFORM @ Affine.translation(23, 9), **blocks)
    write_scene(tmp_path / "scenes", numbers[:, :8, :8], CLOUD, date="20200701")
    keys = {"scenes": tmp_path / "scenes", "bands": "[red_median,green_entropy]", "workers": 1}
    tiled = read_series(run("mosaic", **keys, tile=256, out=tmp_path / "tiled"))
    of_bands = [count for (_, data), count in decoded.items() if len(data) > 1000]
    assert of_bands == [1] * 6 * (36 - 8)
    np.testing.assert_array_equal(tiled, read_series(run("mosaic", **keys, out=tmp_path / "whole")))


def test_ten_themes_decode_each_block_once_and_store_no_features(tmp_path, decoded):
    numbers = np.random.default_rng(0).integers(8000, 12000, (6, 32, 64))
    write_scene(tmp_path / "scenes", numbers, **TILED, **DEFLATE)
    features = run("mosaic", scenes=tmp_path / "scenes", keep=False, out=tmp_path / "features")
    labels = np.zeros((32, 64), np.uint8)
    labels[:4, :8] = np.where(numbers[3, :4, :8] > 10_000, 3, 33)
    keys = {"model": "likelihood", "labels": write_raster(tmp_path / "labels.tif", labels, nodata=0), "logger": "csv"}
    models = []
    for bands in ("[nir_median,red_median]", "ndvi_median"):
        decoded.clear()
        models.append(run("train", features=features, bands=bands, **keys, out=tmp_path / f"model{len(models)}"))
        assert len({data for _, data in decoded if len(data) > 500}) == 6  # the one block under the labels
    decoded.clear()
    themes = [{"checkpoint": models[n % 2], "features": features, "out": tmp_path / f"theme{n}"} for n in range(10)]
    infer_together([parse(InferSettings, [ConfigValue(theme)]) for theme in themes])
    assert [count for (_, data), count in decoded.items() if len(data) > 500] == [1] * 6 * 4
    assert all(read_series(theme["out"]).all() for theme in themes) and not list(features.rglob("*.tif"))


@pytest.mark.parametrize("is_flat_below", [False, True])
def test_of_the_blocks_that_a_halo_grazes_only_the_first_rows_are_decoded(tmp_path, decoded, is_flat_below):
    """With no room to share blocks. If the first rows take most of a block's bytes, it is decoded whole."""
    numbers = np.random.default_rng(0).integers(8000, 12000, (6, 512, 256))
    if is_flat_below:
        numbers[:, 264:] = 9000
    blocks = {"tiled": True, "blockxsize": 256, "blockysize": 256}
    write_scene(tmp_path / "ours", numbers, **blocks, **DEFLATE)
    write_scene(tmp_path / "gdals", numbers, **blocks, compress="lzw")
    keys = {"bands": "[red_median,green_entropy]", "workers": 1}
    expected = read_series(run("mosaic", scenes=tmp_path / "gdals", **keys, out=tmp_path / "whole"))
    with mock.patch.object(block_reading.SharedBlocks, "put"):
        tiled = read_series(run("mosaic", scenes=tmp_path / "ours", **keys, tile=256, out=tmp_path / "tiled"))
    np.testing.assert_array_equal(tiled, expected)
    counts = sorted(count for (_, data), count in decoded.items() if len(data) > 2000)
    assert counts == [1 + is_flat_below] * 6 + [2] * 6  # the upper blocks are in the lower tile's halo


def test_shared_blocks_stay_within_their_memory():
    shared, piece = block_reading.SharedBlocks(), block_reading.Box(0, 0, 10, 10)
    with shared.reading(1000):
        for band in range(30):
            shared.put(band, piece, [(piece, np.zeros((10, 10), np.uint8))])
    assert [band for band in range(30) if shared.take(band, piece, piece, piece)] == list(range(20, 30))


@pytest.mark.parametrize("marking", ["internal", "msk", "aux"])
def test_every_way_in_which_gdal_marks_no_data_counts(tmp_path, marking):
    numbers = np.full((6, 10, 10), 9000)
    numbers[1, :6] = 9001
    scene = write_scene(tmp_path / "scenes", numbers)
    keys = {"scenes": tmp_path / "scenes", "bands": "red_median", "out": tmp_path / "out"}
    assert read_features(run("mosaic", **keys), 2020)["clear_count"].sum() == 100
    green = scene / f"{scene.name}_SR_B3.TIF"
    if marking == "aux":
        text = '<PAMDataset><PAMRasterBand band="1"><NoDataValue>9001</NoDataValue></PAMRasterBand></PAMDataset>'
        green.with_name(green.name + ".aux.xml").write_text(text)
    else:
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=marking == "internal"), rasterio.open(green, "r+") as dataset:
            dataset.write_mask(numbers[1] == 9000)
    assert read_features(run("mosaic", **keys), 2020)["clear_count"].sum() == 40


@pytest.mark.parametrize(
    ("size", "crs", "tolerance"), [(10, CRS, 1e-5), (20, CRS, 1e-5), (20, "EPSG:32748", 1e-5), (9, "EPSG:3857", 0.02)]
)
def test_finer_pixels_are_averaged_as_gdal_averages_them(tmp_path, size, crs, tolerance):
    values = np.random.default_rng(0).uniform(1, 2, (120, 120)).astype(np.float32)
    (left,), (top,) = rasterio.warp.transform(CRS, crs, [299_900], [60_100])
    transform = Affine(size, 0, round(left), 0, -size, round(top))
    path = write_raster(tmp_path / "fine.tif", values, crs=crs, transform=transform)
    grid, expected = Grid(rasterio.CRS.from_string(CRS), TRANSFORM, 25, 25), np.zeros((25, 25), np.float32)
    placing = {"src_transform": transform, "src_crs": crs, "dst_transform": TRANSFORM, "dst_crs": CRS}
    reproject(values, expected, **placing, resampling=Resampling.average)

    def averaged(window):
        view = view_of(path, grid, window)
        source = view.read_source("band")
        return view.resampling("band").average(source, source > 0)

    np.testing.assert_allclose(averaged(grid.whole), expected, atol=tolerance)
    np.testing.assert_array_equal(averaged(Window(7, 11, 9, 5)), averaged(grid.whole)[11:16, 7:16])


@pytest.mark.parametrize("left", [0, 10, 60])
def test_pixels_half_as_wide_are_averaged_into_whole_numbers_as_by_gdal(tmp_path, left):
    """The short cut for boxes of 2 × 2 pixels holds at 0 and 60 m from the grid's edge, but not at 10 m."""
    random, grid = np.random.default_rng(0), Grid(rasterio.CRS.from_string(CRS), TRANSFORM, 80, 12)
    values = (random.integers(1, 65_535, (20, 140)) * (random.random((20, 140)) < 0.8)).astype(np.uint16)
    transform, expected = Affine.translation(left, -30) @ TRANSFORM @ Affine.scale(0.5), np.zeros((12, 80))
    placing = {"src_transform": transform, "src_crs": CRS, "dst_transform": TRANSFORM, "dst_crs": CRS}
    reproject(values, expected, **placing, src_nodata=0, resampling=Resampling.average)
    resampling = view_of(write_raster(tmp_path / "fine.tif", values, transform=transform), grid).resampling("band")
    out, usable = np.zeros((12, 80), np.uint16), np.ones((12, 80), bool)
    resampling.average_into(values, values > 0, out, usable)
    np.testing.assert_array_equal(usable, resampling.pick(values > 0))
    usable[:, [0, 70]] &= left != 10  # GDAL weighs a box that reaches beyond the source otherwise
    np.testing.assert_allclose(out[usable], expected[usable], atol=0.51)


def test_many_small_scenes_side_by_side_are_each_put_in_their_place(tmp_path):
    reds = np.random.default_rng(0).integers(8000, 12000, (5, 5))
    for (row, col), red in np.ndenumerate(reds):
        transform = TRANSFORM @ Affine.translation(6 * col, 6 * row)
        write_scene(tmp_path / "scenes", np.full((6, 6, 6), red), row=1 + 5 * row + col, transform=transform)
    bands = read_features(run("mosaic", scenes=tmp_path / "scenes", bands="red_median", out=tmp_path / "out"), 2020)
    np.testing.assert_allclose(bands["red_median"], np.kron(reds, np.ones((6, 6))) * 2.75e-5 - 0.2, atol=0.51e-4)
    assert (bands["clear_count"] == 1).all()
