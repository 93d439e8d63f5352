"""Draws the pixels of a sample: at random within strata, or on a regular grid."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Transformer

from lulcnet.accuracy.design.sample_size import Counts, Floats
from lulcnet.accuracy.design.strata import Population
from lulcnet.accuracy.groupings import NONE, groups_at
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import Grid
from lulcnet.geo.ground import LocalFrame, to_degrees
from lulcnet.sampling.random_pixels import random_ranks

MAX_POINTS = 1_000_000
_DRAW, _ORDER = -2, -3
"""Keys that take the place of a year in the random ranks, so that validation and training samples are independent."""
_DRAWN = np.dtype([("stratum", np.int64), ("ticket", np.float64), ("row", np.int64), ("col", np.int64)])


@dataclass(frozen=True)
class Point:
    id: int
    group: int
    row: int
    col: int
    placement: str = "drawn"
    round: int = 0
    """The round of sampling in which the point was added."""


def _lowest(wanted: Counts, *parts: NDArray[np.void]) -> NDArray[np.void]:
    drawn = np.concatenate(parts)
    drawn = drawn[np.lexsort([drawn[name] for name in reversed(_DRAWN.names or ())])]
    place = np.arange(len(drawn)) - np.searchsorted(drawn["stratum"], drawn["stratum"])
    return np.asarray(drawn[place < wanted[drawn["stratum"]]])


def _draw_tile(population: Population, wanted: Counts, limits: Floats, seed: int, tile: Tile) -> NDArray[np.void]:
    window = tile.window
    groups = population.strata.read(window)
    rows, cols = np.nonzero(groups != NONE)
    strata = np.searchsorted(population.groups, groups[rows, cols])
    chance = random_ranks(seed, _DRAW, rows + window.row_off, cols + window.col_off).view(np.uint64) / 2.0**64
    tickets = chance / np.maximum(population.measure.units(window)[rows, cols], 1)
    near = tickets <= limits[strata]
    drawn = np.empty(np.count_nonzero(near), _DRAWN)
    drawn["stratum"], drawn["ticket"] = strata[near], tickets[near]
    drawn["row"], drawn["col"] = rows[near] + window.row_off, cols[near] + window.col_off
    return _lowest(wanted, drawn)


def draw_pixels(population: Population, wanted: Counts, seed: int, runner: Runner) -> list[tuple[int, int, int]]:
    """Draw pixels from each stratum without replacement. Returns rows of group, row and column, in the order drawn.

    Each pixel's ticket is a seeded random number over its ground area, and the lowest tickets win (Ohlsson's sequential
    Poisson sampling). So every hectare of a stratum has the same chance, and only the winners are kept from a tile.
    """
    if wanted.sum() > MAX_POINTS:
        raise InputError(f"The sample would have {wanted.sum():,} points, over the limit of {MAX_POINTS:,}. See size=.")
    # Tickets that are 12 standard deviations beyond the last winner's need not be sorted.
    ample = wanted + 12 * np.sqrt(wanted) + 50
    limits = np.where(4 * ample < population.pixels, ample / np.maximum(population.units, 1), np.inf)
    tiles = runner.tiles(population.measure.grid, bytes_per_pixel=160, covers=population.strata.maps.covers)
    work = partial(_draw_tile, population, wanted, limits, seed)
    drawn = runner.reduce(work, tiles, partial(_lowest, wanted), np.empty(0, _DRAWN), "Drawing")
    return [(population.groups[stratum], row, col) for stratum, _, row, col in drawn.tolist()]


def grid_pixels(population: Population, spacing: float, seed: int, runner: Runner) -> list[tuple[int, int, int]]:
    """A square grid with a random start, so that it is a probability sample too."""
    grid = population.measure.grid
    plane = _true_to_scale(grid)
    left, bottom, right, top = grid.bounds(plane.to_wkt())
    if (right - left) * (top - bottom) / spacing**2 > 20 * MAX_POINTS:
        raise InputError(f"spacing={spacing:g} gives far too many points. It is in metres; raise it.")
    east, north = np.random.default_rng(seed).random(2) * spacing
    x, y = np.meshgrid(np.arange(left + east, right, spacing), np.arange(bottom + north, top, spacing))
    assert grid.crs is not None
    x, y = Transformer.from_crs(plane, grid.crs.to_wkt(), always_xy=True).transform(x.ravel(), y.ravel())
    places = np.column_stack((~grid.transform @ (x, y))[::-1])
    pixels = np.unique(np.floor(places[np.isfinite(places).all(axis=1)]).astype(np.int64), axis=0)
    found = np.column_stack([groups_at(population.strata, grid, pixels, runner), pixels])
    found = found[found[:, 0] != NONE]
    if not 0 < len(found) <= MAX_POINTS:
        raise InputError(f"spacing={spacing:g} metres puts {len(found):,} points on the map. Change it.")
    return [(group, row, col) for group, row, col in found.tolist()]


def _true_to_scale(grid: Grid) -> CRS:
    """The grid's own CRS if its unit is a metre on the ground, within 0.5 %; else an equal-area one."""
    longitude, latitude = to_degrees(grid, grid.width / 2, grid.height / 2)
    places = [(0, 0), (grid.width / 2, grid.height / 2), (grid.width, grid.height)]
    scales = [
        np.sqrt(abs(np.linalg.det(LocalFrame.of(grid, *at).metres) / grid.transform.determinant)) for at in places
    ]
    if grid.crs and np.allclose(scales, 1, rtol=0, atol=0.005):
        return CRS(grid.crs.to_wkt())
    return CRS(proj="laea", lon_0=longitude, lat_0=latitude, datum="WGS84")


def numbered(pixels: list[tuple[int, int, int]], seed: int, first: int = 1, round: int = 0) -> list[Point]:
    """Number the points in a random order.

    A number then gives away no stratum, and a half-labelled sample is still random.
    """
    _, rows, cols = np.array(pixels, np.int64).reshape(-1, 3).T
    order = np.argsort(random_ranks(seed, _ORDER, rows, cols), kind="stable")
    return [
        Point(number, group, row, col, round=round)
        for number, (group, row, col) in enumerate((pixels[index] for index in order), first)
    ]
