"""The subsets of the labelled data: training, validation and test."""

from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.geo.regions import RasterizedRegions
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

    def __len__(self) -> int:
        return len(self.samples.table)

    def where(self, chosen: NDArray[np.bool_]) -> Self:
        places = None if self.places is None else self.places[chosen]
        return replace(self, samples=self.samples.where(chosen), places=places)

    def split(self, groups: NDArray[Any]) -> tuple[Self, Self]:
        """Split into the subset without these groups, and the subset with only them."""
        held = np.isin(self.samples.groups, groups)
        return replace(self.where(~held), without=groups), replace(self.where(held), only=groups)

    def within(self, region: str | None, year: Year) -> Self:
        """The subset for one region and year; None stands for all."""
        table, chosen = self.samples.table, np.ones(len(self), bool)
        if region is not None:
            chosen &= np.asarray(table["region"] == region)
        if year is not None:
            chosen &= np.asarray((table["year"] == year).fillna(False), bool)
        return replace(self.where(chosen), region=region)

    def against_rest(self, target: int) -> Self:
        """The same subset, in which every class but `target` is `OTHER`."""
        table = self.samples.table.assign(**{"class": np.where(self.samples.codes == target, target, OTHER)})
        return replace(self, samples=replace(self.samples, table=table), target=target)

    def codes(self, image_index: int, window: Window) -> NDArray[np.int32]:
        """The labels that count in a window of an image, and `UNLABELLED` elsewhere."""
        labelled_image = self.images[image_index]
        rasterized = labelled_image.labels.rasterize(window, labelled_image.year)
        counts = rasterized.codes >= 0
        if self.only is not None:
            counts &= np.isin(rasterized.groups, self.only)
        if self.without is not None:
            counts &= ~np.isin(rasterized.groups, self.without)
        if self.regions and self.region is not None:
            counts &= self.regions.rasterize(window) == self.regions.names.index(self.region)
        codes = (
            rasterized.codes if self.target is None else np.where(rasterized.codes == self.target, self.target, OTHER)
        )
        return np.where(counts, codes, UNLABELLED).astype(np.int32)

    def cells(self, side: int) -> NDArray[np.int64]:
        """The image index, top and left of each square of a lattice that holds a sample."""
        assert self.places is not None
        step = np.array([1, side, side])
        return np.unique(self.places // step * step, axis=0)
