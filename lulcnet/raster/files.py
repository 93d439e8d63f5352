"""Finding raster files, and learning what they hold."""

import glob
import json
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from lulcnet.errors import InputError
from lulcnet.raster.grid import Grid

RASTER_SUFFIXES = (".tif", ".tiff", ".gtif", ".vrt", ".img", ".jp2", ".png", ".jpg", ".jpeg")
MANIFEST = "lulcnet.json"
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
        matches = [source] if source.exists() else _glob(source)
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
    for path in expand(sources, key):
        if path.is_dir():
            _check_finished(path)
            found += sorted(filter(_is_raster, path.iterdir()), key=natural)
        elif path in sources or _is_raster(path):
            found.append(path)
    if not found:
        shown = ", ".join(map(str, sources))
        raise InputError(f"{key}={shown} holds no rasters. Name the folder that has the .tif files in it.")
    return list(dict.fromkeys(found))


def _is_raster(path: Path) -> bool:
    return path.suffix.lower() in RASTER_SUFFIXES and not path.name.startswith(".") and path.is_file()


def _check_finished(folder: Path) -> None:
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
    except (OSError, ValueError):
        return
    if isinstance(manifest, dict) and manifest.get("complete") is False:
        raise InputError(f"{folder} is unfinished. Run its 'lulcnet {manifest.get('command')}' again to finish it.")


@contextmanager
def opened(path: Path | str, **options: str) -> Iterator[Any]:
    """A rasterio dataset. A file that cannot be opened or read raises `InputError`."""
    try:
        with rasterio.open(path, **options) as dataset:
            yield dataset
    except RasterioError as error:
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

    @property
    def count(self) -> int:
        return len(self.descriptions)


def inspect(path: Path) -> RasterFile:
    with opened(path) as dataset:
        if not dataset.count:
            raise InputError(f"{path} has no bands. Export the layer that you want as a GeoTIFF.")
        tags = dataset.tags()
        if tags.get(FORMAT_TAG, str(FORMAT)) != str(FORMAT):
            raise InputError(f"{path} has format version {tags[FORMAT_TAG]}, from a newer lulcnet. Upgrade lulcnet.")
        parts = [Path(name) for name in dataset.files] if dataset.driver == "VRT" else [path]
        return RasterFile(
            path,
            Grid(dataset.crs or None, dataset.transform, dataset.width, dataset.height),
            dataset.dtypes[0],
            dataset.nodatavals,
            dataset.descriptions,
            dataset.scales,
            dataset.offsets,
            tags,
            dataset.block_shapes[0][1] == dataset.width,
            tuple(stamp(part) for part in parts if part.exists()),
        )
