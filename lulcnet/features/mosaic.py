"""The ``mosaic`` command."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from lulcnet.execution.jobs import Job, Product, Result, run_jobs
from lulcnet.execution.output import fingerprint, open_output
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.features.bands import BANDS, band_names, check_bands
from lulcnet.features.compute import Mosaic
from lulcnet.features.keys import Recipe, SceneKeys
from lulcnet.features.plan import Plan, plan_mosaics
from lulcnet.messages import notice, tell
from lulcnet.raster.imagery import CLEAR_COUNT, NODATA, RECIPE_TAG
from lulcnet.raster.tables import write_csv
from lulcnet.raster.writing import Profile
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import Name, Sources, Years

OBSERVED = -1
"""The key of the tally's row that counts pixels with any observation."""
SCENE_COLUMNS = ("scene", "year", "date", "satellite", "path", "row", "clear_share", "used", "reason")


@dataclass(frozen=True, kw_only=True)
class MosaicSettings(Recipe, SceneKeys, Settings):
    scenes: Sources = key("Folder of Landsat scenes; they are found at any depth.")
    years: Years | None = key("By default, every year that has a scene.", None)
    bands: tuple[Name | Path, ...] = key("A preset (basic, medians) or a list of bands.", (Name("basic"),))
    level: Literal[1, 2] | None = key("Of mixed scenes: 1 for top of atmosphere, 2 for surface reflectance.", None)


def mosaic(settings: MosaicSettings) -> Path:
    """Reduce each year's clear Landsat observations to one image of features.

    Example:
        lulcnet mosaic scenes=downloads years=2000-2005 out=features
    """
    names = [*(name for name in band_names(settings.bands) if name != CLEAR_COUNT), CLEAR_COUNT]
    check_bands(names)
    runner = Runner(settings)
    recipe = Recipe(**{item.name: getattr(settings, item.name) for item in fields(Recipe)})
    plan = plan_mosaics(settings.scenes, settings.years, recipe, runner)
    first = plan.imagery.first
    profile = Profile("int16", NODATA, tuple(BANDS[name] for name in names), {RECIPE_TAG: json.dumps(first.recipe)})
    jobs = [
        Job(
            name=str(year),
            grid=image.grid,
            work=partial(_mosaic_tile, image, names),
            inputs=image.identity,
            products=(Product((str(year),), profile, merge=False),),
            tally_keys=1,
            bytes_per_pixel=image.bytes_per_pixel(names),
        )
        for year, image in plan.mosaics.items()
    ]
    with open_output(settings, "mosaic", fingerprint(settings.scenes, profile, first.grid.as_json())) as output:
        tallies = run_jobs(output, runner, jobs, "Mosaics")
        with output.file("scenes.csv") as draft:
            write_csv(draft, SCENE_COLUMNS, sorted(_scene_rows(plan, tallies), key=lambda row: (row[2], row[0])))
    for year, tally in tallies.items():
        _, covered, observed, _ = tally[0]
        if observed <= covered / 2:
            notice(f"Only {observed / max(covered, 1):.0%} of {year} has a clear observation. 'filter' fills the gaps.")
    tell(f"Wrote {len(names)} bands for {Years(plan.mosaics)} to {settings.out}: {first.grid}.")
    return settings.out


def _mosaic_tile(image: Mosaic, names: Sequence[str], tile: Tile) -> Result:
    block, tally = image.compute(tile.window, names, tile.device_name)
    observed = np.array([OBSERVED, block.observed.size, np.count_nonzero(block.observed), 0])
    return Result([tile.device.get(block.stored)], np.vstack([observed, tally]))


def _scene_rows(plan: Plan, tallies: Mapping[str, Tally]) -> Iterator[tuple[Any, ...]]:
    outcomes = {scene: ("", "false", reason) for scene, reason in plan.left_out.items()}
    for year, image in plan.mosaics.items():
        for (scene, _), (_, covered, clear, used) in zip(image.scenes, tallies[str(year)][1:], strict=True):
            reason = "" if used else "repeats its overpass" if clear else "no clear pixel"
            outcomes[scene] = f"{clear / max(covered, 1):.4f}", str(bool(used)).lower(), reason
    for scene, outcome in outcomes.items():
        yield (scene.id, scene.date.year, scene.date.isoformat(), scene.satellite, scene.path, scene.row, *outcome)
