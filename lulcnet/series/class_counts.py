"""Every class that a series holds, for work that cannot take the legend's word for it."""

from functools import partial

from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps


def classes_found(maps: Maps, runner: Runner) -> list[int]:
    """The classes of all years, ascending, without the gaps."""
    tiles = runner.tiles(maps.grid, bytes_per_pixel=4 * len(maps.years), striped=maps.is_striped, covers=maps.covers)
    found = runner.map(partial(_classes, maps), tiles, "Finding the classes")
    return sorted({code for codes in found for code in codes})


def _classes(maps: Maps, tile: Tile) -> set[int]:
    return set(ClassIndex.of(maps.read(tile.window), maps.gaps).codes)
