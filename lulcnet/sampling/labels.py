"""Users' labels, rasterized onto windows of the imagery's grid."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Bounds, Grid, overlap
from lulcnet.io.raster_files import expand_paths, is_raster
from lulcnet.io.tables import find_column, to_numbers
from lulcnet.legends.legend import MAX_CODE, NEUTRAL, Legend
from lulcnet.legends.remapping import Remap, resolve_classes
from lulcnet.messages import notice
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location

UNLABELLED, CONFLICT = -1, -2
LABEL_FIELDS = ("class", "code", "label", "class_id", "classid", "kelas")
BLOCKS_ACROSS = 10


@dataclass(frozen=True)
class RasterizedLabels:
    """Labels on a window."""

    codes: NDArray[np.int32]
    """Class codes, `UNLABELLED`, or `CONFLICT` where labels of two classes meet."""
    groups: NDArray[np.int64]
    """What is held out as a whole: a polygon, a value of ``group_field=``, or a spatial block."""


class Labels(ABC):
    name: str
    legend: Legend
    identity: Any
    """The values that identify it in fingerprints."""
    crs: Any
    bounds: Bounds
    """The labels' extent, in `crs`."""
    years: set[int] | None
    """None if the labels hold for every year."""
    listed: frozenset[int] = frozenset()
    """The classes that the labels are known to hold."""

    @abstractmethod
    def may_cover(self, window: Window) -> bool: ...

    @abstractmethod
    def rasterize(self, window: Window, year: Year) -> RasterizedLabels: ...


def spatial_blocks(window: Window, extent: Window) -> NDArray[np.int64]:
    """Negative numbers for about a hundred square blocks over the extent of the labels."""
    side = max(4, math.ceil(math.sqrt(extent.width * extent.height) / BLOCKS_ACROSS))
    rows = (np.arange(window.height) + window.row_off - extent.row_off).clip(0) // side
    cols = (np.arange(window.width) + window.col_off - extent.col_off).clip(0) // side
    blocks: NDArray[np.int64] = -1 - (rows[:, None] * (extent.width // side + 2) + cols)
    return blocks


def _extent(corners: NDArray[Any], grid: Grid) -> Window | None:
    """The part of the grid within the box round some (col, row) pairs."""
    corners = corners[np.isfinite(corners).all(axis=1)]
    if not len(corners):
        return None
    (left, top), (right, bottom) = np.floor(corners.min(axis=0)), np.floor(corners.max(axis=0)) + 1
    return overlap(Window(int(left), int(top), int(right - left), int(bottom - top)), grid.whole)


def label_column(table: Any, field: str | None, path: Location) -> str:
    """``label_field=``, or the one column with a usual name."""
    if field:
        return str(find_column(table, (field,), path))
    found = {find_column(table, (name,), path, required=False) for name in LABEL_FIELDS} - {None}
    if len(found) != 1:
        columns = join_names((name for name in table.columns if name != "geometry"), 30)
        raise InputError(f"Say with label_field= which column of {path} holds the class: {columns}.")
    return str(found.pop())


class VectorLabels(Labels):
    def __init__(
        self,
        path: Location,
        grid: Grid,
        field: str | None,
        group_field: str | None,
        legend: Legend | None,
        remap: Remap,
    ) -> None:
        import shapely

        from lulcnet.geo.rasterization import PixelShapes
        from lulcnet.io.vectors import read_vectors
        from lulcnet.provenance.identity import input_identity

        frame = read_vectors(path)
        field = label_column(frame, field, path)
        blank = frame[field].isna() | (frame[field].astype(str).str.strip() == "")
        if blank.all():
            raise InputError(f"The column {field} of {path} is empty. Fill it in, or change label_field=.")
        if blank.any():
            notice(f"{path}: {blank.sum()} rows have no {field}, and are left out.")
        frame = frame[~blank]
        classes = resolve_classes(frame[field].unique(), legend, remap, str(path))
        self.name, self.legend, self.crs = str(path), classes.legend, frame.crs
        self.identity = input_identity(path), field, group_field, sorted(map(str, classes.codes.items()))
        self.bounds = tuple(frame.total_bounds)
        self._codes = frame[field].map(classes.codes).to_numpy(np.int32)
        self.listed = frozenset(self._codes[self._codes >= 0].tolist())
        self._shapes = PixelShapes(frame.geometry, grid, path)
        self._extent = _extent(shapely.bounds(self._shapes.pixels).reshape(-1, 2), grid) or grid.whole
        year_field = find_column(frame, ("year", "tahun"), path, required=False)
        self._years = to_numbers(frame[year_field], path).to_numpy() if year_field else np.full(len(frame), np.nan)
        self.years = None if np.isnan(self._years).any() else set(map(int, self._years))
        if group_field:
            self._groups = frame[find_column(frame, (group_field,), path)].factorize()[0]
        else:
            # A polygon drawn again for another year is still the same place.
            places = frame.geometry.normalize().to_wkb().factorize()[0]
            self._groups = np.where(shapely.get_dimensions(self._shapes.pixels) > 0, places, -1)

    def may_cover(self, window: Window) -> bool:
        return bool(len(self._shapes.near(window)))

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        near = self._shapes.near(window)
        applies = np.isnan(self._years[near]) | (self._years[near] == year) | (year is None)
        near = near[applies & (self._codes[near] >= 0)]
        near = near[np.argsort(self._codes[near], kind="stable")]
        # The labels are rasterised in both orders. A pixel differs only if labels of two classes claim it.
        lowest, highest = self._shapes.rasterize(window, near[::-1]), self._shapes.rasterize(window, near)
        codes = np.where(self._codes[lowest] == self._codes[highest], self._codes[lowest], CONFLICT)
        groups = self._groups[lowest]
        return RasterizedLabels(
            np.where(lowest < 0, UNLABELLED, codes).astype(np.int32),
            np.where(groups < 0, spatial_blocks(window, self._extent), groups),
        )


class RasterLabels(Labels):
    def __init__(self, maps: Maps, name: str, grid: Grid, legend: Legend | None, remap: Remap, key: str) -> None:
        named_legend = None if maps.legend.name == NEUTRAL else maps.legend
        classes = resolve_classes(maps.legend.by_code, legend or named_legend, remap, f"{key}={name}")
        self.name, self.legend, self.identity = name, classes.legend, (maps.identity, classes.codes)
        self.crs, self.bounds = maps.grid.crs, maps.grid.bounds()
        self.years = None if maps.years == [None] else {year for year in maps.years if year}
        self.maps, self.grid = maps, grid
        self.table = np.arange(MAX_CODE + 1, dtype=np.int32)
        self.table[list(classes.codes)] = list(classes.codes.values())
        self.table[list(maps.gaps)] = UNLABELLED
        left, bottom, right, top = maps.grid.bounds(grid.crs)
        self.extent = _extent(np.array([~grid.transform @ (x, y) for x in (left, right) for y in (bottom, top)]), grid)

    def may_cover(self, window: Window) -> bool:
        return self.extent is not None and overlap(window, self.extent) is not None

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        codes = np.full((window.height, window.width), UNLABELLED, np.int32)
        if self.years is None or year in self.years:
            codes = self.table[self.maps.read(window, [year] if self.years else self.maps.years[:1], self.grid)[0]]
        return RasterizedLabels(codes, spatial_blocks(window, self.extent or self.grid.whole))


def is_vector(paths: Sequence[Location]) -> bool:
    return len(paths) == 1 and (paths[0].is_file() or paths[0].suffix.lower() == ".gdb") and not is_raster(paths[0])


def open_labels(
    sources: Sources,
    grid: Grid,
    years: Sequence[Year],
    runner: Runner,
    *,
    key: str = "labels",
    field: str | None = None,
    group_field: str | None = None,
    legend: Legend | None = None,
    remap: Remap = None,
) -> Labels:
    """Points, polygons, a table with coordinates, or class rasters, for imagery of this grid and these years."""
    paths, name = expand_paths(sources, key), join_names(sources, 3)
    if is_vector(paths):
        return VectorLabels(paths[0], grid, field, group_field, legend, remap)
    maps = open_maps(sources, runner, key, as_labels=True)
    labels = RasterLabels(maps, name, grid, legend, remap, key)
    if runner.settings.nodata is None and any(1 in file.nodata for file in maps.series.files):
        notice(f"{name} declares 1 as nodata, so those pixels have no label. If 1 is a class, give nodata=none.")
    if labels.years and len(labels.years) == 1 and not labels.years & set(years):
        notice(f"{name} is of {maps.years[0]}, a year that the features lack, so it labels all of theirs.")
        labels.years = None
    return labels
