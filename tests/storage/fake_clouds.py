"""The few requests of Google Cloud Storage's XML API and of Azure's Blob API that obstore and GDAL make.

It is written from those services' documentation, and checks no signature. It shows that lulcnet's clients are set up
and used rightly, and not that the real services accept them.
"""

import itertools
import re
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit
from xml.sax.saxutils import escape

AZURE_ACCOUNT = "/account"
OBJECTS, VERSIONS, LOCK = {}, itertools.count(1), threading.Lock()


def google_listing(files, folders):
    entries = [
        f"<Contents><Key>{name}</Key><Size>{len(data)}</Size><ETag>&quot;{version}&quot;</ETag>"
        "<LastModified>2020-01-01T00:00:00Z</LastModified></Contents>"
        for name, (data, version, _) in files
    ]
    entries += [f"<CommonPrefixes><Prefix>{name}</Prefix></CommonPrefixes>" for name in folders]
    return f"<ListBucketResult>{''.join(entries)}</ListBucketResult>"


def azure_listing(files, folders):
    entries = [
        f"<Blob><Name>{name}</Name><Properties><Last-Modified>{time}</Last-Modified><Etag>{version}</Etag>"
        f"<Content-Length>{len(data)}</Content-Length><Content-Type>text/plain</Content-Type></Properties></Blob>"
        for name, (data, version, time) in files
    ]
    entries += [f"<BlobPrefix><Name>{name}</Name></BlobPrefix>" for name in folders]
    return f"<EnumerationResults><Blobs>{''.join(entries)}</Blobs></EnumerationResults>"


def key_of(address):
    return unquote(urlsplit(address).path).removeprefix(AZURE_ACCOUNT).strip("/")


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = -1
    disable_nagle_algorithm = True

    def handle_any(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        methods = {"GET": self.get, "HEAD": self.get, "PUT": self.put, "DELETE": self.delete, "POST": self.batch}
        with LOCK:
            status, headers, data = methods[self.command](key_of(self.path), body)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(data)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = handle_any

    def get(self, key, body):
        if "/" not in key:
            return self.listing(key)
        if key not in OBJECTS:
            return 404, {}, b""
        data, version, time = OBJECTS[key]
        headers = {"ETag": f'"{version}"', "x-goog-generation": version, "Last-Modified": time}
        span = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not span:
            return 200, headers, data
        first, last = int(span[1]), min(int(span[2]), len(data) - 1)
        return 206, headers | {"Content-Range": f"bytes {first}-{last}/{len(data)}"}, data[first : last + 1]

    def listing(self, bucket):
        query = dict(parse_qsl(urlsplit(self.path).query))
        prefix, files, folders = query.get("prefix", ""), [], set()
        for key in sorted(key for key in OBJECTS if key.startswith(f"{bucket}/{prefix}")):
            name, is_deeper, _ = key.removeprefix(f"{bucket}/{prefix}").partition("/")
            if is_deeper and "delimiter" in query:
                folders.add(escape(f"{prefix}{name}/"))
            else:
                files.append((escape(key.removeprefix(f"{bucket}/")), OBJECTS[key]))
        write = azure_listing if self.path.startswith(AZURE_ACCOUNT) else google_listing
        return 200, {}, write(files, sorted(folders)).encode()

    def put(self, key, body):
        version = str(OBJECTS[key][1]) if key in OBJECTS else "0"
        wanted = self.headers.get("x-goog-if-generation-match") or self.headers.get("If-Match", version).strip('"')
        if self.headers.get("If-None-Match") == "*" and key in OBJECTS:
            return 409, {}, b""
        if wanted != version:
            return 412, {}, b""
        source = self.headers.get("x-goog-copy-source") or self.headers.get("x-ms-copy-source")
        version = next(VERSIONS)
        OBJECTS[key] = OBJECTS[key_of(source)][0] if source else body, version, formatdate(usegmt=True)
        return 201, {"ETag": f'"{version}"', "x-goog-generation": version}, b""

    def delete(self, key, body):
        return 202 if OBJECTS.pop(key, None) else 404, {}, b""

    def batch(self, key, body):
        """Azure deletes many blobs in one request, and answers for each."""
        answers = [
            f"--end\r\nContent-Type: application/http\r\nContent-ID: {number}\r\n\r\n"
            f"HTTP/1.1 {self.delete(key_of(address), b'')[0]} Done\r\nContent-Length: 0\r\n\r\n"
            for number, address in enumerate(re.findall(r"DELETE (\S+) HTTP", body.decode()))
        ]
        return 202, {"Content-Type": "multipart/mixed; boundary=end"}, f"{''.join(answers)}--end--\r\n".encode()

    def log_message(self, *arguments):
        pass


if __name__ == "__main__":
    ThreadingHTTPServer.request_queue_size = 256
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    print(server.server_port, flush=True)
    server.serve_forever()
