"""The bands beyond the yearly statistics: burns, steps of the year, and users' own indices."""

import json

import numpy as np
import pytest

from lulcnet.features.bands import BANDS, band_names
from lulcnet.features.variables import BUILT_IN
from lulcnet.sensors.bands import BANDS as SIX
from tests.making import read_features, run, write_raster, write_scene
from tests.references import features as reference

CLEAR, CLOUD = 21824, 22280


def numbers_of(**reflectances):
    values = [reflectances.get(band, 0.1) for band in SIX]
    return np.rint((np.reshape(values, (6, 1, 1)) + 0.2) / 2.75e-5) * np.ones((2, 3))


@pytest.fixture
def scenes(tmp_path):
    return tmp_path / "scenes"


@pytest.fixture
def mosaic(scenes, tmp_path):
    return lambda year=2020, **keys: read_features(run("mosaic", scenes=scenes, out=tmp_path / "out", **keys), year)


def test_a_variable_reads_exactly_the_bands_that_it_declares():
    reflectance = np.random.default_rng(0).uniform(0.02, 0.2, (6, 1, 1, 200))
    before = reference.variables(reflectance)
    for index, band in enumerate(SIX):
        after = reference.variables(reflectance * np.where(np.arange(6) == index, 1.3, 1).reshape(6, 1, 1, 1))
        changed = {name for name in before if not np.array_equal(before[name], after[name], equal_nan=True)}
        assert changed == {name for name, variable in BUILT_IN.items() if band in variable.reads}


def test_a_scene_needs_only_the_bands_that_the_features_read(scenes, mosaic, tmp_path, refused):
    scene = write_scene(scenes, numbers_of(red=0.1, nir=0.3))
    (scene / f"{scene.name}_SR_B7.TIF").unlink()
    assert mosaic(bands="ndvi_median_wet")["ndvi_median_wet"][0, 0] == pytest.approx(0.5, abs=2e-4)
    assert "SR_B7" in refused("mosaic", scenes=scenes, bands="red_at_min_nbr", out=tmp_path / "other")


def test_a_number_above_level_2s_valid_maximum_is_missing(scenes, mosaic):
    numbers = numbers_of()
    numbers[0, 0] = 65_535, 65_456, 65_455
    write_scene(scenes, numbers)
    np.testing.assert_array_equal(mosaic(bands="blue_max")["blue_max"][0], [np.nan, np.nan, 1])


def test_a_pattern_matches_what_it_matched_in_the_first_release(tmp_path):
    (tmp_path / "bands.yaml").write_text("[red_*, 'nir_at_*']")
    statistics = ("median", "median_dry", "median_wet", "min", "max", "amp", "stdDev")
    assert band_names([tmp_path / "bands.yaml"]) == [*(f"red_{name}" for name in statistics), "nir_at_min_nbr"]
    assert len(band_names(["basic"])) == 26 and "vv_median" in band_names(["basic"], BANDS)


def test_the_burned_preset_passes_saturated_observations_by(scenes, mosaic):
    for month, swir2 in ((3, 0.05), (8, 0.3), (10, 0.2)):
        scene = write_scene(scenes, numbers_of(red=month / 100, swir2=swir2), date=f"2020{month:02}15")
        write_raster(scene / f"{scene.name}_QA_RADSAT.TIF", np.uint16([[0, 64 * (month == 8), 0]] * 2))
    bands = mosaic(bands="burned")
    assert bands["month_at_min_nbr"][0].tolist() == [8, 10, 8] and (bands["clear_count"] == 3).all()
    np.testing.assert_allclose(bands["red_at_min_nbr"][0], [0.08, 0.1, 0.08], atol=1e-4)


def test_six_steps_are_pairs_of_months_with_gaps_interpolated_and_flagged(scenes, mosaic):
    for date, red in (("0301", 0.1), ("0430", 0.2), ("0501", 0.4), ("1031", 0.1)):
        quality = [[CLEAR, CLOUD if date == "0501" else CLEAR, CLOUD]]
        write_scene(scenes, numbers_of(red=red), quality, date=f"2020{date}")
    bands = mosaic(bands="[red_median,nir_max]", steps=6)
    reds, flags = ([f"{name}_0{step}" for step in range(1, 7)] for name in ("red", "filled"))
    assert list(bands) == ["red_median", "nir_max", *reds, *flags, "clear_count"]
    expected = [
        [0.15, 0.15, 0.4, 0.25, 0.1, 0.1],
        [0.15, 0.15, 0.15 - 0.05 / 3, 0.1 + 0.05 / 3, 0.1, 0.1],
        [np.nan] * 6,
    ]
    np.testing.assert_allclose(np.transpose([bands[name][0] for name in reds]), expected, atol=1e-4)
    expected = [[1, 0, 0, 1, 0, 1], [1, 0, 1, 1, 0, 1], [np.nan] * 6]
    np.testing.assert_array_equal(np.transpose([bands[name][0] for name in flags]), expected)


def test_steps_divide_a_season_over_the_new_year(scenes, mosaic):
    for date, red in (("20191231", 0.1), ("20200101", 0.2)):
        write_scene(scenes, numbers_of(red=red), date=date)
    bands = mosaic(2019, bands="red", steps=2, months="11-2")
    assert {name: band[0, 0] for name, band in bands.items()} == pytest.approx(
        {"red_01": 0.1, "red_02": 0.2, "filled_01": 0, "filled_02": 0, "clear_count": 2}, abs=1e-4
    )


def test_own_indices_get_a_step_that_holds_them(scenes, mosaic, capsys):
    write_scene(scenes, numbers_of(red=0.02, nir=0.4))
    indices = '{mine: "nd(nir, red)", ratio: nir / red, twice: 2 * ratio}'
    bands = mosaic(bands="[ndvi_max,mine_max]", indices=indices)
    assert list(bands) == ["ndvi_max", "mine_max", "ratio_median", "twice_median", "clear_count"]
    assert (bands["mine_max"] == bands["ndvi_max"]).all()
    assert (bands["ratio_median"][0, 0], bands["twice_median"][0, 0]) == pytest.approx((20, 40), abs=0.03)
    assert "beyond" not in capsys.readouterr().err
    mosaic(bands="ratio_median", indices="{ratio: nir / red}", index_steps="{ratio: 0.0001}")
    assert "6 values of ratio lie beyond ±3.2767" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"indices": "{ndvi: nir}"}, "taken"),
        ({"indices": "{a: nir / NIR}"}, "uses NIR"),
        ({"indices": "{a: b, b: nir}"}, "earlier index"),
        ({"indices": "{a: nir * vv}"}, "mixes radar and optical"),
        ({"indices": "{a: nd(nir, red)}"}, "quotes"),
        ({"indices.a": "open(nir)"}, "no function open"),
        ({"indices.a": "nir / red", "index_steps.b": 1}, "not in indices="),
        ({"indices.a": "nir / red_edge1"}, "no scene has the band red_edge1"),
        ({"bands": "ndvi_03"}, "steps=3"),
        ({"bands": "ndvi_max", "steps": 4}, "medians"),
        ({"bands": "vv_median_dry"}, "neither NDVI nor NBR"),
        ({"bands": "[red_median,vh_median]"}, "Add Sentinel-1"),
    ],
)
def test_bad_bands_and_formulas(scenes, tmp_path, refused, keys, words):
    write_scene(scenes, numbers_of())
    assert words in refused("mosaic", scenes=scenes, out=tmp_path / "out", **keys)


def test_scenes_and_pixels_are_accounted_for(scenes, tmp_path):
    write_scene(scenes, numbers_of(), [[CLEAR, CLEAR, CLOUD]])
    write_scene(scenes, numbers_of(), CLOUD, date="20200701")
    write_scene(scenes, numbers_of(), date="20201201")
    out = run("mosaic", scenes=scenes, months="4-9", bands="red_median", out=tmp_path / "out")
    accounts = json.loads((out / "lulcnet.json").read_text())["accounting"]
    assert accounts["scenes"] == {"total": 3, "used": 1, "left_out": {"not in months=": 1, "no clear pixel": 1}}
    assert accounts["pixels of the mosaics"] == {"total": 6, "used": 4, "left_out": {"with no clear observation": 2}}
