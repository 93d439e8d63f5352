"""Zones, as the runs of pixels that they hold in a tile. Runs let zones overlap at no cost."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from rasterio.windows import Window

from lulcnet.errors import InputError, count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.io.raster_reading import read_layers
from lulcnet.messages import notice
from lulcnet.series.years import open_series
from lulcnet.storage.locations import Location
from lulcnet.zonal.counting import Runs, whole_tile_runs
from lulcnet.zonal.zone_names import read_zone_names


class Zones(ABC):
    """A zone is a whole number."""

    identity: Any
    """The values that identify them in fingerprints."""
    extent: str
    """For messages."""
    expected: Sequence[int] = ()
    """The zones that are known to exist."""
    columns: tuple[str, ...] = ("zone",)
    """The columns of a table that name a zone."""
    names: Mapping[int, str] = {}
    """Names that come from another file than the zones, and so are no part of their `identity`."""
    below_all = -1
    """A number that is lower than any zone."""

    def covers(self, window: Window) -> bool:
        """False if no zone can be in the window."""
        return True

    @abstractmethod
    def runs(self, tile: Tile) -> Runs: ...

    @abstractmethod
    def name(self, zone: int) -> str: ...

    def labels(self, zone: int) -> tuple[str, ...]:
        """A zone's cells in the `columns`."""
        return (self.name(zone),)

    def first_layer(self, runs: Runs) -> Runs:
        """Those of a tile's runs in which a pixel comes twice only where the zones of the first file overlap."""
        return runs

    def listed(self, runner: Runner) -> Sequence[int]:
        """Every zone, ascending."""
        return self.expected

    def notice_unnamed(self, found: Collection[int]) -> None:
        """Say which of the zones that were found are missing from the `names`."""
        unnamed = sorted(set(found) - set(self.names)) if self.names else []
        if unnamed:
            zones = f"{count_of(len(unnamed), 'zone')} ({join_names(unnamed, 5)})"
            notice(f"zone_names= has no name for {zones}, so the raster's value stands in for it.")


class WholeMap(Zones):
    identity, extent = "whole map", "the whole map"

    def runs(self, tile: Tile) -> Runs:
        return whole_tile_runs(tile)

    def name(self, zone: int) -> str:
        return "all"


class RasterZones(Zones):
    """Each value of a raster is a zone. A pixel of the maps takes the value under its centre."""

    below_all = -(2**53)

    def __init__(self, path: Location, zone_names: Location | None) -> None:
        self._series = open_series((path,), "zones")
        if len(self._series.layers) > 1:
            raise InputError(f"zones={path} has {len(self._series.layers)} maps. Name a raster of one band.")
        self.names = read_zone_names(zone_names) if zone_names else {}
        self.identity, self.extent = self._series.identity, str(self._series.grid)

    def runs(self, tile: Tile) -> Runs:
        # Codes of villages have ten digits, which a float64 holds exactly.
        (values,) = read_layers(list(self._series.layers.values()), tile.grid, tile.window, np.float64, np.nan)
        values[np.isnan(values)] = np.inf
        begins = np.ones(values.shape, bool)
        np.not_equal(values[:, 1:], values[:, :-1], out=begins[:, 1:])
        starts = np.flatnonzero(begins)
        runs = np.column_stack([values.take(starts), starts, np.diff(starts, append=values.size)])
        runs = runs[np.isfinite(runs[:, 0])]
        wrong = (runs[:, 0] % 1 != 0) | (np.abs(runs[:, 0]) >= 2**53)
        if wrong.any():
            raise InputError(
                f"{self._series.files[0].path} holds {runs[wrong][0, 0]:g}, but zones are whole numbers of at most 15 "
                "digits. Reclassify it, or declare that value as its nodata."
            )
        return np.asarray(runs[np.argsort(runs[:, 0], kind="stable")], np.int64)

    def name(self, zone: int) -> str:
        return self.names.get(zone, str(zone))

    def listed(self, runner: Runner) -> Sequence[int]:
        tiles = runner.tiles(self._series.grid, bytes_per_pixel=64)
        return sorted({zone for zones in runner.map(self._zones_in, tiles, "Listing the zones") for zone in zones})

    def _zones_in(self, tile: Tile) -> list[int]:
        zones: list[int] = np.unique(self.runs(tile)[:, 0]).tolist()
        return zones
