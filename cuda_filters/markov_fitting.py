"""Fits a `MarkovModel` to a sample of pixels, by expectation maximisation (Baum-Welch).

What is fitted is how often each pair of classes follows each other in each pair of years. That treats both
directions of time alike: the years in reverse give the same model in reverse.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cuda_filters.markov import MarkovModel, Observations, sample_evidence

Floats: TypeAlias = NDArray[np.float64]

ROUNDS = 8
FIRST_NOISE, LEAST_NOISE = 0.1, 0.002
FIRST_PERSISTENCE = 0.9
LEAST_PRIOR = 0.001
POOLING = 0.1
"""Each year's rates take this share from the mean of all years, so that a rare change is not ruled out in any."""
UNSEEN_CHANGES, UNSEEN_STAYS = 0.01, 0.1
"""Pixels that are added to each class's counts, for the classes and changes that the sample lacks."""
CHUNK = 1024


def fit_markov(seen: Observations, fixed_years: Sequence[int]) -> MarkovModel:
    """Fit the model to pixels whose neighbourhoods come as (..., 3, 3, pixels)."""
    votes = seen.device.get(seen.votes)[:, :, 1, 1].sum(axis=(0, 2), dtype=np.int64) + 1
    priors = _rounded(np.maximum(votes / votes.sum(), LEAST_PRIOR))
    evidence = sample_evidence(seen, priors)
    is_weighed = seen.device.get(seen.labels)[:, 1, 1] > 0
    is_weighed[list(fixed_years)] = False
    classes, noise = seen.classes, FIRST_NOISE
    initial = priors.astype(np.float64)
    rates = np.tile(FIRST_PERSISTENCE * np.eye(classes) + (1 - FIRST_PERSISTENCE) * initial, (seen.years - 1, 1, 1))
    for _ in range(ROUNDS if seen.years > 1 else 0):
        pairs, noisy_cells = np.zeros_like(rates), 0.0
        for first in range(0, evidence.shape[2], CHUNK):
            chunk = np.s_[..., first : first + CHUNK]
            more_pairs, noise_shares = _expectations(evidence[chunk], initial, rates, noise)
            pairs += more_pairs
            noisy_cells += noise_shares[is_weighed[chunk]].sum()
        noise = max(noisy_cells / max(is_weighed.sum(), 1), LEAST_NOISE)
        pairs = (1 - POOLING) * pairs + POOLING * pairs.mean(axis=0)
        pairs += UNSEEN_CHANGES / classes + UNSEEN_STAYS * np.eye(classes)
        initial, rates = _as_chain(pairs)
    return MarkovModel(priors, _rounded(initial), _rounded(rates), float(_rounded(np.array(noise))))


def _as_chain(pairs: Floats) -> tuple[Floats, Floats]:
    """The first year's shares and the yearly rates, from the pixels of each transition.

    After pooling, a year's classes differ a little between its two tables. Dividing each table by its rows would
    always believe the earlier, so each year gets the geometric mean of the two instead.
    """
    earlier, later = np.sqrt(pairs.sum(axis=2)), np.sqrt(pairs.sum(axis=1))
    rates, ahead = pairs / earlier[:, :, None] / later[:, None, :], later[-1]
    for year in reversed(range(len(rates))):
        rates[year] *= ahead
        ahead = rates[year].sum(axis=1)
        rates[year] /= ahead[:, None]
    initial = earlier[0] * ahead
    return initial / initial.sum(), rates


def _expectations(evidence: NDArray[np.float32], initial: Floats, rates: Floats, noise: float) -> tuple[Floats, Floats]:
    """The expected pixels of each transition, and for each cell the probability that its votes are noise."""
    likelihoods = np.where(evidence < 0, 0, evidence * np.float64(1 - noise) + noise)
    forward = np.empty_like(likelihoods)
    for year, likelihood in enumerate(likelihoods):
        reached = rates[year - 1].T @ forward[year - 1] if year else initial[:, None]
        forward[year] = reached * likelihood
        forward[year] /= forward[year].sum(axis=0)
    pairs, backward = np.empty_like(rates), np.ones_like(forward[0])
    for year in reversed(range(len(rates))):
        later = backward * likelihoods[year + 1]
        backward = rates[year] @ later
        total = (forward[year] * backward).sum(axis=0)
        pairs[year] = rates[year] * ((forward[year] / total) @ later.T)
        backward /= total
        forward[year] *= backward  # now the posterior
    return pairs, noise * (forward / np.maximum(likelihoods, noise)).sum(axis=1)


def _rounded(values: NDArray[Any]) -> NDArray[np.float32]:
    """To 12 bits, so that the order in which a matrix product was summed does not reach the maps."""
    fractions, exponents = np.frexp(values)
    return np.asarray(np.ldexp(np.round(fractions * 4096) / 4096, exponents), np.float32)
