"""Rasterizes a polygon of very many vertices, at a cost that hardly grows with the number of windows."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.windows import Window

ROUNDING = 1e-7
"""A small shift in pixels, so that a centre on an edge goes to the same side however it is rounded."""
MANY_VERTICES = 2000
"""Above this, handing a polygon to GDAL again for each window costs more than the rasterizing."""
_CROSSINGS_AT_ONCE = 1 << 20


class PolygonEdges:
    """Those edges of a valid polygon or multipolygon, in pixel coordinates, that cross the centres of a row."""

    def __init__(self, shape: Any) -> None:
        points, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(shape)), return_index=True)
        row_after = np.ceil(points[:, 1] - 0.5 - ROUNDING)
        edges = np.flatnonzero((ring[1:] == ring[:-1]) & (row_after[1:] != row_after[:-1]))
        rises = row_after[edges] > row_after[edges + 1]
        upper, lower = edges + rises, edges + ~rises
        self._uppers, self._lowers = points[upper], points[lower]
        self._first_rows, self._end_rows = row_after[upper].astype(np.int64), row_after[lower].astype(np.int64)

    def mask(self, window: Window) -> NDArray[np.bool_]:
        """The pixels whose centres have an odd number of edges to their left."""
        left, top, width, height = window.flatten()
        near = np.flatnonzero((self._first_rows < top + height) & (self._end_rows > top))
        first_rows, end_rows = (rows[near].clip(top, top + height) - top for rows in (self._first_rows, self._end_rows))
        x = np.stack([self._uppers[near, 0], self._lowers[near, 0]])
        is_left = x.max(axis=0) < left
        within = np.flatnonzero(~is_left & (x.min(axis=0) < left + width))

        # Counts may overflow, since only whether they are odd matters.
        crossings = np.zeros((height, width + 1), np.uint8)
        ends = np.concatenate([first_rows[is_left], end_rows[is_left]])
        crossings[:, 0] = np.bincount(ends, minlength=height + 1).cumsum()[:height] % 2
        counts = end_rows - first_rows
        for batch in np.array_split(within, 1 + counts[within].sum() // _CROSSINGS_AT_ONCE):
            edges = np.repeat(near[batch], counts[batch])
            before = np.cumsum(counts[batch]) - counts[batch]
            rows = np.arange(len(edges)) + np.repeat(first_rows[batch] - before, counts[batch])
            (x0, y0), (x1, y1) = self._uppers[edges].T, self._lowers[edges].T
            at = x0 + (x1 - x0) * ((rows + top + 0.5 - y0) / (y1 - y0)).clip(0, 1)
            cols = (np.floor(at + 0.5 + ROUNDING) - left).clip(0, width).astype(np.intp)
            np.add.at(crossings.ravel(), rows * (width + 1) + cols, np.uint8(1))
        return np.asarray(crossings[:, :width].cumsum(axis=1, dtype=np.uint8) & 1, bool)


def with_edges(shapes: NDArray[Any]) -> NDArray[Any]:
    """The shapes as `rasterize_shapes` takes them, with `PolygonEdges` in the place of each large polygon."""
    is_polygon = np.isin(shapely.get_type_id(shapes), (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON))
    prepared = shapes.copy()
    for index in np.flatnonzero(is_polygon & (shapely.get_num_coordinates(shapes) > MANY_VERTICES)):
        prepared[index] = PolygonEdges(shapes[index])
    return prepared
