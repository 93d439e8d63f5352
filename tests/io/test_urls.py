"""The readers work through a store, and never on a local path of their own."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import shapely

from lulcnet.io.tables import read_table
from lulcnet.io.vectors import read_vectors
from lulcnet.legends.legend import load_legend
from lulcnet.series.years import open_series
from lulcnet.storage.locations import STORES, FileStatus, Store, Url
from tests.making import write_series


class FolderStore(Store):
    scheme = "folder"

    def status(self, location):
        file = Path(location.path)
        return FileStatus(file.stat().st_size, file.stat().st_mtime_ns, file.is_dir()) if file.exists() else None

    def list_names(self, folder):
        return [file.name for file in Path(folder.path).iterdir()]

    def read_range(self, location, offset, length):
        return Path(location.path).read_bytes()[offset : offset + length]

    def gdal_name(self, location):
        assert location.suffix == ".tif", "only rasterio knows a store's credentials"
        return location.path

    def commit(self, staged, location):
        raise NotImplementedError


@pytest.fixture
def url(tmp_path):
    if FolderStore.scheme not in STORES:
        STORES.register(FolderStore.scheme, FolderStore())
    return Url(FolderStore.scheme, str(tmp_path))


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.shp.zip", "a.gdb"])
def test_vectors(tmp_path, url, name):
    frame = gpd.GeoDataFrame({"name": ["Tebo"]}, geometry=[shapely.Point(101, -1)], crs=4326)
    frame.to_file(tmp_path / name, driver={"gdb": "OpenFileGDB", "zip": "ESRI Shapefile"}.get(name[-3:]))
    found = read_vectors(url / name)
    assert found["name"].tolist() == ["Tebo"] and found.crs.to_epsg() == 4326


def test_tables_legends_and_series(tmp_path, url):
    (tmp_path / "a.csv").write_text("code,name\n3,Forest\n")
    (tmp_path / "a.clr").write_text("3 0 0 0 Forest\n")
    write_series(tmp_path / "maps", np.ones((2, 3, 3), np.uint8))
    assert read_table(url / "a.csv")["name"].tolist() == [load_legend(url / "a.clr").name_of(3)] == ["Forest"]
    assert list(open_series((url / "maps",), "maps").layers) == [2000, 2001]
