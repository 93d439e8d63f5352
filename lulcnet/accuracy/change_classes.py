"""The five classes of forest change between two maps, after the accuracy manual of Indonesia's forestry ministry."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accuracy.groupings import NONE, Groups, Label
from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import Grid
from lulcnet.legends.legend import MAX_CODE, NEUTRAL, Legend, load_legend
from lulcnet.messages import notice
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year

CHANGE_CLASSES = ("deforestation", "forest_degradation", "forest_gain", "stable_forest", "stable_non_forest")
DEFORESTATION, DEGRADATION, GAIN, STABLE_FOREST, STABLE_NON_FOREST = range(5)
CHANGES = (DEFORESTATION, DEGRADATION, GAIN)
ABBREVIATIONS = dict(zip(("def", "deg", "fg", "sf", "snf"), CHANGE_CLASSES, strict=True))
EXPECTED_ACCURACY = dict(zip(CHANGE_CLASSES, (0.7, 0.7, 0.6, 0.9, 0.95), strict=True))

_UNKNOWN, _PRIMARY, _SECONDARY, _NON_FOREST = range(4)
_FROM_TO = np.array(
    [
        [NONE, NONE, NONE, NONE],
        [NONE, STABLE_FOREST, DEGRADATION, DEFORESTATION],
        [NONE, GAIN, STABLE_FOREST, DEFORESTATION],
        [NONE, GAIN, GAIN, STABLE_NON_FOREST],
    ],
    np.int32,
)


def recognise_klhk(legend: Legend) -> Legend:
    """KLHK's legend for a map that has none but holds its codes, which no other scheme uses."""
    klhk, codes = load_legend("klhk"), set(legend.by_code)
    if legend.name != NEUTRAL or not codes & set(klhk.by_code) or any(c > 255 for c in codes - set(klhk.by_code)):
        return legend
    notice("The classes are KLHK's codes, so the legend klhk is used.")
    return klhk.including(codes)


@dataclass(frozen=True)
class ChangeClasses:
    maps: Maps
    years: tuple[Year, Year]
    grid: Grid
    states: NDArray[np.uint8]
    """The forest state of each class code."""

    @classmethod
    def of(cls, maps: Maps, years: Sequence[Year], grid: Grid, forest: Collection[int], key: str) -> Self:
        """Classify the change from the first of `years` to the last. `forest` overrides the legend's vegetation."""
        if len(years) < 2 or not {years[0], years[-1]} <= set(maps.years):
            raise InputError(
                f"Change needs two years in {key}=, but it has {join_names(year or 'none' for year in maps.years)}. "
                "Name both maps, and give their years, as in years=[2011,2015]."
            )
        legend = recognise_klhk(maps.legend)
        states = np.full(MAX_CODE + 1, _NON_FOREST if forest else _UNKNOWN, np.uint8)
        if not forest:
            forest = legend.group("vegetation")
            if not forest:
                named = "remap=klhk" if key == "reference" else "legend=klhk"
                raise InputError(
                    f"The legend of {key}= does not say which classes are forest. "
                    f"List them, as in forest=[1,2], or give {named} or another legend."
                )
            nameless = [code for code in legend.by_code if not legend.is_named(code)]
            states[[code for code in legend.by_code if code not in nameless]] = _NON_FOREST
            if nameless:
                notice(f"The class {join_names(nameless)} of {key}= is not in the legend, so it has no change class.")
        secondary = set(legend.remaps.get("degraded", {}).values())
        states[list(forest)] = [_SECONDARY if code in secondary else _PRIMARY for code in forest]
        states[[*maps.gaps, *legend.group("not_observed")]] = _UNKNOWN
        return cls(maps, (years[0], years[-1]), grid, states)

    def read(self, window: Window) -> Groups:
        before, after = self.states.take(self.maps.read(window, self.years, self.grid))
        return np.asarray(_FROM_TO.take(before * 4 + after))

    def label(self, group: int) -> Label:
        return CHANGE_CLASSES[group]
