"""Sentinel-1 RTC and PALSAR. Features are in dB."""

import tarfile

import numpy as np
import pytest

from tests.making import read_raster
from tests.sensors.products import HYP3, OPERA, mosaic, write_band, zip_up

SLICE = "S1A_IW_GRDH_1SDV_20230615T112200_20230615T112225_049000_05E000"
DECIBEL = {"atol": 0.011}


def write_power(path, value, size=30, **options):
    return write_band(path, value, size, np.float32, **options)


@pytest.mark.parametrize(
    ("pattern", "values"),
    [
        (f"{OPERA}_VV.tif", [0.1, np.nan]),
        (f"{HYP3.format('p')}_VV.tif", [0.1, 0]),
        (f"{HYP3.format('a')}_VV.tif", [0.1**0.5, 0]),
        (f"{HYP3.format('d')}_VV.tif", [-10, np.finfo(np.float32).min]),
        (f"{SLICE}_DCEC/measurement/iw-vv.rtc.tiff", [0.1, -32_768]),
        (f"{SLICE}_rtc/vv.tif", [0.1, -32_768]),
    ],
)
def test_each_makers_unit_and_fill(tmp_path, pattern, values):
    write_power(tmp_path / "in" / pattern, values)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "vv_median")
    np.testing.assert_allclose(bands["vv_median"][0, ::8], [-10, np.nan], **DECIBEL)


@pytest.mark.parametrize(
    ("name", "end", "codes"), [(OPERA, "mask", [0, 1, 2, 255]), (HYP3.format("p"), "ls_map", [1, 0, 5, 17])]
)
def test_layover_and_shadow_are_masked_also_in_a_zip(tmp_path, name, end, codes):
    write_power(tmp_path / name / f"{name}_VV.tif", 0.1)
    write_band(tmp_path / name / f"{name}_{end}.tif", codes, 30, np.uint8)
    scenes = zip_up(tmp_path / name, tmp_path / "zips" / f"{name}.zip").parent
    assert np.isnan(mosaic(scenes, tmp_path / "out", "vv_median")["vv_median"][0, ::4]).tolist() == [False] + [True] * 3


def test_a_pass_counts_once_and_two_passes_of_a_day_count_twice(tmp_path, capsys):
    next_burst = OPERA.replace("T171-365960", "T172-365961").replace("112200", "112203")  # across the equator
    powers = {
        OPERA: 0.1,
        next_burst: 0.1,
        OPERA.replace("20230616T", "20230615T"): 1,  # an earlier processing
        OPERA.replace("T171-365960", "T003-004000").replace("112200", "224500"): 0.001,
    }
    for name, power in powers.items():
        write_power(tmp_path / "in" / f"{name}_VV.tif", power)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "vv_min", "vv_median", "vv_max")
    np.testing.assert_allclose([bands["vv_min"][0, 0], bands["vv_max"][0, 0]], [-30, -10], **DECIBEL)
    assert bands["vv_median"][0, 0] < -12  # between the two, which it is not if a burst counts twice
    assert "_mask.tif" in capsys.readouterr().err


def test_a_missing_polarisation_and_uncorrected_products_are_named(tmp_path, refused, capsys):
    write_power(tmp_path / "in" / f"{HYP3.format('p')}_VV.tif", 0.1)
    assert "lacks VH" in refused("mosaic", scenes=tmp_path / "in", bands="vh_median", out=tmp_path / "out")
    (tmp_path / "in" / f"{SLICE}_DCEC.zip").touch()
    mosaic(tmp_path / "in", tmp_path / "out", "vv_median")
    assert "corrected for terrain" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "archive"), [("N01E103_20_{}_F02DAR", "N01E103_20_MOS_F02DAR"), ("N01E103_2020_{}_F__DAR", "")]
)
def test_palsar_is_calibrated_masked_and_of_its_whole_year(tmp_path, name, archive):
    layers = {"sl_HH": [5000] * 6 + [0, 1], "sl_HV": 500, "mask": [255, 50, 1, 100, 150, 0, 255, 255], "date": 2300}
    for layer, values in layers.items():
        write_band(
            tmp_path / "in" / f"{name.format(layer)}.tif", values, 30, np.uint8 if layer == "mask" else np.uint16
        )
    scenes = tmp_path / "in"
    if archive:
        scenes = tmp_path / f"{archive}.tar.gz"
        with tarfile.open(scenes, "w:gz") as packed:
            packed.add(tmp_path / "in", ".")
    bands = mosaic(scenes, tmp_path / "out", "hh_median", "hv_median", year=2020, months="9-2")
    np.testing.assert_allclose(bands["hh_median"][0, ::2], [-9.02] * 3 + [np.nan] * 5, **DECIBEL)
    assert bands["hv_median"][0, 0] == pytest.approx(-29.02, abs=0.011)


def test_raw_palsar_files_of_an_early_release(tmp_path, refused):
    (tmp_path / "in").mkdir()
    for layer, values, envi_type in (("sl_HH", np.full(16, 5000, "<u2"), 12), ("mask", np.full(16, 255, "u1"), 1)):
        values.tofile(tmp_path / f"in/N01E103_07_{layer}")
        header = tmp_path / f"in/N01E103_07_{layer}.hdr"
        header.write_text(
            f"ENVI\nsamples = 4\nlines = 4\nbands = 1\ndata type = {envi_type}\ninterleave = bsq\nbyte order = 0\n"
            "map info = {Geographic Lat/Lon, 1, 1, 370800, 3600, 0.8, 0.8, WGS-84, units=Seconds}\n"
        )
    bands = mosaic(tmp_path / "in", tmp_path / "out", "hh_median", year=2007, area="[102.999,0.999,103.001,1.001]")
    assert np.isfinite(bands["hh_median"]).sum() == 16
    assert np.nanmax(bands["hh_median"]) == pytest.approx(-9.02, abs=0.011)
    header.unlink()
    assert header.name in refused("mosaic", scenes=tmp_path / "in", bands="hh_median", out=tmp_path / "out")


def test_real_opera_bursts(data, tmp_path):
    scenes = data / "scenes/sensor-layouts/sentinel1-opera-rtc"
    assert mosaic(scenes, tmp_path, "vv_median", year=2024)["vv_median"][50, 50] == pytest.approx(-12.54, abs=0.011)
    powers = np.concatenate([read_raster(path) for path in scenes.glob("*IW1_2023*_VH.tif")])
    bands = mosaic(scenes, tmp_path, "vh_median", years=2023)
    np.testing.assert_allclose(bands["vh_median"], 10 * np.log10(np.median(powers, axis=0)), **DECIBEL)


def test_a_real_palsar_tile(data, tmp_path):
    scenes = data / "scenes/sensor-layouts/palsar2-mosaic"
    hh = mosaic(scenes, tmp_path, "hh_median", year=2020)["hh_median"]
    assert hh[150, 150] == pytest.approx(-18.85, abs=0.011)
    np.testing.assert_array_equal(np.isfinite(hh), np.isin(read_raster(*scenes.glob("*mask*"))[0], (50, 255)))
