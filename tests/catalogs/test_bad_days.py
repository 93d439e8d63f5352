"""``fetch`` when a service is busy, stalls, or has dead files."""

import json

import pytest

from lulcnet.catalogs import search, signing
from lulcnet.catalogs.offers import SceneQuery
from lulcnet.sensors.keys import ALL_MONTHS, SceneFilters
from tests.catalogs.service import SECRET, fetched, reasons
from tests.making import run


def test_a_throttling_token_service_is_waited_for(service, publish, keys, with_tokens):
    scenes, service.faults = [publish(), publish("20200701")], {"/token/": [404] * 10 + [403] * 10}
    assert fetched(run("fetch", skip_broken=True, **keys)) == scenes and service.tokens == 1


def test_no_token_is_never_a_broken_scene(service, publish, keys, with_tokens, refused):
    publish()
    service.faults = {"/token/": [404] * 1000}
    message = refused("fetch", skip_broken=True, **keys)
    assert "no token" in message and "broken" not in message + str(reasons(keys["out"]))
    assert 120 < sum(service.waits) < 600


def test_an_open_container_needs_no_token(service, publish, keys, with_tokens):
    scene, service.faults = publish(), {"/token/": [404] * 1000}
    for asset in service.items[0]["assets"].values():
        asset["href"] = asset["href"].replace("/c2/", "/open/")
    assert fetched(run("fetch", **keys)) == [scene] and not service.waits


def test_workers_share_one_request_for_a_token_that_stalls(service, publish, keys, with_tokens, monkeypatch, capsys):
    monkeypatch.setattr(signing, "TIMEOUT", 0.1)
    scene, service.faults = publish(), {"/token/": ["stall"]}
    assert fetched(run("fetch", workers=8, **keys)) == [scene]
    assert service.tokens == 2 and "is busy" in capsys.readouterr().err


@pytest.mark.parametrize(("path", "status"), [("SR_B4", 429), ("SR_B4", 503), ("/search", 504)])
def test_a_busy_service_is_waited_for_for_minutes(service, publish, keys, capsys, path, status):
    scene, service.faults = publish(), {path: [status] * 5}
    assert fetched(run("fetch", **keys)) == [scene]
    assert sum(service.waits) > 180 and f"is busy (answered {status})" in capsys.readouterr().err


@pytest.mark.parametrize("path", ["/token/", "/search"])
def test_the_wait_that_a_service_asks_for_is_kept(service, publish, keys, with_tokens, path):
    scene, service.faults, service.retry_after = publish(), {path: [429]}, 23
    assert fetched(run("fetch", **keys)) == [scene] and service.waits == [23]


def test_a_service_that_is_down_is_waited_for_once(service, publish, keys, refused):
    for day in range(10, 20):
        publish(f"202006{day}")
    service.faults = {".TIF": [503] * 1000}
    assert "busy or down" in refused("fetch", workers=1, skip_broken=True, **keys)
    assert len(service.waits) == 5 and len(*service.faults.values()) > 970


def test_searches_outlive_a_later_one_that_fails(service, publish, keys, refused):
    scenes = [publish(f"{year}0615", f"{year}0825") for year in range(2018, 2021)]
    keys |= {"years": "2018-2020"}
    service.faults = {"/search": ["pass"] * 2 + [504] * 6}
    assert "2020" in refused("fetch", **keys) and fetched(keys["out"]) == scenes[:2]
    service.searches, service.requests = [], []
    assert fetched(run("fetch", **keys)) == scenes
    assert len(service.searches) == 1 and all(name.startswith(scenes[2]) for name, _ in service.requests)
    run("fetch", **keys)
    assert len(service.searches) == 4


def test_dead_files_are_listed_after_the_rest_has_arrived(service, publish, keys, refused):
    scenes = [publish(f"202006{day}") for day in range(10, 14)]
    del service.files[f"{scenes[0]}_SR_B5.TIF"], service.items[2]["assets"]["red"]
    message = refused("fetch", workers=1, **keys)
    assert scenes[0] in message and scenes[2] in message and fetched(keys["out"]) == scenes[1::2]
    service.requests = []
    out = run("fetch", skip_broken=True, **keys)
    assert all(name.startswith(scenes[0]) for name, _ in service.requests)
    accounts = json.loads((out / "lulcnet.json").read_text())["accounting"]
    assert accounts["scenes"] == {"total": 4, "used": 2, "left_out": {"broken": 2}}


def test_planetary_computers_refusal_gets_its_own_advice(service, publish, keys, with_tokens, refused):
    publish()
    service.faults = {".TIF": [403] * 1000}
    message = refused("fetch", **keys)
    assert "Planetary Computer" in message and "AWS" not in message and SECRET not in message


def test_a_server_that_ignores_ranges(service, publish, keys):
    service.ignores_ranges = True
    assert [publish()] == fetched(run("fetch", **keys))


@pytest.mark.parametrize("extensions", [["query", "fields"], []])
def test_a_long_search_is_narrowed_on_the_server(service, publish, keys, monkeypatch, extensions):
    monkeypatch.setattr(search, "LONG_SEARCH", 20)
    service.extensions, service.page_size = extensions, 10
    preview = {"href": f"{service.address}/preview.png"}
    scenes = [publish(f"2020{month:02}{day}", cloud=90) for month in range(1, 11) for day in range(10, 15)]
    clear = publish("20201215")
    for item in service.items:
        item["assets"]["preview"] = preview
    assert fetched(run("fetch", max_cloud=50, **keys)) == [clear]
    assert service.items_sent == (11 if extensions else len(scenes) + 1)
    assert service.searches[-1].get("fields") == ({"exclude": ["assets.preview"]} if extensions else None)


def test_little_is_kept_of_a_real_item(data):
    item = json.loads((data / "stac/planetary-computer/LC09_L2SP_089090_20240417_02_T1.json").read_text())
    wanted, cloudy = (
        SceneQuery(filters=SceneFilters(max_cloud=cover), months=ALL_MONTHS, level=2, area=None) for cover in (100, 50)
    )
    assert len(wanted.shrink(item)["assets"]) == 8 and len(cloudy.shrink(item)["assets"]) == 1
    assert len(json.dumps(cloudy.shrink(item))) < len(json.dumps(item)) / 8
    assert wanted.offer_of(wanted.shrink(item)).assets(True) == wanted.offer_of(item).assets(True)


def test_a_last_page_that_only_repeats_an_item(service, publish, keys):
    service.page_size, service.paging = 1, "repeat last"
    assert [publish(), publish("20200701")] == fetched(run("fetch", **keys))


@pytest.mark.parametrize("buffer", [0, 1000])
def test_an_area_across_180_is_searched_with_two_boxes(service, publish, keys, capsys, buffer):
    outlines = {10: (179.95, 181), 11: (-179.95, -179), 12: (179, -179), 13: (180.02, 181), 14: (0, 1)}
    scenes = [publish(f"202006{day}") for day in outlines]
    for item, (west, east) in zip(service.items, outlines.values(), strict=True):
        ring = [[west, -17], [east, -17], [east, -16], [west, -16], [west, -17]]
        item["geometry"] = {"type": "Polygon", "coordinates": [ring]}
    run("fetch", dry_run=True, buffer=buffer, **keys | {"area": "[179.9,-16.6,-179.9,-16.4]"})
    boxes = sorted(query["bbox"] for query in service.searches)
    assert len(boxes) == 2 and [box[2] - box[0] for box in boxes] == pytest.approx([0.1, 0.1], abs=0.011)
    said = "".join(capsys.readouterr())
    assert [scene in said for scene in scenes] == [True, True, True, True, False]
