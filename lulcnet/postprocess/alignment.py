"""Checks that two inputs on different grids can be laid over each other."""

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid, may_overlap


def check_alignable(grid: Grid, other: Grid, both: str) -> None:
    """Refuse grids that have no place in common. `both` names the two inputs, as the subject of a sentence."""
    if grid.place(other) is None and (grid.crs is None or other.crs is None):
        raise InputError(f"{both} are on different grids, and cannot be aligned without a CRS. Give both one.")
    if are_apart(grid, other):
        raise InputError(f"{both} do not overlap. Check that they are of one area, and that each CRS is right.")


def are_apart(grid: Grid, other: Grid) -> bool:
    # A wide extent may have no sound bounds in a local CRS, so each grid's CRS is tried.
    return not (may_overlap(grid, other) or may_overlap(other, grid))
