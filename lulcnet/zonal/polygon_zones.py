"""Polygons as zones. Their edges are turned straight into runs, all polygons of a tile at once."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.execution.tiles import Tile
from lulcnet.geo.geometry import single_polygons
from lulcnet.geo.grid import Grid, describe_bounds
from lulcnet.geo.rasterization import PixelShapes, polygon_runs
from lulcnet.io.file_kinds import TABLE_SUFFIXES
from lulcnet.io.tables import find_column
from lulcnet.io.vectors import read_vectors
from lulcnet.messages import notice
from lulcnet.provenance.identity import input_identity
from lulcnet.sampling.label_columns import note_unused_columns
from lulcnet.storage.locations import Location
from lulcnet.zonal.counting import Runs
from lulcnet.zonal.zone_layers import Zones

NAME_COLUMNS = ("name", "nama", "zone")
LONGEST_DEGREES = 1.0
"""A longer edge is cut before it is projected, since it bends."""


class PolygonZones(Zones):
    """The rows with one name are one zone, which holds the pixels whose centres lie in any of them."""

    def __init__(self, path: Location, zone_field: str | None, grid: Grid) -> None:
        frame = read_vectors(path, text=[zone_field] if zone_field else NAME_COLUMNS)
        labels = _labels(frame, zone_field, path)
        zone_of_row, names = pd.factorize(labels)
        if len(names) < len(labels):
            shared = join_names(labels[labels.duplicated()].unique(), 5)
            notice(f"{path}: rows that share a name ({shared}) are one zone. To part them, use a unique zone_field=.")
        parts, rows = single_polygons(frame.geometry.to_numpy())
        if not len(parts):
            raise InputError(f"{path} has no polygons. Zones need an area: buffer points and lines first.")
        flat = len(frame) - len(np.unique(rows))
        account_for(f"zones of {path.name}", len(frame), {"are not polygons": flat}, remedy="Buffer points and lines.")
        if frame.crs and frame.crs.is_geographic:
            parts = shapely.segmentize(parts, LONGEST_DEGREES)
        self._shapes = PixelShapes(gpd.GeoSeries(parts, crs=frame.crs), grid, path)
        self._zone_of_part: NDArray[np.int64] = zone_of_row[rows]
        self._names: list[str] = names.tolist()
        self.expected = range(len(names))
        self.identity = input_identity(path), zone_field
        if path.suffix.lower() in TABLE_SUFFIXES or _reaches_antimeridian(grid):
            self.identity += ("names as typed, and zones across 180°",)  # the first release counted these wrongly
        self.extent = f"{describe_bounds(tuple(frame.total_bounds))}, {frame.crs.name if frame.crs else 'no CRS'}"

    def covers(self, window: Window) -> bool:
        return bool(len(self._shapes.near(window)))

    def runs(self, tile: Tile) -> Runs:
        near = self._shapes.near(tile.window)
        part, starts, ends = polygon_runs(self._shapes.pixels[near], tile.window)
        return _united(self._zone_of_part[near[part]], starts, ends, tile.window.height * tile.window.width)

    def outlines(self) -> dict[int, Any]:
        """Each zone's polygons, in the grid's pixels."""
        parts, origins = single_polygons(self._shapes.pixels)
        zones, places = np.unique(self._zone_of_part[origins], return_inverse=True)
        order = np.argsort(places, kind="stable")
        return dict(zip(zones.tolist(), shapely.multipolygons(parts[order], indices=places[order]), strict=True))

    def name(self, zone: int) -> str:
        return self._names[zone]


def _reaches_antimeridian(grid: Grid) -> bool:
    if not grid.crs or not (grid.crs.is_geographic or grid.crs.is_projected):
        return False
    west, _, east, _ = grid.bounds("EPSG:4326")
    return not -180 <= west <= east <= 180


def _labels(frame: gpd.GeoDataFrame, zone_field: str | None, path: Location) -> "pd.Series":
    table = frame.drop(columns=frame.geometry.name)
    name = find_column(table, [zone_field] if zone_field else NAME_COLUMNS, path, bool(zone_field))
    note_unused_columns(table, None, [name], path)
    if name is None:
        choices = f" Name them with zone_field=, one of: {join_names(table.columns)}." if len(table.columns) else ""
        notice(f"The zones of {path} are numbered by row.{choices}")
        return pd.Series([str(row + 1) for row in range(len(table))])

    def label(row: int, value: Any) -> str:
        # A column of whole numbers with an empty cell is read as floats.
        text = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
        return text if text and pd.isna(value) is not True else f"unnamed (row {row + 1})"

    return pd.Series([label(row, value) for row, value in enumerate(table[name].tolist())])


def _united(zones: NDArray[np.int64], starts: NDArray[np.int64], ends: NDArray[np.int64], pixels: int) -> Runs:
    """Runs in which a zone has each pixel once, however its polygons overlap."""
    order = np.lexsort((starts, zones))
    offsets = zones[order] * (pixels + 1)
    starts, ends = starts[order] + offsets, ends[order] + offsets
    starts[1:] = np.maximum(starts[1:], np.maximum.accumulate(ends)[:-1])
    runs: Runs = np.column_stack([zones[order], starts - offsets, ends - starts])[ends > starts]
    return runs
