"""Finding raster files, and learning what they hold."""

import glob
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.crs import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from lulcnet.errors import InputError
from lulcnet.raster.grid import Grid, check_size
from lulcnet.raster.manifests import check_finished
from lulcnet.raster.tile_index import TileIndex, split_vrt
from lulcnet.settings.limits import MAX_BANDS, check_limit

RASTER_SUFFIXES = (".tif", ".tiff", ".gtif", ".vrt", ".img", ".jp2", ".png", ".jpg", ".jpeg")
FORMAT_TAG, FORMAT = "LULCNET_FORMAT", 1
"""The version of the tags in the rasters that lulcnet writes."""

Stamp: TypeAlias = tuple[str, int, int]

# Chips often have no georeferencing, and catching the warning at each open is not thread-safe.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)


def stamp(path: Path) -> Stamp:
    """What tells one version of a file from the next, without reading it."""
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns


def natural(path: Path) -> list[Any]:
    """A sort key that puts B2 before B10."""
    return [int(part) if index % 2 else part.casefold() for index, part in enumerate(re.split(r"(\d+)", str(path)))]


def expand(sources: Iterable[Path], key: str) -> list[Path]:
    """The files and folders that paths and globs name, each of which must exist."""
    found = []
    for source in sources:
        try:
            matches = [source] if source.exists() else _glob(source)
        except OSError as error:
            raise InputError(f"{key}={source} cannot be read: {error.strerror}. Check the path.") from None
        if not matches:
            raise InputError(f"{key}={source} does not exist. Check the path; it is read as {source.absolute()}.")
        found += matches
    return list(dict.fromkeys(found))


def _glob(pattern: Path) -> list[Path]:
    # Brackets in the folders that do exist are part of their names.
    root = next((parent for parent in pattern.parents if parent.is_dir()), Path())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return sorted((root / name for name in names), key=natural)


def find_rasters(sources: Iterable[Path], key: str) -> list[Path]:
    """The rasters that are named, that match a glob, or that lie directly in a named folder."""
    sources, found = list(sources), []
    paths, named = expand(sources, key), set(sources)
    for folder in {path if path.is_dir() else path.parent for path in paths}:
        check_finished(folder)
    for path in paths:
        if path.is_dir():
            found += sorted(filter(_is_raster, path.iterdir()), key=natural)
        elif path in named or _is_raster(path):
            found.append(path)
    if not found:
        shown = ", ".join(map(str, sources))
        raise InputError(f"{key}={shown} holds no rasters. Name the folder that has the .tif files in it.")
    return list(dict.fromkeys(found))


def _is_raster(path: Path) -> bool:
    return path.suffix.lower() in RASTER_SUFFIXES and not path.name.startswith(".") and path.is_file()


@contextmanager
def opened(path: Path | str, text: str | None = None, **options: str) -> Iterator[Any]:
    """A rasterio dataset, or the VRT `text` in its place. A file that cannot be opened or read raises `InputError`."""
    try:
        # Whole, or rasterio would take a folder named like "zip:" for a URL.
        with rasterio.open(text or (str(path.absolute()) if isinstance(path, Path) else path), **options) as dataset:
            yield dataset
    except (RasterioError, CPLE_BaseError) as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise InputError(f"{path} cannot be read as a raster ({cause}). Download or make it again.") from None


@dataclass(frozen=True, eq=False)
class RasterFile:
    """A raster's header. It holds no open handle, so it can go to other threads and processes."""

    path: Path
    grid: Grid
    dtype: str
    nodata: tuple[float | None, ...]
    descriptions: tuple[str | None, ...]
    scales: tuple[float, ...]
    offsets: tuple[float, ...]
    tags: dict[str, str]
    is_striped: bool
    stamps: tuple[Stamp, ...]
    """Of the file and, for a VRT, of the files behind it."""
    tiles: TileIndex | None = None
    """For a VRT that lulcnet wrote."""

    @property
    def count(self) -> int:
        return len(self.descriptions)


@lru_cache(maxsize=256)
def _first_seen(crs: CRS) -> CRS:
    """One object for each CRS, since comparing two is slow."""
    return crs


def inspect(path: Path) -> RasterFile:
    header, tiles = (path.suffix == ".vrt" and path.is_file() and split_vrt(path)) or (None, None)
    with opened(path, header) as dataset:
        if not dataset.count:
            raise InputError(f"{path} has no bands. Export the layer that you want as a GeoTIFF.")
        check_limit(path, dataset.count, MAX_BANDS, "bands", "Keep only those that are needed.")
        tags = dataset.tags()
        if tags.get(FORMAT_TAG, str(FORMAT)) != str(FORMAT):
            raise InputError(f"{path} has format version {tags[FORMAT_TAG]}, from a newer lulcnet. Upgrade lulcnet.")
        crs = _first_seen(dataset.crs) if dataset.crs else None
        check_size(grid := Grid(crs, dataset.transform, dataset.width, dataset.height), path)
        if grid.transform.is_degenerate:
            raise InputError(f"{path} has pixels of no size. Export it again with its georeferencing.")
        if tiles:
            parts = [path, *(path.parent / name for name in tiles.names)]
            if absent := [part for part in parts if not part.exists()]:
                raise InputError(
                    f"{path} needs {absent[0]}, which is missing. Copy the whole folder, or make it again."
                )
        else:
            parts = [Path(name) for name in dataset.files] if dataset.driver == "VRT" else [path]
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
            tuple(stamp(part) for part in parts if part.exists()),
            tiles,
        )
