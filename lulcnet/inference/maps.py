"""What one ``infer`` folder holds, and how its tiles are made."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from rasterio.windows import Window

from cuda_filters.probabilities import to_percent
from lulcnet.errors import InputError
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import Grid
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.inference.inputs import Images, check_images
from lulcnet.inference.settings import InferSettings
from lulcnet.io.band import Band
from lulcnet.io.raster_writing import Profile
from lulcnet.legends.legend import Legend, choose_legend, load_legend, normalize_name
from lulcnet.legends.themes import as_theme
from lulcnet.models.base import InferenceOptions
from lulcnet.models.model import Model
from lulcnet.models.predictor import average, open_predictor
from lulcnet.models.tile_features import TileFeatures
from lulcnet.outputs.jobs import Job, Pixels, Product, Result
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.series.imagery import Image
from lulcnet.series.maps import map_profile, storage_for
from lulcnet.series.years import Year

NO_CONFIDENCE = 255
CONFIDENCE = Profile("uint8", NO_CONFIDENCE, (Band("confidence", 0.01),))
PRIORS_TAG = "LULCNET_PRIORS"
UNOBSERVED = "with no observation"
PIXELS = Pixels("pixels of the features", skipped_as=UNOBSERVED, expected=(UNOBSERVED,))


@dataclass(frozen=True)
class TileWithFeatures(Tile):
    """A tile whose features have been read already, for several folders."""

    features: TileFeatures | None = field(default=None, compare=False)


class MapMaker:
    """The models of one ``infer`` command, and the rasters that they make."""

    def __init__(self, settings: InferSettings) -> None:
        options = InferenceOptions(settings.precision, settings.chip, settings.margin)
        self.settings = settings
        self.predictors = [open_predictor(checkpoint, options) for checkpoint in settings.checkpoints]
        models = [predictor.model for predictor in self.predictors]
        self.bands = list(dict.fromkeys(name for model in models for name in model.band_names))
        self.classes = sorted({code for model in models for code in model.classes})
        legend = _legend(settings, models, self.classes)
        self._profile = map_profile(legend, *storage_for({*self.classes, *legend.by_code}))
        self._profiles = {"": self._profile}
        if settings.confidence:
            self._profiles["confidence/"] = CONFIDENCE
        if settings.probabilities:
            self._profiles["probabilities/"] = _probability_profile(models, self.classes)
        self._regions: dict[Grid, list[RasterizedRegions | None]] = {}

    def plan(self, images: Images, device: str) -> tuple[list[Job], str]:
        """Check the images, and give a job for each, and the fingerprint of what the jobs share."""
        settings, predictors = self.settings, self.predictors
        for predictor, checkpoint in zip(predictors, settings.checkpoints, strict=True):
            check_images(images, predictor.model, checkpoint, settings.check_units)
            predictor.note_fallbacks({year: None for year, _ in images.values()})
        identities = [(predictor.model.identity, predictor.prepare(device)) for predictor in predictors]
        identity = identities[0] if len(identities) == 1 else identities
        grids = list(dict.fromkeys(image.grid for _, image in images.values()))
        for grid in grids:
            self._regions[grid] = [_regions(predictor.model, grid, len(grids) == 1) for predictor in predictors]
        jobs = [self._job(name, year, image, identity, device) for name, (year, image) in images.items()]
        shared = identity, settings.features, settings.scenes, self._profile, [grid.as_json() for grid in grids]
        return jobs, fingerprint_of(*shared)

    def _job(self, name: str, year: Year, image: Image, identity: Any, device: str) -> Job:
        settings, predictors = self.settings, self.predictors
        needs_all = settings.probabilities or settings.confidence or len(predictors) > 1
        return Job(
            name=name,
            grid=image.grid,
            work=partial(self._make_tile, image, year),
            inputs=(identity, image.identity),
            products=tuple(
                Product((folder + name,), profile, settings.merge) for folder, profile in self._profiles.items()
            ),
            covers=image.covers,
            usual_sides=True,
            fixed_bytes=image.fixed_bytes(device) + max(predictor.fixed_bytes for predictor in predictors),
            halo=max(predictor.halo for predictor in predictors),
            bytes_per_pixel=image.bytes_per_pixel(self.bands)
            + sum(predictor.bytes_per_pixel(needs_all) for predictor in predictors),
            pixels=PIXELS,
        )

    def input_windows(self, tile: Tile) -> list[Window]:
        return [window for predictor in self.predictors for window in predictor.input_windows(tile)]

    def _make_tile(self, image: Image, year: Year, tile: Tile) -> Result:
        settings, models = self.settings, list(zip(self.predictors, self._regions[image.grid], strict=True))
        features = tile.features if isinstance(tile, TileWithFeatures) else None
        features = features or TileFeatures(image, self.bands, self.input_windows(tile), tile)
        if len(models) > 1:
            mapped = average(models, features, year, tile, settings.confidence)
        else:
            ((predictor, regions),) = models
            mapped = predictor.classify_features(
                features, year, tile, regions, confidence=settings.confidence, probabilities=settings.probabilities
            )
        dtype, classified = self._profile.dtype, mapped.classified
        arrays = [np.where(classified, mapped.codes.astype(dtype), np.array(self._profile.nodata, dtype))[None]]
        if settings.confidence and mapped.shares is not None:
            arrays.append(np.where(classified, np.rint(100 * mapped.shares), NO_CONFIDENCE).astype(np.uint8)[None])
        if settings.probabilities:
            percent = tile.device.get(to_percent(mapped.probabilities))
            arrays.append(np.where(classified, percent, np.uint8(NO_CONFIDENCE)))
        return Result(arrays, left_out={UNOBSERVED: classified.size - int(np.count_nonzero(classified))})


def band_union(makers: Sequence[MapMaker]) -> list[str]:
    return list(dict.fromkeys(name for maker in makers for name in maker.bands))


def _probability_profile(models: Sequence[Model], classes: Sequence[int]) -> Profile:
    tags = {}
    if all(model.class_shares for model in models):
        shares = [sum(model.class_shares.get(code, 0) for model in models) / len(models) for code in classes]
        tags[PRIORS_TAG] = json.dumps(shares)
    return Profile("uint8", NO_CONFIDENCE, tuple(Band(str(code), 0.01) for code in classes), tags)


def _legend(settings: InferSettings, models: Sequence[Model], classes: Sequence[int]) -> Legend:
    for model, checkpoint in zip(models[1:], settings.checkpoints[1:], strict=True):
        _check_same_classes(models[0], model, f"{settings.checkpoints[0]} and {checkpoint}")
    fullest = max(models, key=lambda model: sum(map(model.legend.is_named, classes))).legend
    legend = load_legend(settings.legend) if settings.legend else fullest
    if settings.legend and fullest.theme is not None:
        legend = as_theme(legend, fullest.theme)
    return choose_legend(legend, classes, "the model")


def _check_same_classes(first: Model, second: Model, both: str) -> None:
    """Probabilities are averaged by code, so a code must stand for one class."""
    remedy = "Train them with the same legend= and target=."
    if first.legend.theme != second.legend.theme:
        raise InputError(f"{both} were trained for different targets, so they cannot be averaged. {remedy}")
    for code in sorted({*first.classes, *second.classes}):
        names = [model.legend.name_of(code) for model in (first, second) if model.legend.is_named(code)]
        if len(set(map(normalize_name, names))) > 1:
            raise InputError(f"{both} cannot be averaged: the class {code} is {' and '.join(names)} in them. {remedy}")


def _regions(model: Model, grid: Grid, is_only: bool) -> RasterizedRegions | None:
    if model.regions is None:
        return None
    if grid.crs is None and model.regions.crs is not None:
        raise InputError("The model has a member for each region, but the features have no CRS. Give them one.")
    regions = model.regions.on(grid)
    if is_only:
        regions.check_cover()
    return regions
