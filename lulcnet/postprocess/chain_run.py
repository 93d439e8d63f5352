"""One tile's cube on its way through a chain."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cuda_filters.chain import apply, apply_counting, restore_guarded
from cuda_filters.classes import count_changes
from cuda_filters.device import Array
from cuda_filters.morphology import overlay
from cuda_filters.steps import Step
from cuda_filters.temporal import Counting
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.legends.legend import Legend
from lulcnet.postprocess.steps import StepKeys
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.years import Year

CLASSIFIED_PIXELS, END_AREAS, EDIT_PIXELS = -1, -2, -3
"""A tally's first column is a step's position for its changes, or else one of these kinds."""
TALLY_KEYS = 4


class TileStep(ABC):
    """A step that needs more than the cube, such as imagery or polygons, with those inputs opened."""

    keys: StepKeys
    table: ClassVar[tuple[str, tuple[str, ...]] | None] = None
    """The name and the columns of a table that the step writes."""

    @property
    @abstractmethod
    def identity(self) -> Any:
        """The values that identify its inputs in fingerprints."""

    @property
    def halo(self) -> int:
        return 0

    @property
    def named_codes(self) -> Collection[int]:
        """The classes that the step may add to a tile that lacks them."""
        return ()

    def bytes_per_pixel(self, years: int) -> int:
        return 2 * years

    @abstractmethod
    def apply(self, run: "ChainRun") -> Array:
        """A new cube, or the run's own if the step has nothing to do in this tile."""

    def report(self, tally: Tally) -> Sequence[tuple[Any, ...]]:
        """Give the step's notices once all tiles are done, and return its rows of `table`."""
        return ()


ChainStep: TypeAlias = StepKeys | TileStep


def keys_of(step: ChainStep) -> StepKeys:
    return step.keys if isinstance(step, TileStep) else step


@dataclass(kw_only=True)
class ChainRun:
    """The cube of a padded tile, and all that a step may need to know about it."""

    cube: Array
    tile: Tile
    class_index: ClassIndex
    legend: Legend
    nodata: int
    years: Sequence[Year]
    """The year of each plane. A run that measures drift has them backwards, or only the first and the last."""
    keep_years: Collection[Year]
    height: Array | None = None
    in_area: NDArray[np.bool_] | None = None
    """For a chain with corrections: the pixels that are not nodata in every year."""
    corrected: Array | None = None
    """The class of each cell that a correction has settled, and elsewhere 0."""
    segments: NDArray[np.uint32] | None = None
    """Where ``segment_majority`` saves its segments."""
    tallies: list[Tally] | None = None
    """What the steps have counted, or None if nothing is to be counted."""

    def planes(self, picked: slice) -> Self:
        """A run that goes on from here with some of the years, and that counts and saves nothing."""
        put = self.tile.device.put
        corrected = None if self.corrected is None else put(self.corrected[picked])
        cube, years = put(self.cube[picked]), self.years[picked]
        return replace(self, cube=cube, years=years, corrected=corrected, segments=None, tallies=None)

    def kernel_step(self, keys: StepKeys) -> Step:
        return keys.for_kernels(self.class_index, self.legend, self.years)

    def open_planes(self, keys: StepKeys, years: Collection[int] | None = None) -> list[int]:
        """The planes of these years, or of all, that a step may change."""
        closed = {*self.keep_years, *(keys.skip_years or ())}
        return [at for at, year in enumerate(self.years) if year not in closed and (years is None or year in years)]

    @property
    def kept_planes(self) -> list[int]:
        return [at for at, year in enumerate(self.years) if year in self.keep_years]

    def advance(self, steps: Sequence[ChainStep], first_position: int = 0) -> None:
        """Run steps, the first of which has this place in the chain."""
        for is_tile_step, group in groupby(enumerate(steps, first_position), lambda at: isinstance(at[1], TileStep)):
            numbered = list(group)
            if is_tile_step or self.corrected is not None:
                for position, step in numbered:
                    self._run_alone(step, position)
            else:
                self._run_fused([keys_of(step) for _, step in numbered], numbered[0][0])

    def _run_fused(self, steps: Sequence[StepKeys], first_position: int) -> None:
        kernels = [self.kernel_step(step) for step in steps]
        if self.tallies is None:
            self.cube = apply(self.cube, kernels, keep_years=self.kept_planes, canopy_height=self.height)
            return
        self.cube, changes = apply_counting(self.cube, kernels, self._counting, self.kept_planes, self.height)
        for position, counts in enumerate(changes, first_position):
            self.tallies.append(self._as_tally(position, counts))

    def _run_alone(self, step: ChainStep, position: int) -> None:
        """Run one step and put the corrections back, so that the next step and the counts see them."""
        before, kernel = self.cube, self.kernel_step(keys_of(step))
        if isinstance(step, TileStep):
            after = step.apply(self)
            if after is before:
                return
            restore_guarded(before, after, kernel, self.kept_planes)
        else:
            after = apply(before, [kernel], keep_years=self.kept_planes, canopy_height=self.height)
        if self.corrected is not None:
            overlay(self.corrected, after, after)
        if self.tallies is not None:
            self.tallies.append(self._as_tally(position, count_changes(before, after, *self._counting)))
        self.cube = after

    @property
    def _counting(self) -> Counting:
        return Counting(len(self.class_index.codes) + 1, self.tile.inner)

    def _as_tally(self, position: int, counts: NDArray[np.int64]) -> Tally:
        year, old, new = np.nonzero(counts)
        codes = self.class_index.table(self.nodata)
        return tally_rows(position, year, codes[old], codes[new], counts[year, old, new])


def tally_rows(kind: int, first: Any, second: Any, third: Any, counts: Any) -> Tally:
    """Rows of a kind, three more keys and a count. Single values are repeated."""
    return np.column_stack(np.broadcast_arrays(kind, first, second, third, counts)).astype(np.int64)


def rows_of(tally: Tally, kind: int) -> Tally:
    """The rows of one kind, without that column."""
    return np.asarray(tally[tally[:, 0] == kind, 1:])
