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
from lulcnet.io.file_kinds import GZIPPED_GEOJSON, OTHER_VECTOR_SUFFIXES, RASTER_SUFFIXES, USUAL_VECTOR_SUFFIXES
from lulcnet.io.table_files import read_unpacked, table_bytes, table_members
from lulcnet.messages import notice
from lulcnet.provenance.sidecars import beside, sidecars
from lulcnet.settings.limits import MAX_ROWS, check_limit
from lulcnet.settings.yaml_files import decode_text
from lulcnet.storage.locations import Location


def readable_members(path: Location) -> list[str]:
    """The usual vector files in a zip archive; failing those, its tables; and failing those, other vector files."""
    names = [name for name in archive_names(path) if not PurePosixPath(name).name.startswith("._")]
    # A geodatabase is a folder, which the archive may know only from the files in it.
    members = [name[: name.lower().index(".gdb/") + 4] if ".gdb/" in name.lower() else name for name in names]
    usual = [name for name in dict.fromkeys(members) if name.lower().endswith(USUAL_VECTOR_SUFFIXES)]
    return usual or table_members(names) or [name for name in names if name.lower().endswith(OTHER_VECTOR_SUFFIXES)]


def archive_names(path: Location) -> list[str]:
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            return archive.namelist()
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as a zip archive ({error}). Download or pack it again.") from None


def has_layers(path: Path) -> bool:
    """Whether a GeoPackage holds features, and not only a raster."""
    import pyogrio

    with suppress(RuntimeError):
        return len(pyogrio.list_layers(path)) > 0
    return False


def read_attributes(path: Location) -> pd.DataFrame:
    """The fields of a vector file, with its shapes as WKB, as Parquet holds them."""
    frame = read_vector_file(path, readable_members(path)[0] if path.suffix.lower() == ".kmz" else None, ())
    return pd.DataFrame(frame.to_wkb()) if isinstance(frame, gpd.GeoDataFrame) else frame


def read_vector_file(path: Location, member: str | None, wanted: Collection[str]) -> gpd.GeoDataFrame | pd.DataFrame:
    """The shapes and fields of a file, or of one member of an archive. A file without shapes gives a plain table.

    The features' own numbers become a column if `wanted` names it, as ``fid`` or as the format does.
    Of several layers, the one with a `wanted` column is read.
    """
    import pyogrio  # here, so that rasters work on a machine without it

    try:
        # The warnings are of dropped M values and unclosed rings.
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory(prefix="lulcnet-") as scratch:
            local = path if isinstance(path, Path) else _copied(path, Path(scratch))
            source = _with_plain_fields(local, member, Path(scratch)) or _source(local, member, path)
            listed = pyogrio.list_layers(source)
            layers = [name for name, kind in listed if kind] or [name for name, _ in listed]
            if len(layers) > 1 and (member or path.name).lower().endswith(".kml"):  # its folders
                folders = [_layer(source, name, wanted, path).assign(folder=name) for name in layers]
                return pd.concat([frame for frame in folders if len(frame)] or folders, ignore_index=True)
            return _layer(source, _chosen_layer(source, layers, wanted, path), wanted, path)
    except (RuntimeError, OSError, UnicodeError, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        if path.suffix.lower() in RASTER_SUFFIXES:
            raise InputError(f"{path} is a raster, but points or polygons are needed. Give a vector file.") from None
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"{path} cannot be read as points or polygons ({cause}). Save it as a GeoPackage.") from None


def _chosen_layer(source: str | bytes, layers: list[str], wanted: Collection[str], path: Location) -> str:
    """The only layer, or the only one with a column that is wanted. A geodatabase seldom has just one."""
    import pyogrio

    if len(layers) == 1:
        return layers[0]
    names = {name.casefold() for name in wanted}
    columns = {
        layer: [field for field in pyogrio.read_info(source, layer=layer)["fields"] if field.casefold() in names]
        for layer in layers
    }
    fitting = [layer for layer in layers if columns[layer]]
    if len(fitting) != 1:
        raise InputError(f"{path} has {len(layers)} layers ({join_names(layers)}). Save one on its own.")
    notice(f"Of the layers of {path}, only {fitting[0]} has the column {columns[fitting[0]][0]}, so that one is read.")
    return fitting[0]


def _copied(path: Location, scratch: Path) -> Path:
    """A remote file is copied through its store, since pyogrio's own GDAL knows neither stores nor credentials."""
    local = scratch / path.name
    if path.is_dir():
        local.mkdir()
        copies = {file: local / file.name for file in path.iterdir() if file.is_file()}
    else:
        parts = beside(path, (".cpg",)) if path.suffix.lower() == ".dbf" else sidecars(path)
        copies = {file: scratch / file.name for file in (path, *parts)}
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


def _source(local: Path, member: str | None, path: Location) -> str | bytes:
    """What GDAL is to open. It reads an archive in place."""
    if member:
        _check_shapefile(path, member, archive_names(local))
        return f"/vsizip/{{{local.absolute()}}}/{member}"
    _check_shapefile(path, local.name, [file.name for file in sidecars(local)])
    if local.name.lower().endswith(GZIPPED_GEOJSON):
        return decode_text(table_bytes(local)).encode()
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
