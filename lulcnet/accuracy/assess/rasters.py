"""The rasters that ``assess`` is given."""

from collections.abc import Sequence
from dataclasses import replace

from lulcnet.accuracy.assess.settings import AssessSettings
from lulcnet.accuracy.change_classes import ChangeClasses, recognise_klhk
from lulcnet.accuracy.groupings import Grouping, MapClasses, RegionGroups
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.io.regions import read_regions
from lulcnet.legends.legend import NEUTRAL, load_legend
from lulcnet.legends.remapping import Remap
from lulcnet.messages import notice
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.series.years import Year
from lulcnet.settings.presets import preset_names
from lulcnet.settings.values import Name, Years


class Rasters:
    """The maps and the reference maps, as classes or as change."""

    def __init__(self, settings: AssessSettings, years: Years | None) -> None:
        self.settings, self.runner = settings, Runner(settings)
        self.maps = open_maps(settings.maps, self.runner, years=years) if settings.maps else None
        self.reference = None
        if settings.reference:  # legend= and nodata= are about the maps
            runner = Runner(replace(settings, legend=None, nodata=None))
            remedy = "If its codes are not the map's, give remap=."
            self.reference = open_maps(settings.reference, runner, "reference", settings.reference_years, remedy=remedy)
        self.grid = next(series.grid for series in (self.maps, self.reference) if series)
        self.period: Sequence[Year] = years or (self.maps or self.reference).years  # type: ignore[union-attr]
        self.is_change = settings.change

    @property
    def remap(self) -> Remap:
        """``remap=``, or the crosswalk that the reference's own legend has to the maps'."""
        if self.settings.remap is not None or not (self.maps and self.reference) or self.is_change:
            return self.settings.remap
        theirs, map_legend = recognise_klhk(self.reference.legend), self.maps.legend.name
        if map_legend not in theirs.remaps:
            return None
        notice(f"The reference's classes go through the crosswalk from {theirs.name} to {map_legend}.")
        return {str(old): str(new) for old, new in theirs.remaps[map_legend].items()}

    def grouping(self, maps: Maps, year: Year) -> Grouping:
        key = "maps" if maps is self.maps else "reference"
        if self.is_change:
            if key == "reference" and self.settings.remap in preset_names("legend"):
                maps = replace(maps, legend=load_legend(Name(self.settings.remap)))
            # forest= is in the maps' codes, which a reference with no legend of its own is taken to share.
            alike = self.maps is None or maps.legend.name == self.maps.legend.name
            alike = alike or recognise_klhk(maps.legend).name == NEUTRAL
            return ChangeClasses.of(maps, self.period, self.grid, self.settings.forest if alike else (), key)
        if year not in maps.years:
            if len(maps.years) > 1 or (year and maps.years != [None] and key == "maps"):
                wanted = f"are of {year}" if year else "have no year"
                raise InputError(
                    f"The samples {wanted}, and {key}= has {join_names(maps.years)}. Pick a year with years=, "
                    "or give the samples a column year."
                )
            if year and maps.years[0]:
                notice(f"The map of {year} is compared with the reference of {maps.years[0]}.")
            year = maps.years[0]
        return MapClasses(maps, year, self.grid)

    def regions(self) -> RegionGroups | None:
        path = self.settings.regions
        return RegionGroups(read_regions(path, self.settings.region_field), self.grid, path) if path else None
