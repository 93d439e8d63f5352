"""Chips with their labels and the model's classes, which show where it goes wrong."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import overlap, window_slices
from lulcnet.legends.legend import Legend
from lulcnet.models.predictor import Predictor
from lulcnet.sampling.subsets import Subset
from lulcnet.series.rgba import classes_rgba, imagery_rgba, picture_bands

PATCHES, PATCH_SIDE, CHIP_SIDE = 16, 256, 128
"""So many patches are classified, and cut into chips."""
SHOWN, WORST = 4, 8
CAPTION = "imagery | labels | prediction"
WORST_COLUMNS = ("image", "year", "x", "y", "labelled_pixels", "wrong_pixels", "error_rate", "commonest_error")


@dataclass(frozen=True)
class Chip:
    place: tuple[str, int | None, float, float]
    """Its image, its year, and its middle in the image's coordinates."""
    imagery: NDArray[np.uint8]
    labels: NDArray[np.int32]
    predicted: NDArray[np.int32]
    """Class codes, like the labels, and negative where there is none."""
    legend: Legend

    @cached_property
    def _is_scored(self) -> NDArray[np.bool_]:
        return (self.labels >= 0) & (self.predicted >= 0)

    @cached_property
    def is_wrong(self) -> NDArray[np.bool_]:
        return np.asarray(self._is_scored & (self.labels != self.predicted))

    def row(self) -> list[Any]:
        """`WORST_COLUMNS`, for a chip with an error."""
        pairs = np.column_stack([self.labels[self.is_wrong], self.predicted[self.is_wrong]])
        errors, counts = np.unique(pairs, axis=0, return_counts=True)
        commonest = " mapped as ".join(map(self.legend.name_of, errors[counts.argmax()].tolist()))
        labelled = int(self._is_scored.sum())
        return [*self.place, labelled, len(pairs), len(pairs) / labelled, commonest]

    def side_by_side(self) -> NDArray[np.uint8]:
        labels, predicted = (classes_rgba(codes, self.legend, [-1]) for codes in (self.labels, self.predicted))
        gap = np.zeros((len(labels), 4, 4), np.uint8)
        return np.hstack([self.imagery, gap, labels, gap, predicted])

    def overlaid(self) -> NDArray[np.uint8]:
        """The labels and the prediction, each over the imagery."""
        masks = [classes_rgba(codes, self.legend, [-1]) for codes in (self.labels, self.predicted)]
        return np.hstack([np.where(mask[..., 3:] > 0, mask // 2 + self.imagery // 2, self.imagery) for mask in masks])


@dataclass(frozen=True)
class Examples:
    shown: list[Chip]
    """Chosen at random."""
    worst: list[Chip]
    """Those with the most wrong pixels, the worst first."""


def find_examples(predictor: Predictor, subset: Subset, seed: int) -> Examples | None:
    """Patches with more samples are likelier to be chosen. A table has no pictures."""
    if not subset.images or subset.places is None:
        return None
    step, random = np.array([1, PATCH_SIDE, PATCH_SIDE]), np.random.default_rng(seed)
    cells, samples = np.unique(subset.places // step * step, axis=0, return_counts=True)
    chosen = random.choice(cells, min(PATCHES, len(cells)), False, samples / samples.sum())
    by_patch = [_chips_of(predictor, subset, *cell) for cell in chosen.tolist()]
    shown = [max(chips, key=lambda chip: int((chip.labels >= 0).sum())) for chips in by_patch if chips][:SHOWN]
    wrong = [chip for chips in by_patch for chip in chips if chip.is_wrong.any()]
    return Examples(shown, sorted(wrong, key=lambda chip: -int(chip.is_wrong.sum()))[:WORST])


def _chips_of(predictor: Predictor, subset: Subset, image_index: int, top: int, left: int) -> list[Chip]:
    image, year = subset.images[image_index].image, subset.images[image_index].year
    patch = overlap(Window(left, top, PATCH_SIDE, PATCH_SIDE), image.grid.whole)
    names, labels = picture_bands(list(image.bands)), subset.codes(image_index, patch)
    imagery = imagery_rgba(image.read(patch, names).physical(), names)
    mapped = predictor.classify(image, year, Tile(image.grid, patch), subset.regions)
    predicted = np.where(mapped.classified, mapped.codes.astype(np.int32), -1)
    chips = []
    for tile in Tile(image.grid, patch).cut(CHIP_SIDE, CHIP_SIDE):
        window, box = tile.window, window_slices(tile.window, patch)
        if (labels[box] >= 0).any():
            x, y = image.grid.transform @ (window.col_off + window.width / 2, window.row_off + window.height / 2)
            chips.append(
                Chip((image.name, year, x, y), imagery[box], labels[box], predicted[box], predictor.model.legend)
            )
    return chips


def padded_alike(pictures: list[NDArray[Any]]) -> list[NDArray[Any]]:
    """Weights & Biases wants the pictures of one list in one size."""
    height, width = np.max([picture.shape[:2] for picture in pictures], axis=0)
    return [
        np.pad(each, [(0, height - each.shape[0]), (0, width - each.shape[1]), (0, 0)][: each.ndim])
        for each in pictures
    ]
