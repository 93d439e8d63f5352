"""The public torchgeo datasets: features, and labels."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import torch
from affine import Affine
from rasterio.crs import CRS
from rasterio.windows import Window
from torchgeo.datasets import GeoDataset, IntersectionDataset

from lulcnet.datasets.chip_reader import IGNORED
from lulcnet.datasets.grid_dataset import GridDataset, Sample
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.geo.grid import Grid
from lulcnet.io.raster_search import expand_paths, is_vector
from lulcnet.io.vectors import read_vectors
from lulcnet.legends.legend import MAX_CODE, load_legend
from lulcnet.sampling.labels import Labels
from lulcnet.sampling.open_labels import open_labels
from lulcnet.sampling.sample import SampleSettings, chosen_bands
from lulcnet.series.imagery import StoredImage, open_imagery
from lulcnet.series.open_maps import open_maps
from lulcnet.series.rgba import classes_rgba, imagery_rgba, picture_bands
from lulcnet.series.years import Year
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Iterable[PathLike]
METRES_PER_DEGREE = 111_320


def settings_of(**keys: Any) -> SampleSettings:
    """Arguments are parsed as the keys of ``train`` are."""
    given = {name: value for name, value in keys.items() if value is not None}
    return parse(SampleSettings, [ConfigValue(given | {"out": Path(), "device": "cpu"})])


def _figure(panels: Mapping[str, Any], show_titles: bool, suptitle: str | None) -> "Figure":
    from matplotlib import pyplot

    figure, row = pyplot.subplots(1, len(panels), figsize=(4 * len(panels), 4), squeeze=False, layout="constrained")
    for axes, (title, picture) in zip(row[0], panels.items(), strict=True):
        axes.imshow(picture, interpolation="none")
        axes.set_axis_off()
        axes.set_title(title if show_titles else "", parse_math=False)
    if suptitle:
        figure.suptitle(suptitle, parse_math=False)
    return figure


class FeatureDataset(GridDataset):
    """What ``mosaic`` wrote, or any imagery that ``features=`` takes as a series.

    A sample has ``image``, float32 (bands, rows, cols) of physical values, and ``observed``, bool (rows, cols).

    Args:
        paths: A folder, a file, a glob, or a list of them.
        bands: A preset or a list of names; by default all.
        years: The years to use; by default all.
        nodata: For imagery with no nodata tag, the value of a pixel that is missing.
        fill: What a missing value becomes.
        transforms: Changes each sample.
    """

    def __init__(
        self,
        paths: Paths,
        bands: str | Sequence[str] | None = None,
        years: int | str | Iterable[int] | None = None,
        *,
        nodata: float | None = None,
        fill: float = 0.0,
        transforms: Callable[[Sample], Sample] | None = None,
    ) -> None:
        super().__init__(transforms)
        settings = settings_of(features=paths, bands=bands, years=years, features_nodata=nodata)
        self.paths, self._nodata, self._fill = list(map(str, settings.features)), settings.features_nodata, fill
        self._imagery = open_imagery(settings.features, "paths", settings.years, settings.features_nodata)
        self.bands = chosen_bands(settings, self._imagery)
        for image in self._imagery.images.values():
            image.require(self.bands)
        self._place(self._imagery.grid, list(self._imagery.images), self._imagery.grid.bounds())

    def _read(self, grid: Grid, window: Window, year: Year) -> Sample:
        image = self._imagery.images[year]
        if grid != self.grid and isinstance(image, StoredImage):
            image = StoredImage(image.files, grid, self._nodata)
        block = image.read(window, self.bands)
        values = block.physical()
        values[np.isnan(values)] = self._fill
        return {"image": torch.from_numpy(values), "observed": torch.from_numpy(block.observed)}

    def __and__(self, other: GeoDataset) -> IntersectionDataset:
        return _LabelledFeatures(self, other) if isinstance(other, LabelDataset) else super().__and__(other)

    def _panels(self, sample: Sample) -> dict[str, Any]:
        names = picture_bands(self.bands)
        values = sample["image"][[self.bands.index(name) for name in names]].detach().float().cpu().numpy()
        if "observed" in sample:
            values = np.where(sample["observed"].cpu().numpy(), values, np.nan)
        return {", ".join(names): imagery_rgba(values, names)}

    def plot(self, sample: Sample, show_titles: bool = True, suptitle: str | None = None) -> "Figure":
        """Three of a sample's bands, as red, green and blue."""
        return _figure(self._panels(sample), show_titles, suptitle)


class LabelDataset(GridDataset):
    """Points, polygons, a table with coordinates, or class rasters: whatever ``labels=`` takes, in any CRS.

    A sample has ``mask``, int64 (rows, cols): class codes, and -1 where there is no label or where two disagree.

    Args:
        paths: A file, a folder, a glob, or a list of them.
        label_field: The column of classes, as numbers or names.
        classes: With these codes, a mask holds each one's index in the list, as a loss needs. Others are -1.
        legend: A legend's name or file.
        remap: Changes the classes, as ``remap=`` does.
        nodata: Overrides the nodata tag of class rasters: a value, or "none".
        res: The side of a pixel for points and polygons, in the units of their CRS; by default 30 m.
            Joined to a `FeatureDataset` with ``&``, they take its pixels.
        transforms: Changes each sample.
    """

    def __init__(
        self,
        paths: Paths,
        label_field: str | None = None,
        *,
        classes: Sequence[int] | None = None,
        legend: PathLike | None = None,
        remap: PathLike | Mapping[Any, Any] | None = None,
        nodata: float | str | None = None,
        res: float | None = None,
        transforms: Callable[[Sample], Sample] | None = None,
    ) -> None:
        super().__init__(transforms)
        self._settings = settings_of(labels=paths, label_field=label_field, legend=legend, remap=remap, nodata=nodata)
        self.paths, self.classes = list(map(str, self._settings.labels)), None if classes is None else list(classes)
        self._value_of = np.arange(MAX_CODE + 1)
        if self.classes is not None:
            self._value_of[:] = IGNORED
            self._value_of[self.classes] = range(len(self.classes))
        self._opened: dict[Grid, Labels] = {}
        self._area = self._native_grid(res)
        self._move_to(self._area)

    def _native_grid(self, res: float | None) -> Grid:
        files = expand_paths(self._settings.labels, "paths")
        if not is_vector(files):
            return open_maps(self._settings.labels, Runner(self._settings), "paths", as_labels=True).grid
        frame = read_vectors(files[0])
        side = res or (30 / METRES_PER_DEGREE if frame.crs and frame.crs.is_geographic else 30)
        left, bottom, right, top = (math.floor(edge / side) for edge in frame.total_bounds)
        transform = Affine(side, 0, left * side, 0, -side, (top + 1) * side)
        return Grid(
            CRS.from_wkt(frame.crs.to_wkt()) if frame.crs else None, transform, right - left + 1, top - bottom + 1
        )

    def _move_to(self, grid: Grid) -> None:
        """Take the pixels of a grid. The extent stays that of the labels, out to whole pixels."""
        labels, (left, bottom, right, top) = self._labels_on(grid), self._area.bounds(grid.crs)
        cols, rows = zip(*(~grid.transform @ corner for corner in ((left, top), (right, bottom))), strict=True)
        col, row = math.floor(min(cols) + 1e-6), math.floor(min(rows) + 1e-6)
        window = Window(col, row, math.ceil(max(cols) - 1e-6) - col, math.ceil(max(rows) - 1e-6) - row)
        self.legend = labels.legend
        self._place(grid, sorted(labels.years) if labels.years else [None], grid.crop(window).bounds())

    def _labels_on(self, grid: Grid) -> Labels:
        if grid not in self._opened:
            settings, every_year = self._settings, list(range(FIRST_YEAR, LAST_YEAR + 1))
            legend = load_legend(settings.legend) if settings.legend else None
            keys: Any = {"key": "paths", "field": settings.label_field, "legend": legend, "remap": settings.remap}
            recent = dict(list(self._opened.items())[-3:])
            self._opened = recent | {grid: open_labels(settings.labels, grid, every_year, Runner(settings), **keys)}
        return self._opened[grid]

    def _read(self, grid: Grid, window: Window, year: Year) -> Sample:
        codes = self._labels_on(grid).rasterize(window, year).codes
        return {"mask": torch.from_numpy(np.where(codes < 0, IGNORED, self._value_of[codes]))}

    def __and__(self, other: GeoDataset) -> IntersectionDataset:
        return _LabelledFeatures(other, self) if isinstance(other, FeatureDataset) else super().__and__(other)

    def _codes(self, mask: torch.Tensor) -> Any:
        values = mask.cpu().numpy().reshape(mask.shape[-2:])
        return np.where(values < 0, IGNORED, values if self.classes is None else np.take(self.classes, values))

    def _plot(self, panels: dict[str, Any], sample: Sample, show_titles: bool, suptitle: str | None) -> "Figure":
        from matplotlib.patches import Patch

        masks = {name: self._codes(sample[name]) for name in ("mask", "prediction") if name in sample}
        panels |= {name: classes_rgba(codes, self.legend, [IGNORED]) for name, codes in masks.items()}
        figure, codes = _figure(panels, show_titles, suptitle), np.unique(list(masks.values())).tolist()
        keys = [
            Patch(color=self.legend.colour_of(code), label=self.legend.name_of(code)) for code in codes if code >= 0
        ]
        for text in figure.legend(handles=keys, loc="outside right center", frameon=False).get_texts():
            text.set_parse_math(False)
        return figure

    def plot(self, sample: Sample, show_titles: bool = True, suptitle: str | None = None) -> "Figure":
        """A sample's ``mask``, and its ``prediction`` if it has one, in the legend's colours."""
        return self._plot({}, sample, show_titles, suptitle)


class _LabelledFeatures(IntersectionDataset):
    """``features & labels``. The labels take the features' pixels, and do not count where nothing was observed."""

    def __init__(self, features: FeatureDataset, labels: LabelDataset) -> None:
        labels._move_to(features.grid)
        self._features, self._labels = features, labels
        self.bands, self.legend = features.bands, labels.legend
        try:
            super().__init__(features, labels)
        except RuntimeError as error:
            raise InputError(f"{error}: the features span {features.bounds}, and the labels {labels.bounds}.") from None

    def __getitem__(self, query: Any) -> Sample:
        sample = super().__getitem__(query)
        if "observed" in sample and sample["observed"].shape == sample["mask"].shape:
            sample["mask"] = sample["mask"].masked_fill(~sample["observed"], IGNORED)
        return sample

    def plot(self, sample: Sample, show_titles: bool = True, suptitle: str | None = None) -> "Figure":
        """The imagery, the ``mask``, and the ``prediction`` if the sample has one."""
        return self._labels._plot(self._features._panels(sample), sample, show_titles, suptitle)
