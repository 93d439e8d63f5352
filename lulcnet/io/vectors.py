"""The one reader of users' points and polygons."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.geo.geometry import in_degrees, single_polygons
from lulcnet.geo.grid import describe_bounds
from lulcnet.io.file_kinds import PARQUET_SUFFIXES, TABLE_SUFFIXES, has_vector_format
from lulcnet.io.table_shapes import with_shapes
from lulcnet.io.tables import check_parquet, clean_table_text, column_key, read_table
from lulcnet.io.vector_files import archive_names, read_vector_file, readable_members
from lulcnet.messages import notice
from lulcnet.storage.locations import Location

NO_PLACE = "with no geometry or an empty coordinate"
"""The reason under which accounts list such rows."""


def read_vectors(
    path: Location, text: Collection[str] | bool = (), *, classes: Collection[str] = (), keep_empty: bool = False
) -> gpd.GeoDataFrame:
    """A vector file or a table with coordinates, with flat and valid geometries and tidy text.

    Args:
        path: The file. It may be in a zip archive.
        text: The columns of identifiers, as in `read_table`. Naming ``fid`` adds the features' own numbers.
        classes: The columns of classes, as in `read_table`.
        keep_empty: Keep the rows that have no place, with None as their geometry. The caller accounts for them.
    """
    members = _members(path)
    if len(members) > 1:
        raise InputError(f"{path} holds {len(members)} vector files or tables ({join_names(members)}). Zip just one.")
    frame = _tidied(_read(path, members[0], text, classes), text, path)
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
    """The files to read in an archive; for any other file, just None."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() not in (".zip", ".kmz"):
        return [None]
    members = readable_members(path)
    if not members:
        raise InputError(f"{path} holds no vector file or table, only {join_names(archive_names(path))}. Zip one.")
    return members


def _read(
    path: Location, member: str | None, text: Collection[str] | bool, classes: Collection[str] = ()
) -> gpd.GeoDataFrame:
    if has_vector_format(path) or not (member or path.name).lower().endswith(TABLE_SUFFIXES):
        frame = read_vector_file(path, member, [*(() if isinstance(text, bool) else text), *classes])
        return frame if isinstance(frame, gpd.GeoDataFrame) else with_shapes(frame, path)
    if path.suffix.lower() in PARQUET_SUFFIXES:
        with suppress(ValueError, OSError):  # a plain table, or one that `read_table` will refuse
            check_parquet(path)
            with path.open("rb") as file:
                return gpd.read_parquet(file)
    return with_shapes(read_table(path, text, classes=classes, allow_repeats=True, member=member), path)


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
    frame = gpd.GeoDataFrame(attributes, geometry=shapes, crs=frame.crs)
    if frame.crs is not None and frame.crs.is_geographic and not in_degrees(frame.total_bounds, 360):
        raise InputError(
            f"{path} should be in degrees, but spans {describe_bounds(tuple(frame.total_bounds))}. Are longitude "
            "and latitude swapped? If they are metres, save it as a GeoPackage with its CRS."
        )
    if frame.crs is not None and frame.crs.is_geographic:
        _note_wrapped_edges(shapes, path)
    return frame


def _note_wrapped_edges(shapes: Any, path: Location) -> None:
    """An edge from 179° to -179° runs the long way round the Earth, which is seldom what was meant."""
    west, _, east, _ = shapely.bounds(shapes).T
    rings = shapely.get_rings(single_polygons(shapes[east - west > 180])[0])
    points, ring = shapely.get_coordinates(rings, return_index=True)
    lengths = np.abs(np.diff(points[:, 0]))[ring[1:] == ring[:-1]]
    if ((lengths > 270) & (lengths < 360)).any():
        notice(f"{path} has a polygon that runs almost round the Earth. If it is meant to cross 180°, split it there.")
