"""One year's mosaic as an image whose windows are computed on demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters import terrain, texture
from cuda_filters.composite import blank, composite
from cuda_filters.device import WORKSPACE_BYTES, Array, Device
from lulcnet.execution.devices import device_named
from lulcnet.execution.tallies import Tally
from lulcnet.features.bands import BANDS, FINEST_STEP, REDUCTIONS, SLOPE, TEMPERATURES, TEXTURES
from lulcnet.features.dem import Dem, pixel_sizes
from lulcnet.features.keys import Recipe
from lulcnet.features.target_grid import distinct_grids, window_around
from lulcnet.geo.area import Area
from lulcnet.geo.grid import Grid, expand_window, window_slices
from lulcnet.geo.rasterization import RasterizedArea
from lulcnet.io.band import Band
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.observations import read_observations
from lulcnet.sensors.scene import Scene
from lulcnet.series.imagery import CLEAR_COUNT, Block, Image

TOTAL = -1
"""The key of the tally's row that counts the pixels which scenes reach, and those with an observation."""
_CELL, _WIDEST_TILE = 1024, 2048


@dataclass(frozen=True)
class MosaicMethod:
    """What the mosaics of all years share."""

    recipe: Recipe
    record: dict[str, Any]
    """The description of the method that features and models store."""
    bands: dict[str, Band]
    """The bands that can be computed."""
    area: Area | None
    dem: Dem | None


class Mosaic(Image):
    def __init__(
        self, year: int, scenes: Sequence[Scene], grid: Grid, method: MosaicMethod, outline: RasterizedArea | None
    ) -> None:
        self.name, self.grid, self.bands, self.recipe = f"The mosaic of {year}", grid, method.bands, method.record
        self.scenes, self.method, self._outline = tuple(scenes), method, outline
        boxes = {key: _box(scene_grid, grid) for key, scene_grid in distinct_grids(scenes).items()}
        self._boxes = np.array([boxes[id(scene.grid)] for scene in scenes])
        self.contents = fingerprint_of(
            [scene.identity for scene in scenes],
            self.recipe,
            outline and outline.identity,
            method.dem and method.dem.identity,
        )
        """A fingerprint of everything but the grid."""

    @property
    def identity(self) -> Any:
        return self.contents, self.grid.as_json()

    def _near(self, window: Window) -> NDArray[np.intp]:
        first, last = (window.col_off, window.row_off), (window.col_off + window.width, window.row_off + window.height)
        return np.flatnonzero((self._boxes[:, :2] < last).all(axis=1) & (self._boxes[:, 2:] > first).all(axis=1))

    def covers(self, window: Window) -> bool:
        """False if the window is sure to be all nodata."""
        return bool(len(self._near(window))) and (self._outline is None or self._outline.meets(window))

    def bytes_per_pixel(self, names: Sequence[str]) -> int:
        # What counts is not the number of scenes, but the most that one tile can meet.
        depth = np.zeros((self.grid.height // _CELL + 1, self.grid.width // _CELL + 1), np.int32)
        for left, top, right, bottom in ((self._boxes - (_WIDEST_TILE, _WIDEST_TILE, 0, 0)) // _CELL).clip(0):
            depth[top : bottom + 1, left : right + 1] += 1
        is_warped = any(self.grid.place(scene_grid) is None for scene_grid in distinct_grids(self.scenes).values())
        per_scene = 13 if TEMPERATURES.isdisjoint(names) else 15
        return per_scene * int(depth.max()) + 8 * len(names) + 24 + 128 * (is_warped or SLOPE in names)

    def fixed_bytes(self, device: str) -> int:
        return 0 if device == "cpu" else WORKSPACE_BYTES

    def read(self, window: Window, names: Sequence[str], device: str = "cpu") -> Block:
        return self.compute(window, names, device)[0]

    def compute(self, window: Window, names: Sequence[str], device_name: str) -> tuple[Block, Tally]:
        """Compute the named bands and leave them on the device. Also returns the pixel counts of each scene."""
        device, recipe = device_named(device_name), self.method.recipe
        textures = {name: TEXTURES[name] for name in names if name in TEXTURES}
        # Texture also sees beyond the area, so that neighbouring map sheets join without a seam.
        around = expand_window(window, texture.ENTROPY_RADIUS if textures else 0)
        inner, wanted = window_slices(window, around), np.zeros((around.height, around.width), bool)
        wanted[inner] = self._outline.mask(window) if self._outline else True
        near = self._near(around)
        with_temperature = not TEMPERATURES.isdisjoint(names)
        scenes = [self.scenes[index] for index in near]
        seen = read_observations(scenes, self.grid, around, recipe.drop, wanted, with_temperature)

        # The bands are made in their places, since copying hundreds of them would cost as much as reducing.
        made = list(dict.fromkeys([*names, *(of for of, _ in textures.values())]))
        reductions = [REDUCTIONS.get(name) for name in made]
        stack = composite(device.put(seen.numbers), device.put(seen.clear), seen.gains, reductions)
        planes = {name: stack[index] for index, name in enumerate(made)}
        for name, values in _textures(textures, planes, round(recipe.grey_step / FINEST_STEP)).items():
            planes[name][:] = values
        if CLEAR_COUNT in planes:
            planes[CLEAR_COUNT][:] = stack[-1]
        if SLOPE in planes:
            planes[SLOPE][inner] = self._slope(window, device)

        # Where tiles may be skipped, computed ones must be all nodata too.
        kept = wanted & seen.reached
        inside = kept[inner]
        if not inside.all():
            blank(stack, device.put(kept.view(np.uint8)))
        stored = stack[: len(names), *inner]
        observed = inside & seen.clear[:, *inner].view(bool).any(axis=0)
        total = np.array([TOTAL, np.count_nonzero(inside), np.count_nonzero(observed), 0])
        tally = np.vstack([total, np.column_stack([near, seen.tally])])
        return Block(stored, tuple(BANDS[name] for name in names), observed), tally

    def _slope(self, window: Window, device: Device) -> Array:
        assert self.method.dem is not None  # else slope is not among the bands
        heights = self.method.dem.heights(self.grid, expand_window(window, 1))
        return terrain.slope(device.put(heights), pixel_sizes(self.grid, window))


def _box(source: Grid, grid: Grid) -> tuple[int, int, int, int]:
    """Left, top, right and bottom of the pixels that a scene may reach."""
    window = grid.place(source)
    if window is None:
        west, south, east, north = source.bounds(grid.crs)
        if west > east:  # across the antimeridian
            west, east = -180, 180
        window = expand_window(window_around([(west, south, east, north)], grid), 2)
    return window.col_off, window.row_off, window.col_off + window.width, window.row_off + window.height


def _textures(wanted: Mapping[str, tuple[str, str]], planes: Mapping[str, Array], step: int) -> dict[str, Array]:
    found = {}
    for source in {source for source, _ in wanted.values()}:
        levels = texture.grey_levels(planes[source], step)
        measures = {measure for of, measure in wanted.values() if of == source}
        if "entropy" in measures:
            found[source, "entropy"] = texture.entropy(levels)
        if measures - {"entropy"}:
            found[source, "contrast"], found[source, "correlation"] = texture.cooccurrence(levels)
    return {name: found[kind] for name, kind in wanted.items()}
