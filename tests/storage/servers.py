"""Servers on loopback: a real S3 server, and a proxy in front of it that has bad days."""

import http.client
import json
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from pathlib import Path

import pytest

KEY_ID, SECRET = "testkeyid", "testsecret0123456789"
BUCKET = "maps"


def free_ports(count):
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listening.getsockname()[1] for listening in sockets]


def _seaweed(folder, port):
    keys = {"accessKey": KEY_ID, "secretKey": SECRET}
    identities = [{"name": "test", "credentials": [keys], "actions": ["Admin", "Read", "Write", "List"]}]
    (folder / "s3.json").write_text(json.dumps({"identities": identities}))
    names = [
        "s3.port.grpc",
        *(f"{part}.port{kind}" for part in ("master", "volume", "filer") for kind in ("", ".grpc")),
    ]
    ports = [f"-{name}={number}" for name, number in zip(names, free_ports(len(names)), strict=True)]
    return [
        *("weed", "server", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"),
        *("-s3", f"-s3.port={port}", "-s3.port.iceberg=0", f"-s3.config={folder / 's3.json'}", *ports),
        *("-master.volumeSizeLimitMB=64", "-volume.max=32", "-volume.minFreeSpace=0", "-master.raftHashicorp"),
    ]


@contextmanager
def s3_server(folder):
    """The port of SeaweedFS or, without it, of moto. It has one empty bucket."""
    import botocore.config
    import botocore.exceptions
    import botocore.session

    (port,) = free_ports(1)
    if shutil.which("weed"):
        command = _seaweed(folder, port)
    elif find_spec("moto") and find_spec("flask"):
        command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    else:
        pytest.skip("needs an S3 server: SeaweedFS's weed on the PATH, or moto[server]")
    config = botocore.config.Config(retries={"total_max_attempts": 1}, read_timeout=10)
    client = botocore.session.Session().create_client(
        "s3", "us-east-1", None, False, None, f"http://127.0.0.1:{port}", KEY_ID, SECRET, config=config
    )
    with (folder / "log").open("wb") as log, subprocess.Popen(command, stdout=log, stderr=log, cwd=folder) as server:
        try:
            for _ in range(600):
                try:
                    if not client.list_buckets()["Buckets"]:
                        client.create_bucket(Bucket=BUCKET)
                    client.put_object(Bucket=BUCKET, Key="ready", Body=b"yes" * 1000)
                    break
                except (botocore.exceptions.BotoCoreError, botocore.exceptions.ClientError):
                    assert server.poll() is None, (folder / "log").read_text()
                    time.sleep(0.2)
            yield port
        finally:
            server.kill()


class Proxy:
    """Controls `flaky_proxy.py`. It has a process of its own, since GDAL may hold the GIL while it waits."""

    def __init__(self, port):
        self.port, self.address = port, f"http://127.0.0.1:{port}"

    def reset(self, faults=(), share=0, latency=0):
        """From now on, this share of requests meets one of the faults. Returns each request since the last call."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port)) as control:
            control.request("PATCH", "/", json.dumps({"faults": faults, "share": share, "latency": latency}))
            return json.loads(control.getresponse().read())


@contextmanager
def served(script, *arguments):
    """The port of one of the small servers beside this file."""
    command = [sys.executable, "-I", Path(__file__).with_name(script), *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield int(process.stdout.readline())
        finally:
            process.kill()


@contextmanager
def proxy_of(target):
    """`target` is a port to pass requests on to, or a folder to serve."""
    with served("flaky_proxy.py", str(target)) as port:
        yield Proxy(port)
