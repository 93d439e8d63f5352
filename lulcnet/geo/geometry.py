"""Geometry that several readers of shapes share. Shapely is slow to load, so it loads on first use."""

from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray


def transform_shapes(shapes: Any, transform: Affine) -> Any:
    """With a grid's transform, from its pixels to the ground; with the inverse, back."""
    import shapely

    return shapely.transform(shapes, lambda x, y: transform @ (x, y), interleaved=False)


def single_polygons(shapes: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """The polygons in shapes of any kind, and the shape that each is from."""
    import shapely

    rows = np.arange(len(shapes))
    while (shapely.get_type_id(shapes) > shapely.GeometryType.POLYGON).any():
        shapes, owners = shapely.get_parts(shapes, return_index=True)
        rows = rows[owners]
    solid = shapely.area(shapes) > 0
    return shapes[solid], rows[solid]


def in_degrees(bounds: Any, farthest: int = 180) -> bool:
    """Whether a box can be of longitudes up to `farthest`, and latitudes."""
    return not (np.abs(bounds) > np.array([farthest, 90, farthest, 90]) + 1e-6).any()
