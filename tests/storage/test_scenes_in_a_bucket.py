"""``scenes=`` as a folder in a real S3 server, and ``fetch`` into one."""

import numpy as np

from lulcnet.storage.locations import StoreError, store_of
from tests.catalogs.service import AREA, Service, publish_scene
from tests.making import read_features, run, write_scene
from tests.sensors.products import HYP3, SAFE, mosaic, write_band, write_hls, write_safe, zip_up


def test_every_sensor_gives_what_it_gives_on_a_disk(bucket, tmp_path):
    scenes, rtc = tmp_path / "scenes", HYP3.format("p")
    write_safe(scenes, suffix=".jp2")
    zipped = SAFE.replace("20230615T03", "20230715T03")
    zip_up(write_safe(tmp_path, zipped, red=600, suffix=".jp2"), scenes / f"{zipped}.zip")
    write_hls(scenes, "HLS.L30.T48NUF.2023170T031000.v2.0")
    write_band(tmp_path / rtc / f"{rtc}_VV.tif", 0.1, 30, np.float32)
    zip_up(tmp_path / rtc, scenes / f"{rtc}.zip")
    write_band(scenes / "N01E103_23_sl_HH_F02DAR.tif", 5000, 30)
    expected = {"red_min": 0.04, "red_max": 0.06, "vv_median": -10, "hh_median": -9.02}
    remote = mosaic(bucket.upload(scenes), tmp_path / "remote", *expected)
    for name, value in (expected | {"clear_count": 3}).items():
        np.testing.assert_allclose(remote[name], value, rtol=2e-3)


def test_a_store_that_fails_breaks_no_scene(bucket, tmp_path, refused, monkeypatch):
    for date in ("20200615", "20200701"):
        write_scene(tmp_path / "scenes", np.full((6, 4, 4), 10_000), date=date)
    scenes = bucket.upload(tmp_path / "scenes")
    store_class = type(store_of(scenes))
    read_range = store_class.read_range

    def fail_for_one_scene(store, location, offset, length):
        if "20200701" in location.name:
            raise StoreError(f"{location} cannot be reached (503).")
        return read_range(store, location, offset, length)

    monkeypatch.setattr(store_class, "read_range", fail_for_one_scene)
    message = refused("mosaic", scenes=scenes, skip_broken=True, out=tmp_path / "out")
    assert "cannot be reached" in message and "skip_broken" not in message


def test_fetch_writes_to_a_bucket_and_goes_on_there(bucket, tmp_path):
    with Service() as service:
        publish_scene(service, tmp_path)
        keys = {"catalog": service.address, "area": AREA, "years": 2020, "out": bucket.url / "scenes"}
        run("fetch", **keys)
        service.requests.clear()
        run("fetch", **keys)
        assert not service.requests
    features = run("mosaic", scenes=keys["out"], bands="red_median", out=tmp_path / "features")
    np.testing.assert_allclose(read_features(features, 2020)["red_median"], 0.03)
