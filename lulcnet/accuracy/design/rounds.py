"""Later rounds of a design, which replace the samples under cloud and add samples to classes that are still
uncertain.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import geopandas as gpd
import numpy as np

from lulcnet.accuracy.assessments import assessments, count_units
from lulcnet.accuracy.crosswalks import common_scheme, label_key
from lulcnet.accuracy.design.points import Point, draw_pixels, numbered
from lulcnet.accuracy.design.settings import DesignSettings
from lulcnet.accuracy.design.shifting import CirclePlacer
from lulcnet.accuracy.design.strata import Population
from lulcnet.accuracy.estimators import uncertainty
from lulcnet.accuracy.groupings import Grouping, Label, labels_of
from lulcnet.accuracy.sample_tables import ColumnNames, Record, cells, read_records
from lulcnet.accuracy.sample_units import SampleUnits
from lulcnet.accuracy.strata_areas import Areas, Stratum
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.io.vectors import read_vectors
from lulcnet.messages import inform, notice
from lulcnet.storage.locations import Location

STEP, MAX_ROUNDS = 0.1, 10
"""Each round adds a tenth of the first sample, until it has doubled."""


@dataclass(frozen=True)
class LabelledSample:
    """A sample that has come back from its interpreters."""

    path: Location
    frame: gpd.GeoDataFrame
    points: list[Point]
    records: list[Record]
    """The records of the last year, with their strata and map classes."""
    cloudy: set[int]

    @classmethod
    def read(cls, path: Location, population: Population, fingerprint: str, mapped: Grouping, runner: Runner) -> Self:
        frame, strata = read_vectors(path), population.strata
        if not {"id", "design"} <= set(frame.columns) or frame["id"].isna().any() or frame["id"].duplicated().any():
            raise InputError(f"{path} is not a sample that 'lulcnet design' wrote. Give samples= its sample.gpkg.")
        units = SampleUnits.of(frame.geometry, np.zeros(len(frame)), population.measure.grid, path)
        groups = units.at_centres(strata, runner).tolist()
        if not all(str(design).startswith(fingerprint) for design in frame["design"]) or set(groups) - set(
            population.groups
        ):
            raise InputError(f"{path} was drawn from other strata. Repeat the keys of its design, and add samples=.")
        placements, rounds, clouds = (
            cells(frame, name if name in frame.columns else None) for name in ("placement", "round", "cloud")
        )
        points = [
            Point(int(number), group, row, col, str(placement or "drawn"), int(round or 0))
            for number, group, (row, col), placement, round in zip(
                frame["id"], groups, units.centres.tolist(), placements, rounds, strict=True
            )
        ]
        classes, every = labels_of(mapped, units.at_centres(mapped, runner)), read_records(frame, path, ColumnNames())
        records = [
            replace(record, stratum=groups[record.row], mapped=classes[record.row], region="")
            for record in every
            if record.year == every[-1].year
        ]
        return cls(path, frame, points, records, {p.id for p, cloud in zip(points, clouds, strict=True) if cloud})

    def uncertainties(self, population: Population, last_round: int) -> dict[Label, float]:
        """Of each class's area, by `label_key`, from the samples up to that round."""
        records = [record for record in self.records if self.points[record.row].round <= last_round]
        said = {label for record in records for label in (record.verdict, *record.votes) if label is not None}
        mapped = {record.mapped for record in records if record.mapped is not None}
        scheme = common_scheme(
            sorted(mapped), sorted(said, key=str), population.strata.maps.legend, None, None, str(self.path)
        )
        sizes = zip(population.groups, population.areas.tolist(), population.pixels.tolist(), strict=True)
        areas = Areas("maps=", "", {None: {group: Stratum(group, area, pixels) for group, area, pixels in sizes}})
        found = next(assessments(count_units(records, scheme, False, False), areas, None, scheme), None)
        if found is None:
            raise InputError(f"{self.path} has no reference classes yet. Label it before topping it up.")
        shares = {
            label_key(found.classes[one.index]): uncertainty(one)
            for one in found.estimates
            if one.measure == "area" and one.index is not None
        }
        return {label: math.inf if share is None else share for label, share in shares.items()}


def _wanted(earlier: LabelledSample, population: Population, limit: float) -> list[int]:
    """The group of each sample to add."""
    strata, last = population.strata, max(point.round for point in earlier.points)
    now = earlier.uncertainties(population, last)
    unsure = {label: share for label, share in now.items() if share > limit}
    first, wanted = Counter(point.group for point in earlier.points if not point.round), []
    before: dict[int, dict[Label, float]] = {}
    for group in population.groups if unsure else ():
        # Strata that are not classes cannot be aimed at one, so they all follow the least sure.
        label = (
            label_key(strata.kind(group))
            if strata.are_classes
            else max(unsure, key=lambda candidate: unsure[candidate])
        )
        if label not in unsure:
            continue
        rounds = sorted({point.round for point in earlier.points if point.group == group and point.round})
        if rounds and rounds[-1] not in before:
            before[rounds[-1]] = earlier.uncertainties(population, rounds[-1] - 1)
        if len(rounds) >= MAX_ROUNDS:
            notice(f"{strata.label(group)} is not topped up again: its sample has doubled.")
        elif rounds and unsure[label] >= before[rounds[-1]].get(label, math.inf):
            notice(f"{strata.label(group)} is not topped up again: its last round did not lower its uncertainty.")
        else:
            wanted += [group] * math.ceil(round(STEP * first[group], 6))
    shown = join_names(
        f"{label} {share:.0%}" if share < math.inf else f"{label} unknown" for label, share in unsure.items()
    )
    inform(f"Uncertainty over {limit:.0%}: {shown}." if unsure else f"No class has an uncertainty over {limit:.0%}.")
    return wanted


def _drawn_anew(
    groups: Sequence[int], earlier: LabelledSample, population: Population, seed: int, runner: Runner
) -> list[tuple[int, int, int]]:
    """More pixels at random, so that the whole stays a probability sample."""
    needed, held = Counter(groups), Counter(point.group for point in earlier.points)
    wanted = np.array([needed[group] + held[group] if needed[group] else 0 for group in population.groups])
    taken, pixels = {(point.row, point.col) for point in earlier.points}, []
    # A seed of its own, or pixels that earlier rounds gave up as cloudy would come back.
    seed += 1 + sum(point.row + point.col for point in earlier.points)
    for group, row, col in draw_pixels(population, wanted, seed, runner):
        if needed[group] and (row, col) not in taken:
            needed[group] -= 1
            pixels.append((group, row, col))
    return pixels


def next_round(
    earlier: LabelledSample,
    population: Population,
    settings: DesignSettings,
    field: CirclePlacer | None,
    runner: Runner,
) -> list[Point]:
    """The whole sample. Cloudy points are mended first, since the uncertainties need their labels."""
    kept = [point for point in earlier.points if point.id not in earlier.cloudy]
    waiting = [point for point in earlier.points if point.id in earlier.cloudy]
    first, round = max(point.id for point in earlier.points) + 1, max(point.round for point in earlier.points) + 1
    groups = [point.group for point in waiting] or _wanted(earlier, population, settings.max_uncertainty)
    if field:
        for point in kept:
            field.add(point)
        if waiting:
            field.settle(waiting, earlier.cloudy)
        else:
            more = [Point(number, group, 0, 0, "added", round) for number, group in enumerate(groups, first)]
            field.place_beside_others(more, same_polygon=True)
        points = field.points
    else:
        pixels = _drawn_anew(groups, earlier, population, settings.seed, runner) if groups else []
        points = kept + ([] if waiting else numbered(pixels, settings.seed, first, round))
        for group, row, col in pixels if waiting else ():
            point = waiting.pop(next(at for at, point in enumerate(waiting) if point.group == group))
            points.append(replace(point, row=row, col=col))
    short = len(kept) + len(groups) - len(points)
    if short:
        notice(f"{short} of the {len(groups)} new samples found no place in their stratum.")
    inform(f"{len(points) - len(kept)} samples are new{', in place of those under cloud' if earlier.cloudy else ''}.")
    return points
