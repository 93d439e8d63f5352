"""A hidden Markov model of each pixel's classes through the years. ``kernels/markov.h`` explains the method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.device import Array
from cuda_filters.launch import device_of, launch
from cuda_filters.morphology import overlay
from cuda_filters.patches import PatchFinder
from cuda_filters.sources import constant
from cuda_filters.steps import Spatial

MAX_STATES, UNKNOWN = constant("markov.h", "MAX_STATES"), constant("markov.h", "UNKNOWN")
SURE_VOTE = 80
"""The probability, in per cent, from which a change in the first or the last year may be kept unconfirmed."""
ONE_WAY = 0.25
"""A change is not kept unconfirmed if, over all years, it is rarer than this share of the opposite change."""


@dataclass(frozen=True)
class MarkovModel:
    """Each array is float32, and class ``k`` has the index ``k - 1``."""

    priors: NDArray[np.float32]
    """Each class's share of all years."""
    initial: NDArray[np.float32]
    """Each class's share of the first year."""
    rates: NDArray[np.float32]
    """(years - 1, from, to): the probabilities that lead from each year to the next."""
    noise: float
    """The share of cells whose class says nothing about the ground."""

    def flows(self) -> NDArray[np.float64]:
        """(from, to): the share of the map that goes from one class to another, summed over the years."""
        shares, total = self.initial.astype(np.float64), np.zeros(self.rates.shape[1:])
        for rates in self.rates:
            moved = shares[:, None] * rates
            shares, total = moved.sum(axis=0), total + moved
        return total


class Observations:
    """What the model sees of some pixels. All arrays are uint8, on one device, and have the same last dimensions.

    Args:
        labels: (years, ...) of classes from 1, with 0 for a gap.
        votes: (years, classes, ...) of probabilities in per cent, or 0 or `UNKNOWN` where there are none. It is
            overwritten, because it is by far the largest array.
        clear_counts: (years, ...) of clear observations, or `UNKNOWN`.
        fixed_years: The indices of the years whose classes are taken as true.
    """

    def __init__(self, labels: Array, votes: Array, clear_counts: Array, fixed_years: Sequence[int]) -> None:
        self.years, self.classes = votes.shape[:2]
        if self.classes > MAX_STATES or not labels.shape == clear_counts.shape == (self.years, *votes.shape[2:]):
            raise ValueError(f"votes {votes.shape} must fit labels {labels.shape}, with at most {MAX_STATES} classes")
        self.device, self.pixels = device_of(labels), labels.size // self.years
        self.labels, self.votes = labels, votes
        self.own_votes = self.device.empty(labels.shape, np.uint8)
        occurs = self.device.zeros((self.classes, self.pixels), np.uint8)
        sizes = self.years, self.classes, self.pixels
        launch("complete_votes", self.pixels, labels, votes, self.own_votes, occurs, *sizes)
        is_fixed = np.isin(np.arange(self.years), fixed_years).astype(np.uint8)
        self._arrays = labels, votes, occurs, clear_counts, self.device.put(is_fixed)

    def launch(self, name: str, priors: NDArray[np.float32], row_pitch: int, col_pitch: int, *rest: Any) -> None:
        """Run a kernel on each pixel whose neighbours, at these distances, all lie within the arrays."""
        if priors.shape != (self.classes,):
            raise ValueError(f"the model has {len(priors)} classes, and the votes {self.classes}")
        layout = self.years, self.classes, self.pixels, row_pitch, col_pitch
        workspace = 2 * (self.years + 1) * self.classes + self.years + 9
        items = self.pixels - 2 * (row_pitch + col_pitch)
        launch(name, items, *self._arrays, self.device.put(priors), *layout, *rest, workspace=workspace)


def sample_evidence(seen: Observations, priors: NDArray[np.float32]) -> NDArray[np.float32]:
    """(years, classes, pixels) on the host, of pixels whose neighbourhoods come as (..., 3, 3, pixels).

    It is how much likelier each class makes a year's votes than chance does, or -1 if the class is ruled out.
    """
    pixels = seen.labels.shape[-1]
    out = seen.device.empty((seen.years, seen.classes, pixels), np.float32)
    out[:] = -1
    seen.launch("markov_evidence", priors, 3 * pixels, pixels, out, pixels)
    return seen.device.get(out)


def likeliest_classes(seen: Observations, model: MarkovModel, end_pixels: int | None) -> Array:
    """The cube that the model finds likeliest, for planes that have a frame of gaps one pixel wide.

    No later year can confirm a change in the last year, so the model would erase those that are rarer than the
    noise. Patches of at least `end_pixels` sure pixels therefore keep their class, and likewise in the first year.
    """
    if model.rates.shape != (seen.years - 1, seen.classes, seen.classes) or model.initial.shape != (seen.classes,):
        raise ValueError(f"the model's rates {model.rates.shape} do not fit the votes {seen.votes.shape}")
    device, (years, rows, cols) = seen.device, seen.labels.shape
    out = device.zeros((years, rows, cols), np.uint8)
    rates = model.rates if years > 1 else model.initial  # a single year reads no rates
    seen.launch("markov_classes", model.priors, cols, 1, device.put(model.initial), device.put(rates), model.noise, out)
    if end_pixels is None or years < 2:
        return out
    ends = {0: 1, years - 1: years - 2}
    marks = device.empty((2, rows, cols), np.uint8)
    flows, is_kept = model.flows(), np.zeros((MAX_STATES + 1, MAX_STATES + 1), np.uint8)
    is_kept[1 : seen.classes + 1, 1 : seen.classes + 1] = flows >= ONE_WAY * flows.T
    for plane, (end, beside) in enumerate(ends.items()):
        table = device.put(np.ascontiguousarray(is_kept if end else is_kept.T))
        sure = seen.labels[end], seen.own_votes[end], out[beside], table, marks[plane], SURE_VOTE
        launch("mark_sure_changes", rows * cols, *sure)
    finder = PatchFinder(device, 1, rows, cols)
    for plane, end in enumerate(ends):
        finder.find(marks[plane : plane + 1], Spatial(end_pixels))
        overlay(marks[plane], out[end], marks[plane])
        finder.replace_small(marks[plane], out[end], out[end])
    return out
