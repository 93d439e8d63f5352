"""Against a loopback server. Items are recorded ones where LULCNET_TEST_DATA is set; pixels are then real too."""

import json
import logging
import time

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from planetary_computer import sas
from rasterio.warp import transform_bounds

from lulcnet.catalogs.signing import container_of
from lulcnet.sensors.landsat.catalog_items import LandsatCatalogScene, item_name
from lulcnet.sensors.stac_items import find_asset
from tests.catalogs.service import AREA, KEYS, SECRET, fetched, reasons
from tests.making import CRS, TRANSFORM, read_features, read_series, run, write_raster


@pytest.mark.parametrize(
    ("asset_keys", "red"),
    [
        ({}, 0.03),
        ({"raster:bands": [{"scale": 2.75e-5, "offset": -0.2}], "proj:epsg": 32648}, 0.03),
        ({"bands": [{"raster:scale": 2.75e-5, "raster:offset": -0.2}], "proj:code": "EPSG:32648"}, 0.03),
        ({"raster:bands": [{"scale": 1, "offset": 0}]}, 0.03),
        ({"raster:scale": 1e-5, "raster:offset": 0}, 0.0836),
    ],
)
def test_values_are_scaled_exactly_once(publish, keys, tmp_path, asset_keys, red):
    publish(**asset_keys)
    features = run("mosaic", scenes=run("fetch", **keys), bands="red_median", out=tmp_path / "features")
    np.testing.assert_allclose(read_features(features, 2020)["red_median"], red)


@pytest.mark.parametrize("paging", ["post", "merge", "get"])
def test_every_page_is_read(service, publish, keys, capsys, paging):
    service.page_size, service.paging = 2, paging
    scenes = [publish(f"202006{day}") for day in range(10, 15)]
    run("fetch", dry_run=True, **keys)
    said = "".join(capsys.readouterr())
    assert all(said.count(scene) == 1 for scene in scenes) and "5 scenes" in said and "MB" in said
    assert not service.requests and not keys["out"].exists()


@pytest.mark.parametrize(("paging", "numbers"), [("loop", "100 of 250"), ("none", "250 items but sent only 100")])
def test_faulty_paging_is_an_error_with_the_numbers(service, publish, keys, refused, paging, numbers):
    service.paging = paging
    for number in range(250):
        publish(processed=f"2021{number:04}")
    assert numbers in refused("fetch", **keys)


def test_filters_and_reprocessing_save_downloads(service, publish, keys):
    old, new = publish(), publish(processed="20210101")
    cloudy, late, named = publish("20200701", cloud=90), publish("20200815"), publish("20200717")
    out = run("fetch", max_cloud=50, months="[6,7,9]", exclude="LC08_L2SP_126060_20200717_02_T1", **keys)
    assert fetched(out) == [new] and all(name.startswith(new) for name, _ in service.requests)
    assert reasons(out) == {
        old: f"reprocessed as {new}",
        new: "",
        cloudy: "cloud cover of 90 %",
        late: "not in months=",
        named: "named in exclude=",
    }


def test_a_season_over_the_new_year(publish, keys):
    scenes = [publish(date) for date in ("20200115", "20201215", "20210228", "20210301")]
    assert fetched(run("fetch", months="11-2", **keys)) == scenes[1:3]


def test_tokens_are_renewed_and_never_kept(service, publish, keys, monkeypatch, caplog, capfd):
    monkeypatch.setattr(sas, "BLOB_STORAGE_DOMAIN", service.host)
    service.token_life, service.delay, service.faults = 0.5, 0.08, {"SR_B3": [403, "hang up"]}
    scenes, start = [publish(), publish("20200701")], time.time()
    with caplog.at_level(logging.DEBUG):
        out = run("fetch", workers=1, **keys)
    assert fetched(out) == scenes and time.time() - start > 2 * service.token_life
    assert "SR_B3" in caplog.text and SECRET not in caplog.text + "".join(capfd.readouterr())
    assert not any(SECRET.encode() in path.read_bytes() for path in out.rglob("*") if path.is_file())


def test_passing_faults_are_retried(service, publish, keys):
    service.faults = {"/search": [429, 503], "SR_B4": [429, 500, "hang up"]}
    assert [publish()] == fetched(run("fetch", **keys)) and not any(service.faults.values())


def test_retries_are_bounded_and_a_rerun_goes_on(service, publish, keys, refused, tmp_path):
    first, second = publish(), publish("20200701")
    service.faults = {f"{second}_SR_B4": [429] * 10}
    message = refused("fetch", retries=2, workers=1, **keys)
    assert second in message and "429, 3 times" in message and len(*service.faults.values()) == 7
    assert "unfinished" in refused("mosaic", scenes=keys["out"], out=tmp_path / "features")
    service.faults, service.requests = {}, []
    assert fetched(run("fetch", **keys)) == [first, second]
    assert service.requests and not any(name.startswith(first) for name, _ in service.requests)
    service.requests = []
    run("fetch", **keys)
    assert not service.requests


def test_an_added_year_keeps_the_others(publish, keys):
    scenes = [publish(), publish("20210615", "20210825")]
    run("fetch", **keys)
    assert fetched(run("fetch", **keys | {"years": 2021})) == scenes


@pytest.mark.parametrize("damage", [lambda data: b"<html>Error</html>", lambda data: data[:-900], None])
def test_a_broken_file_names_its_scene(service, publish, keys, refused, damage):
    good, bad = publish(), publish("20200701")
    data = service.files.pop(f"{bad}_SR_B5.TIF")
    if damage:
        service.files[f"{bad}_SR_B5.TIF"] = damage(data)
    assert f"{bad}_SR_B5.TIF" in refused("fetch", **keys)
    out = run("fetch", skip_broken=True, **keys)
    assert fetched(out) == [good] and reasons(out)[bad].startswith("broken")


@pytest.mark.parametrize("fault", [403, "login"])
def test_a_refusal_names_requester_pays_and_the_free_catalogue(service, publish, keys, refused, fault):
    publish()
    service.faults = {".TIF": [fault] * 50}
    message = refused("fetch", skip_broken=True, **keys)
    assert "requester pays" in message and "planetary_computer" in message


def test_requester_pays_without_credentials(service, publish, keys, refused, monkeypatch, tmp_path):
    publish()
    for asset in service.items[0]["assets"].values():
        asset["href"] = asset["href"].replace(service.address, "s3://usgs-landsat")
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / name))
    message = refused("fetch", skip_broken=True, **keys)
    assert "needs AWS credentials" in message and "bills you" in message and "planetary_computer" in message


def test_version_2_of_the_storage_extension():
    schemes = {"dem": {"type": "aws-s3", "region": "eu-central-1", "requester_pays": True}}
    assets = {"data": {"href": "s3://dem/a.tif", "storage:refs": ["dem"]}, "other": {"href": "s3://own/a.tif"}}
    item = {"properties": {"storage:schemes": schemes}, "assets": assets}
    found = [find_asset(item, [key]) for key in assets]
    assert [(asset.region, asset.requester_pays) for asset in found] == [("eu-central-1", True), (None, False)]


def test_a_catalogue_cannot_name_local_files(service, publish, keys, refused, tmp_path):
    publish()
    service.items[0]["assets"]["red"]["href"] = (tmp_path / "band.tif").as_uri()
    assert "neither on the web" in refused("fetch", **keys)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"area": "null"}, "area= is missing"),
        ({"area": "[300000,0,310000,5000]"}, "not in degrees"),
        ({"years": 1999}, "has no scene"),
        ({"max_cloud": 1}, "1 over max_cloud="),
        ({"catalog": "planetary"}, "planetary_computer"),
        ({"level": 1}, "catalog=usgs"),
        ({"catalog": "usgs", "dem": True}, "no elevation"),
    ],
)
def test_bad_keys(publish, keys, refused, changes, words):
    publish()
    assert words in refused("fetch", **keys | changes)


def test_an_address_that_is_no_catalogue(service, keys, refused):
    assert "STAC API" in refused("fetch", **keys | {"catalog": f"{service.address}/login"})


def recorded(data, name):
    return json.loads((data / "stac" / f"{name}.json").read_text())


RECORDED = {
    "planetary_computer": "planetary-computer/LC09_L2SP_089090_20240417_02_T1",
    "earth_search": "earth-search/LC08_L2SP_033032_20231008_02_T1",
    "usgs": "usgs-landsatlook/LC09_L2SP_092068_20230607_20230609_02_T1_SR",
}


@pytest.mark.parametrize("catalog", RECORDED)
def test_recorded_items_with_real_pixels(service, data, tmp_path, monkeypatch, catalog):
    """The Manaus crop stands in for each item's rasters, so the item's footprint is moved there."""
    source = data / "scenes/tropical-c2-crops/LC09_L2SP_231062_20230723_20230802_02_T1"
    item = service.add(recorded(data, RECORDED[catalog]) | {"geometry": None})
    if catalog == "planetary_computer":
        monkeypatch.setattr(sas, "BLOB_STORAGE_DOMAIN", service.host)
        service.token_life = 3600
    del item["assets"]["qa_pixel"]
    for number, key in enumerate(KEYS, 2):
        options = {"driver": "COG", "compress": "deflate", "blocksize": 128}
        rasterio.shutil.copy(source / f"{source.name}_SR_B{number}.TIF", tmp_path / "cog.tif", **options)
        service.files[item["assets"][key]["href"].rpartition("/")[2]] = (tmp_path / "cog.tif").read_bytes()
    area, year = "[-59.965,-3.145,-59.945,-3.125]", item["properties"]["datetime"][:4]
    scenes = run("fetch", catalog=catalog, area=area, years=year, out=tmp_path / "scenes")
    assert 0 < service.sent < sum(map(len, service.files.values())) / 3
    assert service.tokens == 0 or catalog == "planetary_computer"
    if catalog == "earth_search":
        assert all("us-west-2/s3" in headers["Authorization"] for _, headers in service.requests)
    got, expected = (
        run("mosaic", scenes=item, area=area, out=tmp_path / f"of {item.name}") for item in (scenes, source)
    )
    assert (read_series(got)[-1] == 1).sum() > 5000
    np.testing.assert_array_equal(read_series(got), read_series(expected))


def test_what_recorded_items_offer(data):
    item = recorded(data, RECORDED["planetary_computer"])
    offer = LandsatCatalogScene(item_name(item), item, 2)
    assert (offer.name.id, offer.cloud_cover) == ("LC09_L2SP_089090_20240417_20240418_02_T1", 97.54)
    assert offer.assets(True)["SR_B4.TIF"].gain == (2.75e-05, -0.2) and len(offer.assets(True)) == 8

    item = recorded(data, "usgs-landsatlook/LE07_L2SP_044033_20210329_20210424_02_T1_SR")
    red = LandsatCatalogScene(item_name(item), item, 2).assets(False)["SR_B3.TIF"]
    assert red.href.startswith("s3://usgs-landsat/") and red.href.endswith("SR_B3.TIF") and red.requester_pays

    items = recorded(data, "planetary-computer/items-page-landsat-c2-l2")["features"]
    items += recorded(data, "planetary-computer/search-post-landsat-8-c2-l2-first3")["features"]
    for item in items:
        name = item_name(item)
        assert name.id.startswith(item["id"][:25])
        assert all(
            own.href.endswith(f"{name.id}_{end}")
            for end, own in LandsatCatalogScene(name, item, 2).assets(True).items()
        )

    dem = find_asset(recorded(data, "earth-search/search-cop-dem-glo-30")["features"][0], ["data"])
    assert (dem.requester_pays, dem.region) == (False, "eu-central-1")

    (path,) = (data / "stac/planetary-computer").glob("Copernicus_DSM_*.json")
    dem = find_asset(json.loads(path.read_text()), ["data"])
    assert container_of(dem.href).address.endswith("/elevationeuwest/copernicus-dem")  # not its collection's


def test_usgs_keeps_temperature_apart(service, publish, keys, tmp_path):
    scene = publish()
    service.items[0]["collection"] = "landsat-c2l2-sr"
    band = write_raster(tmp_path / "t.tif", np.full((48, 48), 48352, np.uint16))
    service.files[f"{scene}_ST_B10.TIF"] = band.read_bytes()
    assets = {"lwir11": {"href": f"{service.address}/c2/{scene}_ST_B10.TIF"}}
    service.add(service.items[0] | {"id": f"{scene}_ST", "collection": "landsat-c2l2-st", "assets": assets})
    scenes = run("fetch", thermal=True, **keys | {"catalog": "usgs"})
    features = run("mosaic", scenes=scenes, bands="temp_median", out=tmp_path / "features")
    np.testing.assert_allclose(read_features(features, 2020)["temp_median"], 314.27)


def test_level_1_comes_with_its_own_mtl(service, data, tmp_path):
    source = data / "scenes/product-layouts/c2-l1/LC09_L1TP_112081_20220209_20220209_02_T1"
    service.files = {path.name: path.read_bytes() for path in source.iterdir()}
    ends = {key: f"B{number}.TIF" for number, key in enumerate(KEYS, 2)}
    ends |= {"qa_pixel": "QA_PIXEL.TIF", "lwir11": "B10.TIF", "MTL.txt": "MTL.txt"}
    assets = {key: {"href": f"s3://usgs-landsat/level-1/{source.name}_{end}"} for key, end in ends.items()}
    properties = {"datetime": "2022-02-09T02:05:00Z"}
    service.add({"id": source.name, "collection": "landsat-c2l1", "properties": properties, "assets": assets})
    scenes = run(
        "fetch", catalog="usgs", level=1, thermal=True, area="[115,-32,119,-29]", years=2022, out=tmp_path / "s"
    )
    features = run("mosaic", scenes=scenes, bands="[nir_median,temp_median]", out=tmp_path / "features")
    assert read_features(features, 2022)["nir_median"][30, 30] == pytest.approx(0.3392, abs=1e-4)


def test_the_dem_comes_too_and_gives_slope(service, publish, keys, tmp_path):
    publish()
    west, _, _, north = transform_bounds(CRS, "EPSG:4326", *rasterio.transform.array_bounds(48, 48, TRANSFORM))
    rising = np.tile(np.arange(40, dtype=np.float32), (80, 1))
    for index in range(2):  # two tiles, which meet inside the area; 10 m higher each second eastwards
        transform = Affine(1 / 3600, 0, west + (40 * index - 22) / 3600, 0, -1 / 3600, north + 0.002)
        tile = write_raster(tmp_path / "dem.tif", 10 * (rising + 40 * index), crs="EPSG:4326", transform=transform)
        service.files[f"{index}.tif"] = tile.read_bytes()
        assets, properties = {"data": {"href": f"s3://dem/{index}.tif"}}, {"datetime": "2021-04-22T00:00:00Z"}
        service.add({"id": f"../{index}", "collection": "cop-dem-glo-30", "properties": properties, "assets": assets})
    scenes = run("fetch", dem=True, **keys)
    assert len(list((scenes / "dem").iterdir())) == 2
    features = run("mosaic", scenes=scenes, dem=scenes / "dem", area=AREA, out=tmp_path / "features")
    bands = read_features(features, 2020)
    # A second of longitude is 30.92 m here.
    np.testing.assert_allclose(bands["slope"][bands["clear_count"] > 0], np.degrees(np.arctan(10 / 30.92)), atol=0.02)


@pytest.mark.parametrize("source", [{"fetch": {"catalog": "planetary_computer"}}, {"scenes": "planetary_computer"}])
def test_a_project_gets_its_scenes_and_a_second_run_asks_for_nothing(service, publish, tmp_path, source):
    for year in (2019, 2020):
        publish(date=f"{year}0615", processed=f"{year}0825")
    halves = np.repeat(np.uint8([3, 21]), 24)[None].repeat(48, axis=0)
    train = {"labels": str(write_raster(tmp_path / "labels.tif", halves)), "logger": "csv", "model": {"trees": 3}}
    project = {"area": AREA, "years": "2019-2020", "report": False, **source}
    project |= {"mosaic": {"bands": "medians"}, "themes": {"basic": {"train": train}}}
    (config := tmp_path / "project.yaml").write_text(json.dumps(project))
    out = run("run", config=config, out=tmp_path / "out")
    np.testing.assert_allclose(np.nanmean(read_features(out / "features", 2020)["red_median"]), 0.03, atol=1e-4)
    maps = read_series(out / "maps")
    assert len(maps) == 2 and set(np.unique(maps)) - {0} in ({3}, {21})  # the scenes are of one colour
    service.requests.clear()
    run("run", config=config, out=out)
    assert not service.requests
