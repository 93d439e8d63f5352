"""The points or polygons in the columns of a table, and their CRS."""

import json
import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError

from lulcnet.errors import InputError, join_names
from lulcnet.geo.geometry import in_degrees
from lulcnet.io.number_formats import parse_degrees
from lulcnet.io.tables import find_column, to_identifiers, to_numbers
from lulcnet.provenance.sidecars import beside
from lulcnet.settings.yaml_files import decode_text
from lulcnet.storage.locations import Location

LONGITUDES = ("lon", "lng", "long", "longitude", "bujur", "decimalLongitude")
LATITUDES = ("lat", "latitude", "lintang", "decimalLatitude")
GEOMETRIES = ("wkt", "geometry", "geom", "the_geom", ".geo")
_XS, _YS = ("x", "point_x", "easting"), ("y", "point_y", "northing")
_CRS_COLUMNS = ("epsg", "crs", "srid")


def with_shapes(table: pd.DataFrame, path: Location) -> gpd.GeoDataFrame:
    """A table with the geometry that its coordinates or its column of shapes give."""
    for names in ((LONGITUDES, LATITUDES), (_XS, _YS)):
        across, down = (find_column(table, spellings, path, required=False) for spellings in names)
        if not (across and down):
            continue
        x, y = (to_numbers(table[name].map(parse_degrees), path) for name in (across, down))
        points = np.where(x.isna() | y.isna(), np.array(None), shapely.points(x, y))
        if names[0] is not LONGITUDES:
            return _with_crs(table, points, path)
        if not in_degrees([x.min(), y.min(), x.max(), y.max()], 360):
            raise InputError(f"{path} has {across} or {down} beyond ±180 or ±90. Are they swapped, or not degrees?")
        return gpd.GeoDataFrame(table, geometry=points, crs="EPSG:4326")
    name = find_column(table, GEOMETRIES, path, required=False)
    if not name:
        columns = join_names(table.columns)
        raise InputError(f"{path} has no columns of coordinates among {columns}. Name them lon and lat, or x and y.")
    shapes = np.array([parse_geometry(cell, name, path) for cell in table.pop(name)], object)
    return _with_crs(table, shapes, path)


def parse_geometry(cell: Any, name: str, path: Location) -> Any:
    """The shape in a cell of WKT, WKB or GeoJSON, with its SRID if PostGIS wrote one; None for an empty cell."""
    if not isinstance(cell, str | bytes):
        return None
    try:
        if isinstance(cell, bytes) or re.fullmatch(r"0[01][0-9a-fA-F]{16,}", cell):
            return shapely.from_wkb(cell)
        extended = re.match(r"SRID=(\d{1,6});", cell, re.IGNORECASE)
        if extended:
            return shapely.set_srid(shapely.from_wkt(cell[extended.end() :]), int(extended[1]))
        return shapely.geometry.shape(json.loads(cell)) if cell.startswith("{") else shapely.from_wkt(cell)
    except (ValueError, KeyError, TypeError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(f"{path} has {cell[:40]!r} in the column {name}, which takes WKT or GeoJSON.") from None


def _with_crs(table: pd.DataFrame, shapes: Any, path: Location) -> gpd.GeoDataFrame:
    """Degrees if the numbers allow it; else the CRS of each row, or that of a ``.prj`` file beside the table."""
    if not len(shapes) or in_degrees(shapely.total_bounds(shapes)):
        return gpd.GeoDataFrame(table, geometry=shapes, crs="EPSG:4326")
    column = find_column(table, _CRS_COLUMNS, path, required=False)
    srids = pd.Series(shapely.get_srid(shapes), table.index)
    stated = to_identifiers(table[column] if column else srids.where(srids > 0))[~shapely.is_missing(shapes)]
    if stated.isna().all():
        crs = next((_crs(decode_text(file.read_bytes()), file) for file in beside(path, (".prj",))), None)
        return gpd.GeoDataFrame(table, geometry=shapes, crs=crs)
    if stated.isna().any():
        raise InputError(f"{path} gives a CRS for some rows, but not for {stated.isna().sum():,} others. Fill them in.")
    if stated.nunique() == 1:
        return gpd.GeoDataFrame(table, geometry=shapes, crs=_crs(stated.iloc[0], path))
    for text in stated.unique():  # such as the UTM zones of a country
        rows = table.index.isin(stated.index[stated == text])
        shapes[rows] = gpd.GeoSeries(shapes[rows], crs=_crs(text, path)).to_crs(4326).to_numpy()
    return gpd.GeoDataFrame(table, geometry=shapes, crs="EPSG:4326")


def _crs(text: str, path: Location) -> CRS:
    try:
        return CRS.from_user_input(text)
    except CRSError:
        raise InputError(f"{path} gives {text[:40]!r} as its CRS. Give an EPSG code, such as 32748.") from None
