"""A store from outside lulcnet. ``toy://a/b`` is the file ``a/b`` under the folder that TOY_STORE names."""

import os
from pathlib import Path

from lulcnet.plugins import FileStatus, Store, register_store


def _file(url):
    return Path(os.environ["TOY_STORE"]) / url.path


@register_store
class ToyStore(Store):
    scheme = "toy"

    def status(self, location):
        file = _file(location)
        return FileStatus(file.stat().st_size, file.stat().st_mtime_ns, file.is_dir()) if file.exists() else None

    def list_names(self, folder):
        return os.listdir(_file(folder))  # noqa: PTH208

    def read_range(self, location, offset, length):
        return _file(location).read_bytes()[offset : offset + length]

    def gdal_name(self, location):
        return str(_file(location))

    def commit(self, staged, location):
        staged.replace(_file(location))
