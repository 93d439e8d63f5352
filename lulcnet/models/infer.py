"""The ``infer`` command."""

from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path

import numpy as np

from lulcnet.data.chips import are_chips, open_chips
from lulcnet.errors import InputError, counted
from lulcnet.execution.jobs import Job, Product, Result, run_jobs
from lulcnet.execution.output import fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.features.keys import SceneKeys
from lulcnet.features.plan import imagery_from_scenes
from lulcnet.messages import notice, tell
from lulcnet.models.classifier import one_blas_thread
from lulcnet.models.folder import Model
from lulcnet.models.mapper import Chipping, Mapper, Precision, open_mapper
from lulcnet.models.settings import MAX_CHIP
from lulcnet.models.themes import as_theme
from lulcnet.raster.files import find_rasters, inspect
from lulcnet.raster.grid import Grid
from lulcnet.raster.imagery import Band, Image, open_imagery
from lulcnet.raster.legend import Legend, choose_legend, load_legend
from lulcnet.raster.maps import map_profile, storage_for
from lulcnet.raster.regions import RegionMap
from lulcnet.raster.series import Year, stem_of
from lulcnet.raster.writing import Profile
from lulcnet.settings.keys import Settings, features_nodata_key, key, merge_key
from lulcnet.settings.values import Sources, Years

NO_CONFIDENCE = 255
CONFIDENCE = Profile("uint8", NO_CONFIDENCE, (Band("confidence", 0.01),))


@dataclass(frozen=True, kw_only=True)
class InferSettings(SceneKeys, Settings):
    checkpoint: Path = key("A model folder that train wrote.")
    features: Sources = key("A folder that mosaic wrote, your own imagery, or a folder of chips.", ())
    features_nodata: float | None = features_nodata_key()
    scenes: Sources = key("Instead of features=: Landsat scenes, whose features are then never written.", ())
    years: Years | None = key("By default, all.", None)
    confidence: bool = key("Also write the winning class's share, in per cent, under confidence/.", False)
    merge: bool = merge_key()
    precision: Precision = key("Of a U-Net: 32, bf16 or 16; auto is the narrowest that the hardware has.", "auto")
    chip: int | None = key("Side of the chips that a U-Net sees; by default to suit it.", None, low=32, high=MAX_CHIP)
    margin: int | None = key("The rim of each chip that gives only context; by default to suit it.", None, low=0)


def infer(settings: InferSettings) -> Path:
    """Classify each year, or each chip, with a trained model.

    Example:
        lulcnet infer checkpoint=model features=features out=raw
    """
    runner = Runner(settings)
    mapper = open_mapper(settings.checkpoint, Chipping(settings.precision, settings.chip, settings.margin))
    model, images = mapper.model, _open(settings, mapper.model, runner)
    for _, image in images.values():
        _check(image, model, settings.checkpoint)
    mapper.note_fallbacks({year: None for year, _ in images.values()})
    legend = _legend(settings, model)
    profile = map_profile(legend, *storage_for({*model.classes, *legend.by_code}))
    identity = model.identity, mapper.settle(runner.device)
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
            work=partial(_infer_tile, mapper, regions[image.grid], image, year, profile, settings.confidence),
            inputs=(identity, image.identity),
            products=tuple(products),
            covers=image.covers,
            usual_sides=True,
            fixed_bytes=mapper.classifiers[0].fixed_bytes,
            halo=mapper.classifiers[0].halo,
            bytes_per_pixel=image.bytes_per_pixel(model.band_names) + mapper.classifiers[0].bytes_per_pixel,
        )
        jobs.append(job)
    family = fingerprint(identity, settings.features, settings.scenes, profile, [grid.as_json() for grid in grids])
    with open_output(settings, "infer", family) as output, one_blas_thread():
        run_jobs(output, runner, jobs, "Classifying")
    tell(f"Wrote {counted(len(jobs), 'map')} to {settings.out}.")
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
        if idle := [item.name for item in fields(SceneKeys) if getattr(settings, item.name) != item.default]:
            raise InputError(f"{idle[0]}= applies to scenes=, not to features=. Give it to 'lulcnet mosaic' instead.")
        files = [inspect(path) for path in find_rasters(settings.features, "features")]
        are_bands = len(model.bands) > max(file.count for file in files)
        if not are_bands and are_chips(files, settings.years):
            return {name: (None, image) for name, image in open_chips(files, settings.features_nodata).items()}
        imagery = open_imagery(settings.features, years=settings.years, nodata=settings.features_nodata)
    return {stem_of(year): (year, image) for year, image in imagery.images.items()}


def _check(image: Image, model: Model, checkpoint: Path) -> None:
    image.require(model.band_names)
    if not (image.recipe and model.recipe) or image.recipe == model.recipe:
        return
    if image.recipe["radiometry"] != model.recipe["radiometry"]:
        raise InputError(
            f"{image.name} holds {image.recipe['radiometry']}, but {checkpoint} was trained on "
            f"{model.recipe['radiometry']}. Train a model on features of the same kind."
        )
    if changed := [name for name, value in model.recipe.items() if image.recipe.get(name) != value]:
        notice(f"The features were made with another {', '.join(changed)} than the model was trained on.")


def _legend(settings: InferSettings, model: Model) -> Legend:
    legend = load_legend(settings.legend) if settings.legend else model.legend
    if settings.legend and model.legend.theme is not None:
        legend = as_theme(legend, model.legend.theme)
    return choose_legend(legend, model.classes, "the model")


def _regions(model: Model, grid: Grid, is_only: bool) -> RegionMap | None:
    if model.regions is None:
        return None
    if grid.crs is None and model.regions.crs is not None:
        raise InputError("The model has a member for each region, but the features have no CRS. Give them one.")
    regions = model.regions.on(grid)
    if is_only:
        regions.check_cover()
    return regions


def _infer_tile(
    mapper: Mapper, regions: RegionMap | None, image: Image, year: Year, profile: Profile, confidence: bool, tile: Tile
) -> Result:
    mapped = mapper.classify(image, year, tile, regions, confidence)
    arrays = [np.where(mapped.classified, mapped.codes.astype(profile.dtype), np.array(profile.nodata, profile.dtype))]
    if mapped.shares is not None:
        arrays.append(np.where(mapped.classified, np.rint(100 * mapped.shares), NO_CONFIDENCE).astype(np.uint8))
    return Result([array[None] for array in arrays])
