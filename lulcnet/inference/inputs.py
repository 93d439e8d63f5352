"""Opens the features that ``infer`` classifies, and checks that they suit the model."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.features.keys import SceneKeys
from lulcnet.features.plan import imagery_from_scenes
from lulcnet.features.recipes import check_recipe
from lulcnet.geo.grid import overlap
from lulcnet.inference.settings import InferSettings
from lulcnet.io.raster_files import read_header
from lulcnet.io.raster_search import find_rasters
from lulcnet.messages import notice
from lulcnet.models.model import Model
from lulcnet.models.value_ranges import compare_ranges
from lulcnet.sampling.chip_folders import are_chips, open_chips
from lulcnet.series.imagery import Image, is_on_demand, open_imagery
from lulcnet.series.years import Year, stem_of
from lulcnet.storage.locations import Location

Images: TypeAlias = dict[str, tuple[Year, Image]]
"""Each image with its year, by the name of its map."""

PROBE_SIDE, PROBE_LATTICE, PROBES, PROBED_CHIPS = 64, 16, 8, 24
"""Values are read from a few windows of a lattice, and from a few chips."""


def open_images(settings: InferSettings, model: Model, bands: Sequence[str], runner: Runner) -> Images:
    """The features or, with ``scenes=``, these bands by the model's recipe."""
    if bool(settings.features) == bool(settings.scenes):
        raise InputError("Give either features= or scenes=.")
    if settings.scenes:
        if model.recipe is None:
            raise InputError(
                f"{settings.checkpoints[0]} was not trained on lulcnet's mosaics. Give features= like its own."
            )
        imagery = imagery_from_scenes(settings.scenes, settings.years, model.recipe, runner, keys=settings, bands=bands)
    else:
        idle = [item.name for item in fields(SceneKeys) if getattr(settings, item.name) != item.default]
        if idle:
            raise InputError(f"{idle[0]}= applies to scenes=, not to features=. Give it to 'lulcnet mosaic' instead.")
        if not is_on_demand(settings.features):
            files = [read_header(path) for path in find_rasters(settings.features, "features")]
            are_bands = len(bands) > max(file.count for file in files)
            if not are_bands and are_chips(files, settings.years):
                return {name: (None, image) for name, image in open_chips(files, settings.features_nodata).items()}
        imagery = open_imagery(settings.features, years=settings.years, nodata=settings.features_nodata)
    return {stem_of(year): (year, image) for year, image in imagery.images.items()}


def check_images(images: Images, model: Model, checkpoint: Location, check_units: bool) -> None:
    """Refuse features that lack a band or are in other units, and say what else differs from the training's."""
    for _, image in images.values():
        image.require(model.band_names)
        check_recipe(image.name, image.recipe, model.recipe, model.band_names, str(checkpoint))
    # Two recipes of one radiometry settle the units.
    unsettled = {name: pair for name, pair in images.items() if not (pair[1].recipe and model.recipe)}
    for name, values in _probed_values(unsettled, model.band_names).items():
        mismatch = compare_ranges(model, values)
        if mismatch and mismatch.is_certain and check_units:
            raise InputError(
                f"The values of {name} are in other units than {checkpoint} was trained on: {mismatch.text}. "
                "Rescale the features or set their scale and offset, or give check_units=false to classify them anyway."
            )
        if mismatch:
            notice(f"Some values of {name} are far from those that {checkpoint} was trained on: {mismatch.text}.")


def _probed_values(images: Images, bands: Sequence[str]) -> Mapping[str, NDArray[np.float32]]:
    """Values (bands, pixels) of each year. Chips are pooled, since one chip may be all water or all cloud."""
    chips = [image for year, image in images.values() if year is None]
    if len(chips) < 2:
        return {image.name: _probe(image, bands, PROBES) for _, image in images.values()}
    chosen = chips[:: 1 + len(chips) // PROBED_CHIPS]
    return {f"{chips[0].name} and the other chips": np.hstack([_probe(chip, bands, 1) for chip in chosen])}


def _probe(image: Image, bands: Sequence[str], windows: int) -> NDArray[np.float32]:
    """The observed pixels of scattered windows, until they would fill so many."""
    grid, found = image.grid, [np.empty((len(bands), 0), np.float32)]
    steps = [PROBE_SIDE * -(-size // (PROBE_SIDE * PROBE_LATTICE)) for size in (grid.height, grid.width)]
    corners = [(left, top) for top in range(0, grid.height, steps[0]) for left in range(0, grid.width, steps[1])]
    for left, top in np.random.default_rng(0).permutation(corners).tolist():
        window = overlap(Window(left, top, PROBE_SIDE, PROBE_SIDE), grid.whole)
        if image.covers(window):
            block = image.read(window, bands)
            found.append(block.physical()[:, block.observed])
        if sum(values.shape[1] for values in found) >= windows * PROBE_SIDE**2:
            break
    return np.hstack(found)
