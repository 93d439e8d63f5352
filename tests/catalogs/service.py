"""A STAC API, a token service and a file store on loopback, with faults on request."""

import copy
import csv
import datetime
import itertools
import json
import re
import threading
import time
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np

from tests.making import write_raster

CONFORMANCE = [f"https://api.stacspec.org/v1.0.0/{part}" for part in ("core", "item-search")]
SECRET = "s3cr3t"
KEYS = ("blue", "green", "red", "nir08", "swir16", "swir22")
AREA = "[103.204,0.533,103.21,0.54]"  # inside a simulated scene of 48 × 48 pixels


class Service(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.address = f"http://{self.host}"
        self.items, self.files = [], {}
        self.page_size, self.paging = 100, "post"
        self.token_life = None
        """Seconds; None if files need no token."""
        self.delay = self.retry_after = 0
        self.faults = {}
        """By a part of a path: what the next requests for it get, in turn."""
        self.extensions = []
        """Of query and fields, those that it has."""
        self.searches, self.items_sent = [], 0
        self.ignores_ranges = False
        self.in_flight = self.most_in_flight = 0
        self.lock = threading.Lock()
        self.tokens, self.requests, self.sent = 0, [], 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Clients may hang up."""

    def add(self, item):
        """A recorded item, with every web address turned to this server."""
        item = json.loads(re.sub(r'"href": "https?://[^/"]+', f'"href": "{self.address}', json.dumps(item)))
        self.items.append(item)
        return item

    def search(self, query):
        self.searches.append(query)
        first, _, last = query.get("datetime", "0/9").partition("/")
        found = [
            item
            for item in self.items
            if item["collection"] in query["collections"]
            and first <= item["properties"]["datetime"] <= last
            and all(passes(item["properties"].get(name), test) for name, test in query.get("query", {}).items())
        ]
        start = int(query.get("token", 0))
        end = start + self.page_size
        page = {"type": "FeatureCollection", "features": copy.deepcopy(found[start:end]), "numberMatched": len(found)}
        if self.paging == "repeat last":
            page["features"] = page["features"] or copy.deepcopy(found[-1:])
            page["links"] = [
                {"rel": "next", "href": f"{self.address}/search", "method": "POST", "body": query | {"token": end}}
            ]
            return page if start < len(found) else page | {"links": []}
        self.items_sent += len(page["features"])
        for item, field in itertools.product(page["features"], query.get("fields", {}).get("exclude", ())):
            item["assets"].pop(field.removeprefix("assets."), None)
        link = {"rel": "next", "href": f"{self.address}/search", "method": "POST"}
        links = {
            "post": link | {"body": query | {"token": end}},
            "merge": link | {"body": {"token": end}, "merge": True},
            "get": {"rel": "next", "href": f"{self.address}/search?q={json.dumps(query | {'token': end})}"},
            "loop": link | {"body": query},
        }
        return page | {"links": [links[self.paging]] if end < len(found) and self.paging in links else []}


def passes(value, test):
    return value is not None and (value <= test["lte"] if "lte" in test else value in test["in"])


class Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", length=None, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in (headers | {"Content_Length": length or len(body)}).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def fault(self):
        waiting = next((item for part, item in self.server.faults.items() if part in self.path and item), None)
        fault = waiting.pop(0) if waiting else None
        if fault == "login":
            self.answer(302, Location="/login")
        elif fault == "hang up":
            self.answer(206, b"II", length=100)
            self.close_connection = True
        elif fault == "stall":
            self.server.tokens += 1
            time.sleep(0.3)
            self.close_connection = True
        elif fault == "pass":
            return None
        elif fault:
            self.answer(fault, Retry_After=self.server.retry_after)
        return fault

    def do_POST(self):
        query = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if not self.fault():
            self.answer(200, self.server.search(query))

    def do_GET(self):
        service, (_, _, path, query, _) = self.server, urlsplit(self.path)
        if self.fault():
            return
        if path == "/":
            search = {"rel": "search", "type": "application/geo+json", "href": f"{service.address}/search"}
            root = {"type": "Catalog", "id": "test", "stac_version": "1.0.0", "description": "On loopback"}
            extensions = [f"{CONFORMANCE[1]}#{name}" for name in service.extensions]
            self.answer(200, root | {"conformsTo": CONFORMANCE + extensions, "links": [search | {"method": "POST"}]})
        elif path == "/search":
            self.answer(200, service.search(json.loads(parse_qs(query)["q"][0])))
        elif path == "/login":
            self.answer(200, b"<html>Sign in</html>", Content_Type="text/html")
        elif path.startswith("/token/"):
            service.tokens += 1
            end = time.time() + service.token_life
            expiry = datetime.datetime.fromtimestamp(end, datetime.UTC).isoformat()
            self.answer(200, {"token": f"se={end}&sig={SECRET}", "msft:expiry": expiry})
        else:
            self.send_file(path if path in service.files else path.rpartition("/")[2], parse_qs(query))

    def do_HEAD(self):
        data = self.server.files.get(urlsplit(self.path).path.rpartition("/")[2])
        self.answer(404) if data is None else self.answer(200, data, ETag=f'"{len(data)}"')

    def send_file(self, name, query):
        service = self.server
        service.requests.append((name, self.headers))
        is_open = self.path.startswith("/open/")
        if service.token_life and not is_open and float(query.get("se", [0])[0]) < time.time():
            return self.answer(403)
        if self.path.startswith("/usgs-landsat/") and self.headers["x-amz-request-payer"] != "requester":
            return self.answer(403)
        if name not in service.files:
            return self.answer(404)
        with service.lock:
            service.in_flight += 1
            service.most_in_flight = max(service.most_in_flight, service.in_flight)
        time.sleep(service.delay)
        with service.lock:
            service.in_flight -= 1
        data = service.files[name]
        if data[:1] == b"<":
            return self.answer(200, data, Content_Type="text/html")
        if service.ignores_ranges or not self.headers["Range"]:
            return self.answer(200, data)
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        part = data[first : last + 1]
        with service.lock:
            service.sent += len(part)
        return self.answer(206, part, Content_Range=f"bytes {first}-{first + len(part) - 1}/{len(data)}")


@cache
def _band(folder, value, nodata):
    return write_raster(folder / "band.tif", np.full((48, 48), value, np.uint16), nodata=nodata).read_bytes()


def publish_scene(service, folder, date="20200615", processed="20200825", cloud=10, **asset_keys):
    """Serves a simulated Level-2 scene whose red is DN 8364 and whose NIR is DN 20000."""
    scene = f"LC08_L2SP_126060_{date}_{processed}_02_T1"
    ends = {key: f"SR_B{number}" for number, key in enumerate(KEYS, 2)} | {"qa_pixel": "QA_PIXEL"}
    for key, end in ends.items():
        value, nodata = {"nir08": (20000, 0), "qa_pixel": (21824, None)}.get(key, (8364, 0))
        service.files[f"{scene}_{end}.TIF"] = _band(folder, value, nodata)
    assets = {key: {"href": f"{service.address}/c2/{scene}_{end}.TIF"} | asset_keys for key, end in ends.items()}
    properties = {"datetime": f"{date[:4]}-{date[4:6]}-{date[6:]}T03:00:00Z", "eo:cloud_cover": cloud}
    service.add({"id": scene, "collection": "landsat-c2-l2", "properties": properties, "assets": assets})
    return scene


def fetched(folder):
    return sorted(path.name for path in folder.glob("L*"))


def reasons(folder):
    with (folder / "fetched.csv").open() as file:
        return {row["scene"]: row["reason"] for row in csv.DictReader(file)}
