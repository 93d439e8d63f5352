"""Drift: the part of the net change from the first to the last year that the chain made itself.

Steps such as ``first_year`` favour one direction of time. Run backwards in time, the same chain errs by as much
the other way, so half of the difference between the two runs is the chain's own doing.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cuda_filters.change import cross_tabulate
from cuda_filters.device import Array
from lulcnet.execution.tallies import Tally
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.csv_writing import write_csv
from lulcnet.postprocess.chain_run import END_AREAS, ChainRun, ChainStep, keys_of, rows_of, tally_rows
from lulcnet.series.maps import Maps

DRIFT_COLUMNS = (
    *("class", "name", "group", "year_from", "year_to", "unit", "area_from", "area_to"),
    *("change_unfiltered", "change", "change_backwards", "drift", "drift_share"),
)
UNFILTERED, FORWARDS, BACKWARDS = range(3)
NOTABLE_SHARE_OF_AREA, NOTABLE_SHARE_OF_CHANGE = 0.01, 0.1
LARGE_CLASS = 0.05
"""Without a group of vegetation, the classes with this share of the map are watched."""


def first_directed(steps: Sequence[ChainStep]) -> int:
    """The place of the first step that depends on the direction of time. Up to there both runs are the same."""
    return next((at for at, step in enumerate(steps) if keys_of(step).kernel.is_directed), len(steps))


def _ends(run: ChainRun) -> slice:
    return slice(None, None, len(run.years) - 1)


def end_planes(run: ChainRun) -> Array:
    return run.tile.device.put(run.cube[_ends(run)])


def run_backwards(run: ChainRun, steps: Sequence[ChainStep]) -> Array:
    """The first and the last year, after the steps have run backwards in time. The run itself is not changed."""
    last_temporal = max(at for at, step in enumerate(steps) if keys_of(step).reads_other_years)
    backwards = run.planes(slice(None, None, -1))
    backwards.advance(steps[: last_temporal + 1])
    backwards = backwards.planes(_ends(backwards))
    backwards.advance(steps[last_temporal + 1 :])
    return backwards.cube[::-1]


def end_areas(run: ChainRun, versions: Sequence[Array], areas: PixelAreas) -> Tally:
    """The area of each class in the tile's own window, in each version of the first and the last year."""
    device, (rows, cols) = run.tile.device, run.tile.inner
    height, width = run.tile.window.height, run.tile.window.width
    planes = device.empty((2 * len(versions), height, width), np.uint8)
    for at, version in enumerate(versions):
        planes[2 * at : 2 * at + 2] = version[:, rows, cols]
    runs = np.array([(0, row * width, width) for row in range(height)], np.int64)
    classes = range(1, len(run.class_index.codes) + 1)
    coverage, _ = cross_tabulate(planes, classes, device.put(areas.units(run.tile.window)), runs, [])
    units = coverage[1, 0]
    plane, byte = np.nonzero(units)
    return tally_rows(END_AREAS, plane // 2, plane % 2, run.class_index.table(0)[byte], units[plane, byte])


class Drift:
    """The areas of a filter's tally, by class, version and end."""

    def __init__(self, tally: Tally, maps: Maps, areas: PixelAreas) -> None:
        self._legend, self._years = maps.legend, (maps.years[0], maps.years[-1])
        self._unit = "ha" if areas.known else "pixels"
        self._by_class: dict[int, NDArray[np.float64]] = {}
        for version, end, code, units in rows_of(tally, END_AREAS).tolist():
            amounts = self._by_class.setdefault(code, np.zeros((3, 2)))
            amounts[version, end] = areas.hectares(units) if areas.known else units

    def write(self, path: Path) -> None:
        rows = []
        for code, amounts in sorted(self._by_class.items()):
            (first, last), drift = amounts[FORWARDS], _drift(amounts)
            figures = [round(float(figure), 4) for figure in (first, last, *_changes(amounts), drift)]
            group = self._legend.by_code[code].group if code in self._legend.by_code else None
            share = round(drift / first, 6) if first else ""
            rows.append([code, self._legend.name_of(code), group or "", *self._years, self._unit, *figures, share])
        write_csv(path, DRIFT_COLUMNS, rows)

    def caveats(self) -> list[str]:
        """A sentence for vegetation, or for each large class, of whose net change the chain made a notable part."""
        sentences = []
        for name, amounts in self._watched().items():
            area, change, drift = amounts[FORWARDS, 0], _changes(amounts)[FORWARDS], _drift(amounts)
            if area and abs(drift) >= max(NOTABLE_SHARE_OF_AREA * area, NOTABLE_SHARE_OF_CHANGE * abs(change)):
                sentences.append(
                    f"From {self._years[0]} to {self._years[1]}, {name} changes by {change:+,.0f} {self._unit}. The "
                    f"chain itself made {drift:+,.0f} {self._unit} of that trend ({drift / area:+.1%} of the area), "
                    "since it favours one direction of time. See drift.csv, or use chain=balanced."
                )
        return sentences

    def _watched(self) -> dict[str, NDArray[np.float64]]:
        vegetation = [self._by_class[code] for code in self._legend.group("vegetation") if code in self._by_class]
        if vegetation:
            return {"natural vegetation": np.sum(vegetation, axis=0)}
        total = sum(amounts[FORWARDS, 0] for amounts in self._by_class.values())
        return {
            self._legend.name_of(code): amounts
            for code, amounts in sorted(self._by_class.items())
            if amounts[FORWARDS, 0] >= LARGE_CLASS * total or code == self._legend.theme
        }


def _changes(amounts: NDArray[np.float64]) -> NDArray[np.float64]:
    return amounts[:, 1] - amounts[:, 0]


def _drift(amounts: NDArray[np.float64]) -> float:
    changes = _changes(amounts)
    return float(changes[FORWARDS] - changes[BACKWARDS]) / 2
