"""Reads ``area=``: a box, a map sheet or a vector file."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from lulcnet.errors import InputError
from lulcnet.geo.area import DEGREES, Area, reproject
from lulcnet.geo.geometry import in_degrees, single_polygons
from lulcnet.messages import notice
from lulcnet.sensors.keys import Box, MapSheet, SceneFilters
from lulcnet.storage.locations import Location


def load_area(keys: SceneFilters, usual_crs: Any = None) -> Area | None:
    """``area=`` with its buffer. Coordinates that are not degrees and come with no CRS are in `usual_crs`."""
    given = keys.area
    if given is None:
        if keys.buffer:
            raise InputError("buffer= widens an area, but there is no area=. Give both, or neither.")
        return None
    name = f"area=[{','.join(f'{edge:.10g}' for edge in given)}]" if isinstance(given, Box) else f"area={given}"
    shape, crs = _from_file(given) if isinstance(given, Location) else _from_box(given, name)
    if crs is None and usual_crs is None:
        raise InputError(
            f"{name} is not in degrees, and has no CRS. Give longitudes and latitudes, or a file with one."
        )
    if crs is None:
        notice(f"{name} is not in degrees and has no CRS, so it is taken to be in that of the result.")
    area = Area(name, shape, crs or usual_crs.to_wkt())
    if keys.buffer:
        centre = reproject(area.shape.representative_point(), area.crs, DEGREES)
        local = area.to(CRS.from_dict({"proj": "aeqd", "lon_0": centre.x, "lat_0": centre.y, "datum": "WGS84"}))
        area = replace(local, shape=shapely.union_all(shapely.buffer(shapely.get_parts(local.shape), keys.buffer)))
    polygons = single_polygons(np.array([area.shape]))[0].tolist()
    if not polygons:
        raise InputError(f"{name} has no polygons. Give buffer= to use the ground around its points or lines.")
    return replace(area, shape=shapely.MultiPolygon(polygons))


def _from_box(given: Box | MapSheet, name: str) -> tuple[Any, str | None]:
    west, south, east, north = edges = given.box if isinstance(given, MapSheet) else given
    are_degrees = in_degrees(edges)
    if are_degrees and south < north and west - east > 180:  # across the antimeridian
        halves = shapely.box(west, south, 180, north), shapely.box(-180, south, east, north)
        return shapely.MultiPolygon(halves), DEGREES
    if west >= east or south >= north or (not are_degrees and max(map(abs, edges)) <= 180):
        raise InputError(f"{name} is not a box. Give [west,south,east,north], the longitudes first.")
    return shapely.box(*edges), DEGREES if are_degrees else None


def _from_file(path: Location) -> tuple[Any, str | None]:
    from lulcnet.io.vectors import read_vectors

    frame = read_vectors(path)
    shape = shapely.union_all(frame.geometry.to_numpy())
    if frame.crs is None:
        return shape, DEGREES if in_degrees(shape.bounds) else None
    if frame.crs.is_geographic and max(map(abs, shape.bounds[1::2])) > 90:
        raise InputError(f"{path} says that it is in degrees, but its coordinates are not. Save it with its true CRS.")
    return shape, frame.crs.to_wkt()
