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


def fold_groups(codes: NDArray[Any], groups: NDArray[Any], folds: int, seed: int) -> list[NDArray[Any]]:
    """Deal the groups out to folds that each get about the same share of every class.

    No fold stays empty unless there are fewer groups than folds.
    """
    names, group_of = np.unique(groups, return_inverse=True)
    _, class_of, totals = np.unique(codes, return_inverse=True, return_counts=True)
    shares = np.zeros((len(names), len(totals)))
    np.add.at(shares, (group_of, class_of), 1 / totals[class_of])
    # Groups that hold much of a class go first, while there is room to balance them. The noise varies the folds.
    order = np.argsort(-shares.max(axis=1) * np.random.default_rng(seed).lognormal(0, 1, len(names)), kind="stable")
    fold_of, filled = np.empty(len(names), np.intp), np.zeros((folds, len(totals)))
    for position, group in enumerate(order):
        fold_of[group] = position if position < folds else np.argmin(filled @ shares[group])
        filled[fold_of[group]] += shares[group]
    return [names[fold_of == fold] for fold in range(folds)]


class BalancedSampler:
    """Draws samples so that rare classes come up more often: at 0 as they occur, at 1 all equally."""

    def __init__(self, codes: NDArray[Any], balance: float) -> None:
        _, class_of, counts = np.unique(codes, return_inverse=True, return_counts=True)
        self._ends = np.cumsum(counts[class_of].astype(float) ** -balance)

    def draw(self, random: np.random.Generator, count: int) -> NDArray[np.intp]:
        return np.asarray(np.searchsorted(self._ends, random.random(count) * self._ends[-1]))
