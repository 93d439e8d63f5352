"""The subsets of the labelled data: training, validation and test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.grid import expand_window, window_slices
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.io.band import Band
from lulcnet.legends.legend import OTHER
from lulcnet.sampling.labels import UNLABELLED, RasterizedLabels
from lulcnet.sampling.sample_table import Samples
from lulcnet.series.imagery import Image
from lulcnet.series.years import Year


class Rasterizable(Protocol):
    def may_cover(self, window: Window) -> bool: ...

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels: ...


@dataclass(frozen=True)
class LabelledImage:
    """One image with its labels: a year of a series, or a chip with its mask."""

    image: Image
    year: Year
    labels: Rasterizable


@dataclass(frozen=True)
class Buffer:
    """The labels within so many pixels of those of some groups do not count."""

    groups: NDArray[Any]
    pixels: int


@dataclass(frozen=True)
class Subset:
    """Samples and, unless they came from a table, the images that they were drawn from."""

    samples: Samples
    images: tuple[LabelledImage, ...] = ()
    places: NDArray[np.int64] | None = None
    """Each sample's image index, row and column."""
    regions: RasterizedRegions | None = None
    region: str | None = None
    """Only the labels in this region count."""
    only: NDArray[Any] | None = None
    """Only the labels of these groups count."""
    without: NDArray[Any] | None = None
    """The labels of these groups do not count."""
    target: int | None = None
    """The one class of the labels that is told from the rest."""
    target_code: int | None = None
    """The code that the target gets."""
    weights: NDArray[np.float64] | None = None
    """How much of the ground each sample stands for, up to a factor. None if they all count alike."""
    buffer: Buffer | None = None

    def __len__(self) -> int:
        return len(self.samples.table)

    def where(self, chosen: NDArray[np.bool_]) -> Self:
        places = None if self.places is None else self.places[chosen]
        weights = None if self.weights is None else self.weights[chosen]
        return replace(self, samples=self.samples.where(chosen), places=places, weights=weights)

    def with_bands(self, bands: Sequence[Band]) -> Self:
        return replace(self, samples=replace(self.samples, bands=tuple(bands)))

    def class_weights(self) -> dict[int, float]:
        """The mean of `weights` in each class."""
        if self.weights is None:
            return {}
        classes, class_of, counts = np.unique(self.samples.codes, return_inverse=True, return_counts=True)
        return dict(zip(classes.tolist(), (np.bincount(class_of, self.weights) / counts).tolist(), strict=True))

    def split(self, groups: NDArray[Any]) -> tuple[Self, Self]:
        """Split into the subset without these groups, and the subset with only them."""
        held = np.isin(self.samples.groups, groups)
        without = groups if self.without is None else np.concatenate([self.without, groups])
        return replace(self.where(~held), without=without), replace(self.where(held), only=groups)

    def within(self, region: str | None, year: Year) -> Self:
        """The subset for one region and year; None stands for all."""
        table, chosen = self.samples.table, np.ones(len(self), bool)
        if region is not None:
            chosen &= np.asarray(table["region"] == region)
        if year is not None:
            chosen &= np.asarray((table["year"] == year).fillna(False), bool)
        return replace(self.where(chosen), region=region)

    def against_rest(self, target: int, code: int | None = None) -> Self:
        """The same subset, in which every class but `target` is `OTHER`. The target may get another `code`."""
        code = target if code is None else code
        table = self.samples.table.assign(**{"class": np.where(self.samples.codes == target, code, OTHER)})
        return replace(self, samples=replace(self.samples, table=table), target=target, target_code=code)

    def codes(self, image_index: int, window: Window) -> NDArray[np.int32]:
        """The labels that count in a window of an image, and `UNLABELLED` elsewhere."""
        return self.rasterize(image_index, window).codes

    def rasterize(self, image_index: int, window: Window) -> RasterizedLabels:
        """`codes`, with the place that each pixel belongs to."""
        labelled_image = self.images[image_index]
        rasterized = labelled_image.labels.rasterize(window, labelled_image.year)
        codes, counts = rasterized.codes, rasterized.codes >= 0
        if self.only is not None:
            counts &= np.isin(rasterized.groups, self.only)
        if self.without is not None:
            counts &= ~np.isin(rasterized.groups, self.without)
        if self.regions and self.region is not None:
            counts &= self.regions.rasterize(window) == self.regions.names.index(self.region)
        if self.buffer and counts.any():
            counts &= ~_is_in_buffer(self.buffer, labelled_image, window)
        if self.target is not None and self.target_code is not None:
            codes = np.where(codes == self.target, self.target_code, OTHER)
        return RasterizedLabels(np.where(counts, codes, UNLABELLED).astype(np.int32), rasterized.groups)

    def cells(self, side: int) -> NDArray[np.int64]:
        """The image index, top and left of each square of a lattice that holds a sample."""
        assert self.places is not None
        step = np.array([1, side, side])
        return np.unique(self.places // step * step, axis=0)


def _is_in_buffer(buffer: Buffer, labelled_image: LabelledImage, window: Window) -> NDArray[np.bool_]:
    from scipy.ndimage import maximum_filter

    around = expand_window(window, buffer.pixels)
    rasterized = labelled_image.labels.rasterize(around, labelled_image.year)
    is_held = (rasterized.codes >= 0) & np.isin(rasterized.groups, buffer.groups)
    return np.asarray(maximum_filter(is_held, 2 * buffer.pixels + 1)[window_slices(window, around)])
