"""Applies a model folder: each pixel goes to the member of its region and year."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cuda_filters.cpu import CPU
from lulcnet.errors import InputError
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import window_slices
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.io.band import Band
from lulcnet.messages import notice
from lulcnet.models.base import InferenceOptions
from lulcnet.models.classifier import PixelClassifier
from lulcnet.models.folder import Model, damaged_model_error, read_model
from lulcnet.sampling.sample_table import Samples
from lulcnet.series.imagery import Block, Image
from lulcnet.series.years import Year
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location

DEFAULT_OPTIONS = InferenceOptions()


@dataclass(frozen=True)
class Prediction:
    codes: NDArray[np.uint16]
    shares: NDArray[np.float32] | None
    classified: NDArray[np.bool_]
    """The pixels that got a class. Elsewhere, `codes` and `shares` mean nothing."""


class Predictor:
    """A model folder that is ready to classify."""

    def __init__(self, model: Model, options: InferenceOptions = DEFAULT_OPTIONS) -> None:
        self.model = model
        self.classifiers = [model.settings.load(member, len(model.bands), options) for member in model.members]

    def prepare(self, device_name: str) -> Any:
        """`Classifier.prepare` for every member. They all give the same."""
        prepared = [classifier.prepare(device_name) for classifier in self.classifiers]
        return prepared[0]

    def learning_curve(self) -> Iterator[tuple[dict[str, float], Self]]:
        """`Classifier.learning_curve`, of all members together."""
        for stages in zip(*(classifier.learning_curve() for classifier in self.classifiers), strict=True):
            smaller = copy(self)
            smaller.classifiers = [classifier for _, classifier in stages]
            yield stages[0][0], smaller

    def member_for(self, region: str | None, year: Year) -> int:
        """The region's own member, or else the pooled one; of the nearest year, and of two the earlier."""
        members = self.model.members
        candidates = [index for index, member in enumerate(members) if member.region == region]
        candidates = candidates or [index for index, member in enumerate(members) if member.region is None]
        years = {index: members[index].year or 0 for index in candidates}
        return min(candidates, key=lambda index: (abs(years[index] - (year or 0)), years[index]))

    def note_fallbacks(self, years: Iterable[Year]) -> None:
        members, years = self.model.members, list(years)
        if None in years and len({member.year for member in members}) > 1:
            raise InputError("The model has a member for each year, but the features have no year. Give years=.")
        for region in self.model.regions.names if self.model.regions else [None]:
            chosen = {year: members[self.member_for(region, year)] for year in years}
            if chosen[years[0]].region != region:
                notice(f"The region {region} has no model of its own, so it takes that of all regions.")
            others = Years(year for year, member in chosen.items() if year and member.year not in (None, year))
            if others:
                where = f" in {region}" if region else ""
                notice(f"There is no model for {others}{where}, so that of the nearest year is used.")

    def classify(
        self,
        image: Image,
        year: Year,
        tile: Tile,
        regions: RasterizedRegions | None,
        confidence: bool = False,
        wanted: NDArray[np.bool_] | None = None,
    ) -> Prediction:
        """The tile's observed pixels, or those of them that are `wanted`."""
        window = self.classifiers[0].input_window(tile)
        block = image.read(window, self.model.band_names, tile.device_name)
        observed = block.observed[window_slices(tile.window, window)]
        wanted = observed if wanted is None else wanted & observed
        shares = np.zeros(wanted.shape, np.float32) if confidence else None
        codes = np.zeros(wanted.shape, np.uint16)
        if not wanted.any():
            return Prediction(codes, shares, wanted)
        block = self.classifiers[0].to_device(block, tile)
        masks = {self.member_for(None, year): wanted} if regions is None else self._masks(regions, year, tile, wanted)
        for index, mask in masks.items():
            if mask.any():
                winners = self.classifiers[index].classify(block, tile, mask, confidence)
                member_codes = np.array(self.model.members[index].classes, np.uint16)
                np.copyto(codes, member_codes.take(winners.indices), where=mask)
                if shares is not None and winners.confidence is not None:
                    np.copyto(shares, winners.confidence, where=mask)
        return Prediction(codes, shares, wanted)

    def _masks(self, regions: RasterizedRegions, year: Year, tile: Tile, wanted: NDArray[np.bool_]) -> dict[int, Any]:
        rasterized = regions.rasterize(tile.window)
        masks: dict[int, Any] = {}
        for region in np.flatnonzero(np.bincount(rasterized.ravel())):
            index = self.member_for(regions.names[region], year)
            masks[index] = masks.get(index, False) | (wanted & (rasterized == region))
        return masks

    def predict(self, samples: Samples, values: NDArray[np.float32] | None = None) -> NDArray[np.int64]:
        """The class of each sample, or of other `values` in the samples' places."""
        values = samples.values if values is None else values
        regions: Sequence[Any] = samples.table["region"].tolist() if self.model.regions else [None] * len(values)
        strata = list(zip(regions, samples.years.tolist(), strict=True))
        members = {stratum: self.member_for(*stratum) for stratum in set(strata)}
        member_of, codes = np.array([members[stratum] for stratum in strata]), np.zeros(len(values), np.int64)
        as_they_are = tuple(Band(name) for name in self.model.band_names)
        for index in set(members.values()):
            mine, classifier = member_of == index, self.classifiers[index]
            assert isinstance(classifier, PixelClassifier)
            block = Block(values[mine].T[:, None], as_they_are, np.ones((1, mine.sum()), bool))
            codes[mine] = np.array(self.model.members[index].classes)[classifier.predict(block, CPU, False)[0][0]]
        return codes


def open_predictor(folder: Location, options: InferenceOptions = DEFAULT_OPTIONS) -> Predictor:
    """A model folder, checked in full."""
    model = read_model(folder)
    try:
        return Predictor(model, options)
    except InputError:
        raise
    except ValueError as error:
        raise damaged_model_error(folder, error) from None
