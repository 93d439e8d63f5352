"""Opens what ``train`` is given, of whatever kind: labels on a series, chips with masks, or a table."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.execution.runner import Runner
from lulcnet.features.bands import band_names
from lulcnet.geo.regions import Regions
from lulcnet.io.file_kinds import has_vector_format
from lulcnet.io.raster_files import read_header
from lulcnet.io.raster_search import find_rasters
from lulcnet.io.regions import read_regions
from lulcnet.legends.legend import Legend, load_legend
from lulcnet.messages import notice
from lulcnet.provenance.identity import input_identity, stamp
from lulcnet.sampling.chip_folders import ChipSampler, are_chips, note_unpaired, pair_chips
from lulcnet.sampling.labels import Labels
from lulcnet.sampling.open_labels import open_labels
from lulcnet.sampling.random_pixels import draw_samples
from lulcnet.sampling.sample import PixelSampler, SampleSettings
from lulcnet.sampling.sample_table import FILE, Samples, load_samples, samples_file
from lulcnet.sampling.subsets import LabelledImage, Subset
from lulcnet.sampling.value_checks import note_odd_values
from lulcnet.series.imagery import is_on_demand
from lulcnet.settings.values import BandName, Sources
from lulcnet.storage.locations import Location


class TrainingData(ABC):
    """Labelled data, opened but not yet read."""

    identity: Any
    regions: Regions | None = None

    @abstractmethod
    def draw(self) -> Subset: ...

    @abstractmethod
    def beside(self, labels: Sources, key: str) -> "TrainingData":
        """Open other labels for the same features, with the same bands and legend."""


def open_training_data(
    settings: SampleSettings, table: Location | None, runner: Runner, legend: Legend | None = None
) -> TrainingData:
    """`legend` names the labels' classes unless ``legend=`` does."""
    legend = load_legend(settings.legend) if settings.legend else legend
    if table:
        if settings.labels or settings.stable:
            raise InputError("Give either samples=, or features= with labels= or stable=, not both.")
        return _Table(table, settings, legend)
    may_be_chips = settings.features and settings.labels and not is_on_demand(settings.features)
    pairs = pair_chips(settings.features, settings.labels, "labels") if may_be_chips else []
    if pairs:
        files = [read_header(path) for path in find_rasters(settings.features, "features")]
        masks = [read_header(mask) for _, mask in pairs]
        if are_chips(files, settings.years) or are_chips(masks, settings.years):
            return _Chips(settings.labels, "labels", pairs, settings, runner, legend)
    return _Series(settings, runner, PixelSampler(settings, runner, legend))


class _Series(TrainingData):
    def __init__(
        self, settings: SampleSettings, runner: Runner, sampler: PixelSampler, other: Labels | None = None
    ) -> None:
        self._settings, self._runner, self._sampler, self._other = settings, runner, sampler, other
        self.identity = other.identity if other else sampler.identity
        self.regions = sampler.regions

    def draw(self) -> Subset:
        sampler, imagery = self._sampler, self._sampler.imagery
        if self._other:
            seed = self._settings.seed
            samples = draw_samples(imagery, self._other, sampler.bands, self._runner, None, seed, sampler.region_map)
        else:
            samples = sampler.draw()
        images = tuple(
            LabelledImage(image, year, self._other or sampler.labels) for year, image in imagery.images.items()
        )
        cols, rows = ~imagery.grid.transform @ (samples.table["x"].to_numpy(), samples.table["y"].to_numpy())
        numbers = np.searchsorted([year or 0 for year in imagery.images], samples.years)
        return Subset(samples, images, np.column_stack([numbers, rows, cols]).astype(np.int64), sampler.region_map)

    def beside(self, labels: Sources, key: str) -> TrainingData:
        settings, imagery = self._settings, self._sampler.imagery
        other = open_labels(
            labels,
            imagery.grid,
            list(imagery.images),
            self._runner,
            key=key,
            field=settings.label_field,
            legend=self._sampler.labels.legend,
            remap=settings.remap,
        )
        return _Series(settings, self._runner, self._sampler, other)


class _Chips(TrainingData):
    def __init__(
        self,
        masks: Sources,
        key: str,
        pairs: list[tuple[Location, Location]],
        settings: SampleSettings,
        runner: Runner,
        legend: Legend | None,
    ) -> None:
        if settings.regions:
            raise InputError("regions= needs features on one grid, and these are chips. Leave it out.")
        note_unpaired(pairs, masks, key)
        self._settings, self._runner = settings, runner
        self._sampler = ChipSampler(pairs, settings, runner, legend)
        self.identity = self._sampler.identity

    def draw(self) -> Subset:
        return self._sampler.draw()

    def beside(self, labels: Sources, key: str) -> TrainingData:
        pairs = pair_chips(self._settings.features, labels, key)
        if not pairs:
            raise InputError(
                f"No mask of {key}={join_names(labels, 3)} has the name of a chip in features=. "
                "Add the folder of their images to it: features=[train/images,test/images]."
            )
        settings = replace(self._settings, bands=tuple(map(BandName, self._sampler.bands)), per_class=None)
        return _Chips(labels, key, pairs, settings, self._runner, self._sampler.legend)


class _Table(TrainingData):
    def __init__(self, path: Location, settings: SampleSettings, legend: Legend | None, scored: bool = False) -> None:
        self._settings = settings
        names = partial(_table_bands, settings.bands)
        samples = load_samples(
            path, settings.label_field, settings.group_field, legend, settings.remap, names, scored, settings.years
        )
        loaded = len(samples.table)
        if settings.per_class and not scored:
            samples = _with_population(samples).at_most(settings.per_class, settings.seed)
        left_out = {"beyond per_class=": loaded - len(samples.table)}
        account_for(f"samples of {path.name}", loaded, left_out, expected=left_out)
        if not len(samples.table):
            raise InputError(f"{path} has no samples{' in those years' * bool(settings.years)}. Check its rows.")
        note_odd_values(samples, str(path))
        self.regions = read_regions(settings.regions, settings.region_field) if settings.regions else None
        self._samples = _in_regions(samples, self.regions, path) if self.regions else samples
        file = samples_file(path)
        files = input_identity(file) if has_vector_format(file) else stamp(file)
        identity: tuple[Any, ...] = files, samples.legend, samples.bands
        if file.name != FILE and not settings.group_field:  # its places and years are worked out from its columns
            places = np.column_stack([samples.groups, samples.years]).astype(np.int64)
            identity += (hashlib.sha256(places.tobytes()).hexdigest(),)
        self.identity = identity, np.bincount(samples.codes).tolist(), self.regions and self.regions.as_json()

    def draw(self) -> Subset:
        return Subset(self._samples)

    def beside(self, labels: Sources, key: str) -> TrainingData:
        if len(labels) > 1:
            raise InputError(f"With samples=, {key}= is one table of values like it.")
        settings = replace(
            self._settings, bands=tuple(BandName(band.name) for band in self._samples.bands), group_field=None
        )
        return _Table(labels[0], settings, self._samples.legend, scored=True)


def _table_bands(choices: Sequence[BandName | Location], columns: Collection[str]) -> list[str]:
    """The name of a series, such as ndvi, stands for all its steps."""
    names = []
    for name in band_names(choices, columns):
        steps = [column for column in columns if re.fullmatch(rf"{re.escape(name)}_\d{{2,3}}", column, re.IGNORECASE)]
        names += steps if steps and name not in columns else [name]
    return list(dict.fromkeys(names))


def _with_population(samples: Samples) -> Samples:
    """A user's table is its own population, which ``priors=labels`` restores after ``per_class=``."""
    if samples.population:
        return samples
    counts = Counter(zip(samples.years.tolist(), samples.codes.tolist(), strict=True))
    return replace(samples, population=tuple((None, year, code, count) for (year, code), count in counts.items()))


def _in_regions(samples: Samples, regions: Regions, path: Location) -> Samples:
    if "region" not in samples.table:
        raise InputError(f"{path} has no column region. Draw it again with regions=, or add that column.")
    unknown = sorted(set(samples.table["region"]) - set(regions.names))
    if unknown:
        raise InputError(
            f"{path} has the region {join_names(unknown)}, which regions= lacks. "
            f"{suggestion(unknown[0], regions.names)}"
        )
    return samples


def note_overlap(training: Subset, other: Subset, key: str) -> None:
    """Say so if pixels that are scored were also trained on."""
    if training.places is None or other.places is None:
        return
    pixels = [
        {(_file_of(subset, image_index), row, col) for image_index, row, col in places.tolist()}
        for subset, places in ((training, training.places), (other, other.places))
    ]
    shared = len(pixels[0] & pixels[1])
    if shared:
        notice(f"At least {shared:,} pixels of {key}= are also trained on, so its scores flatter the model.")


def _file_of(subset: Subset, image_index: int) -> str | None:
    """Years of one place are not separate, but chips are."""
    return None if subset.images[image_index].year else subset.images[image_index].image.name
