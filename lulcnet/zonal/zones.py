"""Zones, as the runs of pixels that they hold in a tile. Runs let zones overlap at no cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from rasterio.windows import Window

from lulcnet.errors import InputError, join_names
from lulcnet.execution.tallies import ROWS_AT_ONCE, Tally, tally_chunks
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import Grid
from lulcnet.io.raster_files import RASTER_SUFFIXES
from lulcnet.io.raster_reading import read_layers
from lulcnet.io.tables import find_column, read_table, to_numbers
from lulcnet.messages import notice
from lulcnet.series.years import Series, open_series
from lulcnet.settings.keys import SeriesSettings, key
from lulcnet.storage.locations import Location
from lulcnet.zonal.counting import Runs, whole_tile_runs


@dataclass(frozen=True, kw_only=True)
class ZoneSettings(SeriesSettings):
    zones: Location | None = key("Polygons in any CRS, or a raster of zones on any grid, for figures by zone.", None)
    zone_field: str | None = key("The polygons' column that names the zones.", None)
    zone_names: Location | None = key("For a raster of zones, a table with the columns code and name.", None)


class Zones(Protocol):
    @property
    def identity(self) -> Any:
        """The values that identify it in fingerprints."""

    @property
    def extent(self) -> str:
        """For messages."""

    @property
    def expected(self) -> Sequence[int]:
        """The zones that are known to exist."""

    def covers(self, window: Window) -> bool:
        """False if no zone can be in the window."""

    def runs(self, tile: Tile) -> Runs: ...

    def name(self, zone: int) -> str: ...


class WholeMap:
    identity, extent, expected = "whole map", "the whole map", ()

    def covers(self, window: Window) -> bool:
        return True

    def runs(self, tile: Tile) -> Runs:
        return whole_tile_runs(tile)

    def name(self, zone: int) -> str:
        return "all"


@dataclass(frozen=True)
class RasterZones:
    """Each value of a raster is a zone. A pixel of the maps takes the value under its centre."""

    series: Series
    names: dict[int, str] = field(default_factory=dict)
    expected = ()

    @property
    def identity(self) -> Any:
        return self.series.identity

    @property
    def extent(self) -> str:
        return str(self.series.grid)

    def covers(self, window: Window) -> bool:
        return True

    def runs(self, tile: Tile) -> Runs:
        # Codes of villages have ten digits, which a float64 holds exactly.
        (values,) = read_layers(list(self.series.layers.values()), tile.grid, tile.window, np.float64, np.nan)
        values[np.isnan(values)] = np.inf
        begins = np.ones(values.shape, bool)
        np.not_equal(values[:, 1:], values[:, :-1], out=begins[:, 1:])
        starts = np.flatnonzero(begins)
        runs = np.column_stack([values.take(starts), starts, np.diff(starts, append=values.size)])
        runs = runs[np.isfinite(runs[:, 0])]
        wrong = (runs[:, 0] % 1 != 0) | (np.abs(runs[:, 0]) >= 2**53)
        if wrong.any():
            raise InputError(
                f"{self.series.files[0].path} holds {runs[wrong][0, 0]:g}, but zones are whole numbers of at most 15 "
                "digits. Reclassify it, or declare that value as its nodata."
            )
        return np.asarray(runs[np.argsort(runs[:, 0], kind="stable")], np.int64)

    def name(self, zone: int) -> str:
        return self.names.get(zone, str(zone))


def open_zones(settings: ZoneSettings, grid: Grid) -> Zones:
    path, zone_field, zone_names = settings.zones, settings.zone_field, settings.zone_names
    is_raster = path is not None and path.suffix.lower() in RASTER_SUFFIXES
    if zone_names and not is_raster:
        raise InputError("zone_names= names the values of a raster. Give one as zones=, or use zone_field=.")
    if zone_field and (path is None or is_raster):
        raise InputError(
            "zone_field= is a column of polygons. Give them as zones=, or name a raster's with zone_names=."
        )
    if path is None:
        return WholeMap()
    if not is_raster:
        from lulcnet.zonal.polygon_zones import PolygonZones

        return PolygonZones(path, zone_field, grid)
    series = open_series((path,), "zones")
    if len(series.layers) > 1:
        raise InputError(f"zones={path} has {len(series.layers)} maps. Name a raster of one band.")
    return RasterZones(series, _read_names(zone_names) if zone_names else {})


def zones_found(tally: Tally, zones: Zones, path: Location | None, what: str) -> dict[int, str]:
    """The tally's zones, ascending, with their names. `what` names the maps."""
    if not len(tally):
        if path is None:
            raise InputError(f"{what} holds only nodata. Check the maps and nodata=.")
        raise InputError(
            f"zones={path} ({zones.extent}) holds no pixel of {what} that has data. "
            "Check that they are of one area, and that each CRS is right."
        )
    found = [zone for rows in tally_chunks(tally, ROWS_AT_ONCE) for zone in np.unique(rows[:, 0]).tolist()]
    empty = sorted(set(zones.expected) - set(found))
    if empty:
        notice(
            f"{len(empty):,} zones hold no pixel with data, and have no rows: {join_names(map(zones.name, empty), 5)}."
        )
    return {zone: zones.name(zone) for zone in found}


def _read_names(path: Location) -> dict[int, str]:
    table = read_table(path)
    if len(table.columns) < 2:
        raise InputError(f"{path} has one column. Give it the columns code and name.")
    code = find_column(table, ("code", "value", "id", "kode"), path, required=False) or table.columns[0]
    name = find_column(table, ("name", "nama"), path, required=False) or table.columns.drop(code)[0]
    table = table.dropna(subset=[code, name])
    codes = to_numbers(table[code], path)
    wrong = codes[(codes % 1 != 0) | codes.duplicated()]
    if len(wrong):
        shown = join_names(f"{value:.15g}" for value in wrong)
        raise InputError(f"{path} has {shown} in the column {code}. List each zone's whole number once.")
    names = table[name].astype(str)
    # Two values of the raster stay two zones, so they need two names.
    shared = names.duplicated(keep=False)
    return {int(c): f"{n} ({int(c)})" if twice else n for c, n, twice in zip(codes, names, shared, strict=True)}
