"""Applies a model folder, or the average of several."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.device import Array
from cuda_filters.probabilities import add_probabilities, calibrate, most_probable
from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.execution.devices import GpuLibrary
from lulcnet.execution.tiles import Tile
from lulcnet.messages import notice
from lulcnet.models.base import InferenceOptions, gpu_library_of
from lulcnet.models.classifier import Classifier
from lulcnet.models.folder import check_digest, damaged_model_error, folder_of, read_model
from lulcnet.models.model import Model
from lulcnet.models.part_predictor import PartPredictor, Where
from lulcnet.models.tile_features import TileFeatures
from lulcnet.sampling.sample_table import Samples
from lulcnet.series.imagery import Image
from lulcnet.series.years import Year
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

DEFAULT_OPTIONS = InferenceOptions()
BYTES_PER_CLASS = 20
"""What a pixel's probabilities need on their way: the votes, a member's, the smoothed ones and the total."""


@dataclass(frozen=True)
class Prediction:
    codes: NDArray[np.uint16]
    shares: NDArray[np.float32] | None
    """The winner's probability, if it was asked for."""
    classified: NDArray[np.bool_]
    """The pixels that got a class. Elsewhere, the other arrays mean nothing."""
    probabilities: Array | None = None
    """Calibrated float32 (classes, rows, cols) on the tile's device, if they were asked for."""


class Predictor:
    """A model folder that is ready to classify."""

    def __init__(self, model: Model, options: InferenceOptions = DEFAULT_OPTIONS) -> None:
        self.model, self.classes, self._is_plain = model, model.classes, model.is_plain
        self.parts = [PartPredictor(part, model, options) for part in model.parts]

    @property
    def classifiers(self) -> list[Classifier]:
        """Those of the first part's members."""
        return self.parts[0].classifiers

    @property
    def needs_images(self) -> bool:
        """Whether it looks at a pixel's neighbours, and so cannot classify a table."""
        return any(part.settings.looks_at_neighbours for part in self.model.parts)

    @property
    def halo(self) -> int:
        return max(part.halo for part in self.parts)

    @property
    def fixed_bytes(self) -> int:
        return max(part.classifiers[0].fixed_bytes for part in self.parts)

    def bytes_per_pixel(self, with_probabilities: bool = False) -> int:
        """The memory that it needs beside the features."""
        working = max(part.classifiers[0].bytes_per_pixel for part in self.parts)
        if self._is_plain and not with_probabilities:
            return working
        return working + 4 * len(self.model.bands) + BYTES_PER_CLASS * len(self.classes)

    def gpu_library(self) -> GpuLibrary:
        return gpu_library_of(part.settings for part in self.model.parts)

    def prepare(self, device_name: str) -> Any:
        """`Classifier.prepare` for every member. The members of a part all give the same."""
        prepared = [[classifier.prepare(device_name) for classifier in part.classifiers] for part in self.parts]
        return prepared[0][0] if len(prepared) == 1 else [of_members[0] for of_members in prepared]

    def learning_curve(self) -> Iterator[tuple[dict[str, float], Self]]:
        """`Classifier.learning_curve`, of all members together. An ensemble has none."""
        curves = [] if self.model.others else [classifier.learning_curve() for classifier in self.classifiers]
        for stages in zip(*curves, strict=True):
            smaller, part = copy(self), copy(self.parts[0])
            smaller.parts, part.classifiers = [part], [classifier for _, classifier in stages]
            yield stages[0][0], smaller

    def member_for(self, region: str | None, year: Year) -> int:
        return self.parts[0].member_for(region, year)

    def check_stratum(self, region: str | None, year: Year) -> None:
        """Raise `InputError` unless a region and a year that the user gave pick a member."""
        members = self.model.members
        if year is None and len({member.year for member in members}) > 1:
            raise InputError("The model has a member for each year. Give year=.")
        regions = self.model.regions.names if self.model.regions else ()
        if region is None and any(member.region for member in members):
            raise InputError(f"The model has a member for each region. Give region= one of {join_names(regions)}.")
        if region is not None and region not in regions:
            advice = suggestion(region, regions) if regions else "It was trained without regions, so leave region= out."
            raise InputError(f"The model has no region {region}. {advice}")

    def note_fallbacks(self, years: Iterable[Year]) -> None:
        """Say which regions and years have no member of their own."""
        members, years = self.model.members, list(years)
        if None in years and len({member.year for member in members}) > 1:
            raise InputError("The model has a member for each year, but the features have no year. Give years=.")
        pooled: list[str | None] = []
        lacking: dict[Years, list[str | None]] = {}
        for region in self.model.regions.names if self.model.regions else [None]:
            chosen = {year: members[self.member_for(region, year)] for year in years}
            if chosen[years[0]].region != region:
                pooled.append(region)
            others = Years(year for year, member in chosen.items() if year and member.year not in (None, year))
            if others:
                lacking.setdefault(others, []).append(region)
        if pooled:
            notice(f"The region {join_names(pooled)} has no model of its own, so it takes that of all regions.")
        for others, regions in lacking.items():
            where = f" in {join_names(regions)}" if self.model.regions else ""
            notice(f"There is no model for {others}{where}, so that of the nearest year is used.")

    def input_windows(self, tile: Tile) -> list[Window]:
        """For each part, the window of features that a tile's classes depend on."""
        return [part.input_window(tile) for part in self.parts]

    def read(self, image: Image, tile: Tile) -> TileFeatures:
        return TileFeatures(image, self.model.band_names, self.input_windows(tile), tile)

    def classify(
        self,
        image: Image,
        year: Year,
        tile: Tile,
        regions: Where,
        confidence: bool = False,
        wanted: NDArray[np.bool_] | None = None,
    ) -> Prediction:
        """The tile's observed pixels, or those of them that are `wanted`."""
        return self.classify_features(self.read(image, tile), year, tile, regions, confidence=confidence, wanted=wanted)

    def classify_features(
        self,
        features: TileFeatures,
        year: Year,
        tile: Tile,
        regions: Where,
        *,
        confidence: bool = False,
        probabilities: bool = False,
        wanted: NDArray[np.bool_] | None = None,
    ) -> Prediction:
        """`classify`, from features that have been read."""
        observed, calibration = features.observed(self.model.band_names, tile.window), self.model.calibration
        wanted = observed if wanted is None else wanted & observed
        if self._is_plain and wanted.any() and not (probabilities or (confidence and calibration)):
            return Prediction(*self.parts[0].classify(features, year, tile, regions, wanted, confidence), wanted)
        total = self.blended(features, year, tile, regions, wanted)
        winners, highest = most_probable(total)  # before calibration, whose rounding could make a tie
        if calibration and (confidence or probabilities):
            calibrate(total, calibration.curve)
            highest = most_probable(total)[1] if confidence else highest
        codes = np.array(self.classes, np.uint16).take(tile.device.get(winners))
        shares = tile.device.get(highest) if confidence else None
        return Prediction(codes, shares, wanted, total if probabilities else None)

    def blended(
        self, features: TileFeatures, year: Year, tile: Tile, regions: Where, wanted: NDArray[np.bool_]
    ) -> Array:
        """The wanted pixels' probabilities before calibration, on the tile's device."""
        total = tile.device.zeros((len(self.classes), *wanted.shape), np.float32)
        for part in self.parts if wanted.any() else ():
            part.add_probabilities(total, features, year, tile, regions, wanted)
        return total

    def predict(self, samples: Samples, values: NDArray[np.float32] | None = None) -> NDArray[np.int64]:
        """The class of each sample, or of other `values` in the samples' places."""
        values = samples.values if values is None else values
        if self._is_plain:
            return self.parts[0].predict(samples, values)
        return np.asarray(np.take(self.classes, self.sample_probabilities(samples, values).argmax(axis=0)))

    def sample_probabilities(self, samples: Samples, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """The probabilities (classes, samples) for a table, before calibration."""
        return np.asarray(sum(part.sample_probabilities(samples, values) for part in self.parts))


def average(
    models: Sequence[tuple[Predictor, Where]], features: TileFeatures, year: Year, tile: Tile, confidence: bool
) -> Prediction:
    """The mean of the calibrated probabilities of several models, each given with its regions.

    A model gives 0 to a class that it lacks, and has no say at a pixel where none of its bands is observed.
    """
    device, all_classes = tile.device, sorted({code for predictor, _ in models for code in predictor.classes})
    classified = np.zeros((tile.window.height, tile.window.width), bool)
    total, mean = (device.zeros((len(all_classes), *classified.shape), np.float32) for _ in range(2))
    for predictor, regions in models:
        observed = features.observed(predictor.model.band_names, tile.window)
        classified |= observed
        found = predictor.blended(features, year, tile, regions, observed)
        if predictor.model.calibration:
            calibrate(found, predictor.model.calibration.curve)
        places = [all_classes.index(code) for code in predictor.classes]
        add_probabilities(total, found, device.put(observed.view(np.uint8)), places=places)
    add_probabilities(mean, total, device.put(classified.view(np.uint8)))
    winners, highest = most_probable(mean)
    shares = device.get(highest) if confidence else None
    return Prediction(np.array(all_classes, np.uint16).take(device.get(winners)), shares, classified, mean)


def open_predictor(path: Location, options: InferenceOptions = DEFAULT_OPTIONS) -> Predictor:
    """A model folder, checked in full."""
    model, folder = read_model(path), folder_of(path)
    try:
        predictor = Predictor(model, options)
    except InputError:
        raise
    except ValueError as error:
        raise damaged_model_error(folder, error) from None
    check_digest(model, folder)  # last, since the checks above can name what is wrong
    return predictor
