"""From labelled records to estimates for each year, region and legend level."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lulcnet.accuracy.crosswalks import ClassScheme, label_key
from lulcnet.accuracy.estimators import OUTSIDE, Estimate, Sample, estimate
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.sample_tables import Record
from lulcnet.accuracy.strata_areas import Areas, Stratum
from lulcnet.errors import InputError, join_names
from lulcnet.series.years import Year

FINEST = 2
"""The level of the map's own classes; their parents are level 1."""


def consensus(record: Record, scheme: ClassScheme) -> Label | None:
    """The reference class: the supervisor's label, or else the interpreters' majority, which needs two votes in a
    team.
    """
    if record.verdict is not None:
        return scheme.of_reference[record.verdict]
    votes = Counter(scheme.of_reference[vote] for vote in record.votes if vote is not None)
    label, count = votes.most_common(1)[0] if votes else (None, 0)
    return label if count >= min(2, len(record.votes)) and 2 * count > votes.total() else None


@dataclass(frozen=True)
class Unit:
    """A sample unit: its stratum, its region and its classes. Equal units are counted together."""

    stratum: Label | None
    region: str
    parts: tuple[tuple[Label, Label, float], ...]
    """Map class, reference class and share. There are none where the map has no class."""


@dataclass(frozen=True)
class Assessment:
    """The estimates for one year, region and legend level."""

    year: Year
    region: str
    """The region's name, or empty for the whole area."""
    level: int
    classes: list[Label]
    names: list[str]
    sample: Sample
    estimates: list[Estimate]
    unit: str
    notes: list[str]
    """Caveats that apply to every estimate."""


def _parts(mapped: Label | None, reference: Label, are_shares: bool) -> tuple[tuple[Label, Label, float], ...]:
    if mapped is None:
        return ()
    if not are_shares:
        return ((mapped, reference, 1.0),)
    on_map, on_ground = float(mapped), float(reference)
    both, either = min(on_map, on_ground), max(on_map, on_ground)
    return (1, 1, both), (1, 0, on_map - both), (0, 1, on_ground - both), (0, 0, 1 - either)


def holds_shares(labels: Sequence[Label]) -> bool:
    """Whether the labels are each unit's share of one target class, such as 0, 0.25 and 1."""
    try:
        return all(0 <= float(label) <= 1 for label in labels) and any(0 < float(label) < 1 for label in labels)
    except ValueError:
        return False


def count_units(records: Sequence[Record], scheme: ClassScheme, by_map: bool, are_shares: bool) -> dict[Unit, float]:
    """Count the equal units among the records that have a reference.

    With `by_map`, the strata are the map's classes.
    """
    units: dict[Unit, float] = {}
    for record in records:
        reference, mapped = consensus(record, scheme), None if record.mapped is None else scheme.of_map[record.mapped]
        if reference is not None and (mapped is not None or record.stratum is not None):
            unit = Unit(
                record.mapped if by_map else record.stratum, record.region, _parts(mapped, reference, are_shares)
            )
            units[unit] = units.get(unit, 0) + record.count
    return units


def _strata(
    units: dict[Unit, float], areas: Areas | None, year: Year, scheme: ClassScheme
) -> tuple[list[Stratum], list[int], list[str]]:
    """The sampled strata, the place of each unit among them, and notes on the others."""
    if areas is None:
        return [Stratum("", 1.0)], [0] * len(units), []

    def key(label: Label) -> Label:
        code = scheme.legend.code_of(label) if scheme.legend and isinstance(label, str) else None
        return label_key(label) if code is None else code

    known = {key(stratum.label): stratum for stratum in areas.of(year).values() if stratum.area}
    keys = {label: key("(blank)" if label is None else label) for label in {unit.stratum for unit in units}}
    unknown = sorted(str(label) for label, stratum_key in keys.items() if stratum_key not in known)
    if unknown:
        raise InputError(
            f"{areas.source} has no area for the stratum {join_names(unknown)}; its strata are "
            f"{join_names(stratum.label for stratum in known.values())}. Give each sample a stratum that areas= has."
        )
    drawn = set(keys.values())
    sampled = {
        stratum_key: place
        for place, stratum_key in enumerate(stratum_key for stratum_key in known if stratum_key in drawn)
    }
    notes = []
    gaps = {key(label) for label, new in scheme.of_map.items() if new is None}
    empty = [
        stratum for stratum_key, stratum in known.items() if stratum_key not in sampled and stratum_key not in gaps
    ]
    if empty and not areas.is_census:
        share = sum(stratum.area for stratum in empty) / sum(stratum.area for stratum in known.values())
        names = join_names(stratum.label for stratum in empty)
        notes.append(f"the stratum {names} has no sample, so {100 * share:.3g} % of the area is left out")
    return [known[stratum_key] for stratum_key in sampled], [sampled[keys[unit.stratum]] for unit in units], notes


def _sample(units: dict[Unit, float], strata: list[Stratum], places: list[int], classes: list[Label]) -> Sample:
    index = {label: place for place, label in enumerate(classes)}
    parts = [(at, index[m], index[r], share) for at, unit in enumerate(units) for m, r, share in unit.parts]
    unit, mapped, reference, share = map(np.array, zip(*parts, strict=True))
    areas, pixels = np.array([(stratum.area, stratum.pixels) for stratum in strata], float).T
    counts = np.array(list(units.values()), float)
    return Sample(areas, pixels, np.array(places), counts, unit, mapped, reference, share, len(classes))


def assessments(units: dict[Unit, float], areas: Areas | None, year: Year, scheme: ClassScheme) -> Iterator[Assessment]:
    """Yield one year's assessments: the whole area, then each region, and the same at level 1 if the legend has it."""
    labels = scheme.ordered([m for u in units for m, _, _ in u.parts] + [r for u in units for _, r, _ in u.parts])
    units = {unit: count for unit, count in units.items() if count}
    if not any(unit.parts for unit in units):
        return
    strata, places, notes = _strata(units, areas, year, scheme)
    # A class of the map that no sample has found is still named.
    labels = scheme.ordered([*labels, *_unsampled_classes(areas, year, strata, units, scheme)])
    finest = _sample(units, strata, places, labels)
    if areas and (over := np.flatnonzero(finest.sizes > finest.pixels)).size:
        notes.append(f"the stratum {join_names(strata[at].label for at in over)} has more samples than pixels")
    if finest.has_one_unit.any() and areas:
        names = join_names(strata[at].label for at in np.flatnonzero(finest.has_one_unit))
        notes.append(f"the stratum {names} has one sample, so its variance is taken about the mean of all strata")
    levels = [(FINEST, labels, finest)]
    parents = scheme.ordered(map(scheme.parent, labels))
    if parents != labels:
        up = np.array([parents.index(scheme.parent(label)) for label in labels])
        levels.append(
            (
                1,
                parents,
                replace(finest, mapped=up[finest.mapped], reference=up[finest.reference], classes=len(parents)),
            )
        )
    regions = np.array([unit.region for unit in units])[finest.unit]
    for level, classes, whole in levels:
        names_ = [scheme.name(label, level == 1) for label in classes]
        for region in ["", *sorted(set(regions.tolist()) - {""})]:
            in_region = replace(whole, mapped=np.where(regions == region, whole.mapped, OUTSIDE)) if region else whole
            yield Assessment(
                year,
                region,
                level,
                classes,
                names_,
                in_region,
                estimate(in_region),
                areas.unit if areas else "share",
                notes,
            )


def _unsampled_classes(
    areas: Areas | None, year: Year, sampled: list[Stratum], units: dict[Unit, float], scheme: ClassScheme
) -> list[Label]:
    if areas is None or any(unit.stratum != part[0] for unit in units for part in unit.parts):
        return []
    labels = [stratum.label for stratum in areas.of(year).values() if stratum.area and stratum not in sampled]
    translated = [scheme.of_map.get(label, label) for label in labels]
    return [label for label in translated if label is not None]
