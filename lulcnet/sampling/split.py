"""Holds out whole places for validation, never single pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def held_out_groups(codes: NDArray[Any], groups: NDArray[Any], share: float, seed: int) -> NDArray[Any]:
    """Groups that hold about `share` of each class. Every class keeps some samples for training."""
    names, group_of = np.unique(groups, return_inverse=True)
    classes, class_of = np.unique(codes, return_inverse=True)
    counts = np.zeros((len(names), len(classes)), np.int64)
    np.add.at(counts, (group_of, class_of), 1)
    totals, held = counts.sum(axis=0), np.zeros(len(classes), np.int64)
    ceiling = min(1.5 * share, (1 + share) / 2) * totals
    chosen = np.zeros(len(names), bool)
    shuffled = np.random.default_rng(seed).permutation(len(names))
    # Rare classes choose first, since they have the fewest places to choose from.
    for k in np.argsort((counts > 0).sum(axis=0), kind="stable") if share else ():
        candidates = shuffled[counts[shuffled, k] > 0]
        for overshoot in (False, True):
            for group in candidates if not overshoot else candidates[np.argsort(counts[candidates, k], kind="stable")]:
                gets_closer = held[k] + counts[group, k] / 2 <= share * totals[k]
                # A common class may not take with it most of a rare one.
                gets_closer &= (held + counts[group] <= ceiling)[counts[group] > 0].all()
                wanted = held[k] == 0 if overshoot else gets_closer
                if wanted and not chosen[group] and (held + counts[group] < totals).all():
                    chosen[group] = True
                    held += counts[group]
    return names[chosen]


class BalancedSampler:
    """Draws samples so that rare classes come up more often: at 0 as they occur, at 1 all equally."""

    def __init__(self, codes: NDArray[Any], balance: float) -> None:
        _, class_of, counts = np.unique(codes, return_inverse=True, return_counts=True)
        self._ends = np.cumsum(counts[class_of].astype(float) ** -balance)

    def draw(self, random: np.random.Generator, count: int) -> NDArray[np.intp]:
        return np.asarray(np.searchsorted(self._ends, random.random(count) * self._ends[-1]))
