"""Cutting a grid into tiles."""

from dataclasses import dataclass, replace
from typing import Self

from rasterio.windows import Window

from cuda_filters.device import Device
from lulcnet.execution.devices import device_named
from lulcnet.geo.grid import Grid, pad_window, window_slices


@dataclass(frozen=True)
class Tile:
    """A window of a grid, with the halo that its work may read."""

    grid: Grid
    window: Window
    halo: int = 0
    device_name: str = "cpu"
    bytes_per_pixel: float = 0
    fixed_bytes: int = 0

    @property
    def peak_bytes(self) -> int:
        """The memory that its work needs."""
        height = min(self.window.height + 2 * self.halo, self.grid.height)
        width = min(self.window.width + 2 * self.halo, self.grid.width)
        return int(height * width * self.bytes_per_pixel) + self.fixed_bytes

    @property
    def padded(self) -> Window:
        return pad_window(self.window, self.halo, self.grid)

    @property
    def inner(self) -> tuple[slice, slice]:
        """The tile's own rows and columns in an array of `pad_window`."""
        return window_slices(self.window, self.padded)

    @property
    def device(self) -> Device:
        return device_named(self.device_name)

    @property
    def name(self) -> str:
        w = self.window
        return f"r{w.row_off}_c{w.col_off}_{w.height}x{w.width}"

    def on(self, device_name: str) -> Self:
        return replace(self, device_name=device_name)

    def first(self, height: int, width: int) -> Self:
        """The first tile that `cut` would give."""
        w = self.window
        return replace(self, window=Window(w.col_off, w.row_off, min(width, w.width), min(height, w.height)))

    def cut(self, height: int, width: int) -> list[Self]:
        """Smaller tiles, row by row."""
        w = self.window
        return [
            replace(
                self, window=Window(w.col_off + x, w.row_off + y, min(width, w.width - x), min(height, w.height - y))
            )
            for y in range(0, w.height, height)
            for x in range(0, w.width, width)
        ]


@dataclass(frozen=True)
class TileItem:
    """An item for the runner that is a tile and something more. The runner places it as it would the tile."""

    tile: Tile

    @property
    def device_name(self) -> str:
        return self.tile.device_name

    @property
    def peak_bytes(self) -> int:
        return self.tile.peak_bytes

    def on(self, device_name: str) -> Self:
        return replace(self, tile=self.tile.on(device_name))
