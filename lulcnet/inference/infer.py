"""The ``infer`` command."""

from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np

from lulcnet.errors import InputError, count_of
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.features.keys import SceneKeys
from lulcnet.features.plan import imagery_from_scenes
from lulcnet.geo.grid import Grid
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.io.band import Band
from lulcnet.io.raster_files import find_rasters, read_header
from lulcnet.io.raster_writing import Profile
from lulcnet.legends.legend import Legend, choose_legend, load_legend
from lulcnet.legends.themes import as_theme
from lulcnet.messages import inform, notice
from lulcnet.models.base import MAX_CHIP, InferenceOptions, Precision
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.folder import Model
from lulcnet.models.predictor import Predictor, open_predictor
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sampling.chip_folders import are_chips, open_chips
from lulcnet.series.imagery import Image, open_imagery
from lulcnet.series.maps import map_profile, storage_for
from lulcnet.series.years import Year, stem_of
from lulcnet.settings.keys import Settings, features_nodata_key, key, merge_key
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location

NO_CONFIDENCE = 255
CONFIDENCE = Profile("uint8", NO_CONFIDENCE, (Band("confidence", 0.01),))


@dataclass(frozen=True, kw_only=True)
class InferSettings(SceneKeys, Settings):
    checkpoint: Location = key("A model folder that train wrote.")
    features: Sources = key("A folder that mosaic wrote, your own imagery, or a folder of chips.", ())
    features_nodata: float | None = features_nodata_key()
    scenes: Sources = key(
        "Landsat scenes, instead of features=. Their features are computed in memory and never written.", ()
    )
    years: Years | None = key("The years to classify. By default, all.", None)
    confidence: bool = key("Also write the probability of the winning class, in per cent, under confidence/.", False)
    merge: bool = merge_key()
    precision: Precision = key(
        "The floating-point precision of a U-Net: 32, bf16 or 16. auto takes the fastest that the hardware has.", "auto"
    )
    chip: int | None = key(
        "The side, in pixels, of the chips that a U-Net is given. By default, it is chosen for the model.",
        None,
        low=32,
        high=MAX_CHIP,
    )
    margin: int | None = key(
        "The pixels at each chip's edge that serve only as context. By default, they are chosen for the model.",
        None,
        low=0,
    )


def infer(settings: InferSettings) -> Path:
    """Classify each year, or each chip, with a trained model.

    Example:
        lulcnet infer checkpoint=model features=features out=raw
    """
    predictor = open_predictor(
        settings.checkpoint, InferenceOptions(settings.precision, settings.chip, settings.margin)
    )
    model = predictor.model
    runner = Runner(settings, model.settings.gpu_library())
    images = _open(settings, model, runner)
    for _, image in images.values():
        _check(image, model, settings.checkpoint)
    predictor.note_fallbacks({year: None for year, _ in images.values()})
    legend = _legend(settings, model)
    profile = map_profile(legend, *storage_for({*model.classes, *legend.by_code}))
    identity = model.identity, predictor.prepare(runner.device)
    grids = list(dict.fromkeys(image.grid for _, image in images.values()))
    regions = {grid: _regions(model, grid, len(grids) == 1) for grid in grids}
    jobs = []
    for name, (year, image) in images.items():
        products = [Product((name,), profile, settings.merge)]
        if settings.confidence:
            products.append(Product((f"confidence/{name}",), CONFIDENCE, settings.merge))
        job = Job(
            name=name,
            grid=image.grid,
            work=partial(_infer_tile, predictor, regions[image.grid], image, year, profile, settings.confidence),
            inputs=(identity, image.identity),
            products=tuple(products),
            covers=image.covers,
            usual_sides=True,
            fixed_bytes=image.fixed_bytes(runner.device) + predictor.classifiers[0].fixed_bytes,
            halo=predictor.classifiers[0].halo,
            bytes_per_pixel=image.bytes_per_pixel(model.band_names) + predictor.classifiers[0].bytes_per_pixel,
        )
        jobs.append(job)
    family = fingerprint_of(identity, settings.features, settings.scenes, profile, [grid.as_json() for grid in grids])
    with open_output(settings, "infer", family) as output, one_blas_thread():
        run_jobs(output, runner, jobs, "Classifying")
    inform(f"Wrote {count_of(len(jobs), 'map')} to {settings.out}.")
    return settings.out


def _open(settings: InferSettings, model: Model, runner: Runner) -> dict[str, tuple[Year, Image]]:
    """Each image with its year, by the name of its map."""
    if bool(settings.features) == bool(settings.scenes):
        raise InputError("Give either features= or scenes=.")
    if settings.scenes:
        if model.recipe is None:
            raise InputError(
                f"{settings.checkpoint} was not trained on lulcnet's mosaics. Give features= like its own."
            )
        imagery = imagery_from_scenes(
            settings.scenes, settings.years, model.recipe, runner, keys=settings, bands=model.band_names
        )
    else:
        idle = [item.name for item in fields(SceneKeys) if getattr(settings, item.name) != item.default]
        if idle:
            raise InputError(f"{idle[0]}= applies to scenes=, not to features=. Give it to 'lulcnet mosaic' instead.")
        files = [read_header(path) for path in find_rasters(settings.features, "features")]
        are_bands = len(model.bands) > max(file.count for file in files)
        if not are_bands and are_chips(files, settings.years):
            return {name: (None, image) for name, image in open_chips(files, settings.features_nodata).items()}
        imagery = open_imagery(settings.features, years=settings.years, nodata=settings.features_nodata)
    return {stem_of(year): (year, image) for year, image in imagery.images.items()}


def _check(image: Image, model: Model, checkpoint: Location) -> None:
    image.require(model.band_names)
    if not (image.recipe and model.recipe) or image.recipe == model.recipe:
        return
    if image.recipe["radiometry"] != model.recipe["radiometry"]:
        raise InputError(
            f"{image.name} holds {image.recipe['radiometry']}, but {checkpoint} was trained on "
            f"{model.recipe['radiometry']}. Train a model on features of the same kind."
        )
    changed = [name for name, value in model.recipe.items() if image.recipe.get(name) != value]
    if changed:
        notice(f"The features were made with another {', '.join(changed)} than the model was trained on.")


def _legend(settings: InferSettings, model: Model) -> Legend:
    legend = load_legend(settings.legend) if settings.legend else model.legend
    if settings.legend and model.legend.theme is not None:
        legend = as_theme(legend, model.legend.theme)
    return choose_legend(legend, model.classes, "the model")


def _regions(model: Model, grid: Grid, is_only: bool) -> RasterizedRegions | None:
    if model.regions is None:
        return None
    if grid.crs is None and model.regions.crs is not None:
        raise InputError("The model has a member for each region, but the features have no CRS. Give them one.")
    regions = model.regions.on(grid)
    if is_only:
        regions.check_cover()
    return regions


def _infer_tile(
    predictor: Predictor,
    regions: RasterizedRegions | None,
    image: Image,
    year: Year,
    profile: Profile,
    confidence: bool,
    tile: Tile,
) -> Result:
    mapped = predictor.classify(image, year, tile, regions, confidence)
    arrays = [np.where(mapped.classified, mapped.codes.astype(profile.dtype), np.array(profile.nodata, profile.dtype))]
    if mapped.shares is not None:
        arrays.append(np.where(mapped.classified, np.rint(100 * mapped.shares), NO_CONFIDENCE).astype(np.uint8))
    return Result([array[None] for array in arrays])
