import csv
import math
import zipfile

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from PIL import Image
from pyproj import Transformer

from lulcnet.fires.hotspot_files import read_hotspots
from tests.making import CRS, TRANSFORM, read_raster, run, write_raster, write_scene

SCENE = "LC08_L1TP_099069_20200827_20200827_01_RT"
BANDS = (4, 5, 6, 7, 10)
GROUND, FLAME = (8000, 11187, 13080, 10649, 30336), (8000, 12128, 64958, 60000, 50000)


def write_level_1(folder, bands, elevation=50, name=SCENE, **options):
    for number, values in bands.items():
        write_raster(folder / f"{name}_B{number}.TIF", values, **options)
    gains = "".join(f"REFLECTANCE_MULT_BAND_{n} = 2.0E-05\nREFLECTANCE_ADD_BAND_{n} = -0.1\n" for n in range(1, 8))
    groups = {
        "IMAGE_ATTRIBUTES": f'SUN_ELEVATION = {elevation}\nSCENE_CENTER_TIME = "00:40:00.1Z"\n',
        "RADIOMETRIC_RESCALING": f"{gains}RADIANCE_MULT_BAND_10 = 3.342E-04\nRADIANCE_ADD_BAND_10 = 0.1\n",
    }
    (folder / f"{name}_MTL.txt").write_text("".join(f"GROUP = {g}\n{t}END_GROUP = {g}\n" for g, t in groups.items()))
    return folder


def simulated(*fires):
    bands = np.tile(np.array(GROUND, np.uint16)[:, None, None], (1, 200, 200))
    for row, col in fires:
        bands[:, row, col] = FLAME
    return dict(zip(BANDS, bands, strict=True))


def mask(out, name=SCENE):
    return read_raster(out / f"{name}.tif")[0]


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def degrees(row, col):
    return Transformer.from_crs(CRS, 4326, always_xy=True).transform(*(TRANSFORM @ (col + 0.5, row + 0.5)))


@pytest.mark.parametrize("elevation", [45, 60])
def test_cape_york(data, tmp_path, elevation):
    folder = data / "scenes/fire/cape-york-2020"
    with rasterio.open(folder / f"{SCENE}_p00819.tif") as patch:
        bands = dict(zip((1, 2, 3, 4, 5, 6, 7, 9, 10, 11), patch.read(), strict=True))
        scenes = write_level_1(tmp_path / "in", bands, elevation, crs=patch.crs, transform=patch.transform)
    out = run("fire", scenes=scenes, tile=100, out=tmp_path / "out")
    found, rough = mask(out) == 1, read_raster(folder / f"{SCENE}_p00819_unet_prediction.tif")[0] == 1
    assert 183 <= found.sum() <= 200 and (found & rough).sum() >= 0.97 * found.sum()
    assert found[36, 153] and not found[200, 50]
    nir, swir2 = ((bands[n] * 2e-5 - 0.1) / math.sin(math.radians(elevation)) for n in (5, 7))
    kelvin = 1321.0789 / np.log(774.8853 / (bands[10] * 0.0003342 + 0.1) + 1)
    np.testing.assert_array_equal(
        found, (kelvin >= 308.74) & ((nir - swir2) / (nir + swir2) <= -0.502) & (swir2 >= 0.766)
    )
    points = gpd.read_file(out / "fire.gpkg")
    assert len(points) == found.sum() and points["saturated"].sum() == (found & (bands[7] == 65535)).sum()
    np.testing.assert_allclose(points["temperature"], kelvin[found])
    assert Image.open(out / f"{SCENE}.png").getpixel((153, 36)) == (255, 0, 0, 255)


def test_overflowed_pixels_of_the_pantanal_burn(data, tmp_path, refused):
    scenes = data / "scenes/fire/pantanal-2019"
    before, during = sorted(path.name for path in scenes.iterdir())
    assert "min_temperature=null" in refused("fire", scenes=scenes, out=tmp_path)
    out = run("fire", scenes=scenes, min_temperature="null", tile=256, out=tmp_path)
    zeros = read_raster(scenes / during / f"{during}_B7.TIF")[0] == 0
    assert zeros.sum() == 109 and (mask(out, during)[zeros] == 1).all() and not mask(out, before).any()


def test_fill_is_not_taken_for_saturation(tmp_path):
    bands = simulated((50, 50), (50, 51), (120, 120))
    bands[7][50, 51] = bands[7][:, :5] = bands[10][190:] = 0
    bands[7][120, 120] = 9000  # folded over, which only the saturation band shows
    flags = np.zeros((200, 200), np.uint16)
    flags[120, 120] = 1 << 6
    write_raster(write_level_1(tmp_path / "in", bands) / f"{SCENE}_QA_RADSAT.TIF", flags)
    found = mask(run("fire", scenes=tmp_path / "in", tile=51, out=tmp_path / "out"))
    assert np.argwhere(found == 1).tolist() == [[50, 50], [50, 51], [120, 120]]
    assert (found[:, :5] == 255).all() and (found[190:] == 255).all()


def test_refitting_takes_one_deviation_from_the_mean(tmp_path, refused):
    places = [(10, 10), (10, 150), (150, 10)]
    bands = simulated(*places)
    for place, number in zip(places, (20000, 30000, 40000), strict=True):
        bands[7][place] = number
    keys = {
        "scenes": write_level_1(tmp_path / "in", bands, 90),
        "refit": tmp_path / "known.csv",
        "out": tmp_path / "out",
    }
    keys["refit"].write_text("lon,lat\n" + "".join("{},{}\n".format(*degrees(*place)) for place in places))
    (fitted,) = rows(run("fire", tile=64, **keys) / "thresholds.csv")
    ratios = [(0.14256 - swir2) / (0.14256 + swir2) for swir2 in (0.3, 0.5, 0.7)]
    assert float(fitted["min_swir2"]) == pytest.approx(0.5 - 0.2)
    assert float(fitted["max_nbr"]) == pytest.approx(np.mean(ratios) + np.std(ratios, ddof=1))
    assert mask(keys["out"])[150, 10] == 1
    write_level_1(keys["scenes"], bands, name=SCENE.replace("0827", "0912"))
    assert "several days" in refused("fire", **keys)


def test_hotspots_are_hits_false_alarms_or_not_covered(tmp_path):
    bands = simulated((20, 20), (21, 21), (180, 20))
    bands[5][:, 190:] = 0
    spots = [
        (20, 40, "2020-08-27", "0435"),  # 570 m from the first fire
        (20, 20, "2020-08-26", "1530"),  # the night before
        (100, 120, "2020-08-27", "5"),
        (180, 20, "2020-08-29", "0435"),  # on the second fire, two days late
        (100, 195, "2020-08-27", "0435"),  # on fill
        (100, 900, "2020-08-27", "0435"),
    ]
    lines = ["{1},{0},330.1,{2},{3},N".format(*degrees(row, col), *when) for row, col, *when in spots]
    (tmp_path / "firms.csv").write_text(
        "\n".join(["latitude,longitude,bright_ti4,acq_date,acq_time,satellite", *lines])
    )
    out = run(
        "fire", scenes=write_level_1(tmp_path / "in", bands), hotspots=tmp_path / "firms.csv", out=tmp_path / "out"
    )
    judged = rows(out / "hotspots.csv")
    assert [row["outcome"] for row in judged] == ["hit", "hit", "false_alarm", *["not_covered"] * 3]
    assert judged[0]["distance_m"] == "571" and judged[2]["time"] == "2020-08-27T00:05Z"
    assert list(rows(out / "validation.csv")[-1].values()) == ["all", "3", "2", "1", "2", "1"]


def test_a_scene_without_fire(tmp_path):
    (tmp_path / "firms.csv").write_text(
        "longitude,latitude,acq_date,acq_time\n{},{},2020-08-27,100".format(*degrees(9, 9))
    )
    scenes = write_level_1(tmp_path / "in", simulated())
    out = run("fire", scenes=scenes, hotspots=tmp_path / "firms.csv", out=tmp_path / "out")
    assert gpd.read_file(out / "fire.gpkg").empty and rows(out / "hotspots.csv")[0]["outcome"] == "false_alarm"


@pytest.mark.parametrize("lines", ["", "103.2,0.5,2019-01-01,100"])
def test_no_hotspot_in_time(tmp_path, capsys, lines):
    (tmp_path / "firms.csv").write_text(f"longitude,latitude,acq_date,acq_time\n{lines}")
    scenes = write_level_1(tmp_path / "in", simulated((5, 5)))
    out = run("fire", scenes=scenes, hotspots=tmp_path / "firms.csv", out=tmp_path / "out")
    assert rows(out / "validation.csv")[-1]["misses"] == "1" and "No hotspot" in capsys.readouterr().err


def test_an_area_limits_the_search(tmp_path):
    scenes = write_level_1(tmp_path / "in", simulated((20, 20), (180, 20)))
    area = "[{},{},{},{}]".format(*degrees(50, 0), *degrees(0, 50))
    found = [mask(run("fire", scenes=scenes, area=area, tile=tile, out=tmp_path / str(tile))) for tile in (64, 256)]
    assert np.argwhere(found[0] == 1).tolist() == [[20, 20]] and np.array_equal(*found)


@pytest.mark.parametrize(("when", "words"), [("03/04/2020,0435", "acq_date"), ("2020-08-27,2575", "acq_time")])
def test_unclear_times_are_refused(tmp_path, refused, when, words):
    (tmp_path / "firms.csv").write_text(f"latitude,longitude,acq_date,acq_time\n0.5,103.2,{when}\n")
    assert words in refused("fire", scenes=tmp_path, hotspots=tmp_path / "firms.csv", out=tmp_path / "out")


@pytest.mark.parametrize("rest", ["27/08/2020;435", "8/27/2020;04:35:00"])
def test_a_table_that_a_spreadsheet_has_saved(tmp_path, rest):
    (tmp_path / "firms.csv").write_text(f"LATITUDE;LONGITUDE;ACQ_DATE;ACQ_TIME\r\n0,5;103,25;{rest}\r\n", "utf-8-sig")
    spots = read_hotspots(tmp_path / "firms.csv")
    assert (spots.longitudes[0], spots.latitudes[0], str(spots.times[0])) == (103.25, 0.5, "2020-08-27T04:35")


@pytest.mark.parametrize("kind", ["csv", "shp"])
def test_firms_archives_and_several_files(tmp_path, kind, caplog):
    """An archive holds a file of checked hotspots and one of recent ones. Excel has saved the other tables again."""
    (tmp_path / "parts").mkdir()
    for name, day in (("fire_archive_SV-C2_1", "2019-08-25"), ("fire_nrt_SV-C2_1", "2019-12-01")):
        columns = {"LATITUDE": [0.5], "LONGITUDE": [103.25], "ACQ_DATE": [day], "ACQ_TIME": ["0435"]}
        frame = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy([103.25], [0.5]), crs=4326)
        if kind == "csv":
            frame.drop(columns="geometry").to_csv(tmp_path / "parts" / f"{name}.csv", index=False)
        else:
            frame.to_file(tmp_path / "parts" / f"{name}.shp")
    with zipfile.ZipFile(tmp_path / "firms.zip", "w") as archive:
        archive.writestr("Readme.txt", "About FIRMS.")
        for path in sorted((tmp_path / "parts").iterdir()):
            archive.write(path, path.name)
    header = "latitude,longitude,acq_date,acq_time\n"
    (tmp_path / "a.csv").write_text(f"{header}0.5,103.25,25 Aug 2019,435\n1,103,26 Aug 2019,4:35 PM\n1,103,,5\n")
    (tmp_path / "b.csv").write_text(f"{header}2,103,43702,0.190972\n")
    spots = read_hotspots([tmp_path / name for name in ("firms.zip", "a.csv", "b.csv")])
    times = ["2019-08-25T04:35", "2019-12-01T04:35", "2019-08-26T16:35", "2019-08-25T04:35"]
    assert list(map(str, spots.times)) == times and spots.latitudes.tolist() == [0.5, 0.5, 1, 2]
    assert "1 have no date or time; 1 are in an earlier file too" in caplog.text


def test_level_2_and_night_are_refused(tmp_path, refused):
    scenes = write_scene(tmp_path, np.full((6, 4, 4), 9000))
    assert "not of Level 1" in refused("fire", scenes=scenes, out=tmp_path / "out")
    assert "night" in refused("fire", scenes=write_level_1(tmp_path / "n", simulated(), -30), out=tmp_path / "out")
