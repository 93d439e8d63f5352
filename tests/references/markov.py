"""The hidden Markov model of ``hidden_markov``, slowly and as it is defined: every path of every pixel is weighed."""

from itertools import product

import numpy as np


def votes_of(labels, percent):
    """(years, classes, rows, cols) from 0 to 1: the probabilities where they agree with the map, else its class."""
    is_label = labels[:, None] == np.arange(1, percent.shape[1] + 1)[:, None, None]
    mapped, highest = (percent.astype(int) * is_label).sum(axis=1), percent.max(axis=1)
    agree = (mapped > 0) & (highest <= 100) & (highest <= mapped + 1)
    return np.where(agree[:, None], percent / 100, is_label)


def evidence(labels, votes, clear_counts, fixed_years, priors, row, col):
    """(years, classes) for one pixel of framed planes, with NaN for a class that is ruled out."""
    around = np.s_[..., row - 1 : row + 2, col - 1 : col + 2]
    own, near = labels[:, row, col], labels[around].reshape(len(labels), 9)
    both = (own[:, None] > 0) & (near > 0)
    agreement = (both & (near == own[:, None])).sum(axis=0) / np.maximum(both.sum(axis=0), 1)
    weights = np.maximum(2 * agreement - 1, 0) ** 4 * (near > 0)
    totals, allowed = weights.sum(axis=1), np.isin(np.arange(1, len(priors) + 1), near)
    sums = np.einsum("tkn,tn->tk", votes[around].reshape(*votes.shape[:2], 9), weights)
    shares = sums / np.maximum(totals, 1e-30)[:, None] * allowed
    loses = shares < shares.max(axis=1, keepdims=True) - 1e-9
    usual = (np.sqrt(shares) * loses).sum(axis=0) ** 2 / np.maximum((totals > 0).sum() * loses.sum(axis=0), 1)
    counts = clear_counts[:, row, col, None].astype(float)
    doubt = np.where(counts == 255, 0, 0.5 / (1 + counts) ** 2)
    values = (1 - doubt) * shares / np.clip(2.5 * usual, priors, 1) + doubt
    for year in fixed_years:
        values[year] = np.where(np.arange(1, len(priors) + 1) == own[year], 1, np.nan) if own[year] else 1
    return np.where(allowed, values, np.nan)


def posterior(values, model):
    """(years, classes): each class's probability, given one pixel's evidence."""
    likelihoods = np.nan_to_num(values * (1 - model.noise) + model.noise)
    years, classes = values.shape
    paths = np.array(list(product(range(classes), repeat=years)))
    weights = model.initial[paths[:, 0]] * likelihoods[range(years), paths].prod(axis=1)
    weights *= model.rates[range(years - 1), paths[:, :-1], paths[:, 1:]].astype(float).prod(axis=1)
    return np.array([np.bincount(paths[:, year], weights, classes) for year in range(years)]) / weights.sum()
