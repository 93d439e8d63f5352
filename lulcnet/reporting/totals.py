"""Areas and transitions of the whole map, counted at full resolution."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.series.maps import Maps
from lulcnet.series.years import Year
from lulcnet.settings.values import Years
from lulcnet.zonal.counting import count_areas
from lulcnet.zonal.gaps import account_for_coverage
from lulcnet.zonal.periods import Period

MAX_STEPS = 7


@dataclass(frozen=True)
class Totals:
    """Hectares or, for maps without a CRS, pixels. Gaps are left out."""

    years: Sequence[Year]
    areas: dict[int, NDArray[Any]]
    """The area of each class in each year."""
    flows: dict[Period, dict[tuple[int, int], float]]

    def area_of(self, codes: Iterable[int]) -> NDArray[Any]:
        return sum((self.areas[code] for code in codes if code in self.areas), np.zeros(len(self.years)))

    @property
    def mapped(self) -> NDArray[Any]:
        return self.area_of(self.areas)


def periods_of(years: Sequence[int]) -> list[Period]:
    """First to last; then steps of 1, 5 or 10 maps, whichever are few enough; then the latest step."""
    if len(years) < 2:
        return []
    step = next((step for step in (1, 5) if len(years) - 1 <= MAX_STEPS * step), 10)
    ends = sorted({*years[::step], years[-1]})
    return list(dict.fromkeys([(years[0], years[-1]), *pairwise(ends), (years[-2], years[-1])]))


def totals_of(maps: Maps, runner: Runner, in_hectares: bool) -> Totals:
    periods = periods_of(Years.among(maps.years))
    coverage, transitions = count_areas(maps, runner, periods)
    account_for_coverage(coverage, maps, runner.settings)
    totals = Totals(maps.years, {}, {period: {} for period in periods})
    for year, code, pixels, hectares in coverage:
        if code not in maps.gaps:
            sizes = totals.areas.setdefault(code, np.zeros(len(maps.years)))
            sizes[maps.years.index(year)] = hectares if in_hectares else pixels
    for first, last, old, new, pixels, hectares in transitions:
        if old is not None and new is not None and old not in maps.gaps and new not in maps.gaps:
            totals.flows[first, last][old, new] = hectares if in_hectares else pixels
    if not totals.areas:
        names = join_names((file.path for file in maps.series.files), 3)
        raise InputError(f"The maps ({names}) hold only gaps. Check them, and nodata=.")
    return totals
