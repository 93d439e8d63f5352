import json

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from rasterio.windows import Window
from skimage.measure import label

from tests.making import TRANSFORM, read_raster, read_series, run, write_raster, write_series
from tests.references.segments import majority

SMALL = "[{segment_majority: {spatial_radius: 2, reach: 4, min_pixels: 6}}]"


@pytest.fixture
def fields(tmp_path):
    """Two years of simulated fields with a river one pixel wide, and maps of them with a fifth of the pixels wrong."""
    random = np.random.default_rng(0)
    truth = np.kron(random.choice([3, 21, 25], (2, 4, 5)), np.ones((1, 20, 20), int)).astype(np.uint8)
    truth[:, 30] = 33
    spectra = np.zeros((34, 3))
    spectra[[3, 21, 25, 33]] = (300, 3000, 1200), (800, 2200, 2200), (1900, 1700, 3100), (400, 300, 100)
    for year, plane in enumerate(truth, 2000):
        image = np.moveaxis(spectra[plane], 2, 0) + random.normal(0, 60, (3, *plane.shape))
        write_raster(tmp_path / "features" / f"{year}.tif", image.astype(np.int16), nodata=-32768)
    noisy = np.where(random.random(truth.shape) < 0.2, random.choice([3, 21, 25], truth.shape), truth).astype(np.uint8)
    noisy[:, 5:8, 5:8] = 0
    keys = {"maps": write_series(tmp_path / "raw", noisy, nodata=0), "features": tmp_path / "features"}
    return truth, noisy, keys


def test_noise_goes_while_edges_rivers_and_gaps_stay(fields, tmp_path):
    truth, noisy, keys = fields
    out = run("filter", **keys, chain="segment_majority", save_segments=True, out=tmp_path / "out")
    clean, segments = read_series(out), read_series(out / "segments")
    np.testing.assert_array_equal(clean, np.where(noisy == 0, 0, truth))
    for year in range(2):
        np.testing.assert_array_equal(clean[year], majority(noisy[year], segments[year]))
        assert label(segments[year], connectivity=1).max() == len(np.unique(segments[year]))
    assert pd.read_csv(out / "changes.csv")["pixels"].sum() == (clean != noisy).sum()
    assert json.loads((out / "lulcnet.json").read_text())["steps"][0]["step"] == "segment_majority"


def test_tiles_leave_no_trace_in_real_imagery(data, tmp_path):
    with rasterio.open(data / "labelled/landsat7-gewata-2001/landsat7_2001.tif") as dataset:
        image = write_raster(tmp_path / "image.tif", dataset.read(window=Window(600, 500, 260, 200)))
    classes = np.random.default_rng(1).choice(np.array([3, 13, 21], np.uint8), (200, 260))
    keys = {"maps": write_raster(tmp_path / "in.tif", classes), "features": image, "save_segments": True}
    whole, tiled = (run("filter", **keys, chain=SMALL, tile=side, out=tmp_path / f"{side}") for side in (512, 67))
    segments = read_series(whole / "segments")
    np.testing.assert_array_equal(read_series(tiled / "segments"), segments)
    np.testing.assert_array_equal(read_series(tiled), read_series(whole))
    np.testing.assert_array_equal(read_series(whole)[0], majority(classes, segments[0]))
    assert 10 < classes.size / len(np.unique(segments)) < 500


def test_a_region_wider_than_any_halo_is_cut_alike_by_all_tiles(tmp_path):
    classes = np.random.default_rng(2).choice(np.array([3, 21], np.uint8), (150, 170))
    image = write_raster(tmp_path / "flat.tif", np.full((2, 150, 170), 0.2, np.float32))
    keys = {"maps": write_raster(tmp_path / "in.tif", classes), "features": image, "chain": SMALL}
    whole, tiled = (read_series(run("filter", **keys, tile=side, out=tmp_path / f"{side}")) for side in (256, 41))
    np.testing.assert_array_equal(tiled, whole)
    assert (whole != classes).mean() > 0.3


@pytest.mark.parametrize(
    "guard", [{"keep_years": 2000, "chain": "segment_majority"}, {"chain": "[{segment_majority: {skip_years: 2000}}]"}]
)
def test_a_guarded_year_stays(fields, tmp_path, guard):
    truth, noisy, keys = fields
    clean = read_series(run("filter", **keys, **guard, out=tmp_path / "out"))
    np.testing.assert_array_equal(clean, [noisy[0], np.where(noisy[1] == 0, 0, truth[1])])


def test_an_excluded_class_is_neither_removed_nor_added(fields, tmp_path):
    truth, noisy, keys = fields
    clean = read_series(run("filter", **keys, chain="[{segment_majority: {exclude: [25]}}]", out=tmp_path / "out"))
    np.testing.assert_array_equal(clean, np.where(np.isin(noisy, (0, 25)) | (truth == 25), noisy, truth))


def test_imagery_on_another_grid_with_holes_and_a_missing_year(fields, tmp_path, capsys):
    truth, noisy, keys = fields
    finer = np.kron(read_raster(keys["features"] / "2001.tif"), np.ones((1, 2, 2), np.int16))
    finer[:, 120:] = -32768
    image = write_raster(tmp_path / "fine_2001.tif", finer, nodata=-32768, transform=TRANSFORM @ Affine.scale(0.5))
    clean = read_series(
        run("filter", maps=keys["maps"], features=image, chain="segment_majority", out=tmp_path / "out")
    )
    expected = noisy.copy()
    expected[1, :60] = np.where(noisy == 0, 0, truth)[1, :60]
    np.testing.assert_array_equal(clean, expected)
    assert "leaves 2000 as it is" in capsys.readouterr().err


def test_new_imagery_outdates_the_result(fields, tmp_path):
    _, _, keys = fields
    before = read_series(run("filter", **keys, chain="segment_majority", out=tmp_path / "out"))
    write_raster(keys["features"] / "2001.tif", read_raster(keys["features"] / "2000.tif"))
    after = read_series(run("filter", **keys, chain="segment_majority", out=tmp_path / "out"))
    assert (before != after).any(axis=(1, 2)).tolist() == [False, True]


def test_bad_input(fields, tmp_path, refused):
    _, _, keys = fields
    maps, step = {"maps": keys["maps"], "out": tmp_path / "out"}, {"chain": "segment_majority"}
    assert "features=" in refused("filter", **maps, **step)
    assert "needs the step" in refused("filter", **maps, save_segments=True)
    assert "lacks the band nir" in refused("filter", **keys | maps, chain="[{segment_majority: {bands: [nir]}}]")
    other = write_raster(tmp_path / "1990.tif", np.ones((9, 9), np.int16))
    assert "is of 1990" in refused("filter", **maps, **step, features=other)
    far = write_raster(tmp_path / "2000.tif", np.ones((9, 9), np.int16), transform=Affine(30, 0, 0, 0, -30, 0))
    assert "one place" in refused("filter", **maps, **step, features=far)
