"""What all kinds of labels have in common: they are rasterized onto windows of the imagery's grid."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.grid import Bounds, Grid, overlap
from lulcnet.legends.legend import Legend
from lulcnet.series.years import Year

UNLABELLED, CONFLICT = -1, -2
CLASS_LEFT_OUT = "of a class that remap= or the legend leaves out"
BLOCKS_ACROSS = 10


@dataclass(frozen=True)
class RasterizedLabels:
    """Labels on a window."""

    codes: NDArray[np.int32]
    """Class codes, `UNLABELLED`, or `CONFLICT` where labels of two classes meet."""
    groups: NDArray[np.int64]
    """What is held out as a whole: a polygon, a value of ``group_field=``, or a spatial block."""
    rows: NDArray[np.int32] | None = None
    """For points and polygons, which of them gave each pixel its class."""


@dataclass(frozen=True)
class LabelUse:
    """What came of some labels when they were laid over the imagery."""

    years: Sequence[Year]
    pixels: int
    """The labelled pixels, over all years."""
    classes: set[int]
    """The classes that gave samples."""
    rows: NDArray[np.intp]
    """The points and polygons that label an observed pixel."""


class Labels(ABC):
    name: str
    legend: Legend
    identity: Any
    """The values that identify it in fingerprints."""
    crs: Any
    bounds: Bounds
    """The labels' extent, in `crs`."""
    years: set[int] | None
    """None if the labels hold for every year."""
    listed: frozenset[int] = frozenset()
    """The classes that the labels are known to hold."""
    covers_ground = False
    """Whether they label the whole of an area, and not places that someone chose."""

    @abstractmethod
    def may_cover(self, window: Window) -> bool: ...

    @abstractmethod
    def rasterize(self, window: Window, year: Year) -> RasterizedLabels: ...

    def account(self, use: LabelUse) -> None:  # noqa: B027 (labels that are not the user's have nothing to report)
        """Say what became of the user's labels."""


def spatial_blocks(window: Window, extent: Window) -> NDArray[np.int64]:
    """Negative numbers for about a hundred square blocks over the extent of the labels."""
    side = max(4, math.ceil(math.sqrt(extent.width * extent.height) / BLOCKS_ACROSS))
    rows = (np.arange(window.height) + window.row_off - extent.row_off).clip(0) // side
    cols = (np.arange(window.width) + window.col_off - extent.col_off).clip(0) // side
    blocks: NDArray[np.int64] = -1 - (rows[:, None] * (extent.width // side + 2) + cols)
    return blocks


def extent_of_points(corners: NDArray[Any], grid: Grid) -> Window | None:
    """The part of the grid within the box round some (col, row) pairs."""
    corners = corners[np.isfinite(corners).all(axis=1)]
    if not len(corners):
        return None
    (left, top), (right, bottom) = np.floor(corners.min(axis=0)), np.floor(corners.max(axis=0)) + 1
    return overlap(Window(int(left), int(top), int(right - left), int(bottom - top)), grid.whole)


def extent_of_grid(other: Grid, grid: Grid) -> Window | None:
    """The part of the grid within the box round another."""
    left, bottom, right, top = other.bounds(grid.crs)
    if left > right or grid.turn_to_meet(other):  # they meet across 180°
        return grid.whole
    return extent_of_points(np.array([~grid.transform @ (x, y) for x in (left, right) for y in (bottom, top)]), grid)
