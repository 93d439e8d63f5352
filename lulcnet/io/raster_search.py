"""Finds the rasters that paths, folders and globs name."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from lulcnet.errors import InputError
from lulcnet.io.embeddings import is_mirror_vrt
from lulcnet.io.file_kinds import RASTER_SUFFIXES, TABLE_SUFFIXES, USUAL_RASTER_SUFFIXES, has_vector_format
from lulcnet.io.raster_files import open_raster
from lulcnet.io.unfinished import check_parts_finished
from lulcnet.storage.locations import Location, store_of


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
    folders = {path for path in paths if path.is_dir()}
    matched = set(_rasters_among([path for path in paths if path not in folders and path not in named]))
    for path in paths:
        if path in folders:
            found += _rasters_in(path)
        elif path in named or path in matched:
            found.append(path)
    check_parts_finished([*sorted(folders, key=str), *(path.parent for path in found)])
    if not found:
        shown = ", ".join(map(str, sources))
        raise InputError(f"{key}={shown} holds no rasters. Name the folder that has the raster files in it.")
    return list(dict.fromkeys(found))


def is_raster(path: Location) -> bool:
    """Whether an input that may be of either kind is a raster or a folder of rasters, and not shapes or a table."""
    suffix = path.suffix.lower()
    if suffix in RASTER_SUFFIXES:
        return True
    if suffix == ".gpkg" and _driver_of(path):
        from lulcnet.io.vector_files import has_layers

        return not has_layers(Path(path))
    if suffix == ".txt":  # GDAL would take a table of coordinates for a grid too
        return _driver_of(path) == "AAIGrid"
    if suffix in (*TABLE_SUFFIXES, ".zip") or has_vector_format(path):
        return False
    return bool(_rasters_in(path) if path.is_dir() else _driver_of(path))


def is_vector(paths: Sequence[Location]) -> bool:
    """Whether they name one file of shapes or one table. A geodatabase, or a shapefile's parts, may be a folder."""
    if len(paths) != 1 or is_raster(paths[0]):
        return False
    path = paths[0]
    if not path.is_dir():
        return path.is_file()
    return path.suffix.lower() == ".gdb" or any(file.suffix.lower() == ".shp" for file in path.iterdir())


def _driver_of(path: Location) -> str | None:
    try:
        with open_raster(path) as dataset:
            return str(dataset.driver)
    except InputError:
        return None


def _rasters_in(folder: Location) -> list[Location]:
    """A folder's rasters. If it has none, those in its folders of years, as in ``2019/48S/tile.tiff``."""
    children: list[Location] = [*folder.iterdir()]
    children.sort(key=natural_sort_key)
    found = _rasters_among(children)
    if found:
        return found
    deeper = (child for child in children if _is_year(child.name) or _is_year(folder.name))
    return [
        path for child in deeper if child.is_dir() and not child.name.startswith(".") for path in _rasters_in(child)
    ]


def _is_year(name: str) -> bool:
    return re.fullmatch(r"(19|20)\d\d", name) is not None


def _rasters_among(paths: list[Location]) -> list[Location]:
    """Beside GeoTIFFs and their like, a file of another format counts only if it brings another year."""
    paths = [path for path in paths if path.suffix.lower() in RASTER_SUFFIXES and not path.name.startswith(".")]
    paths = [path for path in paths if not is_mirror_vrt(path)]
    years = {path: set(filter(_is_year, re.findall(r"\d+", path.stem))) for path in paths}
    usual = {path for path in paths if path.suffix.lower() in USUAL_RASTER_SUFFIXES}
    usual_years = {year for path in usual for year in years[path]}
    return [path for path in paths if (path in usual or not usual or years[path] - usual_years) and path.is_file()]
