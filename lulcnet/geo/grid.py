"""Where pixels lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from affine import Affine
from rasterio.crs import CRS
from rasterio.warp import transform_bounds
from rasterio.windows import Window

from lulcnet.geo.spellings import FULL_TURN, moves_nothing
from lulcnet.settings.limits import MAX_PIXELS, MAX_SIDE, check_limit

Bounds: TypeAlias = tuple[float, float, float, float]
"""Left, bottom, right, top."""

LATTICE_TOLERANCE = 0.01
"""Pixels by which two grids may differ and still count as one lattice."""


@dataclass(frozen=True)
class Grid:
    """A raster's CRS (None without georeferencing), transform and size."""

    crs: CRS | None
    transform: Affine
    width: int
    height: int

    @property
    def whole(self) -> Window:
        return Window(0, 0, self.width, self.height)

    @property
    def corners(self) -> list[tuple[float, float]]:
        return [self.transform @ (col, row) for col in (0, self.width) for row in (0, self.height)]

    def bounds(self, crs: Any = None) -> Bounds:
        """The extent, in the grid's own CRS or in another."""
        xs, ys = zip(*self.corners, strict=True)
        native = min(xs), min(ys), max(xs), max(ys)
        if crs is None or self.crs is None or self.crs == crs:
            return native
        left, bottom, right, top = transform_bounds(self.crs, crs, *native, densify_pts=51)
        return left, bottom, right, top

    def crop(self, window: Window) -> Self:
        transform = self.transform @ Affine.translation(window.col_off, window.row_off)
        return replace(self, transform=transform, width=int(window.width), height=int(window.height))

    def shares_crs(self, other: "Grid") -> bool:
        """Whether both have one CRS, however each spells it."""
        if self.crs is other.crs or self.crs == other.crs:
            return True
        if self.crs is None or other.crs is None:
            return False
        tolerance = LATTICE_TOLERANCE * math.sqrt(abs(self.transform.determinant))
        return moves_nothing(other.crs, self.crs, other.corners, tolerance)

    def turn_to_meet(self, other: "Grid") -> float:
        """360 or -360 if `other` meets this grid with that added to its longitudes, as -179° is 181°. Else 0."""
        if not (self.crs and other.crs and self.crs.is_geographic and other.crs.is_geographic):
            return 0
        (left, _, right, _), (west, _, east, _) = self.bounds(), other.bounds()
        margin = abs(self.transform.a) / 2
        if west < left + margin and right - margin < east:
            return 0
        turns = (turn for turn in (FULL_TURN, -FULL_TURN) if min(right, east + turn) - max(left, west + turn) > margin)
        return next(turns, 0)

    def place(self, other: "Grid") -> Window | None:
        """Where `other` lies in this grid, if both are on one pixel lattice."""
        if not self.shares_crs(other):
            return None
        to_pixels = ~self.transform
        found = [to_pixels @ corner for corner in other.corners]
        col, row = round(found[0][0]), round(found[0][1])
        expected = [(col + across, row + down) for across in (0, other.width) for down in (0, other.height)]
        drift = max(abs(a - b) for pair in zip(found, expected, strict=True) for a, b in zip(*pair, strict=True))
        return Window(col, row, other.width, other.height) if drift <= LATTICE_TOLERANCE else None

    def as_json(self) -> dict[str, Any]:
        crs = self.crs.to_wkt() if self.crs else None
        return {"crs": crs, "transform": list(self.transform)[:6], "width": self.width, "height": self.height}

    def __str__(self) -> str:
        t = self.transform
        crs = "no CRS"
        if self.crs is not None:
            code = self.crs.to_epsg()
            crs = f"EPSG:{code}" if code else self.crs.to_proj4()
        return f"{self.width} × {self.height} pixels of {t.a:.8g} × {abs(t.e):.8g} from ({t.c:.10g}, {t.f:.10g}), {crs}"


def check_size(grid: Grid, what: object) -> None:
    remedy = "Check the CRS and the pixel size, or work on a smaller area."
    check_limit(what, max(grid.width, grid.height), MAX_SIDE, "pixels along one side", remedy)
    check_limit(what, grid.width * grid.height, MAX_PIXELS, "pixels", remedy)


def union(grids: Sequence[Grid]) -> Grid | None:
    """The smallest grid that holds them all, if they are on one lattice."""
    first = grids[0]
    places = [place for place in (first.place(_turned_onto(first, grid)) for grid in grids) if place is not None]
    if len(places) < len(grids):
        return None
    left, top = min(place.col_off for place in places), min(place.row_off for place in places)
    right = max(place.col_off + place.width for place in places)
    bottom = max(place.row_off + place.height for place in places)
    return grids[0].crop(Window(left, top, right - left, bottom - top))


def _turned_onto(first: Grid, grid: Grid) -> Grid:
    """A grid that shows the place of the first under other longitudes, with the longitudes of the first."""
    turn = first.turn_to_meet(grid)
    if not turn:
        return grid
    (left, _, right, _), (west, _, east, _) = first.bounds(), grid.bounds()
    is_same_place = left < (west + east) / 2 + turn < right
    return replace(grid, transform=Affine.translation(turn, 0) @ grid.transform) if is_same_place else grid


def covering(grids: Sequence[Grid]) -> Grid:
    """The smallest grid on the lattice of the first that holds them all, whatever their own lattices and CRSs."""
    first, corners = grids[0], []
    for grid in grids:
        left, bottom, right, top = grid.bounds(first.crs)
        corners += [~first.transform @ (x, y) for x in (left, right) for y in (bottom, top)]
    cols, rows = zip(*corners, strict=True)
    col, row = round(min(cols)), round(min(rows))
    return first.crop(Window(col, row, round(max(cols)) - col, round(max(rows)) - row))


def overlap(a: Window, b: Window) -> Window | None:
    left, top = max(a.col_off, b.col_off), max(a.row_off, b.row_off)
    right, bottom = (min(a.col_off + a.width, b.col_off + b.width), min(a.row_off + a.height, b.row_off + b.height))
    return Window(left, top, right - left, bottom - top) if left < right and top < bottom else None


def relative_window(window: Window, origin: Window) -> Window:
    """`window`, counted from the corner of `origin`."""
    return Window(window.col_off - origin.col_off, window.row_off - origin.row_off, window.width, window.height)


def window_slices(window: Window, within: Window) -> tuple[slice, slice]:
    """The rows and columns that `window` takes up in an array of `within`."""
    top, left = window.row_off - within.row_off, window.col_off - within.col_off
    return slice(top, top + window.height), slice(left, left + window.width)


def expand_window(window: Window, halo: int) -> Window:
    """The window with `halo` more pixels on each side."""
    return Window(window.col_off - halo, window.row_off - halo, window.width + 2 * halo, window.height + 2 * halo)


def pad_window(window: Window, halo: int, grid: Grid) -> Window:
    """`expand_window`, as far as the grid goes."""
    return overlap(expand_window(window, halo), grid.whole) or window


def describe_bounds(bounds: Bounds) -> str:
    return "({:.8g}, {:.8g}) to ({:.8g}, {:.8g})".format(*bounds)


def may_overlap(grid: Grid, other: Grid, slack: float = 0) -> bool:
    """Whether two extents meet, judged in the CRS of `grid`. True if that CRS cannot show `other`.

    `slack` widens `other` by that share of its size, since its edges bend in another CRS.
    """
    left, bottom, right, top = grid.bounds()
    west, south, east, north = other.bounds(grid.crs)
    if not all(map(math.isfinite, (west, south, east, north))):
        return True
    margin = slack * max(east - west, north - south)
    crosses_antimeridian = west > east
    turns = (0, FULL_TURN, -FULL_TURN) if grid.crs and grid.crs.is_geographic else (0,)
    meets_across = crosses_antimeridian or any(west - margin < right + t and left + t < east + margin for t in turns)
    return meets_across and south - margin < top and bottom < north + margin
