"""Follows each pixel's vegetation through the years, a tile at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters import change
from cuda_filters.classes import recode
from cuda_filters.device import Array
from cuda_filters.steps import MAX_YEARS
from lulcnet.change.legends import ANNUAL
from lulcnet.change.losses import tally_losses
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.legends.legend import MAX_CODE
from lulcnet.outputs.tile_tasks import Result
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps
from lulcnet.settings.values import Years
from lulcnet.zonal.counting import Runs, sum_tiles, tally_cube, whole_tile_runs


def reason_unsuitable(maps: Maps) -> str | None:
    """Explain why deforestation cannot be computed from these maps, and give the remedy."""
    if not 2 <= len(maps.years) <= MAX_YEARS:
        return (
            f"has {len(maps.years)} years, and deforestation takes 2 to {MAX_YEARS}. Name a series, or change years=."
        )
    if not (maps.legend.group("vegetation") and maps.legend.group("anthropic")):
        return (
            f"has the legend {maps.legend.name}, which does not say what is vegetation and what is anthropic. "
            "Give 'lulcnet deforestation' the codes, such as vegetation=[1,2,3]; or give legend= a shipped legend, "
            "such as mapbiomas_brazil, or a file in which classes have 'group: vegetation' or 'group: anthropic'."
        )
    return None


def provisional_years(years: Years, from_state: bool) -> set[int]:
    """The years whose loss lacks a year after it, or a second one before it, to confirm it."""
    if not years.are_consecutive:
        return set()
    return {years[1], years[-1]} if from_state else {years[-1]}


@dataclass(frozen=True)
class VegetationHistory:
    """The rules, and the work of applying them to a tile."""

    maps: Maps
    areas: PixelAreas
    from_state: bool
    secondary: tuple[int, ...]
    """The classes of vegetation that are secondary however long they have stood."""

    @classmethod
    def of(cls, maps: Maps, from_state: bool = True, secondary: tuple[int, ...] | None = None) -> "VegetationHistory":
        codes = maps.legend.secondary_classes if secondary is None else secondary
        followed = tuple(sorted(set(codes) & set(maps.legend.group("vegetation"))))
        return cls(maps, PixelAreas.of(maps.grid), from_state, followed)

    @property
    def years(self) -> Years:
        return Years.among(self.maps.years)

    @property
    def bytes_per_pixel(self) -> int:
        return len(self.maps.years) * (6 + 2 * np.dtype(self.maps.dtype).itemsize) + 72

    def follow(self, codes: Array) -> change.History:
        """The four products of a cube that the maps have read, on the cube's device."""
        legend, groups = self.maps.legend, np.full(MAX_CODE + 1, change.OTHER, np.uint8)
        groups[list(legend.group("vegetation"))] = change.VEGETATION
        groups[list(self.secondary)] = change.SECONDARY
        groups[list(legend.group("anthropic"))] = change.ANTHROPIC
        groups[list(self.maps.gaps)] = 0
        return change.follow_vegetation(recode(codes, groups), self.years, self.from_state)

    def _tally(self, tile: Tile, annual: Array, codes: NDArray[Any], units: NDArray[np.int32], runs: Runs) -> Tally:
        areas = tally_cube(annual, ClassIndex(tuple(ANNUAL.by_code)), units, runs, [])
        return np.concatenate([areas, tally_losses(tile.device.get(annual), codes, self.maps, units, runs)])

    def count(self, tile: Tile, codes: NDArray[Any], units: NDArray[np.int32], runs: Runs) -> Tally:
        """By zone: the area of each class of `ANNUAL` in each year, and the rows of `tally_losses`."""
        return self._tally(tile, self.follow(tile.device.put(codes)).annual, codes, units, runs)

    def count_tile(self, tile: Tile) -> Tally:
        return self.count(tile, self.maps.read(tile.window), self.areas.units(tile.window), whole_tile_runs(tile))

    def count_whole_map(self, runner: Runner) -> Tally:
        """Write nothing. Ask `reason_unsuitable` first."""
        return sum_tiles(self.count_tile, self.maps, runner, self.bytes_per_pixel)

    def __call__(self, tile: Tile) -> Result:
        codes = self.maps.read(tile.window)
        history = self.follow(tile.device.put(codes))
        tally = self._tally(tile, history.annual, codes, self.areas.units(tile.window), whole_tile_runs(tile))
        return Result([tile.device.get(cube) for cube in history], tally)
