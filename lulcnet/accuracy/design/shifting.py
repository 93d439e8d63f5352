"""The KLHK manual's decision tree for circles under cloud or on an edge: shift them, or else replace them.

A circle is clear if it lies wholly in its stratum and meets no circle that was settled before it. A *polygon* is a
patch of 8-connected pixels of one stratum.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window
from scipy import ndimage

from lulcnet.accuracy.design.points import Point
from lulcnet.accuracy.groupings import Grouping
from lulcnet.geo.grid import Grid
from lulcnet.geo.ground import LocalFrame

DISTANCES = (1000, 500, 2000)
BEARINGS = (0, 90, 180, 270, 45, 135, 225, 315)
WIDEST = 4096
"""Pixels across which a polygon is followed, in search of another sample."""
KEPT = "kept on an edge"


def interval(clear: int, missing: int) -> int:
    """Clear samples for each one to add, with halves rounded up."""
    return max((2 * clear + missing) // (2 * missing), 1)


def systematic(clear: Sequence[Point], missing: int) -> list[Point]:
    """Every `interval`-th clear sample, by ID; past the last, the count goes on among those not yet taken."""
    pool, step, taken = sorted(clear, key=lambda point: point.id), interval(len(clear), missing), list[Point]()
    while pool and len(taken) < missing:
        step = min(step, len(pool))
        taken += pool[step - 1 :: step]
        del pool[step - 1 :: step]
    return taken[:missing]


class CirclePlacer:
    """Places the samples' circles, and remembers those that are placed so far."""

    def __init__(self, strata: Grouping, grid: Grid, radius: float) -> None:
        self.strata, self.grid, self.radius = strata, grid, radius
        self.points: list[Point] = []
        self._taken = np.empty((0, 3), np.int64)
        """Row, column, and 1 for a sample or 0 for a cloud."""

    def add(self, point: Point, is_cloud: bool = False) -> None:
        self._taken = np.vstack([self._taken, [point.row, point.col, not is_cloud]])
        if not is_cloud:
            self.points.append(point)

    def settle(self, points: Sequence[Point], cloudy: Collection[int] = ()) -> list[Point]:
        """Take the points in the order of their IDs. Returns those that could be neither used nor replaced."""
        dropped = []
        for point in sorted(points, key=lambda point: point.id):
            is_cloudy = point.id in cloudy
            if is_cloudy:
                self.add(point, is_cloud=True)
            place = next(self._clear_places(point, stay=not is_cloudy, same_polygon=True), None)
            if place is not None:
                moved = place != (point.row, point.col)
                self.add(replace(point, row=place[0], col=place[1], placement="shifted" if moved else "clear"))
            elif not is_cloudy and not self._shares_polygon(point):
                self.add(replace(point, placement=KEPT))
            else:
                dropped.append(replace(point, placement="replaced"))
        return self.place_beside_others(dropped, same_polygon=False)

    def place_beside_others(self, points: Sequence[Point], same_polygon: bool) -> list[Point]:
        """Give each point a place, by shifting from a clear sample of its stratum. Returns those that get none."""
        unplaced = []
        for group in sorted({point.group for point in points}):
            waiting = [point for point in points if point.group == group]
            bases = [point for point in self.points if point.group == group and point.placement != KEPT]
            while waiting and bases:
                for base in systematic(bases, len(waiting)):
                    bases.remove(base)
                    place = next(self._clear_places(base, False, same_polygon), None)
                    if place is not None:
                        self.add(replace(waiting.pop(0), row=place[0], col=place[1]))
            unplaced += waiting
        return unplaced

    def _around(self, point: Point) -> LocalFrame:
        return LocalFrame.of(self.grid, point.col + 0.5, point.row + 0.5)

    def _polygon(self, point: Point, in_stratum: NDArray[np.bool_], window: Window) -> NDArray[np.bool_]:
        patches, _ = ndimage.label(in_stratum, np.ones((3, 3)))
        return np.asarray(patches == patches[point.row - window.row_off, point.col - window.col_off])

    def _clear_places(self, point: Point, stay: bool, same_polygon: bool) -> Iterator[tuple[int, int]]:
        """Rows and columns, in the manual's order."""
        around = self._around(point)
        # Twice the longest shift, since the way there inside the polygon need not be straight.
        window, box = around.window(2 * max(DISTANCES) + self.radius), around.window(self.radius)
        in_stratum = self.strata.read(window) == point.group
        rows, cols = np.indices((box.height, box.width)) - np.array([box.height // 2, box.width // 2])[:, None, None]
        inside = around.length(cols, rows) <= self.radius
        rows, cols = rows[inside] - window.row_off, cols[inside] - window.col_off

        def is_clear(row: int, col: int, allowed: Any) -> bool:
            apart = around.length(self._taken[:, 1] - col, self._taken[:, 0] - row)
            return bool(allowed[rows + row, cols + col].all() and (apart >= max(2 * self.radius, 1e-6)).all())

        if stay and is_clear(point.row, point.col, in_stratum):
            yield point.row, point.col
        allowed = self._polygon(point, in_stratum, window) if same_polygon else in_stratum
        for distance in DISTANCES:
            for col, row in np.floor(around.towards(BEARINGS, distance)).astype(int).tolist():
                if is_clear(row, col, allowed):
                    yield row, col

    def _shares_polygon(self, point: Point) -> bool:
        samples, half = self._taken[self._taken[:, 2] == 1, :2], 64
        while True:
            window = Window(point.col - half, point.row - half, 2 * half, 2 * half)
            polygon = self._polygon(point, self.strata.read(window) == point.group, window)
            places = samples - (window.row_off, window.col_off)
            if polygon[*places[((places >= 0) & (places < 2 * half)).all(axis=1)].T].any():
                return True
            if 2 * half >= WIDEST or not (polygon[[0, -1]].any() or polygon[:, [0, -1]].any()):
                return False
            half *= 2
