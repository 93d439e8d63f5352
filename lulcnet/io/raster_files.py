"""Finding raster files, and learning what they hold."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid, check_size
from lulcnet.io.manifest import check_finished
from lulcnet.io.vrt_reading import TileIndex, split_vrt
from lulcnet.provenance.identity import SOURCE_FINDERS, Stamp, input_identity, stamp
from lulcnet.settings.limits import MAX_BANDS, check_limit
from lulcnet.storage.locations import Location, gdal_name, store_of

RASTER_SUFFIXES = (".tif", ".tiff", ".gtif", ".vrt", ".img", ".jp2", ".png", ".jpg", ".jpeg")
FORMAT_TAG, FORMAT = "LULCNET_FORMAT", 1
"""The version of the tags in the rasters that lulcnet writes."""

# Chips often have no georeferencing, and catching the warning at each open is not thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


def natural_sort_key(path: Location) -> list[Any]:
    """A sort key that puts B2 before B10."""
    return [int(part) if index % 2 else part.casefold() for index, part in enumerate(re.split(r"(\d+)", str(path)))]


def expand_paths(sources: Iterable[Location], key: str) -> list[Location]:
    """The files and folders that paths and globs name, each of which must exist."""
    found = []
    for source in sources:
        try:
            matches = [source] if source.exists() else sorted(store_of(source).glob(source), key=natural_sort_key)
        except OSError as error:
            raise InputError(f"{key}={source} cannot be read: {error.strerror}. Check the path.") from None
        if not matches:
            raise InputError(f"{key}={source} does not exist. Check the path; it is read as {source.absolute()}.")
        found += matches
    return list(dict.fromkeys(found))


def find_rasters(sources: Iterable[Location], key: str) -> list[Location]:
    """The rasters that are named, that match a glob, or that lie directly in a named folder."""
    sources = list(sources)
    found: list[Location] = []
    paths, named = expand_paths(sources, key), set(sources)
    for folder in {path if path.is_dir() else path.parent for path in paths}:
        check_finished(folder)
    for path in paths:
        if path.is_dir():
            found += sorted(filter(_is_raster, path.iterdir()), key=natural_sort_key)
        elif path in named or _is_raster(path):
            found.append(path)
    if not found:
        shown = ", ".join(map(str, sources))
        raise InputError(f"{key}={shown} holds no rasters. Name the folder that has the .tif files in it.")
    return list(dict.fromkeys(found))


def _is_raster(path: Location) -> bool:
    return path.suffix.lower() in RASTER_SUFFIXES and not path.name.startswith(".") and path.is_file()


@contextmanager
def open_raster(path: Location | str, text: str | None = None, **options: str) -> Iterator[Any]:
    """A rasterio dataset, or the VRT `text` in its place. A file that cannot be opened or read raises `InputError`."""
    try:
        with rasterio.open(text or (path if isinstance(path, str) else gdal_name(path)), **options) as dataset:
            yield dataset
    except (RasterioError, CPLE_BaseError) as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise InputError(f"{path} cannot be read as a raster ({cause}). Download or make it again.") from None


@dataclass(frozen=True, eq=False)
class RasterFile:
    """A raster's header. It holds no open handle, so it can go to other threads and processes."""

    path: Location
    grid: Grid
    dtype: str
    nodata: tuple[float | None, ...]
    descriptions: tuple[str | None, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    tags: dict[str, str]
    is_striped: bool
    stamps: tuple[Stamp, ...]
    """Of the file, its sidecars and, for a VRT, the files behind it."""
    tiles: TileIndex | None = None
    """The index of tiles, if the file is a VRT that lulcnet wrote."""

    @property
    def count(self) -> int:
        return len(self.descriptions)


@lru_cache(maxsize=256)
def _first_seen(crs: CRS) -> CRS:
    """One object for each CRS, since comparing two is slow."""
    return crs


def read_header(path: Location) -> RasterFile:
    header, tiles = _split_own_vrt(path) or (None, None)
    with open_raster(path, header) as dataset:
        if not dataset.count:
            raise InputError(f"{path} has no bands. Export the layer that you want as a GeoTIFF.")
        check_limit(path, dataset.count, MAX_BANDS, "bands", "Keep only those that are needed.")
        tags = dataset.tags()
        if tags.get(FORMAT_TAG, str(FORMAT)) != str(FORMAT):
            raise InputError(f"{path} has format version {tags[FORMAT_TAG]}, from a newer lulcnet. Upgrade lulcnet.")
        crs = _first_seen(dataset.crs) if dataset.crs else None
        grid = Grid(crs, dataset.transform, dataset.width, dataset.height)
        check_size(grid, path)
        if grid.transform.is_degenerate:
            raise InputError(f"{path} has pixels of no size. Export it again with its georeferencing.")
        for name in tiles.names if tiles else ():
            if not (path.parent / name).exists():
                raise InputError(
                    f"{path} needs {path.parent / name}, which is missing. Copy the whole folder, or make it again."
                )
        return RasterFile(
            path,
            grid,
            dataset.dtypes[0],
            dataset.nodatavals,
            dataset.descriptions,
            dataset.scales,
            dataset.offsets,
            tags,
            dataset.block_shapes[0][1] == dataset.width and not tiles,
            input_identity(path),
            tiles,
        )


def _split_own_vrt(path: Location) -> tuple[str, TileIndex] | None:
    return _split_vrt_once(stamp(path), path) if path.suffix == ".vrt" and path.is_file() else None


@lru_cache(maxsize=1)  # the header and the identity both need it, and a nation's VRT is long
def _split_vrt_once(version: Stamp, path: Location) -> tuple[str, TileIndex] | None:
    return split_vrt(path)


def _vrt_sources(path: Location) -> list[Location]:
    split = _split_own_vrt(path)
    if split:
        return [path.parent / name for name in split[1].names]
    with open_raster(path) as dataset:
        return [Path(name) for name in dataset.files]


SOURCE_FINDERS[".vrt"] = _vrt_sources
