"""A loopback server that answers W&B's real client: enough for a live run, ``wandb sync`` and ``wandb agent``."""

import gzip
import json
import re
import threading
from collections import defaultdict
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ENTITY = "team"


class WandbServer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.runs, self.history, self.uploads = defaultdict(dict), defaultdict(list), {}
        self.sweep, self.trials, self.strays = {}, [], []

    def environment(self, folder):
        """The server is the client's proxy too, so that a request for any other host ends here, among the strays."""
        folders = {f"WANDB_{name}_DIR": str(folder / name.lower()) for name in ("CONFIG", "CACHE", "DATA")}
        proxies = dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY", "http_proxy", "https_proxy"), self.url)
        proxies |= dict.fromkeys(("NO_PROXY", "no_proxy"), "127.0.0.1")
        login = {"WANDB_BASE_URL": self.url, "WANDB_API_KEY": "0" * 40, "NETRC": str(folder / "netrc")}
        return folders | proxies | login | {"WANDB_ERROR_REPORTING": "false"}

    def answer(self, query, given):
        """The data for one GraphQL request, by the first field that it asks for."""
        field = re.search(r"\{\s*(\w+)", query)[1]
        given = given.get("input", given)
        if field == "upsertBucket":
            return self._upsert(given)
        if field in ("project", "model"):
            return {field: self._project(query, given)}
        if field == "agentHeartbeat":
            commands, self.trials = self.trials[:1], self.trials[1:]
            return {field: {"agent": {"id": "a"}, "commands": json.dumps(commands)}}
        if field == "createRunFiles":
            files = [{"name": name, "uploadUrl": self._upload_url(name)} for name in given["files"]]
            return {field: {"runID": "r", "uploadHeaders": [], "files": files}}
        if field == "createArtifactFiles":
            names = [file["name"] for file in given["artifactFiles"]]
            return {field: {"files": {"edges": [{"node": self._artifact_file(name)} for name in names]}}}
        if field in ("createArtifactManifest", "updateArtifactManifest"):
            return {field: {"artifactManifest": {"id": "m", "file": self._artifact_file("manifest")}}}
        if field == "createArtifact":
            return {field: {"artifact": {"id": "x", "state": "PENDING", "artifactSequence": {"latestArtifact": None}}}}
        return _CONSTANT.get(field, {field: None})

    def _upload_url(self, name):
        return f"{self.url}/upload/{name}"

    def _artifact_file(self, name):
        url = self._upload_url(f"artifact/{name}")
        return {"id": name, "uploadUrl": url, "uploadHeaders": [], "storagePath": name, "artifact": {"id": "x"}}

    def _upsert(self, given):
        name = given.get("name") or given["id"]
        run = self.runs[name]
        run.update({key: value for key, value in given.items() if value is not None})
        project = {"id": "p", "name": run.get("project"), "entity": {"id": "e", "name": ENTITY}}
        bucket = {"id": name, "name": name, "displayName": run.get("displayName"), "project": project}
        return {"upsertBucket": {"bucket": bucket, "inserted": True}}

    def _project(self, query, given):
        if "sweep(" in query:
            return {"sweep": {"config": json.dumps(self.sweep), "state": "RUNNING", "runs": {"edges": []}}}
        name, found = given.get("name"), {"id": "p", "name": "p", "entity": {"id": "e", "name": ENTITY}}
        if "bucket(" not in query or not self.history.get(name):
            return found | {"bucket": None, "run": {"stopped": False}}
        lines = [json.dumps(line) for line in self.history[name]]
        bucket = {"id": name, "name": name, "summaryMetrics": lines[-1], "historyTail": json.dumps(lines[-1:])}
        counts = {"historyLineCount": len(lines), "logLineCount": 0, "eventsLineCount": 0, "eventsTail": "[]"}
        return found | {"bucket": bucket | counts | {"config": "{}", "tags": [], "wandbConfig": '{"t": 1}'}}


_VIEWER = {"id": "u", "entity": ENTITY, "username": "user", "flags": "{}", "teams": {"edges": []}}
_CONSTANT = {
    "viewer": {"viewer": _VIEWER, "serverInfo": {}},
    "serverInfo": {"serverInfo": {"features": []}},
    "createAgent": {"createAgent": {"agent": {"id": "a"}}},
    "commitArtifact": {"commitArtifact": {"artifact": {"id": "x", "digest": "d"}}},
}


class _Handler(BaseHTTPRequestHandler):
    def _body(self):
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        return gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body

    def _send(self, value, status=200):
        data = json.dumps(value).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def do_POST(self):
        body = self._body()
        if self.path == "/graphql":
            request = json.loads(body)
            return self._send({"data": self.server.answer(request["query"], request.get("variables") or {})})
        if self.path.endswith("/file_stream"):
            lines = (json.loads(body).get("files") or {}).get("wandb-history.jsonl", {}).get("content", [])
            self.server.history[self.path.split("/")[-2]] += map(json.loads, lines)
        return self._send({})

    def do_PUT(self):
        self.server.uploads[self.path.removeprefix("/upload/")] = self._body()
        self._send({})

    def do_CONNECT(self):
        self.server.strays.append(self.path)
        self._send({}, 403)

    def log_message(self, *_):
        pass


@contextmanager
def serving_wandb():
    with WandbServer() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
    assert not server.strays
