"""Real products of every layout, with the values that their READMEs give."""

import re
import shutil

import numpy as np
import pytest

from tests.making import read_features, read_raster, run, write_raster

LAYOUTS = [
    ("c2-l2/LT05_L2SP_090084_19980308_20200909_02_T1", 30, 30, 0.2115),
    ("c2-l2/LE07_L2SP_090084_20210331_20210426_02_T1", 30, 30, 0.2497),
    ("c2-l2/LC08_L2SP_098084_20210503_20210508_02_T1", 32, 30, 0.1350),
    ("c2-l2/LC08_L2SP_008059_20191201_20200825_02_T1", 253, 259, 0.3125),
    ("c2-l1/LE07_L1TP_107068_20220310_20220405_02_T1", 10, 10, 0.0211),
    ("c2-l1/LC08_L1GT_089074_20220506_20220512_02_T2", 41, 27, 0.0739),
    ("c2-l1/LC09_L1TP_112081_20220209_20220209_02_T1", 30, 30, 0.3392),
    ("c1-l1/LT05_L1TP_090085_19970406_20161231_01_T1", 30, 30, 0.2785),
    ("c1-l1/LE07_L1TP_104078_20130429_20161124_01_T1", 30, 30, 0.1942),
    ("c1-l1/LC08_L1TP_090084_20160121_20170405_01_T1", 27, 35, np.nan),  # shadow
    ("archives/LC09_L1TP_112081_20220209_20220209_02_T1.tar", 30, 30, 0.3392),
    ("archives/LT05_L1TP_090085_19970406_20161231_01_T1.tar.gz", 30, 30, 0.2785),
]
BANDS = "[red_median,nir_median,ndvi_median,temp_median]"


def features(scenes, out, bands=BANDS, **keys):
    (path,) = run("mosaic", scenes=scenes, bands=bands, out=out, **keys).glob("*.tif")
    return read_features(out, path.stem)


@pytest.mark.parametrize(("name", "row", "col", "nir"), LAYOUTS)
def test_each_layout(data, tmp_path, name, row, col, nir):
    bands = features(data / "scenes/product-layouts" / name, tmp_path)
    assert bands["nir_median"][row, col] == pytest.approx(nir, abs=1.01e-4, nan_ok=True)
    assert np.isnan(nir) or 260 < bands["temp_median"][row, col] < 330


def test_shadow_can_be_kept(data, tmp_path):
    bands = features(data / "scenes/product-layouts" / LAYOUTS[9][0], tmp_path, drop="[cloud,cirrus]")
    assert bands["nir_median"][27, 35] == pytest.approx(0.2309)


@pytest.mark.parametrize("form", ["txt", "json", "xml"])
@pytest.mark.parametrize("layout", [LAYOUTS[0], LAYOUTS[5]])
def test_each_form_of_mtl_and_names_in_lower_case(data, tmp_path, form, layout):
    name, row, col, nir = layout
    (tmp_path / "in").mkdir()
    for path in (data / "scenes/product-layouts" / name).iterdir():
        if "_MTL" not in path.name or path.suffix == f".{form}":
            shutil.copyfile(path, tmp_path / "in" / path.name.lower())
    assert features(tmp_path / "in", tmp_path / "out")["nir_median"][row, col] == pytest.approx(nir)


@pytest.mark.parametrize(
    ("layout", "band", "k1", "k2"),
    [(4, "6_VCID_1", 666.09, 1282.71), (6, "10", 799.0284, 1329.2405), (7, "6", 607.76, 1260.56)],
)
def test_brightness_temperature(data, tmp_path, layout, band, k1, k2):
    name, row, col, _ = LAYOUTS[layout]
    folder = data / "scenes/product-layouts" / name
    text, number = next(folder.glob("*MTL.txt")).read_text(), read_raster(folder / f"{folder.name}_B{band}.TIF")[0]
    scale, offset = (float(re.search(rf"RADIANCE_{part}_BAND_{band} = (\S+)", text)[1]) for part in ("MULT", "ADD"))
    expected = k2 / np.log(k1 / (number[row, col] * scale + offset) + 1)
    assert features(folder, tmp_path)["temp_median"][row, col] == pytest.approx(expected, abs=0.008)


def test_tropical_crops(data, tmp_path, capsys, refused):
    crops = data / "scenes/tropical-c2-crops"
    manaus = features(crops, tmp_path / "a", "[red_median,nir_median,ndvi_median]", years=2023)
    assert [band[200, 200] for band in manaus.values()] == pytest.approx([0.0352, 0.35, 0.8173, 1])
    assert "no quality band" in capsys.readouterr().err
    assert "level=2" in refused("mosaic", scenes=crops, years=2015, out=tmp_path / "b")
    assert "far apart" in refused("mosaic", scenes=crops, level=2, out=tmp_path / "b")
    surface = features(crops, tmp_path / "b", years=2015, level=2)
    assert (surface["nir_median"][200, 200], surface["temp_median"][200, 200]) == pytest.approx((0.1315, 314.27))
    assert (surface["clear_count"] == 0).sum() == 432
    top = features(crops, tmp_path / "c", "nir_median", level=1)["nir_median"][:-1, 1:]
    assert np.nanmedian(abs(top - surface["nir_median"])) < 0.02


def test_metadata_with_only_radiances(data, tmp_path):
    """Band 4 has an irradiance of 1031, and the sun is 1.0128 AU away on 14 August."""
    folder = data / "labelled/landsat5-para-1988"
    radiance = read_raster(folder / "LT52240631988227CUB02_B4.TIF")[0] * 0.876 - 2.38602
    expected = np.pi * radiance * 1.0128**2 / (1031 * np.sin(np.radians(49.75588889)))
    np.testing.assert_allclose(features(folder, tmp_path)["nir_median"], expected, atol=3e-4)


def test_level_1_needs_its_mtl(data, tmp_path, refused):
    shutil.copytree(
        data / "scenes/product-layouts" / LAYOUTS[7][0],
        tmp_path / "in",
        ignore=lambda _, names: [n for n in names if "MTL" in n],
    )
    assert "lacks its MTL" in refused("mosaic", scenes=tmp_path / "in", out=tmp_path / "out")


def test_coarse_scenes_are_not_blown_up(data, tmp_path, refused):
    assert "resolution=" in refused("mosaic", scenes=data / "scenes/product-layouts/c2-l1", out=tmp_path)


def test_espa_with_its_temperature(tmp_path):
    name = "LC08_L1TP_126060_20170615_20170629_01_T1"
    files = {f"sr_band{n}": [300, 300, 20000, -9999, -50] for n in range(2, 8)}
    for end, values in (files | {"bt_band10": [3001, -9999, 3000, 3000, 2990], "pixel_qa": [322] * 5}).items():
        write_raster(tmp_path / "in" / f"{name}_{end}.tif", np.array([values], np.int16))
    bands = features(tmp_path / "in", tmp_path / "out")
    np.testing.assert_allclose(bands["red_median"][0], [0.03, 0.03, np.nan, np.nan, 0])
    np.testing.assert_allclose(bands["temp_median"][0], [300.1, np.nan, np.nan, np.nan, 299])
