"""Published years, the year of canopy heights, the drift and the accounts of ``filter``."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio

import cuda_filters as cf
from tests.making import TRANSFORM, patchy_cube, read_series, run, write_raster, write_series
from tests.postprocess.test_filter import CHAINS, CUBE
from tests.references import filters as reference


def manifest(out):
    return json.loads((out / "lulcnet.json").read_text())


@pytest.mark.parametrize("first_raw_year", [2000, 2012])
def test_published_years_stay_and_are_the_context_of_the_new_ones(tmp_path, first_raw_year):
    old = reference.apply(CUBE[:12], CHAINS["theme"])
    published = write_series(tmp_path / "published", old, nodata=0)
    raw = write_series(tmp_path / "raw", CUBE[first_raw_year - 2000 :], first_raw_year, nodata=0)
    out = read_series(run("filter", maps=raw, published=published, years="2000-2013", tile=32, out=tmp_path / "out"))
    np.testing.assert_array_equal(out[:12], old)
    np.testing.assert_array_equal(out, reference.apply(np.r_[old, CUBE[12:]], CHAINS["theme"], keep_years=range(12)))


def test_published_maps_keep_their_grid_and_their_gaps(tmp_path, capsys):
    old = np.array([[[3, 27, 255, 21]]], np.uint8)
    published = write_series(tmp_path / "published", old, nodata=255)
    shifted = TRANSFORM @ TRANSFORM.translation(1, 0)
    new = write_raster(tmp_path / "new.tif", np.array([[3, 0, 35, 35]], np.uint16), nodata=0, transform=shifted)
    out = run("filter", maps=new, years=2001, published=published, chain="gap_fill", out=tmp_path / "out")
    assert read_series(out).tolist() == [[[3, 27, 255, 21]], [[3, 3, 255, 35]]]
    assert "cut to the published one" in capsys.readouterr().err
    np.testing.assert_array_equal(read_series(run("filter", published=published, out=tmp_path / "alone")), old)


def test_published_maps_of_another_place_or_legend_are_refused(tmp_path, refused):
    raw = write_series(tmp_path / "raw", CUBE[:1], 2020, nodata=0)
    far = write_series(tmp_path / "far", CUBE[:2], nodata=0, transform=TRANSFORM @ TRANSFORM.translation(9000, 0))
    assert "do not overlap" in refused("filter", maps=raw, published=far, out=tmp_path / "out")
    old = write_series(tmp_path / "old", CUBE[:2], nodata=0)
    brazil = run("filter", maps=old, legend="mapbiomas_brazil", chain="[]", out=tmp_path / "brazil")
    assert "different legends" in refused("filter", maps=raw, published=brazil, out=tmp_path / "out")
    assert "maps= is missing" in refused("filter", out=tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("height_2019.tif", {}, [3, 3, 13, 13]),
        ("height_2019.tif", {"canopy_year": 2020}, [3, 3, 3, 13]),
        ("height.tif", {}, [3, 3, 3, 3]),
    ],
)
def test_canopy_heights_do_not_undo_later_clearing(tmp_path, capsys, name, keys, expected):
    maps = write_series(tmp_path / "raw", np.full((4, 1, 1), 13, np.uint8), 2018)
    height = write_raster(tmp_path / name, np.full((1, 1), 30, np.uint8))
    out = run("filter", maps=maps, chain="canopy", canopy_height=height, **keys, out=tmp_path / "out")
    assert read_series(out).ravel().tolist() == expected
    assert ("canopy_year=" in capsys.readouterr().err) == (name == "height.tif")


def test_canopy_heights_of_another_place_get_a_notice(tmp_path, capsys):
    maps = write_series(tmp_path / "raw", np.full((1, 1, 1), 13, np.uint8))
    far = write_raster(tmp_path / "h_2019.tif", np.uint8([[30]]), transform=TRANSFORM @ TRANSFORM.translation(9000, 0))
    run("filter", maps=maps, chain="canopy", canopy_height=far, out=tmp_path / "out")
    assert "does not overlap the maps" in capsys.readouterr().err


@pytest.mark.parametrize("tile", [24, 1024])
def test_drift_is_half_the_difference_from_the_chain_run_backwards(tmp_path, capsys, tile):
    cube = patchy_cube(1, (6, 48, 48), (3, 21), noise=0.7, gaps=0.05)  # no year differs from another
    raw = write_series(tmp_path / "raw", cube, nodata=0, crs=None)
    out = run("filter", maps=raw, tile=tile, out=tmp_path / "out")
    windows = [cf.Window(years, [3, 21]) for years in (3, 4, 5)]
    chain = [cf.GapFill(), cf.FirstYear([3]), *windows, cf.LastYear([21]), cf.Frequency(), cf.Incidence(), cf.Spatial()]
    versions = cube, reference.apply(cube, chain), reference.apply(cube[::-1], chain)[::-1]
    raw_change, forwards, backwards = (int((maps[-1] == 3).sum() - (maps[0] == 3).sum()) for maps in versions)
    forest = pd.read_csv(out / "drift.csv").set_index("class").loc[3]
    assert (forest.change_unfiltered, forest.change, forest.change_backwards) == (raw_change, forwards, backwards)
    assert forest.drift == (forwards - backwards) / 2 and forest.drift_share < -0.05 and forest.unit == "pixels"
    assert "favours one direction of time" in capsys.readouterr().err and manifest(out)["caveats"]


def test_a_real_trend_is_no_drift(tmp_path, capsys):
    cube = np.full((6, 10, 10), 3, np.uint8)
    cube[3:, :5] = 21
    out = run("filter", maps=write_series(tmp_path / "raw", cube), out=tmp_path / "out")
    forest = pd.read_csv(out / "drift.csv").set_index("class").loc[3]
    assert forest.change == pytest.approx(-50 * 0.09, rel=1e-3) and forest.drift == 0
    assert "direction of time" not in capsys.readouterr().err


def test_a_result_of_the_first_release_gains_its_drift(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "release" / "version_1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    keys = {"maps": tmp_path / "raw/svm", "chain": "integrated"}
    stored, clean = (run("filter", **keys, out=tmp_path / name) for name in ("from_the_shell", "clean"))
    for table in ("drift.csv", "changes.csv"):
        assert (stored / table).read_text() == (clean / table).read_text()


def test_every_pixel_is_accounted_for_and_masks_count(tmp_path, capsys):
    cube = np.full((2, 10, 10), 3, np.uint8)
    cube[0, 0] = 27
    raw = write_series(tmp_path / "raw", cube)
    with rasterio.open(raw / "2001.tif", "r+") as dataset:
        dataset.write_mask(np.arange(100).reshape(10, 10) >= 60)
    out = run("filter", maps=raw, chain="[]", tile=8, out=tmp_path / "out")
    account = {"total": 200, "used": 130, "left_out": {"nodata": 60, "not observed": 10}}
    assert manifest(out)["accounting"]["pixels of the maps"] == account
    assert (read_series(out)[1] == 3).sum() == 40 and "2001 (44%)" in capsys.readouterr().err


@pytest.mark.parametrize("nodata", [None, 0])
def test_a_mask_whose_zeros_are_taken_for_gaps_gets_their_count_and_the_remedy(tmp_path, capsys, nodata):
    mask = np.broadcast_to(np.arange(100).reshape(10, 10) < 20, (2, 10, 10)).astype(np.uint8)
    raw = write_series(tmp_path / "raw", mask, nodata=nodata)
    run("filter", maps=raw, out=tmp_path / "out")
    assert [line for line in capsys.readouterr().err.splitlines() if "160 " in line and "nodata=none" in line]
    run("filter", maps=raw, nodata="none", out=tmp_path / "kept")
    assert "nodata=none" not in capsys.readouterr().err
