"""The ``mosaic`` command."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lulcnet.accounting import current_accounts
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally
from lulcnet.execution.tiles import Tile
from lulcnet.features import on_demand, scene_log
from lulcnet.features.annual_mosaic import TOTAL, Mosaic
from lulcnet.features.keys import MosaicSettings
from lulcnet.features.plan import MosaicPlan, plan_for
from lulcnet.features.quicklook import quicklook, quicklook_name
from lulcnet.geo.grid import Grid
from lulcnet.io.band import NODATA
from lulcnet.io.raster_writing import Profile
from lulcnet.messages import inform, notice
from lulcnet.outputs.folder import OutputFolder, open_output
from lulcnet.outputs.jobs import Pixels, run_jobs
from lulcnet.outputs.quicklooks import Quicklook, draw_quicklooks
from lulcnet.outputs.tile_tasks import Job, Product, Result
from lulcnet.provenance.fingerprints import fingerprint_of
from lulcnet.sensors.filtering import SUBJECT, account_for_scenes
from lulcnet.series.imagery import ON_DEMAND_FILE, RECIPE_TAG
from lulcnet.settings.values import Years

OUTSIDE, UNOBSERVED = "outside the area or the scenes", "with no clear observation"
_PIXELS = Pixels("pixels of the mosaics", skipped_as=OUTSIDE, expected=(OUTSIDE, UNOBSERVED))
_LARGEST_STORED = 32_767


def mosaic(settings: MosaicSettings) -> Path:
    """Reduce each year's clear observations to one image of features.

    Example:
        lulcnet mosaic scenes=downloads years=2000-2005 bands=basic months=4-9 area=riau.gpkg out=features
    """
    runner = Runner(settings)
    plan, names = plan_for(settings, runner, scene_log.earlier_crs(settings.out))
    if not settings.keep:
        return _describe_only(settings, plan, names)
    first = plan.first
    bands, area = tuple(first.bands[name] for name in names), first.method.area
    profile = Profile("int16", NODATA, bands, {RECIPE_TAG: json.dumps(first.method.record)})
    contents = {year: fingerprint_of(image.contents, _of_year(profile, image)) for year, image in plan.mosaics.items()}
    family = fingerprint_of(
        [path.resolve() for path in settings.scenes], profile, _lattice(first.grid), area and area.identity
    )
    with open_output(settings, "mosaic", family) as output:
        images = {
            year: _with_earlier_extent(settings.out, year, image, contents[year])
            for year, image in plan.mosaics.items()
        }
        jobs = [_job(year, image, names, _of_year(profile, image), runner.device) for year, image in images.items()]
        tallies = {int(name): tally for name, tally in run_jobs(output, runner, jobs, "Mosaics").items()}
        _draw(output, runner, images, profile)
        for year in {*images, *(settings.months.year_of(name.date) for name, _ in plan.left_out)}:
            left_out = [pair for pair in plan.left_out if settings.months.year_of(pair[0].date) == year]
            made = (images[year], tallies[year], contents[year]) if year in images else None
            if made is None:  # whatever an earlier run made of this year is outdated
                output.keep(str(year), "")
                output.keep(quicklook_name(year), "")
            scene_log.keep_record(output, year, left_out, made, family, settings.crs is None)
        scene_log.write_table(output, family)
        _account_for_unused_scenes(images, tallies)
    _notice_results(first, names, tallies)
    inform(f"Wrote {len(names)} bands for {Years(images)} to {settings.out}: {first.grid}.")
    return settings.out


def _describe_only(settings: MosaicSettings, plan: MosaicPlan, names: list[str]) -> Path:
    description = on_demand.describe(settings, plan, names)
    fingerprint = fingerprint_of(description)
    with open_output(settings, "mosaic", fingerprint) as output:
        if not output.keep(ON_DEMAND_FILE, fingerprint):
            with output.file(ON_DEMAND_FILE, fingerprint) as staged:
                staged.write_text(json.dumps(description, indent=2), "utf-8")
    inform(
        f"{settings.out} stands for {len(names)} bands of {Years(plan.mosaics)}, which are computed when they are read."
    )
    return settings.out


def _of_year(profile: Profile, image: Mosaic) -> Profile:
    """Each year records its own sensors."""
    return replace(profile, tags={RECIPE_TAG: json.dumps(image.recipe)})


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
        pixels=_PIXELS,
    )


def _index_bands(image: Mosaic, names: Sequence[str]) -> dict[int, tuple[int, str]]:
    """For each band of a user's index: the key of the tally's row that counts its saturated pixels."""
    reductions = [image.method.features[name].reduction for name in names]
    return {
        TOTAL - 1 - band: (band, reduction.variable)
        for band, reduction in enumerate(reductions)
        if reduction and reduction.variable in image.method.recipe.indices
    }


def _mosaic_tile(image: Mosaic, names: Sequence[str], tile: Tile) -> Result:
    computed = image.compute(tile.window, names, tile.device_name)
    stored = tile.device.get(computed.stored)
    _, inside, observed, _ = computed.tally[0].tolist()
    saturated = [
        [[key, np.count_nonzero(np.abs(stored[band]) == _LARGEST_STORED), 0, 0]]
        for key, (band, _) in sorted(_index_bands(image, names).items())
    ]
    left_out = {OUTSIDE: tile.window.width * tile.window.height - inside, UNOBSERVED: inside - observed}
    return Result([stored], np.concatenate([*saturated, computed.tally]), left_out)


def _draw(output: OutputFolder, runner: Runner, images: Mapping[int, Mosaic], profile: Profile) -> None:
    pictures = [
        Quicklook(
            quicklook_name(year),
            fingerprint_of(image.identity, _of_year(profile, image)),
            partial(quicklook, profile.bands, year),
        )
        for year, image in images.items()
    ]
    draw_quicklooks(output, runner, pictures)


def _account_for_unused_scenes(images: Mapping[int, Mosaic], tallies: Mapping[int, Tally]) -> None:
    """Add the scenes that were read but gave nothing to those that were left out unread."""
    outcomes = [outcome for year, image in images.items() for outcome in scene_log.outcomes(image, tallies[year])]
    unused = Counter(reason for _, _, is_used, reason in outcomes if not is_used)
    account = current_accounts().get(SUBJECT)
    if account and account["used"] == len(outcomes):
        account_for_scenes(account["total"], Counter(account["left_out"]) + unused)


def _notice_results(image: Mosaic, names: Sequence[str], tallies: Mapping[int, Tally]) -> None:
    saturated: Counter[str] = Counter()
    for year, tally in tallies.items():
        rows = {key: counts for key, *counts in tally[tally[:, 0] < 0].tolist()}
        covered, observed, _ = rows[TOTAL]
        if observed <= covered / 2:
            notice(f"Only {observed / max(covered, 1):.0%} of {year} has a clear observation. 'filter' fills the gaps.")
        for key, (_, index) in _index_bands(image, names).items():
            saturated[index] += rows[key][0]
    for index, count in (+saturated).items():
        step = image.method.recipe.index_steps[index]
        notice(
            f"{count:,} values of {index} lie beyond ±{_LARGEST_STORED * step:g}, and are stored as that limit. "
            f"To keep them, give a coarser step, such as index_steps.{index}={10 * step:g}."
        )
