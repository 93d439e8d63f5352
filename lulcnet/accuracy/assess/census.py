"""Compares every pixel of the maps with a reference map."""

from dataclasses import dataclass

import numpy as np
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.accuracy.assess.rasters import Rasters
from lulcnet.accuracy.groupings import NONE, Grouping, Groups, Label, count_groups, in_unit
from lulcnet.accuracy.sample_tables import Record
from lulcnet.accuracy.strata_areas import Areas, Stratum
from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import describe_bounds
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.series.years import Year

_GAP = 1 << 20
"""A group that no class has."""


@dataclass(frozen=True)
class _WithGaps:
    """A grouping in which the pixels without a class form a group too, so that they are counted."""

    grouping: Grouping

    def read(self, window: Window) -> Groups:
        groups = self.grouping.read(window)
        return np.where(groups == NONE, np.int32(_GAP), groups)

    def label(self, group: int) -> Label:
        return self.grouping.label(group)


def compare_every_pixel(rasters: Rasters) -> tuple[list[Record], Areas]:
    """Each cell of the confusion matrix is a stratum that was sampled in full."""
    maps, reference, regions = rasters.maps, rasters.reference, rasters.regions()
    assert maps is not None and reference is not None
    years = [None] if rasters.is_change else [year for year in maps.years if year in reference.years] or maps.years
    if len(reference.years) > 1 and not rasters.is_change and years[0] not in reference.years:
        raise InputError(
            f"maps= ({join_names(maps.years)}) and reference= ({join_names(reference.years)}) have no year in common. "
            "Pick one of the reference's with reference_years=."
        )
    areas, records, unlabelled = PixelAreas.of(maps.grid), list[Record](), 0
    by_year: dict[Year, dict[Label, Stratum]] = {}
    for year in years:
        sides = [rasters.grouping(maps, year), _WithGaps(rasters.grouping(reference, year))]
        groupings = [*sides, *filter(None, [regions])]
        for *groups, pixels, units in count_groups(groupings, maps, rasters.runner).tolist():
            if groups[1] == _GAP:
                unlabelled += pixels
                continue
            mapped, actual, *region = (grouping.label(group) for grouping, group in zip(groupings, groups, strict=True))
            cell = f"cell_{len(records)}"
            by_year.setdefault(year, {})[cell] = Stratum(cell, in_unit(areas, units)[0], pixels)
            records.append(Record(0, year, mapped, (), actual, cell, "".join(map(str, region)), pixels))
    if not records:
        raise InputError(
            f"No pixel has a class in both maps=, which spans {describe_bounds(maps.grid.bounds())}, and reference=, "
            f"which spans {describe_bounds(reference.grid.bounds(maps.grid.crs))}. Check that they are of one place."
        )
    total, compared = maps.grid.width * maps.grid.height * len(years), int(sum(record.count for record in records))
    left_out = {"nodata": total - compared - unlabelled, "with no class in the reference": unlabelled}
    remedy = "The accuracies and areas hold for the rest alone."
    expected = [] if maps.nodata_remedy else ["nodata"]
    account_for("pixels of the maps", total, left_out, expected=expected, remedy=f"{remedy} {maps.nodata_remedy}")
    return records, Areas("maps=", in_unit(areas, 0)[1], by_year, is_census=True)
