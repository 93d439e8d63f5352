"""One year's mosaic as an image whose windows are computed on demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters import terrain, texture
from cuda_filters.composite import blank
from cuda_filters.device import WORKSPACE_BYTES, Array, Device
from lulcnet.execution.devices import device_named
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.features.bands import SLOPE, TEXTURES, Feature
from lulcnet.features.dem import Dem, pixel_sizes
from lulcnet.features.keys import Recipe
from lulcnet.features.recipes import sensors_of
from lulcnet.features.reused_memory import empty_features
from lulcnet.features.scene_stack import SceneStack
from lulcnet.features.variables import FINEST_STEP
from lulcnet.geo.area import Area
from lulcnet.geo.grid import Grid, expand_window, window_slices
from lulcnet.geo.rasterization import RasterizedArea
from lulcnet.io.band import Band
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.block_reading import SharedBlocks
from lulcnet.sensors.scene import Scene
from lulcnet.series.imagery import CLEAR_COUNT, Block, Image

TOTAL = -1
"""The key of the tally's row that counts the pixels which scenes reach, and those with an observation."""


@dataclass(frozen=True)
class MosaicMethod:
    """What the mosaics of all years share."""

    recipe: Recipe
    record: dict[str, Any]
    """The description of the method that features and models store, without a year's sensors."""
    features: dict[str, Feature]
    """Every band that the recipe defines."""
    bands: dict[str, Band]
    """The bands that are offered."""
    has_optical: bool
    """If so, `CLEAR_COUNT` counts optical observations, and otherwise radar's."""
    area: Area | None
    dem: Dem | None
    shared_blocks: SharedBlocks = field(default_factory=SharedBlocks, compare=False)


@dataclass(frozen=True)
class ComputedWindow:
    with_halo: Array
    """int16 (bands, rows, cols), contiguous and on the device."""
    inner: tuple[slice, slice]
    observed: dict[bool, NDArray[np.bool_]]
    """The pixels with an observation, by whether it is radar's."""
    tally: Tally
    """The row `TOTAL`, and the pixel counts of each scene."""

    @property
    def stored(self) -> Array:
        return self.with_halo[:, *self.inner]

    def packed(self) -> Array:
        """`stored` as a contiguous array, as kernels take it. It overwrites `with_halo`, to need no new memory."""
        stored = self.stored
        if stored.shape == self.with_halo.shape:
            return stored
        packed = self.with_halo.reshape(-1)[: stored.size].reshape(stored.shape)
        for band, plane in enumerate(stored):
            packed[band] = plane.copy()
        return packed


class Mosaic(Image):
    def __init__(
        self, year: int, scenes: Sequence[Scene], grid: Grid, method: MosaicMethod, outline: RasterizedArea | None
    ) -> None:
        self.name, self.grid, self.bands = f"The mosaic of {year}", grid, method.bands
        self.recipe = method.record | sensors_of(scenes)
        self.scenes, self.method, self.outline = tuple(scenes), method, outline
        self._stacks = {
            is_radar: SceneStack(scenes, is_radar, grid, method.recipe, method.shared_blocks)
            for is_radar in (True, False)
        }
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

    def covers(self, window: Window) -> bool:
        """False if the window is sure to be all nodata."""
        is_reached = any(len(stack.footprints.near(window)) for stack in self._stacks.values())
        return is_reached and (self.outline is None or self.outline.meets(window))

    def bytes_per_pixel(self, names: Sequence[str]) -> int:
        features = [self.method.features[name] for name in names]
        reading = max(self._stacks[is_radar].bytes_per_pixel(features) for is_radar in self._kinds_to_read(names))
        return reading + 8 * len(names) + 24 + 128 * (SLOPE in names)

    def fixed_bytes(self, device: str) -> int:
        return 0 if device == "cpu" else WORKSPACE_BYTES

    def read(self, window: Window, names: Sequence[str], device: str = "cpu") -> Block:
        return self._block(self.compute(window, names, device), names)

    def read_where(self, window: Window, names: Sequence[str], wanted: NDArray[np.bool_]) -> Block:
        """Like `read`, but only the blocks under the wanted pixels are decoded. The other pixels are nodata."""
        return self._block(self.compute(window, names, "cpu", wanted), names)

    def _block(self, computed: ComputedWindow, names: Sequence[str]) -> Block:
        bands = tuple(self.method.features[name].band for name in names)
        observed = np.logical_or.reduce([computed.observed[is_radar] for is_radar in self._kinds_used(names)])
        return Block(computed.packed(), bands, observed)

    def _kinds_used(self, names: Sequence[str]) -> set[bool]:
        """Whether the bands come from radar (True), optical scenes (False) or both. Only those observe a pixel."""
        features = [self.method.features[name] for name in names]
        kinds = {feature.is_radar for feature in features if feature.is_radar or feature.is_optical}
        return kinds or {not self.method.has_optical}

    def _kinds_to_read(self, names: Sequence[str]) -> list[bool]:
        """Optical scenes come last, so that theirs is the count that stays."""
        counted = {not self.method.has_optical} if CLEAR_COUNT in names else set()
        return sorted(self._kinds_used(names) | counted, reverse=True)

    def compute(
        self, window: Window, names: Sequence[str], device_name: str, wanted: NDArray[np.bool_] | None = None
    ) -> ComputedWindow:
        """Compute the named bands, or only their `wanted` pixels, and leave them on the device."""
        device, textures = device_named(device_name), {name: TEXTURES[name] for name in names if name in TEXTURES}
        # Texture also sees beyond the area, so that neighbouring map sheets join without a seam.
        halo = texture.ENTROPY_RADIUS if textures else 0
        around = expand_window(window, halo)
        inner, kept = window_slices(window, around), np.zeros((around.height, around.width), bool)
        kept[inner] = self.outline.mask(window) if self.outline else True
        if wanted is not None:
            kept[inner] &= wanted
        to_read = None if kept[inner].all() else _widened(kept, halo)

        # The bands are made in their places, since copying hundreds of them would cost as much as reducing.
        made = list(dict.fromkeys([*names, *(of for of, _ in textures.values())]))
        features = [self.method.features[name] for name in made]
        shape = len(made) + 1, around.height, around.width
        stack = empty_features(shape) if device_name == "cpu" else device.empty(shape, np.int16)
        coverages = {}
        for is_radar in self._kinds_to_read(names):
            own = [feature if feature.is_radar == is_radar else None for feature in features]
            coverages[is_radar] = self._stacks[is_radar].reduce(around, own, stack, device, kept, to_read)
        planes = {name: stack[index] for index, name in enumerate(made)}
        for name, values in _textures(textures, planes, round(self.method.recipe.grey_step / FINEST_STEP)).items():
            planes[name][:] = values
        if CLEAR_COUNT in planes:
            planes[CLEAR_COUNT][:] = stack[-1]
        if SLOPE in planes:
            planes[SLOPE][inner] = self._slope(window, device)

        # Where tiles may be skipped, computed ones must be all nodata too.
        kept &= np.logical_or.reduce([coverage.reached for coverage in coverages.values()])
        inside = kept[inner]
        if not inside.all():
            blank(stack, device.put(kept.view(np.uint8)))
        observed = {is_radar: inside & coverage.observed[inner] for is_radar, coverage in coverages.items()}
        seen = np.count_nonzero(np.logical_or.reduce(list(observed.values())))
        total = np.array([[TOTAL, np.count_nonzero(inside), seen, 0]])
        tally = add_tallies([total, *(coverage.tally for coverage in coverages.values())], 1)
        return ComputedWindow(stack[: len(names)], inner, observed, tally)

    def _slope(self, window: Window, device: Device) -> Array:
        assert self.method.dem is not None  # else slope is not among the bands
        heights = self.method.dem.heights(self.grid, expand_window(window, 1))
        return terrain.slope(device.put(heights), pixel_sizes(self.grid, window))


def _widened(mask: NDArray[np.bool_], pixels: int) -> NDArray[np.bool_]:
    wider = mask.copy()
    for view in (wider, wider.T):
        for _ in range(pixels):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return wider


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
