"""The one reader of users' points and polygons."""

import json
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.geo.geometry import in_degrees
from lulcnet.geo.grid import describe_bounds
from lulcnet.io.number_formats import parse_degrees
from lulcnet.io.table_files import table_members
from lulcnet.io.tables import (
    PARQUET_SUFFIXES,
    TABLE_SUFFIXES,
    check_parquet,
    clean_table_text,
    column_key,
    find_column,
    read_table,
    to_numbers,
)
from lulcnet.io.vector_files import archive_names, read_vector_file, vector_members
from lulcnet.storage.locations import Location

LONGITUDES = ("lon", "lng", "long", "longitude", "bujur", "decimalLongitude")
LATITUDES = ("lat", "latitude", "lintang", "decimalLatitude")
_XS, _YS = ("x", "point_x", "easting"), ("y", "point_y", "northing")
_GEOMETRIES = ("wkt", "geometry", "geom", "the_geom", ".geo")
NO_PLACE = "with no geometry or an empty coordinate"
"""The reason under which accounts list such rows."""


def read_vectors(path: Location, text: Collection[str] | bool = (), *, keep_empty: bool = False) -> gpd.GeoDataFrame:
    """A vector file or a table with coordinates, with flat and valid geometries and tidy text.

    Args:
        path: The file. It may be in a zip archive.
        text: The columns of identifiers, as in `read_table`. Naming ``fid`` adds the features' own numbers.
        keep_empty: Keep the rows that have no place, with None as their geometry. The caller accounts for them.
    """
    members = _members(path)
    if len(members) > 1:
        raise InputError(f"{path} holds {len(members)} vector files or tables ({join_names(members)}). Zip just one.")
    frame = _tidied(_read(path, members[0], text), text, path)
    return frame if keep_empty else _without_empty(frame, path.name, str(path))


def read_vector_files(paths: Sequence[Location], text: Collection[str] | bool = ()) -> gpd.GeoDataFrame:
    """The rows of several files, and of every file in an archive, in longitude and latitude.

    Columns whose names differ only in case or spacing are one, with the first spelling.
    """
    frames, spellings = [], {"geometry": "geometry"}
    for path in paths:
        for member in _members(path):
            frame = _tidied(_read(path, member, text), text, path)
            if frame.crs is None and not in_degrees(frame.total_bounds):
                raise InputError(f"{path} has no CRS, and is not in degrees. Save it as a GeoPackage with its CRS.")
            frame = frame.set_crs(4326) if frame.crs is None else frame.to_crs(4326)
            frames.append(frame.rename(columns={name: spellings.setdefault(column_key(name), name) for name in frame}))
    joined = pd.concat([frame for frame in frames if len(frame)] or frames, ignore_index=True)
    return _without_empty(joined, join_names((path.name for path in paths), 3), join_names(paths, 3))


def _members(path: Location) -> Sequence[str | None]:
    """The files to read in an archive, which are its tables only if it has no vector file; else just None."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() not in (".zip", ".kmz"):
        return [None]
    members = vector_members(path) or table_members(archive_names(path))
    if not members:
        raise InputError(f"{path} holds no vector file or table, only {join_names(archive_names(path))}. Zip one.")
    return members


def _read(path: Location, member: str | None, text: Collection[str] | bool) -> gpd.GeoDataFrame:
    if (member or path.name).lower().endswith(TABLE_SUFFIXES):
        return _from_table(path, member, text)
    return read_vector_file(path, member, () if isinstance(text, bool) else text)


def _without_empty(frame: gpd.GeoDataFrame, name: str, full_name: str) -> gpd.GeoDataFrame:
    empty = frame.geometry.isna()
    if empty.all():
        raise InputError(f"{full_name} has no points or polygons. Check that it is the right file.")
    account_for(f"rows of {name}", len(frame), {NO_PLACE: empty.sum()})
    return frame[~empty].reset_index(drop=True)


def _tidied(frame: gpd.GeoDataFrame, text: Collection[str] | bool, path: Location) -> gpd.GeoDataFrame:
    shapes = shapely.force_2d(frame.geometry.to_numpy())
    with np.errstate(invalid="ignore"):
        invalid = ~shapely.is_valid(shapes)
        shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    shapes[shapely.is_empty(shapes)] = None
    attributes = clean_table_text(pd.DataFrame(frame.drop(columns=frame.geometry.name)), text)
    frame = gpd.GeoDataFrame(attributes, geometry=shapes, crs=frame.crs).reset_index(drop=True)
    if frame.crs is not None and frame.crs.is_geographic and not in_degrees(frame.total_bounds, 360):
        raise InputError(
            f"{path} should be in degrees, but spans {describe_bounds(tuple(frame.total_bounds))}. Are longitude "
            "and latitude swapped? If they are metres, save it as a GeoPackage with its CRS."
        )
    return frame


def _from_table(path: Location, member: str | None, text: Collection[str] | bool) -> gpd.GeoDataFrame:
    if path.suffix.lower() in PARQUET_SUFFIXES:
        with suppress(ValueError, OSError):  # a plain table, or one that `read_table` will refuse
            check_parquet(path)
            with path.open("rb") as file:
                return gpd.read_parquet(file)
    table = read_table(path, text, allow_repeats=True, member=member)
    for names in ((LONGITUDES, LATITUDES), (_XS, _YS)):
        across, down = (find_column(table, spellings, path, required=False) for spellings in names)
        if across and down:
            x, y = (to_numbers(table[name].map(parse_degrees), path) for name in (across, down))
            # Longitudes may go on past 180, but a plain x beyond that is more likely in metres.
            farthest = 360 if names[0] is LONGITUDES else 180
            are_degrees = in_degrees([x.min(), y.min(), x.max(), y.max()], farthest)
            if not are_degrees and names[0] is LONGITUDES:
                raise InputError(f"{path} has {across} or {down} beyond ±180 or ±90. Are they swapped, or not degrees?")
            points = np.where(x.isna() | y.isna(), np.array(None), shapely.points(x, y))
            return gpd.GeoDataFrame(table, geometry=points, crs="EPSG:4326" if are_degrees else None)
    name = find_column(table, _GEOMETRIES, path, required=False)
    if not name:
        columns = join_names(table.columns)
        raise InputError(f"{path} has no columns of coordinates among {columns}. Name them lon and lat, or x and y.")
    shapes = [parse_geometry(cell, name, path) for cell in table.pop(name)]
    return gpd.GeoDataFrame(table, geometry=shapes, crs=4326 if in_degrees(shapely.total_bounds(shapes)) else None)


def parse_geometry(cell: Any, name: str, path: Location) -> Any:
    """The shape in a cell of WKT or GeoJSON; None for an empty cell."""
    if not isinstance(cell, str):
        return None
    try:
        return shapely.geometry.shape(json.loads(cell)) if cell.startswith("{") else shapely.from_wkt(cell)
    except (ValueError, KeyError, TypeError, AttributeError, shapely.errors.ShapelyError):
        raise InputError(f"{path} has {cell[:40]!r} in the column {name}, which takes WKT or GeoJSON.") from None
