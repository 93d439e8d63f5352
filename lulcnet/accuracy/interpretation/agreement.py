"""How often each interpreter agrees with each other one, and with the final labels."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from lulcnet.accuracy.assessments import consensus
from lulcnet.accuracy.crosswalks import ClassScheme
from lulcnet.accuracy.groupings import Label
from lulcnet.accuracy.sample_tables import Record

OTHERS, FINAL = "(the others)", "(final)"
Pair = tuple[Label | None, Label | None]


class Agreement(NamedTuple):
    interpreter: str
    compared_with: str
    labels: int
    """The pairs of labels that were compared."""
    agreement: float
    kappa: float | None
    """Cohen's kappa; None if both gave one and the same class throughout."""


def votes_of(record: Record, scheme: ClassScheme) -> dict[str, Label | None]:
    """The class from each interpreter who gave one. None is the class that says "not observed"."""
    votes = zip(record.voters, record.votes, strict=True)
    return {name: scheme.of_reference[vote] for name, vote in votes if vote is not None}


def is_disputed(record: Record, scheme: ClassScheme) -> bool:
    return len(set(votes_of(record, scheme).values())) > 1


def agreements(records: Sequence[Record], scheme: ClassScheme) -> list[Agreement]:
    """Only samples that at least two interpreters have labelled count."""
    pairs: dict[str, dict[str, Counter[Pair]]] = {}
    for record in records:
        votes, final = votes_of(record, scheme), consensus(record, scheme)
        if len(votes) < 2:
            continue
        for name, label in votes.items():
            tallies = pairs.setdefault(name, {OTHERS: Counter(), FINAL: Counter()})
            for other in votes.keys() - {name}:
                tallies[OTHERS][label, votes[other]] += 1
                tallies.setdefault(other, Counter())[label, votes[other]] += 1
            if final is not None:
                tallies[FINAL][label, final] += 1
    names = sorted(pairs)
    return [
        _score(name, other, pairs[name][other])
        for name in names
        for other in (OTHERS, FINAL, *names)
        if pairs[name].get(other)
    ]


def _score(name: str, other: str, pairs: Counter[Pair]) -> Agreement:
    first: Counter[Label | None] = Counter()
    second: Counter[Label | None] = Counter()
    for (one, two), count in pairs.items():
        first[one] += count
        second[two] += count
    total = pairs.total()
    observed = sum(count for (one, two), count in pairs.items() if one == two) / total
    by_chance = sum(count * second[label] for label, count in first.items()) / total**2
    return Agreement(name, other, total, observed, (observed - by_chance) / (1 - by_chance) if by_chance < 1 else None)
