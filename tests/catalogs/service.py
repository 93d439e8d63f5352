"""A STAC API, a token service and a file store on loopback, with faults on request."""

import copy
import datetime
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

CONFORMANCE = [f"https://api.stacspec.org/v1.0.0/{part}" for part in ("core", "item-search")]
SECRET = "s3cr3t"


class Service(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.address = f"http://{self.host}"
        self.items, self.files = [], {}
        self.page_size, self.paging = 100, "post"
        self.token_life = None
        """Seconds; None if files need no token."""
        self.delay = 0
        self.faults = {}
        """By a part of a path: what the next requests for it get, in turn."""
        self.tokens, self.requests, self.sent = 0, [], 0
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def add(self, item):
        """A recorded item, with every web address turned to this server."""
        item = json.loads(re.sub(r'"href": "https?://[^/"]+', f'"href": "{self.address}', json.dumps(item)))
        self.items.append(item)
        return item

    def search(self, query):
        first, _, last = query.get("datetime", "0/9").partition("/")
        found = [
            item
            for item in self.items
            if item["collection"] in query["collections"] and first <= item["properties"]["datetime"] <= last
        ]
        start = int(query.get("token", 0))
        end = start + self.page_size
        page = {"type": "FeatureCollection", "features": copy.deepcopy(found[start:end]), "numberMatched": len(found)}
        link = {"rel": "next", "href": f"{self.address}/search", "method": "POST"}
        links = {
            "post": link | {"body": query | {"token": end}},
            "merge": link | {"body": {"token": end}, "merge": True},
            "get": {"rel": "next", "href": f"{self.address}/search?q={json.dumps(query | {'token': end})}"},
            "loop": link | {"body": query},
        }
        return page | {"links": [links[self.paging]] if end < len(found) and self.paging in links else []}


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", length=None, **headers):
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in (headers | {"Content_Length": length or len(body)}).items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def fault(self):
        waiting = next((item for part, item in self.server.faults.items() if part in self.path and item), None)
        fault = waiting.pop(0) if waiting else None
        if fault == "login":
            self.answer(302, Location="/login")
        elif fault == "hang up":
            self.answer(206, b"II", length=100)
        elif fault:
            self.answer(fault, Retry_After=0)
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
            self.answer(200, root | {"conformsTo": CONFORMANCE, "links": [search | {"method": "POST"}]})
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
            self.send_file(path.rpartition("/")[2], parse_qs(query))

    def send_file(self, name, query):
        service = self.server
        service.requests.append((name, self.headers))
        if service.token_life and float(query.get("se", [0])[0]) < time.time():
            return self.answer(403)
        if self.path.startswith("/usgs-landsat/") and self.headers["x-amz-request-payer"] != "requester":
            return self.answer(403)
        if name not in service.files:
            return self.answer(404)
        time.sleep(service.delay)
        data = service.files[name]
        if data.startswith(b"<"):
            return self.answer(200, data, Content_Type="text/html")
        first, last = map(int, re.findall(r"\d+", self.headers["Range"]))
        part = data[first : last + 1]
        service.sent += len(part)
        return self.answer(206, part, Content_Range=f"bytes {first}-{first + len(part) - 1}/{len(data)}")
