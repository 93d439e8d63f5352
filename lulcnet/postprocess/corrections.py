"""The ``correct`` step: an analyst's polygons settle the class of cells, and no later filter changes those."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.morphology import overlay
from lulcnet.accounting import account_for
from lulcnet.errors import join_names
from lulcnet.execution.tallies import Tally
from lulcnet.messages import notice
from lulcnet.postprocess.chain_run import EDIT_PIXELS, ChainRun, TileStep, rows_of, tally_rows
from lulcnet.postprocess.edits import Edit, read_edits
from lulcnet.postprocess.step_polygons import StepPolygons, pixels_in_runs
from lulcnet.postprocess.steps import Correct
from lulcnet.provenance.identity import input_identity
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year

COVERED, SETTLED, CHANGED, OVERRULED = MEASURES = range(4)
"""What is counted for each edit: its pixels with data and, over its years, the cells that it settled, that it
changed, and that a later edit gave another class."""
USED = "used"


@dataclass(frozen=True)
class Corrections(TileStep):
    table = "edits.csv", ("position", "file", "edit", "to", "pixels", "changed", "outcome")
    keys: Correct
    position: int
    edits: Sequence[Edit]
    polygons: StepPolygons
    file_identity: Any

    @classmethod
    def open(cls, keys: Correct, position: int, maps: Maps, keep_years: Collection[Year]) -> Self:
        identity = input_identity(keys.edits)
        edits, shapes = read_edits(keys.edits, maps.legend)
        open_years = set(maps.years) - {*keep_years, *(keys.skip_years or ())}
        for at, edit in enumerate(edits):
            years = {year for year in maps.years if edit.years is None or year in edit.years}
            if not edit.problem and not years:
                edits[at] = replace(edit, problem="the maps have none of its years")
            elif not edit.problem and not years & open_years:
                edits[at] = replace(edit, problem="all its years are published, kept or skipped")
            elif edit.years and years & set(keep_years):
                notice(f"{keys.edits}: edits leave the published and kept years as they are.")
        return cls(keys, position, edits, StepPolygons(shapes, maps.grid, keys.edits), identity)

    @property
    def identity(self) -> Any:
        return self.file_identity

    @property
    def named_codes(self) -> Collection[int]:
        return {edit.to for edit in self.edits if edit.to is not None and not edit.problem}

    def bytes_per_pixel(self, years: int) -> int:
        return 3 * years + 40

    def apply(self, run: ChainRun) -> Array:
        tile, device = run.tile, run.tile.device
        edit_of_run, starts, ends = self.polygons.runs(tile.padded)
        if not len(starts):
            return run.cube
        assert run.in_area is not None
        cube = device.get(run.cube).reshape(len(run.years), -1)
        settled = np.zeros_like(cube)
        is_own = np.zeros(run.in_area.shape, bool)
        is_own[tile.inner] = True
        # Where polygons overlap the later row wins, so it goes first.
        for at in np.unique(edit_of_run)[::-1].tolist():
            if self.edits[at].problem:
                continue
            pixels = pixels_in_runs(starts[edit_of_run == at], ends[edit_of_run == at])
            pixels = pixels[run.in_area.take(pixels)]
            counts = self._settle(self.edits[at], pixels, is_own.take(pixels), cube, settled, run)
            if run.tallies is not None:
                run.tallies.append(tally_rows(EDIT_PIXELS, self.position, at, MEASURES, counts))
        corrected, out = device.put(settled.reshape(run.cube.shape)), device.empty(run.cube.shape, np.uint8)
        if run.corrected is not None:
            overlay(corrected, run.corrected, corrected)
        run.corrected = corrected
        overlay(corrected, run.cube, out)
        return out

    def _settle(
        self,
        edit: Edit,
        pixels: NDArray[np.int64],
        is_counted: NDArray[np.bool_],
        cube: NDArray[np.uint8],
        settled: NDArray[np.uint8],
        run: ChainRun,
    ) -> NDArray[np.int64]:
        """Write one edit's class into `settled`, and return its `MEASURES`."""
        assert edit.to is not None
        (target,) = run.class_index.bytes_of([edit.to])
        is_source = np.full(256, edit.sources is None)
        is_source[run.class_index.bytes_of(edit.sources or ())] = True
        is_source[0] |= bool(set(edit.sources or ()) & set(run.legend.group("not_observed")))
        excluded = list(run.kernel_step(self.keys).exclude)
        is_source[excluded] = False
        counts = np.zeros(len(MEASURES), np.int64)
        counts[COVERED] = is_counted.sum()
        for plane in () if target in excluded else run.open_planes(self.keys, edit.years):
            old, earlier = cube[plane, pixels], settled[plane, pixels]
            # A cell that has the right class already is settled too, or a later filter could change it.
            matches = is_source[old] | (old == target)
            taken = matches & (earlier == 0)
            settled[plane, pixels[taken]] = target
            counts[SETTLED] += np.count_nonzero(taken & is_counted)
            counts[CHANGED] += np.count_nonzero(taken & is_counted & (old != target))
            counts[OVERRULED] += np.count_nonzero(matches & is_counted & (earlier != 0) & (earlier != target))
        return counts

    def report(self, tally: Tally) -> list[tuple[Any, ...]]:
        counts = np.zeros((len(self.edits), len(MEASURES)), np.int64)
        for position, at, measure, count in rows_of(tally, EDIT_PIXELS).tolist():
            if position == self.position:
                counts[at, measure] = count
        rows, unused, path = [], [], self.keys.edits
        for edit, edit_counts in zip(self.edits, counts.tolist(), strict=True):
            outcome = edit.problem or _outcome(edit_counts)
            to = "" if edit.to is None else edit.to
            rows.append(
                (self.position + 1, path.name, edit.name, to, edit_counts[COVERED], edit_counts[CHANGED], outcome)
            )
            if outcome != USED:
                unused.append(f"{edit.name}: {outcome}")
        remedy = f"{'; '.join(unused[:5])}. edits.csv lists every edit."
        account_for(f"edits in {path}", len(rows), {"cannot be used": len(unused)}, remedy=remedy)
        overruled = [edit.name for edit, count in zip(self.edits, counts[:, OVERRULED], strict=True) if count]
        if overruled:
            notice(f"{path}: later rows overlap {join_names(overruled, 5)} with another class. There the later wins.")
        return rows


def _outcome(counts: Sequence[int]) -> str:
    if counts[SETTLED]:
        return USED
    if not counts[COVERED]:
        return "it holds the centre of no pixel with data"
    return "later edits overrule it" if counts[OVERRULED] else "no pixel in it is left with its from class"
