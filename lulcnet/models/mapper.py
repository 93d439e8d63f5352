"""Applies a model folder: each pixel goes to the member of its region and year."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from cuda_filters.cpu import CPU
from lulcnet.data.samples import Samples
from lulcnet.errors import InputError
from lulcnet.execution.tiles import Tile
from lulcnet.messages import notice
from lulcnet.models.classifier import Classifier, PixelClassifier
from lulcnet.models.folder import Member, Model, damaged, load_model
from lulcnet.models.forest import ForestClassifier
from lulcnet.models.likelihood import LikelihoodClassifier
from lulcnet.models.mlp import MlpClassifier
from lulcnet.models.settings import ForestSettings, MlpSettings, ModelSettings, SvmSettings, UnetSettings
from lulcnet.models.svm import SvmClassifier
from lulcnet.raster.grid import slices
from lulcnet.raster.imagery import Band, Block, Image
from lulcnet.raster.regions import RegionMap
from lulcnet.raster.series import Year
from lulcnet.settings.values import Years

Precision = Literal["auto", "32", "bf16", "16"]


@dataclass(frozen=True)
class Chipping:
    """The keys of ``infer`` that only U-Nets take."""

    precision: Precision = "auto"
    chip: int | None = None
    margin: int | None = None


@dataclass(frozen=True)
class Mapped:
    codes: NDArray[np.uint16]
    shares: NDArray[np.float32] | None
    classified: NDArray[np.bool_]
    """Elsewhere, the other two mean nothing."""


def _classifier(member: Member, settings: ModelSettings, chipping: Chipping) -> Classifier:
    match settings:
        case ForestSettings():
            return ForestClassifier(member)
        case SvmSettings():
            return SvmClassifier(member)
        case MlpSettings():
            return MlpClassifier(member, settings)
        case UnetSettings():
            from lulcnet.models.unet import UnetClassifier

            return UnetClassifier(member, settings, chipping)
    return LikelihoodClassifier(member)


class Mapper:
    def __init__(self, model: Model, chipping: Chipping = Chipping()) -> None:
        self.model = model
        self.classifiers = [_classifier(member, model.settings, chipping) for member in model.members]

    def settle(self, device_name: str) -> Any:
        """`Classifier.settle`, which gives the same for every member."""
        settled = [classifier.settle(device_name) for classifier in self.classifiers]
        return settled[0]

    def member_for(self, region: str | None, year: Year) -> int:
        """The region's own member, or else the pooled one; of the nearest year, and of two the earlier."""
        members = self.model.members
        own = [index for index, member in enumerate(members) if member.region == region]
        own = own or [index for index, member in enumerate(members) if member.region is None]
        years = {index: members[index].year or 0 for index in own}
        return min(own, key=lambda index: (abs(years[index] - (year or 0)), years[index]))

    def note_fallbacks(self, years: Iterable[Year]) -> None:
        members, years = self.model.members, list(years)
        if None in years and len({member.year for member in members}) > 1:
            raise InputError("The model has a member for each year, but the features have no year. Give years=.")
        for region in self.model.regions.names if self.model.regions else [None]:
            chosen = {year: members[self.member_for(region, year)] for year in years}
            if chosen[years[0]].region != region:
                notice(f"The region {region} has no model of its own, so it takes that of all regions.")
            if others := Years(year for year, own in chosen.items() if year and own.year not in (None, year)):
                where = f" in {region}" if region else ""
                notice(f"There is no model for {others}{where}, so that of the nearest year is used.")

    def classify(
        self,
        image: Image,
        year: Year,
        tile: Tile,
        regions: RegionMap | None,
        confidence: bool = False,
        wanted: NDArray[np.bool_] | None = None,
    ) -> Mapped:
        """The tile's observed pixels, or those of them that are `wanted`."""
        reach = self.classifiers[0].reach(tile)
        block = image.read(reach, self.model.band_names, tile.device_name)
        observed = block.observed[slices(tile.window, reach)]
        wanted = observed if wanted is None else wanted & observed
        shares = np.zeros(wanted.shape, np.float32) if confidence else None
        codes = np.zeros(wanted.shape, np.uint16)
        masks = {self.member_for(None, year): wanted} if regions is None else self._masks(regions, year, tile, wanted)
        for index, mask in masks.items():
            if mask.any():
                winners, own_shares = self.classifiers[index].classify(block, tile, mask, confidence)
                np.copyto(codes, np.array(self.model.members[index].classes, np.uint16).take(winners), where=mask)
                if shares is not None and own_shares is not None:
                    np.copyto(shares, own_shares, where=mask)
        return Mapped(codes, shares, wanted)

    def _masks(self, regions: RegionMap, year: Year, tile: Tile, wanted: NDArray[np.bool_]) -> dict[int, Any]:
        burnt = regions.burn(tile.window)
        masks: dict[int, Any] = {}
        for region in np.flatnonzero(np.bincount(burnt.ravel())):
            index = self.member_for(regions.names[region], year)
            masks[index] = masks.get(index, False) | (wanted & (burnt == region))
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


def open_mapper(folder: Path, chipping: Chipping = Chipping()) -> Mapper:
    """A model folder, checked in full."""
    model = load_model(folder)
    try:
        return Mapper(model, chipping)
    except InputError:
        raise
    except ValueError as error:
        raise damaged(folder, error) from None
