"""The one reader of users' points and polygons."""

import json
import warnings
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from lulcnet.errors import InputError, join_names
from lulcnet.geo.geometry import in_degrees
from lulcnet.geo.grid import describe_bounds
from lulcnet.io.number_formats import parse_degrees
from lulcnet.io.tables import TABLE_SUFFIXES, check_parquet, clean_table_text, find_column, read_table, to_numbers
from lulcnet.messages import notice
from lulcnet.settings.limits import MAX_ROWS, check_limit
from lulcnet.settings.yaml_files import decode_text
from lulcnet.storage.locations import Location, gdal_name

LONGITUDES = ("lon", "lng", "long", "longitude", "bujur", "decimalLongitude")
LATITUDES = ("lat", "latitude", "lintang", "decimalLatitude")
_XS, _YS = ("x", "point_x", "easting"), ("y", "point_y", "northing")
_GEOMETRIES = ("wkt", "geometry", "geom", "the_geom", ".geo")
_ZIPPED = (".shp", ".gpkg", ".geojson", ".kml")


def read_vectors(path: Location, text: Collection[str] | bool = ()) -> gpd.GeoDataFrame:
    """A vector file or a table with coordinates, with flat and valid geometries and tidy text.

    `text` names the columns of identifiers, as in `read_table`.
    """
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    frame = _from_table(path, text) if path.suffix.lower() in TABLE_SUFFIXES else _from_file(path)
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    with np.errstate(invalid="ignore"):
        invalid = ~shapely.is_valid(shapes)
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    empty = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if empty.all():
        raise InputError(f"{path} has no points or polygons. Check that it is the right file.")
    if empty.any():
        notice(f"{path}: {empty.sum()} rows have no geometry, and are left out.")
    attributes = clean_table_text(pd.DataFrame(frame.drop(columns=frame.geometry.name)), text)
    frame = gpd.GeoDataFrame(attributes, geometry=shapes, crs=frame.crs)[~empty].reset_index(drop=True)
    if frame.crs is not None and frame.crs.is_geographic and not in_degrees(frame.total_bounds, 360):
        raise InputError(
            f"{path} should be in degrees, but spans {describe_bounds(tuple(frame.total_bounds))}. Are longitude "
            "and latitude swapped? If they are metres, save it as a GeoPackage with its CRS."
        )
    return frame


def _from_file(path: Location) -> gpd.GeoDataFrame:
    import pyogrio  # here, so that rasters work on a machine without it

    try:
        with warnings.catch_warnings(action="ignore"):  # of dropped M values and unclosed rings
            source = _source(path)
            layers = [name for name, kind in pyogrio.list_layers(source) if kind]
            if len(layers) > 1 and str(source).lower().endswith((".kml", ".kmz")):  # its folders
                return pd.concat([_layer(source, name, path).assign(folder=name) for name in layers], ignore_index=True)
            if len(layers) != 1:
                raise InputError(
                    f"{path} has {len(layers)} layers of shapes ({join_names(layers)}). Save one on its own."
                )
            return _layer(source, layers[0], path)
    except (RuntimeError, OSError, UnicodeError, zipfile.BadZipFile, shapely.errors.ShapelyError) as error:
        cause = str(error).partition(";")[0].rstrip(".")
        raise InputError(f"{path} cannot be read as points or polygons ({cause}). Save it as a GeoPackage.") from None


def _source(path: Location) -> str | bytes:
    """What GDAL is to open. Nothing is unpacked onto the disk."""
    suffix = path.suffix.lower()
    if suffix == ".shp":
        _check_shapefile(path, path.name, [file.name for file in path.parent.iterdir()])
    if suffix in (".geojson", ".json"):
        data = path.read_bytes()
        clean = decode_text(data).encode()
        if clean != data:
            return clean
    if suffix != ".zip":
        return gdal_name(path)
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if not Path(name).name.startswith("._")]
    members = [name for name in names if name.lower().endswith(_ZIPPED)]
    if len(members) != 1:
        raise InputError(f"{path} holds {len(members)} vector files ({join_names(members or names)}). Zip just one.")
    if members[0].lower().endswith(".shp"):
        _check_shapefile(path, members[0], names)
    return f"/vsizip/{gdal_name(path)}/{members[0]}"


def _check_shapefile(path: Location, name: str, beside: list[str]) -> None:
    present = {other.lower() for other in beside}
    absent = [end for end in (".shx", ".dbf") if name.lower()[:-4] + end not in present]
    if absent:
        raise InputError(f"{path} lacks its {' and '.join(absent)} file. Keep all of a shapefile's files together.")


def _layer(source: str | bytes, name: str, path: Location) -> gpd.GeoDataFrame:
    import pyogrio  # here, so that rasters work on a machine without it

    layer = None if isinstance(source, bytes) else name  # bytes get a new name each time that they are opened
    about = pyogrio.read_info(source, layer=layer)
    check_limit(path, about["features"], MAX_ROWS, "shapes", "Keep only those that are needed.")
    frame = pyogrio.read_dataframe(source, layer=layer, on_invalid="fix")
    if about["driver"] != "ESRI Shapefile":
        return frame
    for field in frame.columns[[kind.kind == "O" and kind.name != "geometry" for kind in frame.dtypes]]:
        frame[field] = frame[field].map(_recoded)
    return frame


def _recoded(cell: Any) -> Any:
    """A shapefile with no .cpg is read as Latin-1, although most are UTF-8 or Windows-1252."""
    with suppress(UnicodeError):
        return decode_text(cell.encode("latin-1")) if isinstance(cell, str) and not cell.isascii() else cell
    return cell


def _from_table(path: Location, text: Collection[str] | bool) -> gpd.GeoDataFrame:
    if path.suffix.lower() == ".parquet":
        with suppress(ValueError, OSError):  # a plain table, or one that `read_table` will refuse
            check_parquet(path)
            with path.open("rb") as file:
                return gpd.read_parquet(file)
    table = read_table(path, text)
    for names in ((LONGITUDES, LATITUDES), (_XS, _YS)):
        across, down = (find_column(table, spellings, path, required=False) for spellings in names)
        if across and down:
            x, y = (to_numbers(table[name].map(parse_degrees), path) for name in (across, down))
            are_degrees = in_degrees([x.min(), y.min(), x.max(), y.max()])
            if not are_degrees and names[0] is LONGITUDES:
                raise InputError(f"{path} has {across} or {down} beyond ±180 or ±90. Are they swapped, or not degrees?")
            points = np.where(x.isna() | y.isna(), np.array(None), shapely.points(x, y))
            return gpd.GeoDataFrame(table, geometry=points, crs="EPSG:4326" if are_degrees else None)
    name = find_column(table, _GEOMETRIES, path, required=False)
    if not name:
        columns = join_names(table.columns)
        raise InputError(f"{path} has no columns of coordinates among {columns}. Name them lon and lat, or x and y.")
    shapes = [_geometry(cell, name, path) for cell in table.pop(name)]
    return gpd.GeoDataFrame(table, geometry=shapes, crs=4326 if in_degrees(shapely.total_bounds(shapes)) else None)


def _geometry(cell: Any, name: str, path: Location) -> Any:
    if not isinstance(cell, str):
        return None
    try:
        return shapely.geometry.shape(json.loads(cell)) if cell.startswith("{") else shapely.from_wkt(cell)
    except (ValueError, KeyError, TypeError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(f"{path} has {cell[:40]!r} in the column {name}, which takes WKT or GeoJSON.") from None
