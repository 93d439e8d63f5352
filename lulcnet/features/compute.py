"""One year's mosaic as an image whose windows are computed on demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from rasterio.windows import Window

from cuda_filters import texture
from cuda_filters.composite import composite
from lulcnet.execution.devices import device_named
from lulcnet.execution.tallies import Tally
from lulcnet.features.bands import BANDS, ENTROPIES, FINEST_STEP, REDUCTIONS
from lulcnet.features.keys import Recipe
from lulcnet.landsat.observations import read_observations
from lulcnet.landsat.products import Radiometry
from lulcnet.landsat.scenes import Scene
from lulcnet.raster.files import stamp
from lulcnet.raster.grid import Grid, padded, slices
from lulcnet.raster.imagery import CLEAR_COUNT, Block, Image
from lulcnet.settings.keys import plain


class Mosaic(Image):
    def __init__(
        self, year: int, scenes: Sequence[tuple[Scene, Grid]], grid: Grid, recipe: Recipe, radiometry: Radiometry
    ) -> None:
        self.name, self.grid, self.bands = f"The mosaic of {year}", grid, BANDS
        self.scenes, self._recipe = tuple(scenes), recipe
        self.recipe = {"radiometry": radiometry, **plain(recipe)}

    @property
    def identity(self) -> Any:
        files = [[stamp(file) for _, file in sorted(scene.files.items())] for scene, _ in self.scenes]
        return files, self.recipe, self.grid.as_json()

    def covers(self, window: Window) -> bool:
        return True

    def bytes_per_pixel(self, names: Sequence[str]) -> int:
        return 13 * len(self.scenes) + 8 * len(names) + 16

    def read(self, window: Window, names: Sequence[str], device: str = "cpu") -> Block:
        return self.compute(window, names, device)[0]

    def compute(self, window: Window, names: Sequence[str], device_name: str) -> tuple[Block, Tally]:
        """The named bands, left on the device, and what each scene gave."""
        device = device_named(device_name)
        textures = [name for name in names if name in ENTROPIES]
        around = padded(window, texture.ENTROPY_RADIUS if textures else 0, self.grid)
        inner = slices(window, around)
        seen = read_observations(self.scenes, self.grid, around, self._recipe.drop, inner)

        reduced = list(dict.fromkeys(ENTROPIES.get(name, name) for name in names if name != CLEAR_COUNT))
        stack = composite(
            device.put(seen.numbers), device.put(seen.clear), seen.gains, [REDUCTIONS[n] for n in reduced]
        )
        planes = {name: stack[index] for index, name in enumerate([*reduced, CLEAR_COUNT])}
        for name in textures:
            step = round(self._recipe.grey_step / FINEST_STEP)
            planes[name] = texture.entropy(texture.grey_levels(planes[ENTROPIES[name]], step))
        stored = device.empty((len(names), window.height, window.width), np.int16)
        for index, name in enumerate(names):
            stored[index] = planes[name][inner]
        observed = np.asarray(seen.clear[:, *inner].view(bool).any(axis=0))
        return Block(stored, tuple(BANDS[name] for name in names), observed), seen.tally
