import json
import shutil
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio

from lulcnet.io.archives import SceneFile
from lulcnet.sensors.sentinel2.metadata import from_xml
from tests.making import read_raster, write_raster
from tests.sensors.products import SAFE, logged_reasons, mosaic, write_band, write_cogs, write_item, write_safe, zip_up

EARTH_SEARCH, COLLECTION_1 = "S2A_48NUF_20230615_0_L2A", "S2A_T48NUF_20230615T032000_L2A"
PLANETARY_COMPUTER = SAFE.replace("_N0509", "")


@pytest.mark.parametrize("packing", [None, zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_safe_folder_or_its_zip(tmp_path, packing):
    scenes = write_safe(tmp_path / "loose", suffix=".jp2")
    if packing is not None:
        scenes = zip_up(scenes, tmp_path / "zips" / f"{SAFE}.SAFE.zip", packing).parent
    bands = mosaic(scenes, tmp_path / "out", "red_median", "nir_median", "swir2_median")
    assert bands["red_median"].shape == (24, 24)
    for name, expected in {"red_median": 0.04, "nir_median": 0.3, "swir2_median": 0.07, "clear_count": 1}.items():
        np.testing.assert_allclose(bands[name], expected)


def test_the_baseline_decides_and_not_the_date_or_the_folders_name(tmp_path):
    write_safe(tmp_path / "in", SAFE.replace("20230615T03", "20200615T03")).rename(tmp_path / "in" / "renamed")
    write_safe(tmp_path / "in", SAFE.replace("20230615T03", "20200715T03").replace("N0509", "N0214"))
    bands = mosaic(tmp_path / "in", tmp_path / "out", "red_min", "red_max", year=2020)
    np.testing.assert_allclose([bands["red_min"], bands["red_max"], bands["clear_count"] / 50], 0.04)


@pytest.mark.parametrize(
    ("name", "offset", "item"),
    [
        (EARTH_SEARCH, 0, {"baseline": "05.09", "is_removed": True, "stated_offset": -0.1}),
        (EARTH_SEARCH, 0, {"baseline": "05.09", "is_removed": False, "stated_offset": -0.1}),
        (EARTH_SEARCH, 1000, {"baseline": "04.00", "is_removed": False, "stated_offset": -0.1}),
        (EARTH_SEARCH, 0, {"baseline": "02.14", "is_removed": False, "stated_offset": 0}),
        (COLLECTION_1, 1000, {"baseline": "05.00", "stated_offset": -0.1}),
        (COLLECTION_1, 1000, None),
        (SAFE, 1000, None),
        (SAFE, 0, None),  # Earth Search's COGs, saved under ESA's name of the product
        (PLANETARY_COMPUTER, 1000, {"baseline": "05.10"}),
        (PLANETARY_COMPUTER, 0, {"baseline": "03.01"}),
    ],
)
def test_the_offset_is_applied_exactly_once(tmp_path, name, offset, item):
    scene = write_cogs(tmp_path / name, offset)
    if item:
        write_item(scene, **item)
    np.testing.assert_allclose(mosaic(scene, tmp_path / "out", "red_median")["red_median"], 0.04)


@pytest.mark.parametrize(
    ("name", "item", "words"),
    [
        (EARTH_SEARCH, None, f"{EARTH_SEARCH}.json"),
        (PLANETARY_COMPUTER, None, "MTD_MSIL2A.xml"),
        (EARTH_SEARCH, {"baseline": "05.09", "is_removed": False, "stated_offset": -0.1}, "nor its pixels"),
    ],
)
def test_where_the_files_cannot_tell_the_user_is_asked(tmp_path, refused, name, item, words):
    desert = write_cogs(tmp_path / name, 0, classes=5, red=3000)
    if item:
        write_item(desert, **item)
    message = refused("mosaic", scenes=desert, skip_broken=True, out=tmp_path / "out")
    assert name in message and words in message and "s2_offset=" in message
    for answer, red in {"included": 0.2, "removed": 0.3}.items():
        np.testing.assert_allclose(mosaic(desert, tmp_path / "out", "red_median", s2_offset=answer)["red_median"], red)


@pytest.mark.parametrize(("keys", "kept"), [({}, [4, 5, 6, 7]), ({"drop": "cloud"}, [2, 3, 4, 5, 6, 7, 10, 11])])
def test_the_scene_classes_mask(tmp_path, keys, kept):
    bands = mosaic(write_safe(tmp_path, classes=range(12)), tmp_path / "out", "red_median", **keys)
    assert np.flatnonzero(bands["clear_count"][0, ::2] == 1).tolist() == kept


def test_fill_and_saturation_are_missing(tmp_path):
    bands = mosaic(write_safe(tmp_path, red=np.array([-1000, 64_535, 400])), tmp_path / "out", "red_median")
    np.testing.assert_allclose(bands["red_median"][0, ::8], [np.nan, np.nan, 0.04])


def test_overlapping_tiles_and_reprocessed_products_count_once(tmp_path):
    old, neighbour = SAFE.replace("N0509", "N0400"), SAFE.replace("T48NUF", "T48NVF")
    write_safe(tmp_path / "in")
    write_safe(tmp_path / "in", old, red=900)
    write_safe(tmp_path / "in", neighbour, left=300_240)
    write_safe(tmp_path / "in", SAFE.replace("S2A", "S2B"), left=300_480)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "red_max")
    assert bands["clear_count"][0, ::12].tolist() == [1, 1, 2, 1]
    np.testing.assert_allclose(bands["red_max"], 0.04)
    assert logged_reasons(tmp_path / "out")[old] == f"reprocessed as {SAFE}"
    accounts = json.loads((tmp_path / "out/lulcnet.json").read_text())["accounting"]
    assert accounts["scenes"] == {"total": 4, "used": 3, "left_out": {"reprocessed": 1}}


def test_one_pass_counts_once_whoever_delivered_its_tiles(tmp_path):
    write_safe(tmp_path / "in")
    write_cogs(tmp_path / "in" / COLLECTION_1.replace("NUF", "NVF"), 1000)  # its name has no orbit
    loose = write_safe(tmp_path / "other", SAFE.replace("NUF", "NUG"))
    for path in loose.rglob("T48NUG*"):  # and these have no satellite either
        path.rename(tmp_path / "in" / path.name)
    bands = mosaic(tmp_path / "in", tmp_path / "out", "red_median", s2_offset="included")
    assert (bands["clear_count"] == 1).all() and len(logged_reasons(tmp_path / "out")) == 3


def test_a_pass_over_midnight_counts_once(tmp_path):
    for tile, day in (("NUF", 15), ("NVF", 16)):
        scene = write_cogs(tmp_path / "in" / f"S2A_48{tile}_202306{day}_0_L2A", 0)
        item = write_item(scene, "05.09", is_removed=True)
        item["properties"]["s2:product_uri"] = SAFE.replace("T031541", "T235959").replace("NUF", tile)
        (scene / f"{scene.name}.json").write_text(json.dumps(item))
    assert (mosaic(tmp_path / "in", tmp_path / "out", "red_median")["clear_count"] == 1).all()


def test_a_scene_without_a_red_edge_band_is_named(tmp_path, capsys):
    write_safe(tmp_path / "in")
    write_band(write_cogs(tmp_path / "in" / COLLECTION_1.replace("0615", "0701"), 1000) / "B05.tif", 1900, 20)
    np.testing.assert_allclose(mosaic(tmp_path / "in", tmp_path / "out", "red_edge1_median")["red_edge1_median"], 0.09)
    assert f"no B05, and add nothing to red_edge1: {SAFE}" in capsys.readouterr().err


def test_a_tile_in_two_parts_keeps_both(tmp_path):
    write_safe(tmp_path / "in", classes=[4, 4, 0], red=400)
    write_safe(
        tmp_path / "in", SAFE.replace("T091234", "T101010"), classes=[0, 4, 4], red=500, datastrip="20230615T032500"
    )
    bands = mosaic(tmp_path / "in", tmp_path / "out", "red_median")
    np.testing.assert_allclose(bands["red_median"][0, ::8], [0.04, 0.05, 0.05])
    assert (bands["clear_count"] == 1).all()


def test_a_fine_resolution_takes_the_bands_of_ten_metres(tmp_path):
    scene = write_cogs(tmp_path / COLLECTION_1, 1000, red=[300, 500] * 24)
    np.testing.assert_allclose(mosaic(scene, tmp_path / "a", "red_median")["red_median"], 0.04)
    fine = mosaic(scene, tmp_path / "b", "red_median", "nir_median", resolution=10)
    np.testing.assert_allclose([*fine["red_median"][0, :2], fine["nir_median"][0, 0]], [0.03, 0.05, 0.28])


@pytest.mark.parametrize(("pattern", "words"), [("*B11*", "B11"), ("*SCL*", "SCL"), ("MTD*", "MTD_MSIL2A.xml")])
def test_a_missing_file_is_named(tmp_path, refused, pattern, words):
    next(write_safe(tmp_path, suffix=".jp2").rglob(pattern)).unlink()
    message = refused("mosaic", scenes=tmp_path, out=tmp_path.with_name(f"{tmp_path.name}-out"))
    assert SAFE in message and words in message and "Download it again" in message


def test_damaged_metadata_and_zips_are_named(tmp_path, refused):
    scene = write_safe(tmp_path / "in")
    archive = zip_up(scene, tmp_path / "zips" / f"{SAFE}.zip")
    for file in (archive, scene / "MTD_MSIL2A.xml"):
        file.write_bytes(file.read_bytes()[:-40])
        assert f"{file} cannot be read" in refused("mosaic", scenes=file.parent, out=tmp_path / "out")


def test_level_1c_is_skipped_and_cloudy_scenes_are_left_out(tmp_path, refused, capsys):
    write_safe(tmp_path / "in")
    write_band(
        tmp_path / "in" / f"{SAFE.replace('L2A', 'L1C')}.SAFE/GRANULE/a/IMG_DATA/T48NUF_20230615T031541_B04.jp2", 1, 10
    )
    mosaic(tmp_path / "in", tmp_path / "out", "red_median", sensors="Sentinel-2", path_rows=126, tiers="T1")
    assert "Level 1C" in capsys.readouterr().err
    assert "1 over max_cloud=" in refused("mosaic", scenes=tmp_path / "in", max_cloud=40, out=tmp_path / "out")


@pytest.fixture
def layouts(data):
    return data / "scenes/sensor-layouts"


def test_real_cogs_from_before_the_offset(layouts, tmp_path):
    scene = layouts / "sentinel2-earth-search/S2A_29RKH_20200219_0_L2A"
    bands = mosaic(scene, tmp_path, "swir1_median", "red_median", year=2020)
    assert bands["swir1_median"][60, 60] == pytest.approx(0.4796)
    assert bands["red_median"][60, 60] == pytest.approx(
        read_raster(scene / "B04.tif")[0, 120:122, 120:122].mean() / 1e4, abs=1e-4
    )


def test_real_cogs_whose_items_state_an_offset_that_is_gone(layouts, tmp_path, refused):
    scenes = layouts / "sentinel2-earth-search"
    bands = mosaic(scenes, tmp_path / "a", "red_median", "ndvi_median", years=2023)
    assert 0.032 <= np.nanmedian(bands["red_median"]) <= 0.043 and np.nanmax(bands["clear_count"]) == 5
    assert "B11" in refused("mosaic", scenes=scenes, years=2023, out=tmp_path / "b")
    # With the flag wrong, as it often is.
    name = "S2A_33TWM_20230815_0_L2A"
    item = shutil.copytree(scenes / name, tmp_path / name, copy_function=shutil.copyfile) / f"{name}.json"
    item.write_text(item.read_text().replace('boa_offset_applied": true', 'boa_offset_applied": false'))
    assert 0.032 <= np.nanmedian(mosaic(item.parent, tmp_path / "c", "red_median")["red_median"]) <= 0.043


def test_real_pixels_that_hold_the_offset(layouts, tmp_path):
    scene = tmp_path / "S2A_30UVB_20240801_0_L2A"
    with rasterio.open(layouts / "sentinel2-exeter/exe_2024-08-01_12-21-19.tif") as stack:
        for band, values in zip(stack.descriptions, stack.read(), strict=True):
            write_raster(scene / f"{band}.tif", values, nodata=0, crs=stack.crs, transform=stack.transform)
    write_item(scene, "05.11", is_removed=False, stated_offset=-0.1)
    assert mosaic(scene, tmp_path / "out", "red_median", year=2024)["red_median"][100, 100] == pytest.approx(0.1169)


@pytest.mark.parametrize(("pattern", "baseline", "offset"), [("*N0212*", 212, 0), ("*N0509*", 509, -0.1)])
def test_real_product_metadata(layouts, pattern, baseline, offset):
    (folder,) = (layouts / "sentinel2-safe-metadata").glob(pattern)
    metadata = from_xml(SceneFile(folder / "MTD_MSIL2A.xml"))
    assert (metadata.product, metadata.baseline, metadata.gains["B8A"]) == (folder.name, baseline, (0.0001, offset))
    assert metadata.datastrip[:8] == folder.name[11:19] and 0 < metadata.cloud_cover <= 100


@pytest.mark.parametrize(("pattern", "year", "red"), [("*N0212*", 2019, 0.1404), ("*N0509*", 2023, 0.0404)])
def test_the_files_that_real_product_metadata_lists(layouts, tmp_path, pattern, year, red):
    """Each file holds 1400 and its band's number, and 10 more if it is not of 20 m."""
    (folder,) = (layouts / "sentinel2-safe-metadata").glob(pattern)
    product = shutil.copytree(folder, tmp_path / "in" / folder.name, copy_function=shutil.copyfile)
    product.chmod(0o755)
    for entry in ElementTree.parse(folder / "MTD_MSIL2A.xml").iter("IMAGE_FILE"):
        band, size = entry.text[:-1].split("_")[-2:]
        value = 1400 + int(band[1:].replace("8A", "20")) + 10 * (size != "20") if band[0] == "B" else 4
        write_band(product / f"{entry.text}.jp2", value, int(size), np.uint16 if band[0] == "B" else np.uint8)
    bands = mosaic(product, tmp_path / "out", "red_median", "nir_median", "swir2_median", year=year)
    found = [bands[f"{band}_median"][0, 0] - red for band in ("red", "nir", "swir2")]
    np.testing.assert_allclose(found, [0, 0.0016, 0.0008], atol=1e-6)
