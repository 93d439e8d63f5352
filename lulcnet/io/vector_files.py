"""Opens vector files with GDAL, also those in an archive, in a geodatabase's folder, or in an object store."""

import re
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from lulcnet.errors import InputError, join_names
from lulcnet.io.table_files import read_unpacked
from lulcnet.settings.limits import MAX_ROWS, check_limit
from lulcnet.settings.yaml_files import decode_text
from lulcnet.storage.locations import Location

ZIPPED_SUFFIXES = (".shp", ".gpkg", ".geojson", ".kml", ".gdb", ".fgb", ".gml")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


def vector_members(path: Location) -> list[str]:
    """The vector files in a zip archive."""
    names = [name for name in archive_names(path) if not PurePosixPath(name).name.startswith("._")]
    # A geodatabase is a folder, which the archive may know only from the files in it.
    members = (name[: name.lower().index(".gdb/") + 4] if ".gdb/" in name.lower() else name for name in names)
    return [name for name in dict.fromkeys(members) if name.lower().endswith(ZIPPED_SUFFIXES)]


def archive_names(path: Location) -> list[str]:
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            return archive.namelist()
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a zip archive ({error}). Download or pack it again.") from None


def read_vector_file(path: Location, member: str | None, wanted: Collection[str]) -> gpd.GeoDataFrame:
    """The shapes and fields of a file, or of one member of an archive.

    The features' own numbers become a column if `wanted` names it, as ``fid`` or as the format does.
    """
    import pyogrio  # here, so that rasters work on a machine without it

    try:
        # The warnings are of dropped M values and unclosed rings.
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory(prefix="lulcnet-") as scratch:
            local = path if isinstance(path, Path) else _copied(path, Path(scratch))
            source = _with_plain_fields(local, member, Path(scratch)) or _source(local, member, path)
            layers = [name for name, kind in pyogrio.list_layers(source) if kind]
            if len(layers) > 1 and (member or path.name).lower().endswith(".kml"):  # its folders
                folders = [_layer(source, name, wanted, path).assign(folder=name) for name in layers]
                return pd.concat([frame for frame in folders if len(frame)] or folders, ignore_index=True)
            if len(layers) != 1:
                raise InputError(
                    f"{path} has {len(layers)} layers of shapes ({join_names(layers)}). Save one on its own."
                )
            return _layer(source, layers[0], wanted, path)
    except (RuntimeError, OSError, UnicodeError, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"{path} cannot be read as points or polygons ({cause}). Save it as a GeoPackage.") from None


def _copied(path: Location, scratch: Path) -> Path:
    """A remote file is copied through its store, since pyogrio's own GDAL knows neither stores nor credentials."""
    local = scratch / path.name
    if path.suffix.lower() == ".gdb":
        local.mkdir()
        copies = {file: local / file.name for file in path.iterdir()}
    else:
        parts = [path.with_name(name) for name in _shapefile_parts(path.name)]
        copies = {file: scratch / file.name for file in (path, *parts) if file.is_file()}
    for file, copy in copies.items():
        with file.open("rb") as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target, 1 << 23)
    return local


def _with_plain_fields(local: Path, member: str | None, scratch: Path) -> str | None:
    """A copy of a KML file whose ``SimpleData`` have no schema, as ``Data``. GDAL would drop them silently."""
    if not (member or local.name).lower().endswith(".kml"):
        return None
    with zipfile.ZipFile(local).open(member) if member else local.open("rb") as file:
        text = read_unpacked(file, local)
    declared = set(re.findall(rb"""<Schema\s[^>]*?\bid=["']([^"']*)""", text))
    if set(re.findall(rb"""<SchemaData\b(?:[^>#]*#([^"']*))?""", text)) <= declared:
        return None
    text = re.sub(
        rb"<Schema\b[^>]*(?:/>|>.*?</Schema>)|</?SchemaData\b[^>]*>|<SimpleData\b[^>]*/>", b"", text, flags=re.S
    )
    text = re.sub(rb"<SimpleData\b([^>]*)>", rb"<Data\1><value>", text).replace(b"</SimpleData>", b"</value></Data>")
    (scratch / "plain.kml").write_bytes(text)
    return str(scratch / "plain.kml")


def _shapefile_parts(name: str) -> list[str]:
    ends = _SHAPEFILE_PARTS if name.lower().endswith(".shp") else ()
    return [name[:-4] + spelling for end in ends for spelling in (end, end.upper())]


def _source(local: Path, member: str | None, path: Location) -> str | bytes:
    """What GDAL is to open. It reads an archive in place."""
    if member:
        _check_shapefile(path, member, archive_names(local))
        return f"/vsizip/{{{local.absolute()}}}/{member}"
    _check_shapefile(
        path, local.name, [name for name in _shapefile_parts(local.name) if local.with_name(name).exists()]
    )
    if local.suffix.lower() in (".geojson", ".json"):
        data = local.read_bytes()
        clean = decode_text(data).encode()
        if clean != data:
            return clean
    return str(local)


def _check_shapefile(path: Location, name: str, beside: list[str]) -> None:
    present = {other.lower() for other in beside}
    absent = [end for end in (".shx", ".dbf") if name.lower()[:-4] + end not in present]
    if name.lower().endswith(".shp") and absent:
        raise InputError(f"{path} lacks its {' and '.join(absent)} file. Keep all of a shapefile's files together.")


def _layer(source: str | bytes, name: str, wanted: Collection[str], path: Location) -> gpd.GeoDataFrame:
    import pyogrio  # here, so that rasters work on a machine without it

    layer = None if isinstance(source, bytes) else name  # bytes get a new name each time that they are opened
    about = pyogrio.read_info(source, layer=layer)
    check_limit(path, about["features"], MAX_ROWS, "shapes", "Keep only those that are needed.")
    frame = pyogrio.read_dataframe(source, layer=layer, on_invalid="fix", fid_as_index=True)
    number_names = {"fid", about["fid_column"].casefold()} - {field.casefold() for field in frame.columns}
    for field in wanted:
        if field and field.casefold() in number_names:
            frame[field] = frame.index
    if about["driver"] == "ESRI Shapefile":
        for field in frame.columns[[kind.kind == "O" and kind.name != "geometry" for kind in frame.dtypes]]:
            frame[field] = frame[field].map(_recoded)
    return frame.reset_index(drop=True)


def _recoded(cell: Any) -> Any:
    """A shapefile with no .cpg is read as Latin-1, although most are UTF-8 or Windows-1252."""
    with suppress(UnicodeError):
        return decode_text(cell.encode("latin-1")) if isinstance(cell, str) and not cell.isascii() else cell
    return cell
