"""The area of interest: on the ground, and in the pixels of a grid."""

import hashlib
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from rasterio.features import rasterize
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.landsat.keys import Box, SceneFilters, Sheet
from lulcnet.messages import notice
from lulcnet.raster.grid import Bounds, Grid
from lulcnet.raster.shapes import in_degrees, single_polygons, transformed

DEGREES = CRS.from_epsg(4326).to_wkt()
_STEP_IN_DEGREES, _STEP_IN_METRES = 0.01, 1000
"""Edges get a point this often, so that they bend with a projection."""


def reproject(shape: Any, source: str, target: str) -> Any:
    if source == target or CRS(source) == CRS(target):
        return shape
    dense = shapely.segmentize(shape, _STEP_IN_DEGREES if CRS(source).is_geographic else _STEP_IN_METRES)
    return shapely.transform(dense, Transformer.from_crs(source, target, always_xy=True).transform, interleaved=False)


@dataclass(frozen=True)
class Area:
    name: str
    """For messages."""
    shape: Any
    crs: str
    """As WKT."""

    def to(self, crs: Any) -> Self:
        wkt = crs if isinstance(crs, str) else crs.to_wkt()
        return replace(self, shape=reproject(self.shape, self.crs, wkt), crs=wkt)

    @property
    def bounds(self) -> Bounds:
        left, bottom, right, top = self.shape.bounds
        return left, bottom, right, top

    @property
    def identity(self) -> str:
        return hashlib.sha256(shapely.to_wkb(self.shape) + self.crs.encode()).hexdigest()

    def part_on(self, grid: Grid, margin: int = 0) -> Window | None:
        """The window of the grid that holds all of the area that is on it."""
        west, south, east, north = grid.bounds(self.crs)
        slack = (north - south) * (0.01 + margin / grid.height)
        # Clipped first, because a scene's own projection cannot show far places.
        spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
        parts = [shapely.clip_by_rect(self.shape, a - slack, south - slack, b + slack, north + slack) for a, b in spans]
        near = replace(self, shape=shapely.GeometryCollection(parts)).to(grid.crs)
        pixels = transformed(near.shape, ~grid.transform)
        part = shapely.clip_by_rect(pixels, -margin, -margin, grid.width + margin, grid.height + margin)
        if part.is_empty:
            return None
        left, top = (max(math.floor(edge) - margin, 0) for edge in part.bounds[:2])
        right, bottom = (math.ceil(edge) + margin for edge in part.bounds[2:])
        return Window(left, top, min(right, grid.width) - left, min(bottom, grid.height) - top)


def load_area(keys: SceneFilters, usual_crs: Any = None) -> Area | None:
    """``area=`` with its buffer. Coordinates that are not degrees and come with no CRS are in `usual_crs`."""
    given = keys.area
    if given is None:
        if keys.buffer:
            raise InputError("buffer= widens an area, but there is no area=. Give both, or neither.")
        return None
    name = f"area=[{','.join(f'{edge:.10g}' for edge in given)}]" if isinstance(given, Box) else f"area={given}"
    shape, crs = _from_file(given) if isinstance(given, Path) else _from_box(given, name)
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


def _from_box(given: Box | Sheet, name: str) -> tuple[Any, str | None]:
    west, south, east, north = edges = given.box if isinstance(given, Sheet) else given
    are_degrees = in_degrees(edges)
    if are_degrees and south < north and west - east > 180:  # across the antimeridian
        halves = shapely.box(west, south, 180, north), shapely.box(-180, south, east, north)
        return shapely.MultiPolygon(halves), DEGREES
    if west >= east or south >= north or (not are_degrees and max(map(abs, edges)) <= 180):
        raise InputError(f"{name} is not a box. Give [west,south,east,north], the longitudes first.")
    return shapely.box(*edges), DEGREES if are_degrees else None


def _from_file(path: Path) -> tuple[Any, str | None]:
    from lulcnet.raster.vectors import read_vectors

    frame = read_vectors(path)
    shape = shapely.union_all(frame.geometry.to_numpy())
    if frame.crs is None:
        return shape, DEGREES if in_degrees(shape.bounds) else None
    if frame.crs.is_geographic and max(map(abs, shape.bounds[1::2])) > 90:
        raise InputError(f"{path} says that it is in degrees, but its coordinates are not. Save it with its true CRS.")
    return shape, frame.crs.to_wkt()


class Outline:
    """An area in the pixels of a grid. A pixel belongs to it if its centre does."""

    def __init__(self, area: Area, grid: Grid) -> None:
        self.identity = area.identity
        self._parts = shapely.get_parts(transformed(area.to(grid.crs).shape, ~grid.transform))
        self._boxes = shapely.bounds(self._parts)
        self._met: dict[Window, bool] = {}

    def _clipped(self, window: Window) -> list[Any]:
        left, top = window.col_off, window.row_off
        right, bottom = left + window.width, top + window.height
        near = (self._boxes[:, :2] < (right, bottom)).all(axis=1) & (self._boxes[:, 2:] > (left, top)).all(axis=1)
        return [part for part in shapely.clip_by_rect(self._parts[near], left, top, right, bottom) if not part.is_empty]

    def meets(self, window: Window) -> bool:
        if window not in self._met:  # every year asks about the same tiles
            self._met[window] = bool(self._clipped(window))
        return self._met[window]

    def mask(self, window: Window) -> NDArray[np.bool_]:
        out = np.zeros((window.height, window.width), np.uint8)
        if parts := self._clipped(window):
            # The nudge settles centres that lie on an edge in one way, whatever the window.
            rasterize(parts, out=out, transform=Affine.translation(window.col_off + 1e-6, window.row_off + 2e-6))
        return out.view(bool)
