"""The ``mosaic`` command."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Literal

from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.features import scene_log
from lulcnet.features.annual_mosaic import Mosaic
from lulcnet.features.bands import BANDS, SLOPE, TEMPERATURES, band_names, check_bands
from lulcnet.features.keys import Recipe, SceneKeys
from lulcnet.features.plan import MosaicPlan, check_computable, plan_mosaics
from lulcnet.features.quicklook import quicklook, quicklook_name
from lulcnet.geo.grid import Grid
from lulcnet.io.band import NODATA
from lulcnet.io.raster_writing import Profile
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import open_output
from lulcnet.outputs.jobs import run_jobs
from lulcnet.outputs.quicklooks import Quicklook, draw_quicklooks
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.selection import SceneRequest
from lulcnet.series.imagery import CLEAR_COUNT, RECIPE_TAG
from lulcnet.settings.keys import Settings, key
from lulcnet.settings.values import BandName, Sources, Years
from lulcnet.storage.locations import Location


@dataclass(frozen=True, kw_only=True)
class MosaicSettings(Recipe, SceneKeys, Settings):
    scenes: Sources = key("Folder of Landsat scenes, loose or as .tar or .tar.gz; they are found at any depth.")
    years: Years | None = key("The years to make a mosaic for. By default, every year that has a scene.", None)
    bands: tuple[BandName | Location, ...] = key(
        "A preset (basic, full, medians) or a list of bands.", (BandName("basic"),)
    )
    level: Literal[1, 2] | None = key(
        "Which processing level to use if the folder has both: 1 for top of atmosphere, or 2 for surface reflectance.",
        None,
    )


def mosaic(settings: MosaicSettings) -> Path:
    """Reduce each year's clear Landsat observations to one image of features.

    Example:
        lulcnet mosaic scenes=downloads years=2000-2005 months=4-9 area=riau.gpkg out=features
    """
    runner = Runner(settings)
    plan, names = _plan(settings, runner)
    first = plan.first
    profile = Profile("int16", NODATA, tuple(BANDS[name] for name in names), {RECIPE_TAG: json.dumps(first.recipe)})
    contents = {year: fingerprint_of(image.contents, profile) for year, image in plan.mosaics.items()}
    area = first.method.area
    family = fingerprint_of(
        [path.resolve() for path in settings.scenes], profile, _lattice(first.grid), area and area.identity
    )
    with open_output(settings, "mosaic", family) as output:
        images = {
            year: _with_earlier_extent(settings.out, year, image, contents[year])
            for year, image in plan.mosaics.items()
        }
        jobs = [_job(year, image, names, profile, runner.device) for year, image in images.items()]
        tallies = run_jobs(output, runner, jobs, "Mosaics")
        fingerprints = {year: fingerprint_of(image.identity, profile) for year, image in images.items()}
        pictures = [
            Quicklook(quicklook_name(year), fingerprints[year], partial(quicklook, names, year)) for year in images
        ]
        draw_quicklooks(output, runner, pictures)
        for year in {*images, *(settings.months.year_of(name.date) for name, _ in plan.left_out)}:
            left_out = [pair for pair in plan.left_out if settings.months.year_of(pair[0].date) == year]
            made = (images[year], tallies[str(year)], contents[year]) if year in images else None
            if made is None:  # whatever an earlier run made of this year is outdated
                output.keep(str(year), "")
                output.keep(quicklook_name(year), "")
            scene_log.keep_record(output, year, left_out, made, family, settings.crs is None)
        scene_log.write_table(output, family)
    for name, tally in tallies.items():
        _, covered, observed, _ = tally[0]
        if observed <= covered / 2:
            notice(f"Only {observed / max(covered, 1):.0%} of {name} has a clear observation. 'filter' fills the gaps.")
    inform(f"Wrote {len(names)} bands for {Years(images)} to {settings.out}: {first.grid}.")
    return settings.out


def _plan(settings: MosaicSettings, runner: Runner) -> tuple[MosaicPlan, list[str]]:
    """The mosaics, and the names of their bands."""
    wanted = band_names(settings.bands, BANDS)
    check_bands(wanted)
    recipe = Recipe(**{item.name: getattr(settings, item.name) for item in fields(Recipe)})
    request = SceneRequest(sources=settings.scenes, filters=settings, years=settings.years, level=settings.level)
    plan = plan_mosaics(request, recipe, settings, wanted, runner, scene_log.earlier_crs(settings.out))
    names = [name for name in band_names(settings.bands, plan.first.bands) if name != CLEAR_COUNT]
    check_computable(names, plan.first)
    if TEMPERATURES.intersection(wanted).difference(names):
        notice("The temp bands are left out, as no scene has a thermal band.")
    if settings.dem and SLOPE not in names:
        notice("dem= is not used, as slope is not among the bands.")
    return plan, [*names, CLEAR_COUNT]


def _lattice(grid: Grid) -> object:
    """A key that is equal for grids whose pixels line up."""
    phase = [round(position % 1, 2) % 1 for position in ~grid.transform @ (0, 0)]
    return grid.as_json()["crs"], grid.transform.a, grid.transform.e, phase


def _with_earlier_extent(folder: Path, year: int, image: Mosaic, contents: str) -> Mosaic:
    """A finished year keeps its extent when only other years' scenes have moved the common one."""
    grid = None if image.method.area else scene_log.earlier_grid(folder, year, contents, image.grid)
    return image if grid is None else Mosaic(year, image.scenes, grid, image.method, None)


def _job(year: int, image: Mosaic, names: Sequence[str], profile: Profile, device: str) -> Job:
    return Job(
        name=str(year),
        grid=image.grid,
        work=partial(_mosaic_tile, image, names),
        inputs=image.contents,
        products=(Product((str(year),), profile, merge=False),),
        tally_keys=1,
        bytes_per_pixel=image.bytes_per_pixel(names),
        fixed_bytes=image.fixed_bytes(device),
        covers=image.covers,
    )


def _mosaic_tile(image: Mosaic, names: Sequence[str], tile: Tile) -> Result:
    block, tally = image.compute(tile.window, names, tile.device_name)
    return Result([tile.device.get(block.stored)], tally)
