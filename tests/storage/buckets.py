"""Fixtures that give a test a folder in a bucket of an S3 server on loopback."""

import shutil
import uuid
from contextlib import contextmanager
from pathlib import Path

import pytest

from lulcnet.storage.locations import Url, refresh_stores, store_of
from tests.storage.servers import BUCKET, KEY_ID, SECRET, proxy_of, s3_server


@pytest.fixture(scope="session")
def s3_proxy(tmp_path_factory):
    with s3_server(tmp_path_factory.mktemp("s3")) as port, proxy_of(port) as proxy:
        yield proxy


class Bucket:
    """A folder in a bucket, and the proxy through which clients reach it."""

    def __init__(self, url, proxy=None):
        self.url, self.proxy = url, proxy

    def upload(self, source, name=None):
        target = self.url / (name or source.name)
        files = [path for path in source.rglob("*") if path.is_file()] if source.is_dir() else [source]
        for file in files:
            store_of(target).write(target / file.relative_to(source).as_posix(), file, file.stat().st_size)
        return target

    def upload_keys(self, keys):
        """A command's keys, with each path replaced by its copy in the bucket."""
        return {name: self.upload(value) if isinstance(value, Path) else value for name, value in keys.items()}

    def download(self, url, folder):
        for file in store_of(url).files_under(url):
            path = folder / file.relative_to(url)
            path.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, path)
        return folder


@contextmanager
def _bucket(proxy, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", proxy.address)
        patch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
            patch.setenv(name, str(folder / name))
        proxy.reset()
        refresh_stores()
        yield Bucket(Url("s3", f"{BUCKET}/{uuid.uuid4().hex[:8]} é+1"), proxy)
        refresh_stores()


@pytest.fixture
def bucket(s3_proxy, tmp_path):
    with _bucket(s3_proxy, tmp_path) as found:
        yield found


@pytest.fixture(scope="module")
def module_bucket(s3_proxy, tmp_path_factory):
    with _bucket(s3_proxy, tmp_path_factory.mktemp("aws")) as found:
        yield found
