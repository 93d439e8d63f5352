"""The keys that name zones, and opening the zones that they name."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from lulcnet.errors import InputError, count_of, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import ROWS_AT_ONCE, Tally, tally_chunks
from lulcnet.geo.grid import Grid
from lulcnet.io.raster_search import is_raster
from lulcnet.messages import notice
from lulcnet.settings.keys import SeriesSettings, key
from lulcnet.settings.values import split_list
from lulcnet.storage.locations import Location
from lulcnet.zonal.crossed_zones import CrossedZones
from lulcnet.zonal.zone_layers import RasterZones, WholeMap, Zones

__all__ = ["WholeMap", "ZoneSettings", "Zones", "open_layers", "open_zones", "zones_found"]

T = TypeVar("T")


class ColumnNames(tuple[str | None, ...]):
    """A column for each file; None for a file that needs none."""

    @classmethod
    def parse(cls, value: Any) -> Self:
        if not isinstance(value, list | tuple):
            raise ValueError("a list of columns")
        return cls(None if name is None else str(name) for name in value)


@dataclass(frozen=True, kw_only=True)
class ZoneSettings(SeriesSettings):
    zones: tuple[Location, ...] | Location | None = key(
        "Polygons in any CRS, or a raster of zones on any grid, for figures by zone. Two files, as in "
        "[districts.gpkg,concessions.gpkg], are crossed.",
        None,
    )
    zone_field: str | ColumnNames | None = key(
        "The polygons' column that names the zones. For two files, one for each: [name,company].", None
    )
    zone_names: tuple[Location, ...] | Location | None = key(
        "For a raster of zones, a table with the columns code and name, or a QGIS style. For two rasters, one each.",
        None,
    )

    def __post_init__(self) -> None:
        # One value is kept bare, which is how folders have always stored it.
        for name in ("zones", "zone_field", "zone_names"):
            value = getattr(self, name)
            if isinstance(value, tuple) and len(value) < 2:
                object.__setattr__(self, name, value[0] if value else None)

    @property
    def zone_files(self) -> tuple[Location, ...]:
        return _as_tuple(self.zones)

    @property
    def zone_name_files(self) -> tuple[Location, ...]:
        return _as_tuple(self.zone_names)


def _as_tuple(value: tuple[Location, ...] | Location | None) -> tuple[Location, ...]:
    return value if isinstance(value, tuple) else () if value is None else (value,)


def _zone_fields(settings: ZoneSettings) -> Sequence[str | None]:
    text = settings.zone_field
    if isinstance(text, str) and (text.startswith("[") or len(settings.zone_files) > 1):
        return [None if name == "null" else name for name in split_list(text)]
    return text if isinstance(text, tuple) else [text] if text else []


def _for_each_file(name: str, values: Sequence[T | None], takes_one: Sequence[bool]) -> list[T | None]:
    """Share out a key's values: one for each file, one for each file that takes one, or the same for all of those."""
    if len(values) == len(takes_one):
        return [value if takes else None for value, takes in zip(values, takes_one, strict=True)]
    if len(values) > 1:
        files = count_of(len(takes_one), "file")
        raise InputError(f"{name}= has {len(values)} values, but zones= has {files}. Give one for each file.")
    return [values[0] if takes and values else None for takes in takes_one]


def open_layers(settings: ZoneSettings, grid: Grid) -> list[Zones]:
    """The zones of each file of ``zones=``."""
    paths = settings.zone_files
    if len(paths) > 2:
        raise InputError(f"zones= has {len(paths)} files, and at most two can be crossed. Join some of them in a GIS.")
    are_rasters = [is_raster(path) for path in paths]
    if settings.zone_names and not any(are_rasters):
        raise InputError("zone_names= names the values of a raster. Give one as zones=, or use zone_field=.")
    if settings.zone_field and all(are_rasters):
        raise InputError(
            "zone_field= is a column of polygons. Give them as zones=, or name a raster's with zone_names=."
        )
    fields = _for_each_file("zone_field", _zone_fields(settings), [not raster for raster in are_rasters])
    tables: list[Location | None] = _for_each_file("zone_names", settings.zone_name_files, are_rasters)
    layers: list[Zones] = []
    for path, raster, zone_field, zone_names in zip(paths, are_rasters, fields, tables, strict=True):
        if raster:
            layers.append(RasterZones(path, zone_names))
        else:
            from lulcnet.zonal.polygon_zones import PolygonZones

            layers.append(PolygonZones(path, zone_field, grid))
    return layers


def open_zones(settings: ZoneSettings, grid: Grid) -> Zones:
    layers = open_layers(settings, grid)
    if len(layers) < 2:
        return layers[0] if layers else WholeMap()
    runner = Runner(settings)
    return CrossedZones(layers, [layer.listed(runner) for layer in layers])


def zones_found(tally: Tally, zones: Zones, paths: tuple[Location, ...] | Location | None, what: str) -> dict[int, str]:
    """The tally's zones, ascending, with their names. `paths` is ``zones=``, and `what` names the maps."""
    found = [zone for rows in tally_chunks(tally, ROWS_AT_ONCE) for zone in np.unique(rows[:, 0]).tolist()]
    if not found and (paths is None or isinstance(zones, CrossedZones)):
        raise InputError(f"{what} holds only nodata. Check the maps and nodata=.")
    layers, in_layers = [zones], [set(found)]
    if isinstance(zones, CrossedZones):
        layers, in_layers = list(zones.layers), zones.layer_zones(found)
    for path, layer, in_layer in zip(_as_tuple(paths), layers, in_layers, strict=False):
        if not in_layer:
            raise InputError(
                f"zones={path} ({layer.extent}) holds no pixel of {what} that has data. "
                "Check that they are of one area, and that each CRS is right."
            )
        layer.notice_unnamed(in_layer)
        empty = sorted(set(layer.expected) - in_layer)
        if empty:
            names = join_names(map(layer.name, empty), 5)
            notice(f"{len(empty):,} zones hold no pixel with data, and have no rows: {names}.")
    return {zone: zones.name(zone) for zone in found}
