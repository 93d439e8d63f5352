"""Chooses the scenes of each year, and the grid that they are put on."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from affine import Affine

from lulcnet.errors import InputError, listing
from lulcnet.execution.runner import Runner
from lulcnet.features.compute import Mosaic
from lulcnet.features.keys import Recipe, SceneKeys
from lulcnet.landsat.observations import scene_grid
from lulcnet.landsat.scenes import Scene, find_scenes, superseded
from lulcnet.messages import notice
from lulcnet.raster.grid import Grid, union
from lulcnet.raster.imagery import Imagery
from lulcnet.raster.series import Year, select_years
from lulcnet.settings.parsing import Given, parse
from lulcnet.settings.values import Sources, Years

LANDSAT_PIXEL = 30
LANDSAT_EDGE = 15
"""Landsat's pixel centres lie on multiples of 30 m, so its edges lie 15 m off them."""


@dataclass(frozen=True)
class Plan:
    mosaics: dict[int, Mosaic]
    left_out: dict[Scene, str]
    """Scenes of the chosen years that are not used, and why."""

    @property
    def imagery(self) -> Imagery:
        return Imagery(next(iter(self.mosaics.values())).grid, dict(self.mosaics.items()))


def plan_mosaics(sources: Sources, years: Years | None, recipe: Recipe, runner: Runner) -> Plan:
    by_year: dict[Year, list[Scene]] = {}
    for scene in find_scenes(sources):
        by_year.setdefault(scene.date.year, []).append(scene)
    chosen = [scene for own in select_years(by_year, years, f"scenes={listing(sources, 3)}").values() for scene in own]
    left_out = {old: f"reprocessed as {new.id}" for old, new in superseded(chosen).items()}
    scenes = [scene for scene in chosen if scene not in left_out]
    if second := [scene.id for scene in scenes if scene.tier == "T2"]:
        notice(f"These scenes are Tier 2, and may be misplaced by several pixels: {listing(second, 4)}.")
    if unmasked := [scene.id for scene in scenes if not scene.quality]:
        notice(f"These scenes have no quality band, so their clouds stay in: {listing(unmasked, 4)}.")
    placed = list(zip(scenes, runner.map(scene_grid, scenes, "Opening scenes"), strict=True))
    grid = target_grid([own for _, own in placed])
    mosaics = {
        year: Mosaic(
            year, [pair for pair in placed if pair[0].date.year == year], grid, recipe, scenes[0].product.radiometry
        )
        for year in sorted({scene.date.year for scene in scenes})
    }
    return Plan(mosaics, left_out)


def target_grid(grids: Sequence[Grid]) -> Grid:
    """The scenes' own lattice if they share one; otherwise Landsat's, in their commonest CRS."""
    if shared := union(grids):
        return shared
    ((crs, _),) = Counter(grid.crs for grid in grids).most_common(1)
    if crs is None or crs.is_geographic:
        raise InputError("The scenes are on different grids in degrees. Warp them to one grid first.")
    lefts, bottoms, rights, tops = zip(*(grid.bounds(crs) for grid in grids), strict=True)
    left, bottom = (math.floor((min(edges) - LANDSAT_EDGE) / LANDSAT_PIXEL) for edges in (lefts, bottoms))
    right, top = (math.ceil((max(edges) - LANDSAT_EDGE) / LANDSAT_PIXEL) for edges in (rights, tops))
    corner = Affine.translation(left * LANDSAT_PIXEL + LANDSAT_EDGE, top * LANDSAT_PIXEL + LANDSAT_EDGE)
    return Grid(crs, corner @ Affine.scale(LANDSAT_PIXEL, -LANDSAT_PIXEL), right - left, top - bottom)


def imagery_from_scenes(
    sources: Sources,
    years: Years | None,
    stored: Mapping[str, Any],
    runner: Runner,
    *,
    keys: SceneKeys | None = None,
    bands: Sequence[str] = (),
) -> Imagery:
    """Features computed on demand, by the recipe that a model has stored."""
    recipe = parse(Recipe, [Given({name: value for name, value in stored.items() if name != "radiometry"})])
    return plan_mosaics(sources, years, recipe, runner).imagery
