"""The ``infer`` command."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from lulcnet.errors import InputError
from lulcnet.execution.jobs import Job, Product, Result, run_jobs
from lulcnet.execution.output import fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.features.plan import imagery_from_scenes
from lulcnet.messages import notice, tell
from lulcnet.models.folder import Model, damaged, load_model
from lulcnet.models.forest import ForestClassifier
from lulcnet.raster.imagery import Band, Image, Imagery, open_imagery
from lulcnet.raster.legend import choose_legend, load_legend
from lulcnet.raster.maps import map_profile, storage_for
from lulcnet.raster.series import stem_of
from lulcnet.raster.writing import Profile
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Sources, Years

CONFIDENCE = Profile("uint8", 255, (Band("confidence", 0.01),))


@dataclass(frozen=True, kw_only=True)
class InferSettings(Settings):
    checkpoint: Path = key("A model folder that train wrote.")
    features: Sources = key("A folder that mosaic wrote, or your own imagery.", ())
    scenes: Sources = key("Instead of features=: Landsat scenes, whose features are then never written.", ())
    years: Years | None = key("By default, all.", None)
    confidence: bool = key("Also write the winning class's share, in per cent, under confidence/.", False)
    merge: bool = key("Join each year's tiles into one file; false leaves a VRT over them.", True)


def infer(settings: InferSettings) -> Path:
    """Classify each year with a trained model.

    Example:
        lulcnet infer checkpoint=model features=features out=raw
    """
    runner, model = Runner(settings), load_model(settings.checkpoint)
    try:
        classifier = ForestClassifier(model.members[0])
    except (ValueError, KeyError, IndexError) as error:
        raise damaged(settings.checkpoint, error) from None
    imagery = _open(settings, model, runner)
    legend = choose_legend(
        load_legend(settings.legend) if settings.legend else model.legend, model.classes, "the model"
    )
    profile = map_profile(legend, *storage_for({*model.classes, *legend.by_code}))
    identity, jobs = model.identity, []
    for year, image in imagery.images.items():
        products = [Product((stem_of(year),), profile, settings.merge)]
        if settings.confidence:
            products.append(Product((f"confidence/{stem_of(year)}",), CONFIDENCE, settings.merge))
        job = Job(
            name=stem_of(year),
            grid=imagery.grid,
            work=partial(_infer_tile, model, classifier, image, profile, settings.confidence),
            inputs=(identity, image.identity),
            products=tuple(products),
            bytes_per_pixel=image.bytes_per_pixel(model.band_names) + 16,
        )
        jobs.append(job)
    family = fingerprint(identity, settings.features, settings.scenes, profile, imagery.grid.as_json())
    with open_output(settings, "infer", family) as output:
        run_jobs(output, runner, jobs, "Classifying")
    tell(f"Wrote {len(jobs)} map{'s' * (len(jobs) > 1)} to {settings.out}.")
    return settings.out


def _open(settings: InferSettings, model: Model, runner: Runner) -> Imagery:
    if bool(settings.features) == bool(settings.scenes):
        raise InputError("Give either features= or scenes=.")
    if settings.scenes:
        if model.recipe is None:
            raise InputError(
                f"{settings.checkpoint} was not trained on lulcnet's mosaics. Give features= like its own."
            )
        imagery = imagery_from_scenes(settings.scenes, settings.years, model.recipe, runner)
    else:
        imagery = open_imagery(settings.features, years=settings.years)
    for image in imagery.images.values():
        image.require(model.band_names)
        if not (image.recipe and model.recipe) or image.recipe == model.recipe:
            continue
        if image.recipe["radiometry"] != model.recipe["radiometry"]:
            raise InputError(
                f"{image.name} holds {image.recipe['radiometry']}, but {settings.checkpoint} was trained on "
                f"{model.recipe['radiometry']}. Train a model on features of the same kind."
            )
        changed = [name for name, value in model.recipe.items() if image.recipe.get(name) != value]
        notice(f"The features were made with another {', '.join(changed)} than the model was trained on.")
    return imagery


def _infer_tile(
    model: Model, classifier: ForestClassifier, image: Image, profile: Profile, confidence: bool, tile: Tile
) -> Result:
    block = image.read(tile.window, model.band_names, tile.device_name)
    winners, shares = classifier.predict(block, tile.device, confidence)
    codes = np.array(model.members[0].classes, profile.dtype)[winners]
    arrays = [np.where(block.observed, codes, np.array(profile.nodata, profile.dtype))[None]]
    if shares is not None:
        arrays.append(np.where(block.observed, np.rint(100 * shares), 255).astype(np.uint8)[None])
    return Result(arrays)
