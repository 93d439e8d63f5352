"""Simulated scenes."""

import csv
import json
import pickle
import shutil

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from PIL import Image
from pyproj import Transformer

from lulcnet.execution.runner import Runner
from lulcnet.features import scene_stack as compute
from lulcnet.features.keys import SceneKeys
from lulcnet.features.plan import imagery_from_scenes
from lulcnet.sensors.band_files import SceneWindow
from lulcnet.sensors.keys import MapSheet
from lulcnet.settings.keys import Settings
from tests.making import CRS, TRANSFORM, read_features, read_raster, read_series, run, write_raster, write_scene
from tests.references import features as reference

RED = "red_median"


def flat(number, shape=(8, 8)):
    return np.full((6, *shape), number)


def noisy(seed, shape=(40, 50)):
    return np.random.default_rng(seed).integers(8000, 12000, (6, *shape))


def stored(number):
    return np.round(number * 0.0000275 - 0.2, 4)


def shifted(cols, rows=0):
    return TRANSFORM @ Affine.translation(cols, rows)


def table(out):
    with (out / "scenes.csv").open() as file:
        return {row["scene"]: row for row in csv.DictReader(file)}


def times(out):
    return {path: path.stat().st_mtime_ns for path in out.rglob("*") if path.suffix in (".tif", ".png")}


@pytest.fixture
def scenes(tmp_path):
    return tmp_path / "scenes"


@pytest.fixture
def mosaic(scenes, tmp_path):
    return lambda out="out", **keys: run("mosaic", **{"scenes": scenes, "out": tmp_path / out} | keys)


@pytest.fixture
def refusal(scenes, tmp_path, refused):
    return lambda **keys: refused("mosaic", scenes=scenes, out=tmp_path / "out", **keys)


def test_the_offset_counts_and_0_is_missing(scenes, mosaic):
    numbers = flat(8364)
    numbers[3], numbers[0, 0, 0] = 20000, 0
    write_scene(scenes, numbers)
    bands = read_features(mosaic(), 2020)
    assert (bands[RED][1, 1], bands["ndvi_median"][1, 1]) == pytest.approx((0.03, 0.842), abs=5e-4)
    assert np.isnan(bands[RED][0, 0]) and bands["clear_count"][0, 0] == 0


def test_a_reprocessed_or_copied_scene_counts_once(scenes, mosaic):
    old, new = write_scene(scenes, flat(9000)), write_scene(scenes, flat(10000), processed="20210101")
    shutil.copytree(new, scenes / "copy")
    out = mosaic()
    assert (read_features(out, 2020)[RED][0, 0], read_series(out)[-1, 0, 0]) == pytest.approx((stored(10000), 1))
    assert table(out)[old.name]["reason"] == f"reprocessed as {new.name}"


def test_the_lower_row_of_an_overpass_wins(scenes, mosaic):
    write_scene(scenes, flat(9000), np.tile([22280, *[21824] * 7], (8, 1)))
    write_scene(scenes, flat(10000), row=61)
    bands = read_features(mosaic(), 2020)
    assert bands[RED][0, :2] == pytest.approx([stored(10000), stored(9000)]) and (bands["clear_count"] == 1).all()


@pytest.mark.parametrize(
    ("keys", "used"),
    [
        ({"months": "6-7"}, "ab"),
        ({"path_rows": "[126/61,127]"}, "b"),
        ({"sensors": "oli", "tiers": "T1"}, "ab"),
        ({"sensors": 9}, "c"),
        ({"max_cloud": 50}, "bc"),
        ({"exclude": "[lc09,*_20200615_*]"}, "b"),
    ],
)
def test_scene_filters(scenes, mosaic, keys, used):
    a, b = write_scene(scenes, flat(9000)), write_scene(scenes, flat(9000), date="20200701", row=61)
    (a / f"{a.name}_MTL.json").write_text(json.dumps({"FILE": {"IMAGE_ATTRIBUTES": {"CLOUD_COVER": "50.5"}}}))
    for path in list(write_scene(scenes, flat(9000), date="20200801").iterdir()):
        path.rename(path.with_name(path.name.replace("LC08", "LC09").replace("_T1", "_T2")))
    out = mosaic(bands=RED, **keys)
    rows = list(table(out).values())
    assert rows[1]["scene"] == b.name and (read_series(out)[-1] == len(used)).all()
    assert "".join(name for name, row in zip("abc", rows, strict=True) if row["used"] == "true") == used


def test_a_season_over_the_new_year(scenes, mosaic):
    for date in ("20191215", "20200115", "20200615", "20201115"):
        write_scene(scenes, flat(9000), date=date)
    out = mosaic(months="11-2")
    assert [read_features(out, year)["clear_count"][0, 0] for year in (2019, 2020)] == [2, 1]


def cut(path):
    path.write_bytes(path.read_bytes()[:-200])


def scramble(path):
    data = path.read_bytes()
    path.write_bytes(data[:-900] + b"\xff" * 500 + data[-400:])


def rescale(path):
    write_raster(path, read_raster(path) * 0.0000275 - 0.2)


@pytest.mark.parametrize(
    "damage", [cut, scramble, rescale, lambda path: path.write_text("<html>"), lambda path: path.unlink()]
)
def test_a_broken_scene_is_named_or_skipped(scenes, mosaic, refusal, damage):
    write_scene(scenes, noisy(0))
    bad = write_scene(scenes, noisy(1), date="20200701", compress="deflate")
    damage(bad / f"{bad.name}_SR_B6.TIF")
    assert all(words in refusal() for words in (bad.name, "SR_B6", "skip_broken=true"))
    out = mosaic(skip_broken=True, tile=32, bands="swir1_median")
    assert (read_series(out)[-1] == 1).all() and table(out)[bad.name]["reason"].startswith("broken")


def test_a_band_on_another_grid_is_put_in_its_place(scenes, mosaic):
    numbers = noisy(0)
    scene = write_scene(scenes, numbers)
    write_raster(scene / f"{scene.name}_SR_B4.TIF", numbers[2, :, 3:].astype(np.uint16), transform=shifted(3))
    red = read_features(mosaic(), 2020)[RED]
    assert np.isnan(red[:, :3]).all() and np.allclose(red[:, 3:], stored(numbers[2, :, 3:]), atol=1.1e-4)


def sampled(out, numbers, crs, transform):
    """What the nearest neighbour puts at the centres of a mosaic's pixels."""
    with rasterio.open(next(out.glob("2020.*"))) as dataset:
        rows, cols = np.indices(dataset.shape) + 0.5
        places = Transformer.from_crs(dataset.crs, crs, always_xy=True).transform(*(dataset.transform @ (cols, rows)))
    cols, rows = np.floor(~transform @ places).astype(int).clip(-1, 99)
    return stored(
        np.pad(numbers.astype(float), [(0, 100 - side + 1) for side in numbers.shape], constant_values=np.nan)
    )[rows, cols]


def test_scenes_of_two_zones_go_onto_the_commoner(scenes, mosaic):
    for date in ("20200101", "20200201"):
        write_scene(scenes, flat(9000), 22280, date=date)
    x, y = Transformer.from_crs(CRS, 32647, always_xy=True).transform(TRANSFORM.c, TRANSFORM.f)
    numbers, transform = noisy(0), Affine(30, 0, round(x), 0, -30, round(y))
    write_scene(scenes, numbers, crs="EPSG:32647", transform=transform)
    out = mosaic()
    with rasterio.open(out / "2020.tif") as dataset:
        assert (dataset.crs, dataset.res, dataset.transform.c % 30, dataset.transform.f % 30) == (CRS, (30, 30), 15, 15)
    np.testing.assert_allclose(read_features(out, 2020)[RED], sampled(out, numbers[2], 32647, transform), atol=1.1e-4)
    np.testing.assert_array_equal(read_series(mosaic("tiled", tile=24)), read_series(out))


@pytest.mark.parametrize(
    ("keys", "size"),
    [({"resolution": 50}, 50), ({"crs": 4326, "resolution": 0.00025}, 0.00025), ({"crs": "epsg:32748"}, 30)],
)
def test_crs_and_resolution(scenes, mosaic, keys, size):
    write_scene(scenes, noisy(0), transform=(transform := shifted(0.1, 0.1)))
    out = mosaic(**keys)
    with rasterio.open(out / "2020.tif") as dataset:
        assert dataset.res == (size, size)
    np.testing.assert_allclose(read_features(out, 2020)[RED], sampled(out, noisy(0)[2], CRS, transform), atol=1.1e-4)


def test_an_area_is_a_cut_of_the_whole_texture_included(scenes, mosaic):
    write_scene(scenes, noisy(0))
    (left, top), (right, bottom) = TRANSFORM @ (10, 8), TRANSFORM @ (30, 20)
    part = mosaic("part", area=f"[{left},{bottom},{right},{top}]")
    np.testing.assert_array_equal(read_series(part), read_series(mosaic())[:, 8:20, 10:30])


def test_a_buffered_file_and_its_empty_tiles(scenes, mosaic, tmp_path, monkeypatch):
    write_scene(scenes, noisy(0, (96, 96)))
    far = write_scene(scenes, flat(9000), date="20200701", transform=shifted(900))
    centres = [TRANSFORM @ (10.5, 10.5), TRANSFORM @ (85.5, 85.5)]
    gpd.GeoSeries(shapely.points(centres), crs=CRS).to_crs(4326).to_file(tmp_path / "two.geojson")
    keys = {"area": tmp_path / "two.geojson", "buffer": "0.2km"}
    whole = mosaic("whole", **keys)
    counts = read_features(whole, 2020)["clear_count"]
    assert np.nansum(counts) == pytest.approx(2 * np.pi * 200**2 / 900, rel=0.03) and np.isnan(counts[40, 40])
    windows, reading = [], compute.read_observations
    monkeypatch.setattr(compute, "read_observations", lambda *given: windows.append(given[1].window) or reading(*given))
    tiled = mosaic(tile=30, **keys)
    np.testing.assert_array_equal(read_series(tiled), read_series(whole))
    assert len(windows) == 2 and table(tiled) == table(whole) and table(tiled)[far.name]["reason"] == "outside area="


def test_tiles_with_no_scene_are_not_written(scenes, mosaic):
    write_scene(scenes, noisy(0, (20, 20)))
    write_scene(scenes, noisy(1, (20, 20)), row=61, transform=shifted(100, 100))
    assert len(list((mosaic(tile=32) / "tiles").rglob("*.tif"))) == 2
    np.testing.assert_array_equal(read_series(mosaic(tile=32)), read_series(mosaic("whole")))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"area": "[10,10,11,11]"}, "meets no scene"),
        ({"area": "[0.5,103.2,0.6,103.3]"}, "longitudes first"),
        ({"area": "nowhere.gpkg"}, "does not exist"),
        ({"buffer": "2km"}, "no area="),
        ({"crs": "EPSG:99"}, "not a known map CRS"),
        ({"resolution": 0.00025}, "in degrees"),
        ({"area": "[100,-5,110,5]", "resolution": 1}, "coarser resolution="),
        ({"months": "1-2"}, "1 not in months="),
        ({"bands": "slope"}, "dem="),
        ({"bands": "temp_max"}, "thermal"),
        ({"bands": "ndvi_mean"}, "ndvi_median"),
    ],
)
def test_bad_keys(scenes, refusal, keys, words):
    write_scene(scenes, flat(9000))
    assert words in refusal(**keys)


def test_a_scene_on_another_continent_is_refused(scenes, refusal):
    write_scene(scenes, flat(9000))
    far = write_scene(scenes, flat(9000), date="20200701", crs="EPSG:32618")
    assert far.name in refusal()


@pytest.mark.parametrize("years", [2021, "2020-2021"])
def test_an_added_year_leaves_the_others_alone(scenes, mosaic, years):
    first = write_scene(scenes, noisy(0))
    before = times(out := mosaic())
    second = write_scene(scenes, noisy(1), date="20210615", transform=shifted(7, -3))
    after = times(mosaic(years=years))
    assert len(before) == 2 and before.items() < after.items() and list(table(out)) == [first.name, second.name]
    assert times(mosaic(years=years)) == after


def test_an_added_year_does_not_outvote_the_crs(scenes, mosaic):
    write_scene(scenes, flat(9000))
    before = times(mosaic())
    x, y = Transformer.from_crs(CRS, 32647, always_xy=True).transform(TRANSFORM.c, TRANSFORM.f)
    for date in ("20210101", "20210201"):
        write_scene(scenes, flat(9000), date=date, crs="EPSG:32647", transform=Affine(30, 0, x, 0, -30, y))
    assert before.items() < times(mosaic()).items()


def test_memory_follows_the_scenes_that_a_tile_can_meet(scenes, tmp_path):
    def image():
        runner, keys = Runner(Settings(out=tmp_path)), SceneKeys(area=MapSheet("1016"), buffer=200_000)
        found = imagery_from_scenes((scenes,), None, {"radiometry": "surface_reflectance"}, runner, keys=keys)
        return pickle.loads(pickle.dumps(found.first))

    write_scene(scenes, flat(9000))
    alone = image().bytes_per_pixel([RED])
    write_scene(scenes, flat(9000), row=61, transform=shifted(0, 5000))
    assert len(image().scenes) == 2 and image().bytes_per_pixel([RED]) == alone
    write_scene(scenes, flat(9000), date="20200701")
    assert image().bytes_per_pixel([RED]) >= alone + 6 * 2


def test_an_unchanged_rerun_reads_and_draws_nothing(scenes, mosaic, monkeypatch):
    write_scene(scenes, noisy(0))
    with Image.open(mosaic(tile=32) / "quicklooks" / "2020.png") as picture:
        assert picture.size == (50, 40)
    monkeypatch.delattr(SceneWindow, "start")
    monkeypatch.delattr("lulcnet.features.quicklook.read_downsampled")
    assert len(table(mosaic(tile=32))) == 1


def test_a_year_that_loses_its_scenes_loses_its_mosaic(scenes, mosaic):
    write_scene(scenes, flat(9000))
    later = write_scene(scenes, flat(9000), date="20210615")
    mosaic()
    out = mosaic(exclude=later.name)
    assert not list(out.rglob("2021.[tp]*")) and table(out)[later.name]["used"] == "false"
    assert list(table(mosaic(years=2021, bands="medians"))) == [later.name]


def test_the_median_of_200_scenes_equals_numpy(scenes, mosaic):
    days = np.datetime64("2020-01-01") + np.arange(200)
    template = write_scene(scenes.with_name("template"), flat(9000, (4, 4)))
    numbers = np.random.default_rng(0).integers(8000, 12000, (200, 4, 4), np.uint16)
    scenes.mkdir()
    for day, red in zip(days, numbers, strict=True):
        for path in template.iterdir():
            data = path.read_bytes()
            data = data.replace(np.full(16, 9000, np.uint16).tobytes(), red.tobytes()) if "B4" in path.name else data
            (scenes / path.name.replace("20200615", str(day).replace("-", ""))).write_bytes(data)
    found = read_features(mosaic(bands=RED), 2020)[RED]
    np.testing.assert_allclose(found, np.median(numbers, axis=0) * 0.0000275 - 0.2, atol=0.51e-4)


def test_slope_joins_basic_when_there_is_a_dem(scenes, mosaic, tmp_path):
    write_scene(scenes, noisy(0))
    heights = np.random.default_rng(0).integers(0, 40, (44, 54), np.int16)
    dem = write_raster(tmp_path / "dem.tif", heights, transform=shifted(-2, -2))
    assert "slope" not in read_features(mosaic(), 2020)
    found = read_features(mosaic(dem=dem, tile=32), 2020)["slope"]
    np.testing.assert_allclose(found, reference.slope(heights, 30, 30)[2:-2, 2:-2], atol=0.00502)


@pytest.mark.parametrize("keys", [{}, {"crs": 4326}])
@pytest.mark.parametrize("size", [90, 7])
def test_a_plane_keeps_its_slope_on_any_grid(scenes, mosaic, tmp_path, monkeypatch, keys, size):
    monkeypatch.setattr("lulcnet.features.dem._MAX_PIXELS_AT_ONCE", 5000)
    write_scene(scenes, noisy(0))
    rows, cols = np.indices((2000 // size,) * 2, np.float32) * size
    transform = Affine(size, 0, TRANSFORM.c - 200, 0, -size, TRANSFORM.f + 200)
    dem = write_raster(tmp_path / "dem.tif", 0.3 * rows + 0.4 * cols, transform=transform)
    bands = read_features(mosaic(dem=dem, bands="slope", **keys), 2020)
    np.testing.assert_allclose(bands["slope"][bands["clear_count"] > 0], np.degrees(np.arctan(0.5)), atol=0.011)


def test_heights_under_a_mask_band_are_missing(scenes, mosaic, tmp_path):
    write_scene(scenes, flat(9000))
    heights = np.zeros((8, 8), np.int16)
    heights[:, 4:] = -500
    with rasterio.open(write_raster(tmp_path / "dem.tif", heights), "r+") as dataset:
        dataset.write_mask(heights == 0)
    slope = read_features(mosaic(dem=tmp_path / "dem.tif", bands="slope"), 2020)["slope"]
    assert (slope[:, :4] == 0).all() and np.isnan(slope[:, 4:]).all()


def test_a_dem_of_another_place_is_refused(scenes, refusal, tmp_path):
    write_scene(scenes, flat(9000))
    assert "covers" in refusal(dem=write_raster(tmp_path / "dem.tif", np.ones((9, 9)), transform=shifted(999)))


def test_temperature_under_each_reducer(scenes, mosaic):
    for date, number in (("20200101", 44000), ("20200201", 46000), ("20200301", 0), ("20200401", None)):
        scene = write_scene(scenes, flat(9000), date=date)
        if number is not None:
            write_raster(scene / f"{scene.name}_ST_B10.TIF", np.full((8, 8), number, np.uint16))
    bands = read_features(mosaic(bands="full"), 2020)
    found = [bands[f"temp_{reducer}"][0, 0] for reducer in ("min", "median", "max", "amp", "stdDev")]
    assert found == pytest.approx([299.39, 302.81, 306.23, 6.84, 3.42]) and len(bands) == 32 * 7 + 4 + 1


def test_only_the_files_that_the_bands_need_are_opened(scenes, mosaic):
    scene = write_scene(scenes, flat(9000))
    (scene / f"{scene.name}_ST_B10.TIF").write_text("broken")
    assert list(read_features(mosaic(bands=RED), 2020)) == [RED, "clear_count"]
