"""A year's scenes of one kind, optical or radar, and the reductions of their observations in a window."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.composite import Dates, composite
from cuda_filters.device import Array, Device
from lulcnet.features.bands import AT_MIN_NBR, Feature, is_step
from lulcnet.features.footprints import Footprints
from lulcnet.features.keys import Recipe
from lulcnet.geo.grid import Grid, window_slices
from lulcnet.sensors.bands import BACKSCATTER, BANDS, MEASURED_BANDS, POLARISATIONS
from lulcnet.sensors.base import SENSORS
from lulcnet.sensors.block_reading import SharedBlocks
from lulcnet.sensors.observations import ObservationRequest, read_observations
from lulcnet.sensors.scene import Scene, SceneName

_LARGEST_SHARED_SIZE = 3
"""Finer pixels make the blocks that tiles share larger. This bounds them, as a multiple of a tile's observations."""


def step_of(name: SceneName, recipe: Recipe) -> int:
    """The step of the season, from 0. Every month counts as equally long, so that twelve steps are the months."""
    steps, date = recipe.steps or 1, name.date
    if SENSORS[name.sensor].is_annual:
        return steps // 2
    days = calendar.monthrange(date.year, date.month)[1]
    return (recipe.months.index(date.month) * days + date.day - 1) * steps // (len(recipe.months) * days)


@dataclass(frozen=True)
class Coverage:
    """What the scenes of a stack have seen of a window."""

    reached: NDArray[np.bool_]
    observed: NDArray[np.bool_]
    tally: NDArray[np.int64]
    """For each scene near the window: its position, and the pixels that it covers, has clear, and is used for."""


class SceneStack:
    def __init__(
        self, scenes: Sequence[Scene], is_radar: bool, grid: Grid, recipe: Recipe, shared_blocks: SharedBlocks
    ) -> None:
        """Takes those of a mosaic's scenes that are of its kind."""
        positions = [index for index, scene in enumerate(scenes) if (scene.radiometry == BACKSCATTER) == is_radar]
        positions.sort(key=lambda index: step_of(scenes[index].name, recipe))
        self.scenes, self._positions = [scenes[index] for index in positions], np.array(positions, np.int64)
        self.is_radar, self.footprints = is_radar, Footprints(self.scenes, grid)
        self._grid, self._recipe, self._shared_blocks = grid, recipe, shared_blocks

    def _bands_for(self, features: Sequence[Feature]) -> tuple[str, ...]:
        reads = {band for feature in features for band in feature.reads}
        if self.is_radar:
            return tuple(band for band in POLARISATIONS if band in reads) or POLARISATIONS
        return tuple(band for band in MEASURED_BANDS if band in BANDS or band in reads)

    @property
    def _shared_size(self) -> float:
        return min(max(self.footprints.fineness or 1, 1), _LARGEST_SHARED_SIZE)

    def bytes_per_pixel(self, features: Sequence[Feature]) -> int:
        if not self.scenes:
            return 0
        numbers = len(self._bands_for(features)) * (4 if self.is_radar else 2)
        per_scene = numbers * (1 + self._shared_size) + 1
        fineness = self.footprints.fineness
        return int(per_scene * self.footprints.depth + (0 if fineness is None else 128 + 16 * fineness))

    def reduce(
        self,
        window: Window,
        features: Sequence[Feature | None],
        out: Array,
        device: Device,
        counted: NDArray[np.bool_],
        wanted: NDArray[np.bool_] | None,
    ) -> Coverage:
        """Write the features' reductions into `out`, and the number of clear observations into its last band.

        Args:
            window: Of the mosaic's grid.
            features: One for each other band of `out`. None leaves a band as it is.
            out: int16 (bands, rows, cols), on the device.
            device: Where to reduce.
            counted: The pixels that the tally counts.
            wanted: If given, no other pixels are read.
        """
        parts = self.footprints.parts(window)
        if len(parts) == 1:
            return self._reduce_part(window, features, out, device, counted, wanted)
        reached, observed, tallies = np.zeros_like(counted), np.zeros_like(counted), []
        written = [band for band, feature in enumerate(features) if feature and feature.reduction] + [len(features)]
        for part in parts:
            place = window_slices(part, window)
            stack = device.empty((len(features) + 1, part.height, part.width), np.int16)
            wanted_here = None if wanted is None else wanted[place]
            coverage = self._reduce_part(part, features, stack, device, counted[place], wanted_here)
            for band in written:
                out[band][place] = stack[band]
            reached[place], observed[place] = coverage.reached, coverage.observed
            tallies.append(coverage.tally)
        return Coverage(reached, observed, np.concatenate(tallies))

    def _reduce_part(
        self,
        window: Window,
        features: Sequence[Feature | None],
        out: Array,
        device: Device,
        counted: NDArray[np.bool_],
        wanted: NDArray[np.bool_] | None,
    ) -> Coverage:
        near, present = self.footprints.near(window), [feature for feature in features if feature]
        reductions = [feature.reduction if feature else None for feature in features]
        request = ObservationRequest(
            grid=self._grid,
            window=window,
            bands=self._bands_for(present),
            drop=self._recipe.drop,
            counted=counted,
            wanted=wanted,
            marks_saturation=any(reduction and reduction.reducer == AT_MIN_NBR for reduction in reductions),
            shared_blocks=self._shared_blocks,
            shared_size=self._shared_size,
        )
        seen = read_observations([self.scenes[index] for index in near], request)
        step_count = (self._recipe.steps or 0) if any(map(is_step, present)) else 0
        steps = [step_of(scene.name, self._recipe) if step_count else 0 for scene in seen.scenes]
        dates = Dates([scene.name.date.month for scene in seen.scenes], steps, step_count)
        numbers, clear = device.put(seen.numbers), device.put(seen.clear)
        composite(numbers, clear, seen.gains, reductions, bands=request.bands, dates=dates, out=out)
        observed = np.bitwise_or.reduce(seen.clear, axis=0) > 0
        return Coverage(seen.reached, observed, np.column_stack([self._positions[near], seen.tally]))
