"""Labels that are points or polygons."""

import numpy as np
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid
from lulcnet.io.tables import find_column
from lulcnet.legends.legend import Legend
from lulcnet.legends.remapping import Remap, resolve_classes
from lulcnet.messages import notice
from lulcnet.sampling.label_columns import LABEL_FIELDS, LIMIT_YEARS, label_column, label_years, note_unused_columns
from lulcnet.sampling.labels import (
    CLASS_LEFT_OUT,
    CONFLICT,
    UNLABELLED,
    Labels,
    LabelUse,
    RasterizedLabels,
    extent_of_points,
    spatial_blocks,
)
from lulcnet.series.years import Year, years_in
from lulcnet.storage.locations import Location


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
        self._extent = extent_of_points(shapely.bounds(self._shapes.pixels).reshape(-1, 2), grid) or grid.whole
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
