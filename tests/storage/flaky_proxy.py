"""A web server on loopback that has bad days. It passes requests on to a port, or serves a folder's files."""

import http.client
import json
import random
import re
import sys
import time
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

SLOW_DOWN = b"<Error><Code>SlowDown</Code><Message>Please reduce your request rate.</Message></Error>"
SIGNATURE = "sig=opensesame"
"""Files under ``private/`` are served only with this query."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = -1
    disable_nagle_algorithm = True

    def body(self):
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def do_PATCH(self):
        """The tests' control: sets the weather, and returns the log."""
        log, self.server.log = self.server.log, []
        self.server.weather, self.server.chance = json.loads(self.body()), random.Random(0)
        self.answer(200, {}, json.dumps(log).encode())

    def handle_any(self):
        body, weather, chance = self.body(), self.server.weather, self.server.chance
        fault = chance.choice(weather["faults"]) if chance.random() < weather["share"] else None
        self.server.log.append((self.command, self.path, fault))
        time.sleep(weather["latency"])
        if fault == "throttled":
            self.answer(503, {}, SLOW_DOWN)
            return
        self.close_connection = fault is not None
        if fault != "request dropped":
            status, headers, data = self.passed_on(body) if sys.argv[1].isdecimal() else self.from_folder()
            if fault != "answer dropped":
                self.answer(status, headers, data, len(data) // 2 if fault == "cut short" else None)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = handle_any

    def passed_on(self, body):
        with closing(http.client.HTTPConnection("127.0.0.1", int(sys.argv[1]))) as upstream:
            upstream.request(self.command, self.path, body, dict(self.headers))
            answer = upstream.getresponse()
            headers = {name.title(): value for name, value in answer.getheaders()}
            headers.pop("Transfer-Encoding", None)
            return answer.status, headers, answer.read()

    def from_folder(self):
        address = urlsplit(self.path)
        file = Path(sys.argv[1], unquote(address.path).lstrip("/"))
        if address.path.startswith("/private/") and address.query != SIGNATURE:
            return 403, {}, b""
        if not file.is_file():
            return 404, {}, b""
        data, headers = file.read_bytes(), {"ETag": f'"{file.stat().st_mtime_ns}"', "Accept-Ranges": "bytes"}
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not span:
            return 200, headers, data
        first, last = int(span[1]), min(int(span[2]), len(data) - 1)
        return 206, headers | {"Content-Range": f"bytes {first}-{last}/{len(data)}"}, data[first : last + 1]

    def answer(self, status, headers, data, sent=None):
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(data)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else data[:sent])

    def log_message(self, *arguments):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def handle_error(self, request, address):
        """Clients that are killed leave their connections."""


if __name__ == "__main__":
    server = Server(("127.0.0.1", 0), Handler)
    server.log, server.weather, server.chance = [], {"share": 0, "latency": 0}, random.Random(0)
    print(server.server_port, flush=True)
    server.serve_forever()
