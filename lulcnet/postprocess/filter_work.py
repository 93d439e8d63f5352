"""What ``filter`` does with one tile."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.outputs.tile_tasks import Result
from lulcnet.postprocess.canopy import CanopyHeights
from lulcnet.postprocess.chain_run import CLASSIFIED_PIXELS, ChainRun, ChainStep, TileStep, keys_of, tally_rows
from lulcnet.postprocess.drift import end_areas, end_planes, first_directed, run_backwards
from lulcnet.postprocess.steps import Correct
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year

NODATA, NOT_OBSERVED = "nodata", "not observed"


@dataclass(frozen=True)
class FilterWork:
    maps: Maps
    steps: Sequence[ChainStep]
    keep_years: Collection[Year]
    heights: CanopyHeights | None
    areas: PixelAreas
    save_segments: bool = False

    @cached_property
    def named_codes(self) -> set[int]:
        return {code for step in self.steps for code in step.named_codes}

    @property
    def halo(self) -> int:
        halo, legend, years = 0, self.maps.legend, self.maps.years
        for step in self.steps:
            if isinstance(step, TileStep):
                halo += step.halo
            else:
                halo += step.for_kernels(ClassIndex(step.named_codes), legend, years).halo(len(years))
        return halo

    @property
    def bytes_per_pixel(self) -> int:
        years = len(self.maps.years)
        a_year = 4 + 2 * np.dtype(self.maps.dtype).itemsize + 4 * self.save_segments
        tile_steps = [step.bytes_per_pixel(years) for step in self.steps if isinstance(step, TileStep)]
        return years * a_year + 36 + max(tile_steps, default=0)

    def start(self, tile: Tile, codes: NDArray[np.integer]) -> ChainRun:
        """A run at the start of the chain, from the codes of the padded tile."""
        on_device = tile.device.put(codes)
        class_index = ClassIndex.of(on_device, self.maps.gaps, self.named_codes)
        has_corrections = any(isinstance(keys_of(step), Correct) for step in self.steps)
        return ChainRun(
            cube=class_index.pack(on_device),
            tile=tile,
            class_index=class_index,
            legend=self.maps.legend,
            nodata=self.maps.nodata,
            years=self.maps.years,
            keep_years=self.keep_years,
            height=None if self.heights is None else self.heights.read(tile),
            in_area=np.asarray((codes != self.maps.nodata).any(axis=0)) if has_corrections else None,
        )

    def __call__(self, tile: Tile) -> Result:
        maps = self.maps
        codes = maps.read(tile.padded)
        run, codes = self.start(tile, codes), codes[:, *tile.inner]
        classified, gaps = self._count_input(codes, run.class_index)
        tallies = run.tallies = [classified]
        run.segments = np.zeros(codes.shape, np.uint32) if self.save_segments else None
        if len(maps.years) > 1:
            tallies.append(self._advance_both_ways(run))
        else:
            run.advance(self.steps)
        out = tile.device.get(run.class_index.unpack(run.cube, maps.nodata, maps.dtype))[:, *tile.inner]
        if set(maps.gaps[1:]) & set(run.class_index.gaps):  # a gap that is left keeps its own code
            np.copyto(out, codes, where=out == maps.nodata)
        return Result([out] if run.segments is None else [out, run.segments], np.concatenate(tallies), gaps)

    def _advance_both_ways(self, run: ChainRun) -> Tally:
        """Run the chain, and count the areas that `lulcnet.postprocess.drift` compares."""
        unfiltered, fork = end_planes(run), first_directed(self.steps)
        run.advance(self.steps[:fork])
        backwards = run_backwards(run, self.steps[fork:]) if fork < len(self.steps) else end_planes(run)
        run.advance(self.steps[fork:], fork)
        return end_areas(run, [unfiltered, end_planes(run), backwards], self.areas)

    def _count_input(self, codes: NDArray[np.integer], class_index: ClassIndex) -> tuple[Tally, dict[str, int]]:
        """Each year's pixels with a class, and the gaps of all years by their kind."""
        classified, gaps = np.full(len(codes), codes[0].size), {NODATA: 0, NOT_OBSERVED: 0}
        for gap in class_index.gaps:
            pixels = np.array([np.count_nonzero(plane == gap) for plane in codes])
            classified -= pixels
            gaps[NODATA if gap == self.maps.nodata else NOT_OBSERVED] += int(pixels.sum())
        return tally_rows(CLASSIFIED_PIXELS, range(len(codes)), 0, 0, classified), gaps

    def count(self, tile: Tile) -> Result:
        """The tally alone."""
        return replace(self(tile), arrays=())
