"""The strata of a design, and the number of samples that each gets."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.accuracy.change_classes import EXPECTED_ACCURACY, ChangeClasses
from lulcnet.accuracy.crosswalks import change_class, label_in, label_key
from lulcnet.accuracy.design.sample_size import Counts, Floats, allocate, bonferroni, cochran
from lulcnet.accuracy.design.settings import DesignSettings
from lulcnet.accuracy.design.slope_classes import SlopeClasses
from lulcnet.accuracy.groupings import NONE, Grouping, Groups, Label, MapClasses, RegionGroups, count_groups, in_unit
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.regions import read_regions
from lulcnet.legends.legend import MAX_CODE, NEUTRAL, Legend
from lulcnet.messages import notice
from lulcnet.series.maps import Maps
from lulcnet.series.open_maps import open_maps
from lulcnet.storage.locations import Location

KIND_BITS = 17
UNSORTED = MAX_CODE + 1
"""The stratum of mapped pixels that belong to no other. They too must have a chance of being drawn."""
MAX_REGIONS = 10_000
DEFAULT_FLOOR, DEFAULT_ACCURACY = 50, 0.8


@dataclass(frozen=True)
class Strata:
    """A stratum is a category, such as a class or a slope, within a region.

    The strata cover every pixel mapped in any year.
    """

    maps: Maps
    kinds: Grouping | None
    regions: RegionGroups | None
    unsorted: str
    """The name of the stratum for pixels that have no category."""

    @classmethod
    def of(cls, settings: DesignSettings, maps: Maps, runner: Runner) -> Self:
        regions = None
        if settings.regions:
            regions = RegionGroups(read_regions(settings.regions, settings.region_field), maps.grid, settings.regions)
            if len(regions.names) > MAX_REGIONS:
                raise InputError(f"{settings.regions} has over {MAX_REGIONS:,} regions. Choose another region_field=.")
        if isinstance(settings.strata, Location):
            # A stratum's number is no class: no legend may make one a gap, and any byte may be one.
            numbers, as_it_is = Legend(name=NEUTRAL, classes=()).including(range(257)), replace(settings, nodata=None)
            strata_maps = open_maps((settings.strata,), Runner(as_it_is), "strata", as_labels=True, legend=numbers)
            return cls(maps, MapClasses(strata_maps, strata_maps.years[-1], maps.grid), regions, "outside the strata")
        if settings.strata == "class":
            return cls(maps, MapClasses(maps, maps.years[-1], maps.grid), regions, f"gap in {maps.years[-1]}")
        if settings.strata == "change":
            return cls(maps, ChangeClasses.of(maps, maps.years, maps.grid, settings.forest, "maps"), regions, "")
        if settings.strata == "slope":
            return cls(maps, SlopeClasses.of(settings.dem, maps.grid, settings.slope_breaks), regions, "")
        return cls(maps, None, regions, "all")

    @property
    def are_classes(self) -> bool:
        return getattr(self.kinds, "maps", None) is self.maps

    def read(self, window: Window) -> Groups:
        groups = self.kinds.read(window) if self.kinds else np.full((window.height, window.width), NONE, np.int32)
        if not isinstance(self.kinds, ChangeClasses):
            unmapped = groups == NONE if self.are_classes else np.ones(groups.shape, bool)
            groups[groups == NONE] = UNSORTED
            for year in self.maps.years[-2::-1] if self.are_classes else self.maps.years[::-1]:
                if unmapped.any():
                    unmapped &= MapClasses(self.maps, year, self.maps.grid).read(window) == NONE
            groups[unmapped] = NONE
        if self.regions:
            regions = self.regions.read(window)
            groups = np.where(regions < len(self.regions.names), groups | regions << KIND_BITS, np.int32(NONE))
        return groups

    def kind(self, group: int) -> Label:
        kind = group & (1 << KIND_BITS) - 1
        return self.unsorted if kind == UNSORTED or self.kinds is None else self.kinds.label(kind)

    def region(self, group: int) -> str:
        return str(self.regions.label(group >> KIND_BITS)) if self.regions else ""

    def label(self, group: int) -> Label:
        if not self.regions:
            return self.kind(group)
        return f"{self.region(group)} / {self.kind(group)}" if self.kinds else self.region(group)

    def name(self, group: int, legend: Legend) -> str:
        kind = self.kind(group)
        name = legend.name_of(kind) if self.are_classes and isinstance(kind, int) else str(kind)
        return " / ".join(filter(None, [self.region(group), name]))


@dataclass(frozen=True)
class Population:
    """The strata that have pixels, in the order of their groups."""

    strata: Strata
    measure: PixelAreas
    groups: list[int]
    pixels: Counts
    units: Counts

    @classmethod
    def of(cls, strata: Strata, runner: Runner) -> Self:
        measure = PixelAreas.of(strata.maps.grid)
        groups, pixels, units = count_groups([strata], strata.maps, runner).T
        if not len(groups):
            where = " inside regions=. Check that both are of one place" if strata.regions else ". Check nodata="
            raise InputError(f"maps= has no pixel with a class{where}.")
        return cls(strata, measure, groups.tolist(), pixels, units)

    @property
    def areas(self) -> Floats:
        return np.asarray(in_unit(self.measure, self.units)[0])

    def account(self, runner: Runner) -> None:
        """Say which of the maps' pixels no point can fall on."""
        maps, inside = self.strata.maps, int(self.pixels.sum())
        everywhere = Population.of(Strata(maps, None, None, "all"), runner) if self.strata.regions else self
        total, mapped = maps.grid.width * maps.grid.height, int(everywhere.pixels.sum())
        left_out = {"nodata": total - mapped, "outside the regions": mapped - inside}
        expected, remedy = [] if maps.nodata_remedy else ["nodata"], f"No point is drawn there. {maps.nodata_remedy}"
        account_for("pixels of the maps", total, left_out, expected=expected, remedy=remedy)


def _accuracies(population: Population, settings: DesignSettings) -> Floats:
    """The user's accuracy that each stratum is expected to have."""
    given, strata, legend = settings.expected_accuracy, population.strata, population.strata.maps.legend
    if isinstance(given, float):
        return np.full(len(population.groups), given)
    kinds = [label_key(strata.kind(group)) for group in population.groups]
    table: dict[Label, float] = {}
    for name, value in (given or {}).items():
        spellings = (label_key(label_in(name) or 0), change_class(name), legend.code_of(name))
        kind = next((spelling for spelling in spellings if spelling in kinds), None)
        if kind is None:
            notice(
                f"expected_accuracy= names {name}, which is none of the strata ({join_names(dict.fromkeys(kinds))})."
            )
        elif not 0 <= value <= 1:
            raise InputError(f"expected_accuracy= gives {name} {value:g}. Give a share from 0 to 1, such as 0.85.")
        else:
            table[kind] = value
    return np.array([table.get(kind, EXPECTED_ACCURACY.get(str(kind), DEFAULT_ACCURACY)) for kind in kinds])


def sample_sizes(population: Population, settings: DesignSettings, runner: Runner) -> Counts:
    """The number of samples for each stratum."""
    strata, pixels, areas = population.strata, population.pixels, population.areas
    size = settings.size or ("bonferroni" if settings.strata in ("slope", "random") else "cochran")
    method = settings.allocation or ("equal" if settings.strata == "change" else "proportional")
    accuracies, floor = _accuracies(population, settings), settings.min_per_stratum
    parts: list[tuple[NDArray[np.bool_], int]]
    if size == "bonferroni":
        last = MapClasses(strata.maps, strata.maps.years[-1], strata.maps.grid)
        classes = len(
            count_groups([strata.kinds if strata.are_classes and strata.kinds else last], strata.maps, runner)
        )
        regions = np.array(population.groups) >> KIND_BITS
        parts = [
            (
                in_region,
                max(bonferroni(int(pixels[in_region].sum()), classes, settings.margin), settings.min_per_region),
            )
            for in_region in (regions == region for region in np.unique(regions))
        ]
    else:
        total = size if isinstance(size, int) else cochran(areas, accuracies, settings.target_error, pixels.sum())
        parts = [(np.ones(len(pixels), bool), total)]
    if isinstance(size, int):
        needed = int(np.minimum(2 if floor is None else floor, pixels).sum())
        if size < needed:
            raise InputError(
                f"size={size} is too few for {len(pixels)} strata, whose floors add up to {needed}. "
                "Raise size=, or lower min_per_stratum=."
            )
        floor = min(DEFAULT_FLOOR, max(size // (2 * len(pixels)), 2)) if floor is None else floor
    counts = np.zeros(len(pixels), np.int64)
    for part_groups, total in parts:
        counts[part_groups] = allocate(
            total,
            method,
            areas[part_groups],
            accuracies[part_groups],
            pixels[part_groups],
            DEFAULT_FLOOR if floor is None else floor,
        )
    wanted = sum(total for _, total in parts)
    if wanted != counts.sum():
        why = "to give each stratum its floor" if counts.sum() > wanted else "since there are no more pixels"
        notice(f"The sample has {counts.sum():,} points instead of {wanted:,}, {why}.")
    few = [strata.label(g) for g, n, most in zip(population.groups, counts, pixels, strict=True) if n < min(2, most)]
    if few:
        notice(
            f"The stratum {join_names(few)} gets fewer than two samples. Raise min_per_stratum= to estimate its error."
        )
    return counts
