"""The area of interest: on the ground, and in the pixels of a grid."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any, Self

import shapely
from pyproj import CRS, Transformer
from rasterio.windows import Window

from lulcnet.geo.geometry import transform_shapes
from lulcnet.geo.grid import Bounds, Grid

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
    """The area's name, for messages."""
    shape: Any
    crs: str
    """The CRS, as WKT."""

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
        pixels = transform_shapes(near.shape, ~grid.transform)
        part = shapely.clip_by_rect(pixels, -margin, -margin, grid.width + margin, grid.height + margin)
        if part.is_empty:
            return None
        left, top = (max(math.floor(edge) - margin, 0) for edge in part.bounds[:2])
        right, bottom = (math.ceil(edge) + margin for edge in part.bounds[2:])
        return Window(left, top, min(right, grid.width) - left, min(bottom, grid.height) - top)
