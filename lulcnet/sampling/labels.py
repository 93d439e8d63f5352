"""Users' labels, rasterized onto windows of the imagery's grid."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Bounds, Grid, overlap
from lulcnet.io.raster_search import expand_paths, is_raster
from lulcnet.io.tables import find_column
from lulcnet.legends.legend import MAX_CODE, NEUTRAL, Legend, other_meanings
from lulcnet.legends.remapping import Remap, resolve_classes
from lulcnet.messages import notice
from lulcnet.sampling.label_columns import LABEL_FIELDS, LIMIT_YEARS, label_years, note_unused_columns
from lulcnet.sampling.label_columns import label_column as label_column
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Year, years_in
from lulcnet.settings.values import Sources
from lulcnet.storage.locations import Location

UNLABELLED, CONFLICT = -1, -2
CLASS_LEFT_OUT = "of a class that remap= or the legend leaves out"
BLOCKS_ACROSS = 10


@dataclass(frozen=True)
class RasterizedLabels:
    """Labels on a window."""

    codes: NDArray[np.int32]
    """Class codes, `UNLABELLED`, or `CONFLICT` where labels of two classes meet."""
    groups: NDArray[np.int64]
    """What is held out as a whole: a polygon, a value of ``group_field=``, or a spatial block."""
    rows: NDArray[np.int32] | None = None
    """For points and polygons, which of them gave each pixel its class."""


@dataclass(frozen=True)
class LabelUse:
    """What came of some labels when they were laid over the imagery."""

    years: Sequence[Year]
    pixels: int
    """The labelled pixels, over all years."""
    classes: set[int]
    """The classes that gave samples."""
    rows: NDArray[np.intp]
    """The points and polygons that label an observed pixel."""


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
    covers_ground = False
    """Whether they label the whole of an area, and not places that someone chose."""

    @abstractmethod
    def may_cover(self, window: Window) -> bool: ...

    @abstractmethod
    def rasterize(self, window: Window, year: Year) -> RasterizedLabels: ...

    def account(self, use: LabelUse) -> None:  # noqa: B027 (labels that are not the user's have nothing to report)
        """Say what became of the user's labels."""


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


def _extent_of(other: Grid, grid: Grid) -> Window | None:
    """The part of the grid within the box round another."""
    left, bottom, right, top = other.bounds(grid.crs)
    if left > right or grid.turn_to_meet(other):  # they meet across 180°
        return grid.whole
    return _extent(np.array([~grid.transform @ (x, y) for x in (left, right) for y in (bottom, top)]), grid)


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
        from lulcnet.io.vectors import NO_PLACE, read_vectors
        from lulcnet.provenance.identity import input_identity

        identifiers = [group_field] if group_field else []
        frame = read_vectors(path, identifiers, classes=[field] if field else LABEL_FIELDS, keep_empty=True)
        field = label_column(frame, field, path)
        placeless, blank = frame.geometry.isna(), frame[field].isna()
        if placeless.all():
            raise InputError(f"{path} has no points or polygons. Check that it is the right file.")
        if (blank | placeless).all():
            raise InputError(f"The column {field} of {path} is empty. Fill it in, or change label_field=.")
        self._unread = {NO_PLACE: int(placeless.sum()), f"with no {field}": int((blank & ~placeless).sum())}
        frame = frame[~blank & ~placeless]
        classes = resolve_classes(frame[field].unique(), legend, remap, str(path))
        self.name, self.legend, self.crs = str(path), classes.legend, frame.crs
        self._subject, self._grid = f"rows of {path.name}", grid
        self.bounds = tuple(frame.total_bounds)
        self._codes = frame[field].map(classes.codes).to_numpy(np.int32)
        self.listed = frozenset(self._codes[self._codes >= 0].tolist())
        self._shapes = PixelShapes(frame.geometry, grid, path)
        self._extent = _extent(shapely.bounds(self._shapes.pixels).reshape(-1, 2), grid) or grid.whole
        self._years = label_years(frame, path)
        self.years = self._years.distinct()
        note_unused_columns(frame, self._years, (field, group_field), path)
        self._year_in_name = years_in([field])[0] or years_in([path.stem])[0]
        codes = sorted(map(str, classes.codes.items()))
        self.identity = input_identity(path), field, group_field, codes, *self._years.period_columns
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
        near = near[self._years.include(year, near) & (self._codes[near] >= 0)]
        near = near[np.argsort(self._codes[near], kind="stable")]
        if not len(near):
            nothing = np.full((window.height, window.width), UNLABELLED, np.int32)
            return RasterizedLabels(nothing, spatial_blocks(window, self._extent))
        # The labels are rasterised in both orders. A pixel differs only if labels of two classes claim it.
        lowest = self._shapes.rasterize(window, near[::-1])
        highest = lowest if self._codes[near[0]] == self._codes[near[-1]] else self._shapes.rasterize(window, near)
        codes = np.where(self._codes[lowest] == self._codes[highest], self._codes[lowest], CONFLICT)
        groups = self._groups[lowest]
        return RasterizedLabels(
            np.where(lowest < 0, UNLABELLED, codes).astype(np.int32),
            np.where(groups < 0, spatial_blocks(window, self._extent), groups),
            lowest,
        )

    def account(self, use: LabelUse) -> None:
        if self._year_in_name and self._years.are_unlimited and set(use.years) - {self._year_in_name, None}:
            notice(f"{self.name} seems to be of {self._year_in_name}, but its rows hold for every year. {LIMIT_YEARS}")
        rows = np.arange(len(self._codes))
        failures = {
            CLASS_LEFT_OUT: self._codes < 0,
            "outside the imagery": ~np.isin(rows, self._shapes.near(self._grid.whole)),
            "of a year that the features lack": ~np.any([self._years.include(year) for year in use.years], axis=0),
            "with no observed pixel of their own": ~np.isin(rows, use.rows),
        }
        left_out, remaining = dict(self._unread), np.ones(len(rows), bool)
        for reason, failed in failures.items():
            left_out[reason] = int((remaining & failed).sum())
            remaining &= ~failed
        account_for(self._subject, len(rows) + sum(self._unread.values()), left_out, expected=(CLASS_LEFT_OUT,))


class RasterLabels(Labels):
    covers_ground = True
    may_hide_a_class = False
    """Whether the nodata is only the files' own tag, which in a mask may be one of its two classes."""

    def __init__(self, maps: Maps, name: str, grid: Grid, legend: Legend | None, remap: Remap, key: str) -> None:
        named_legend = None if maps.legend.name == NEUTRAL else maps.legend
        classes = resolve_classes(maps.legend.by_code, legend or named_legend, remap, f"{key}={name}")
        renamed = other_meanings(classes.legend, maps.own_legend, maps.own_legend.by_code) if maps.own_legend else ""
        if renamed and remap is None:
            notice(f"{key}={name} has another legend ({renamed}), but its codes are kept. Translate them with remap=.")
        self.name, self.legend, self.identity = name, classes.legend, (maps.identity, classes.codes)
        self.crs, self.bounds = maps.grid.crs, maps.grid.bounds()
        self.years = None if maps.years == [None] else {year for year in maps.years if year}
        self.maps, self.grid = maps, grid
        self.table = np.arange(MAX_CODE + 1, dtype=np.int32)
        self.table[list(classes.codes)] = list(classes.codes.values())
        self.table[list(maps.gaps)] = UNLABELLED
        self.extent = _extent_of(maps.grid, grid)

    def may_cover(self, window: Window) -> bool:
        return self.extent is not None and overlap(window, self.extent) is not None

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        codes = np.full((window.height, window.width), UNLABELLED, np.int32)
        if self.years is None or year in self.years:
            codes = self.table[self.maps.read(window, [year] if self.years else self.maps.years[:1], self.grid)[0]]
        return RasterizedLabels(codes, spatial_blocks(window, self.extent or self.grid.whole))

    def account(self, use: LabelUse) -> None:
        years = [year for year in use.years if self.years is None or year in self.years]
        if self.years:
            lacking = {"that the features lack": len(self.years) - len(years)}
            account_for(f"years of {self.name}", len(self.years), lacking)
        theirs = self.maps.grid
        place = theirs.place(self.grid)
        inside = (place and overlap(place, theirs.whole)) or _extent_of(self.grid, theirs)
        total, used = theirs.width * theirs.height, inside.width * inside.height if inside else 0
        outside = {"outside the imagery": total - used}
        account_for(f"pixels of each map of {self.name}", total, outside, expected=outside if 2 * used > total else ())
        shared = self.extent and overlap(self.grid.place(self.maps.grid) or self.extent, self.extent)
        unlabelled = (shared.width * shared.height * len(years) if shared else 0) - use.pixels
        if self.may_hide_a_class and len(use.classes) == 1 and unlabelled > 0:
            notice(
                f"{self.name} labels only the class {min(use.classes)}, and {unlabelled:,} pixels have no label. "
                "If its nodata value is its other class, give nodata=none."
            )


def is_vector(paths: Sequence[Location]) -> bool:
    """Whether they name one file of shapes or one table. A geodatabase, or a shapefile's parts, may be a folder."""
    if len(paths) != 1 or is_raster(paths[0]):
        return False
    path = paths[0]
    if not path.is_dir():
        return path.is_file()
    return path.suffix.lower() == ".gdb" or any(file.suffix.lower() == ".shp" for file in path.iterdir())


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
    if all(is_vector([path]) for path in paths):
        raise InputError(f"{key}={name} names {len(paths)} files of points or polygons. Merge them into one.")
    # Classes that were numbered for an earlier model must not be taken for MapBiomas Indonesia's.
    neutral = legend if legend and legend.name == NEUTRAL and legend.classes else None
    maps = open_maps(sources, runner, key, as_labels=True, legend=neutral)
    labels = RasterLabels(maps, name, grid, legend, remap, key)
    tags = {tag for file in maps.series.files for tag in file.nodata} - {None}
    labels.may_hide_a_class = runner.settings.nodata is None and bool(tags)
    if runner.settings.nodata is None and 1 in tags:
        notice(f"{name} declares 1 as nodata, so those pixels have no label. If 1 is a class, give nodata=none.")
    if labels.years and len(labels.years) == 1 and not labels.years & set(years):
        notice(f"{name} is of {maps.years[0]}, a year that the features lack, so it labels all of theirs.")
        labels.years = None
    return labels
