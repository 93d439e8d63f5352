"""``scenes=`` as a catalogue, and the other sensors from catalogues."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio.shutil

from lulcnet.catalogs.scene_sources import names_catalog
from lulcnet.settings.parsing import ConfigValue
from tests.catalogs.service import AREA, SECRET, reasons
from tests.making import read_features, read_series, run, write_raster, write_scene
from tests.sensors.products import OPERA, SAFE, mosaic, write_band, write_cogs, write_hls, write_item

SMALL_AREA = "[103.203,0.539,103.206,0.542]"  # inside the simulated products


def test_an_api_gives_what_fetch_and_mosaic_give(service, publish, keys, with_tokens, tmp_path, capfd):
    publish()
    publish(processed="20210101", **{"raster:scale": 1e-5, "raster:offset": 0})
    publish("20200701", cloud=90)
    choice = {"area": AREA, "years": 2020, "max_cloud": 50, "bands": "medians"}
    fetched = run("mosaic", scenes=run("fetch", max_cloud=50, **keys), out=tmp_path / "a", **choice)
    for number, scenes in enumerate(
        (service.address, "planetary_computer", f"{service.address}/collections/landsat-c2-l2")
    ):
        direct = run("mosaic", scenes=scenes, out=tmp_path / str(number), **choice)
        np.testing.assert_array_equal(read_series(direct), read_series(fetched))
    assert np.nanmax(read_features(direct, 2020)["red_median"]) == pytest.approx(0.0836)
    accounts = json.loads((direct / "lulcnet.json").read_text())["accounting"]
    assert accounts["scenes"] == {"total": 3, "used": 1, "left_out": {"reprocessed": 1, "over max_cloud=": 1}}
    assert SECRET not in "".join(capfd.readouterr())
    assert not any(SECRET.encode() in path.read_bytes() for path in direct.rglob("*") if path.is_file())


def test_only_clear_blocks_of_the_area_are_read_with_many_in_flight(service, publish, tmp_path):
    numbers = np.random.default_rng(0).integers(8000, 20000, (6, 512, 512))
    layout = {"tiled": True, "blockxsize": 128, "blockysize": 128}
    for date, quality in (("20200615", 21824), ("20200701", 22280), ("20200717", 21824)):
        publish(date)
        for path in write_scene(tmp_path / "local", numbers, quality, date=date, **layout).iterdir():
            service.files[path.name] = path.read_bytes()
    service.delay, keys = 0.02, {"area": "[103.25,0.48,103.26,0.49]", "years": 2020, "bands": "medians"}
    direct = run("mosaic", scenes=service.address, out=tmp_path / "a", **keys)
    np.testing.assert_array_equal(
        read_series(direct), read_series(run("mosaic", scenes=tmp_path / "local", out=tmp_path / "b", **keys))
    )
    assert service.sent < sum(map(len, service.files.values())) / 4 and service.most_in_flight >= 7
    assert sum("20200701" in name and "SR_B" in name for name, _ in service.requests) == 6  # only their headers
    service.delay = service.sent = 0
    run("mosaic", scenes=service.address, skip_broken=True, out=tmp_path / "c", **keys)
    assert service.sent < sum(map(len, service.files.values())) * 0.7


def test_infer_reads_a_catalogue_and_a_second_run_reads_only_headers(service, publish, tmp_path):
    classes = np.repeat(np.uint8([3, 21]), 64)[None].repeat(128, axis=0)
    numbers = np.random.default_rng(0).integers(9000, 11_000, (6, 128, 128)) + 300 * classes.astype(int)
    publish()
    service.files = {path.name: path.read_bytes() for path in write_scene(tmp_path / "local", numbers).iterdir()}
    features = run("mosaic", scenes=tmp_path / "local", bands="medians", out=tmp_path / "features")
    labels = write_raster(tmp_path / "labels.tif", classes)
    model = run("train", model="likelihood", features=features, labels=labels, logger="csv", out=tmp_path / "model")
    keys = {"checkpoint": model, "area": "[103.21,0.52,103.23,0.54]", "years": 2020}
    direct = run("infer", scenes="planetary_computer", out=tmp_path / "a", **keys)
    local = run("infer", scenes=tmp_path / "local", out=tmp_path / "b", **keys)
    np.testing.assert_array_equal(read_series(direct), read_series(local))
    assert {3, 21} <= set(np.unique(read_series(direct)))
    service.requests.clear()
    run("infer", scenes="planetary_computer", out=direct, **keys)
    assert len(service.requests) == len(service.files)


def test_which_values_name_a_catalogue(tmp_path):
    (tmp_path / "usgs").mkdir()
    catalogs = [
        "planetary_computer",
        tmp_path / "earth-search",
        "https://a.test/v1",
        "https://a.test/collections/B_2.0",
    ]
    others = [tmp_path / "usgs", tmp_path / "unmounted/usgs", "scenes", "s3://bucket/usgs"]
    others += ["https://a.test/catalog.json", "https://a.test/scene.tar?signature=1", "https://a.test/B04.TIF"]
    for value in (*catalogs, *others):
        assert names_catalog(ConfigValue(None).path(value)) == (value in catalogs), value


def test_a_busy_service_breaks_no_scene_but_a_dead_file_does(service, publish, tmp_path, refused):
    good, bad = publish(), publish("20200701")
    keys = {"scenes": service.address, "area": AREA, "years": 2020, "bands": "medians", "out": tmp_path / "out"}
    service.faults = {f"{bad}_SR_B4": [503] * 100}
    assert "busy" in refused("mosaic", skip_broken=True, **keys)
    service.faults = {f"{bad}_SR_B4": [404] * 100, f"{good}_SR_B4": [429, "hang up"]}
    assert f"{bad}_SR_B4.TIF" in refused("mosaic", **keys)
    assert np.nanmax(read_features(run("mosaic", skip_broken=True, **keys), 2020)["clear_count"]) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"years": "null"}, "Give area= and years="),
        ({"years": 1999}, "has no scene"),
        ({"scenes": "earth_search", "sensors": "palsar", "bands": "hh_median"}, "Use planetary_computer"),
    ],
)
def test_bad_keys(publish, tmp_path, refused, changes, words):
    publish()
    keys = {"scenes": "planetary_computer", "area": AREA, "years": 2020, "out": tmp_path / "out"}
    assert words in refused("mosaic", **keys | changes)


def write_static_catalog(folder):
    scene = write_cogs(folder / "S2A_48NUF_20230615_0_L2A", 0)
    write_item(scene, "05.09", is_removed=True, stated_offset=-0.1)
    links = [{"rel": "item", "href": f"../{scene.name}/{scene.name}.json"}, {"rel": "child", "href": "../catalog.json"}]
    (folder / "year").mkdir()
    (folder / "year/collection.json").write_text(json.dumps({"type": "Collection", "links": links}))
    (folder / "catalog.json").write_text(
        json.dumps({"type": "Catalog", "links": [{"rel": "child", "href": "./year/collection.json"}]})
    )
    return folder / "catalog.json"


@pytest.mark.parametrize("is_remote", [False, True])
def test_a_static_catalog(service, tmp_path, is_remote):
    root = write_static_catalog(tmp_path / "stac")
    service.files = {path.name: path.read_bytes() for path in root.parent.rglob("*.*")}
    scenes = f"{service.address}/stac/catalog.json" if is_remote else root
    np.testing.assert_allclose(mosaic(scenes, tmp_path / "out", "red_median")["red_median"], 0.04)


def test_no_remote_catalog_can_name_local_files(service, publish, tmp_path, refused):
    publish()
    for href in ((tmp_path / "band.tif").as_uri(), str(tmp_path / "band.tif")):
        service.items[0]["assets"]["red"]["href"] = href
        message = refused("mosaic", scenes=service.address, area=AREA, years=2020, out=tmp_path / "out")
        assert "neither on the web" in message
        service.files["item.json"] = json.dumps(service.items[0] | {"type": "Feature"}).encode()
        assert "band.tif" in refused("mosaic", scenes=f"{service.address}/item.json", out=tmp_path / "out")


def serve(service, folder, item_id, collection, keys, **properties):
    """An item with the files of a folder. `keys` gives the asset key of each file's name, if it is not that name."""
    assets = {}
    for path in folder.glob("*.tif*"):
        service.files[f"/{item_id}/{path.name}"] = path.read_bytes()
        assets[keys.get(path.name, path.stem)] = {"href": f"{service.address}/{item_id}/{path.name}"}
    properties |= {"datetime": "2023-06-15T03:20:00Z"}
    return service.add({"id": item_id, "collection": collection, "properties": properties, "assets": assets})


def test_several_sensors_are_fetched_or_read_in_place(service, tmp_path):
    hls, rtc = (
        "HLS.L30.T48NUF.2023170T031000.v2.0",
        "S1A_IW_GRDH_1SDV_20230615T112200_20230615T112225_049000_05E000_rtc",
    )
    serve(
        service,
        write_cogs(tmp_path / "s2", 1000),
        SAFE.replace("_N0509", ""),
        "sentinel-2-l2a",
        {},
        **{"s2:processing_baseline": "05.09"},
    )
    serve(service, write_hls(tmp_path / "hls", hls), hls, "hls2-l30", {})
    write_band(tmp_path / "s1/iw-vv.rtc.tiff", 0.1, 10, np.float32, nodata=-32_768)
    serve(service, tmp_path / "s1", rtc, "sentinel-1-rtc", {"iw-vv.rtc.tiff": "vv"})
    service.items[-1]["id"] = rtc.replace("1SDV", "1SSV")
    for layer, value in {"sl_HH": 5000, "sl_HV": 500, "mask": 255}.items():
        write_band(tmp_path / f"palsar/N01E103_23_{layer}_F02DAR.tif", value, 30)
    serve(service, tmp_path / "palsar", "N01E103_23_F02DAR_MOS", "alos-palsar-mosaic", {})
    keys = {"area": SMALL_AREA, "years": 2023, "sensors": "[sentinel2,hls,sentinel1,palsar]"}
    scenes = run("fetch", out=tmp_path / "scenes", **keys)
    expected = {"red_median": 0.04, "nir_max": 0.3, "nir_min": 0.05, "vv_median": -10, "hh_median": -9.02}
    fetched = mosaic(scenes, tmp_path / "a", *expected, **keys)
    direct = mosaic("planetary_computer", tmp_path / "b", *expected, **keys)
    for name, value in expected.items():
        assert np.nanmedian(direct[name]) == pytest.approx(value, rel=2e-3)
        np.testing.assert_array_equal(direct[name], fetched[name])


def test_opera_bursts_are_known_by_their_files_and_come_with_their_mask(service, tmp_path):
    write_band(tmp_path / f"in/{OPERA}_VV.tif", 0.1, 30, np.float32)
    write_band(tmp_path / f"in/{OPERA}_mask.tif", [0, 2], 30, np.uint8)
    serve(service, tmp_path / "in", OPERA, "OPERA_L2_RTC-S1_V1_1", {f"{OPERA}_VV.tif": "0", f"{OPERA}_mask.tif": "1"})
    keys = {"area": "[103.2,0.53,103.21,0.55]", "years": 2023}
    fetched = run("fetch", catalog=service.address, collection="OPERA_L2_RTC-S1_V1_1", out=tmp_path / "s", **keys)
    for scenes in (fetched, f"{service.address}/collections/OPERA_L2_RTC-S1_V1_1"):
        decibels = mosaic(scenes, tmp_path / "out", "vv_median", **keys)["vv_median"]
        assert decibels[np.isfinite(decibels)].tolist() == [pytest.approx(-10)] * (16 * 8)


def test_a_catalogues_features_can_be_computed_on_demand(publish, tmp_path):
    publish()
    keys = {"area": AREA, "years": 2020, "bands": "medians"}
    features = run("mosaic", scenes="planetary_computer", keep=False, out=tmp_path / "features", **keys)
    labels = write_raster(tmp_path / "labels.tif", np.full((48, 48), 3, np.uint8))
    (table,) = run("sample", features=features, labels=labels, out=tmp_path / "samples").glob("*.parquet")
    np.testing.assert_allclose(pd.read_parquet(table)["red_median"], 0.03, atol=1e-4)


def test_earth_searchs_two_collections_give_each_product_once(service, tmp_path):
    properties = {"s2:product_uri": f"{SAFE}.SAFE", "s2:processing_baseline": "05.09"}
    old, new = "S2A_48NUF_20230615_0_L2A", "S2A_T48NUF_20230615T032000_L2A"
    serve(service, write_cogs(tmp_path / old, 0), old, "sentinel-2-l2a", {}, **properties)
    serve(service, write_cogs(tmp_path / new, 1000), new, "sentinel-2-c1-l2a", {}, **properties)
    scenes = run("fetch", catalog="earth_search", sensors="sentinel2", area=SMALL_AREA, years=2023, out=tmp_path / "s")
    assert reasons(scenes) == {old: f"reprocessed as {new}", new: ""}


def test_earth_search_v2_keeps_the_offset_under_the_old_collections_name(service, tmp_path):
    name = "S2A_T48NUF_20230615T032000_L2A"
    item = serve(service, write_cogs(tmp_path / name, 1000), name, "sentinel-2-l2a", {})
    for asset in item["assets"].values():
        asset["bands"] = [{"raster:scale": 0.0001, "raster:offset": -0.1}]
    keys = {"area": SMALL_AREA, "years": 2023, "sensors": "sentinel2"}
    assert np.nanmedian(mosaic(service.address, tmp_path / "a", "red_median", **keys)["red_median"]) == pytest.approx(
        0.04
    )


RECORDED = {
    "stac/planetary-computer-sentinel-2-l2a": ("sentinel2", "B04", np.uint16(1400), "SCL", 4, "red_median", 0.04),
    "stac/planetary-computer-sentinel-1-rtc": ("sentinel1", "vv", np.float32(0.1), "", 0, "vv_median", -10),
    "stac/planetary-computer-alos-palsar-mosaic": ("palsar", "HH", np.uint16(5000), "mask", 255, "hh_median", -9.02),
    "stac/HLS.L30.T19LDD.2022165T144027.v2.0": ("hls", "nir_narrow", np.int16(3000), "fmask", 64, "nir_median", 0.3),
    "stac/HLS.S30.T19LDD.2022166T144741.v2.0": ("hls", "swir_1", np.int16(1500), "fmask", 64, "swir1_median", 0.15),
}


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_items_with_simulated_pixels(service, data, tmp_path, name):
    sensor, band, number, mask, clear, feature, expected = RECORDED[name]
    item = service.add(json.loads((data / f"scenes/sensor-layouts/{name}.json").read_text()) | {"geometry": None})
    for key, asset in item["assets"].items():
        value = np.uint8(clear) if key == mask else number if key == band else number * 2
        service.files[asset["href"].rpartition("/")[2]] = write_band(
            tmp_path / "a.tif", value, 30, value.dtype
        ).read_bytes()
    year = int(item["properties"]["datetime"][:4])
    keys = {"area": SMALL_AREA, "years": year, "sensors": sensor}
    scenes = run("fetch", collection=item["collection"], out=tmp_path / "scenes", **keys)
    assert np.nanmedian(mosaic(scenes, tmp_path / "out", feature, year=year)[feature]) == pytest.approx(
        expected, rel=2e-3
    )


def test_a_real_item_of_earth_search_with_its_real_files(service, data, tmp_path, capsys):
    folder = data / "scenes/sensor-layouts/sentinel2-earth-search/S2A_29RKH_20200219_0_L2A"
    item = service.add(json.loads((folder / f"{folder.name}.json").read_text()) | {"links": [], "geometry": None})
    for path in folder.glob("*.tif"):
        rasterio.shutil.copy(path, tmp_path / "cog.tif", driver="COG")
        service.files[path.name] = (tmp_path / "cog.tif").read_bytes()
    del service.files["B07.tif"]
    keys = {"area": "[-12.1,25,-11.6,25.4]", "years": 2020}
    scenes = run("fetch", catalog="earth_search", sensors="sentinel2", out=tmp_path / "scenes", **keys)
    assert f"{item['id']}_B07.tif" in capsys.readouterr().err
    assert mosaic(scenes, tmp_path / "out", "swir1_median", year=2020)["swir1_median"][60, 60] == pytest.approx(0.4796)


@pytest.mark.parametrize("by_name", [True, False])
def test_a_project_reads_a_catalogue_and_asks_it_no_more_once_done(service, publish, tmp_path, by_name):
    publish()
    (tmp_path / "project.yaml").write_text(
        f"scenes: {'planetary_computer' if by_name else service.address}\narea: {AREA}\nyears: 2020\n"
        "mosaic: {bands: medians}\nthemes: {basic: {train: {labels: labels, model: {trees: 3}, logger: csv}}}\n"
        "stats: false\nreport: false\n"
    )
    features = run("mosaic", scenes=service.address, area=AREA, years=2020, bands="medians", out=tmp_path / "features")
    with rasterio.open(next(features.glob("2020.*"))) as image:
        halves = np.where(np.arange(image.width) % 2, 3, 21) * np.ones((image.height, 1))
        write_raster(tmp_path / "labels/2020.tif", halves.astype(np.uint8), transform=image.transform, crs=image.crs)
    run("run", config=tmp_path / "project.yaml")
    np.testing.assert_array_equal(read_series(tmp_path / "results/features"), read_series(features))
    service.requests.clear()
    run("run", config=tmp_path / "project.yaml")
    assert not service.requests
