"""``chain=balanced``. ``benchmarks/bench_balanced.py`` measures it on all of the real series."""

import numpy as np
import pandas as pd
import pytest

import lulcnet
from tests.making import patchy_cube, read_series, write_raster, write_series
from tests.postprocess.real_series import Amazonas, count_flips, forest_trend, write_probabilities

CODES = (3, 13, 21, 33)


def filtered(maps, out, chain="balanced", **keys):
    return read_series(lulcnet.filter(maps=maps, chain=chain, device="cpu", out=out, **keys))


def noisy_probabilities(cube):
    scores = np.random.default_rng(0).random((len(cube), len(CODES), *cube.shape[1:]))
    scores += 2 * (cube[:, None] == np.array(CODES)[:, None, None])
    return scores / scores.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("chain", ["balanced", ["gap_fill", "balanced", "spatial"]])
def test_tiles_leave_no_trace(tmp_path, chain, monkeypatch):
    monkeypatch.setattr("lulcnet.postprocess.hidden_markov.SAMPLED_PIXELS", (300, 300))
    cube = patchy_cube(0, (7, 44, 46), CODES, noise=0.3)
    cube[-1, 10:20, 12:19], cube[3:, 40, 40] = 21, 9
    raw = write_series(tmp_path / "raw", cube, nodata=0)
    write_probabilities(raw, noisy_probabilities(cube), CODES)
    whole, tiled = (filtered(raw, tmp_path / str(tile), chain, tile=tile) for tile in (64, 24))
    np.testing.assert_array_equal(tiled, whole)
    assert whole.all() and count_flips(whole) < count_flips(cube) / 10
    for table in ("changes.csv", "drift.csv"):
        assert (tmp_path / "24" / table).read_text() == (tmp_path / "64" / table).read_text()


def test_the_years_in_reverse_give_the_maps_in_reverse(tmp_path):
    cube = patchy_cube(1, (6, 48, 48), (3, 21), noise=0.5)
    cube[4:, :12] = 21
    forwards = filtered(write_series(tmp_path / "a", cube, nodata=0), tmp_path / "forwards")
    backwards = filtered(write_series(tmp_path / "b", cube[::-1], nodata=0), tmp_path / "backwards")
    np.testing.assert_array_equal(backwards[::-1], forwards)
    assert not pd.read_csv(tmp_path / "forwards/drift.csv").drift.any()


def test_a_river_one_pixel_wide_stays_whole_and_no_wider(tmp_path):
    truth = np.full((8, 40, 40), 3, np.uint8)
    truth[:, 20] = 33
    random = np.random.default_rng(0)
    cube = np.where((truth == 33) & (random.random(truth.shape) < 0.15), 3, truth).astype(np.uint8)
    water = np.where(cube == 33, 0.8, 0.02)
    water[:, [19, 21]] = 0.3  # its banks look wet every year
    raw = write_series(tmp_path / "raw", cube, nodata=0)
    write_probabilities(raw, np.stack([1 - water, water], axis=1), (3, 33))
    np.testing.assert_array_equal(filtered(raw, tmp_path / "out"), truth)


def test_a_year_with_few_clear_observations_weighs_less(tmp_path):
    """Two fields disagree with themselves in the same way, but were seen well in different years."""
    cube = patchy_cube(2, (4, 32, 32), (3, 21), noise=0.2, gaps=0)
    cube[:, :8] = np.array([3, 21, 3, 21])[:, None, None]
    counts = np.full(cube.shape, 20, np.int16)
    counts[::2, :8, :16] = counts[1::2, :8, 16:] = 1
    for year, plane in enumerate(counts, 2000):
        write_raster(tmp_path / f"features/{year}.tif", plane, names=["clear_count"])
    raw, chain = write_series(tmp_path / "raw", cube, nodata=0), {"hidden_markov": {"end_pixels": None}}
    out = filtered(raw, tmp_path / "out", chain, features=tmp_path / "features")
    assert (out[1:3, 2:6, 2:14] == 21).all() and (out[1:3, 2:6, 18:30] == 3).all()


def test_published_years_are_taken_as_true(tmp_path):
    cube = patchy_cube(3, (6, 32, 32), CODES, noise=0.2, gaps=0)
    published = write_series(tmp_path / "published", cube[:5], nodata=0)
    cube[5, :16] = 0
    out = filtered(write_series(tmp_path / "raw", cube[5:], 2005, nodata=0), tmp_path / "out", published=published)
    np.testing.assert_array_equal(out[:5], cube[:5])
    assert out[5].all()


def test_maps_without_a_class_and_bad_probabilities(tmp_path):
    raw = write_series(tmp_path / "raw", np.zeros((2, 4, 4), np.uint8), nodata=0)
    assert not filtered(raw, tmp_path / "out").any()
    write_raster(raw / "probabilities/2000.tif", np.ones((2, 4, 4), np.float32))
    with pytest.raises(lulcnet.InputError, match="named by its code"):
        filtered(raw, tmp_path / "out")


def test_shuffled_years_get_no_trend(tmp_path):
    cube = np.random.default_rng(0).permuted(patchy_cube(4, (6, 96, 96), (3, 21), noise=0.4, gaps=0), axis=0)
    raw = write_series(tmp_path / "raw", cube, nodata=0)
    out = filtered(raw, tmp_path / "out")
    assert abs(forest_trend(out)) < 0.02 and count_flips(out) < count_flips(cube) / 2
    assert forest_trend(filtered(raw, tmp_path / "theme", "theme")) < -0.05


def test_amazonas_keeps_its_clearings(data, tmp_path):
    amazonas = Amazonas(data, trees=30)
    unfiltered, _ = amazonas.score(amazonas.maps)
    for with_probabilities in (True, False):
        raw = amazonas.write(tmp_path / f"raw_{with_probabilities}", with_probabilities)
        f1, changes = amazonas.score(filtered(raw, tmp_path / "out"))
        assert f1 >= unfiltered and abs(changes - 1) <= 0.15
