"""Chooses the scenes of each year, and the grid that they are put on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.features.annual_mosaic import Mosaic, MosaicMethod
from lulcnet.features.bands import BANDS, SLOPE, TEMPERATURES
from lulcnet.features.dem import open_dem
from lulcnet.features.keys import INHERITED, Recipe, SceneKeys
from lulcnet.features.target_grid import commonest_crs, parse_crs, target_grid
from lulcnet.geo.rasterization import RasterizedArea
from lulcnet.messages import notice
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.bands import LEVELS, QUALITY, THERMAL
from lulcnet.sensors.scene import Scene
from lulcnet.sensors.selection import LeftOut, SceneRequest, scenes_in_area, select_scenes
from lulcnet.series.imagery import Imagery
from lulcnet.settings.keys import to_json
from lulcnet.settings.parsing import ConfigValue, parse
from lulcnet.settings.values import Sources, Years


@dataclass(frozen=True)
class MosaicPlan:
    mosaics: dict[int, Mosaic]
    left_out: LeftOut
    """Scenes of the chosen years that are not used, and why."""

    @property
    def first(self) -> Mosaic:
        return next(iter(self.mosaics.values()))


def plan_mosaics(
    request: SceneRequest,
    recipe: Recipe,
    keys: SceneKeys,
    bands: Sequence[str],
    runner: Runner,
    preferred_crs: Any = None,
) -> MosaicPlan:
    """Mosaics that can compute those of `bands` that the scenes and the DEM allow."""
    crs, with_temperature = parse_crs(keys.crs), not TEMPERATURES.isdisjoint(bands)
    request = replace(request, months=recipe.months, optional=(QUALITY, THERMAL) if with_temperature else (QUALITY,))
    scenes, left_out = select_scenes(request, runner)
    area = load_area(keys, crs or commonest_crs(scenes, preferred_crs))
    scenes, outside = scenes_in_area(scenes, area)
    grid = target_grid(scenes, crs or commonest_crs(scenes, preferred_crs), keys, area)
    _notice_flaws(scenes, with_temperature)

    dem = open_dem(keys.dem, grid) if keys.dem and SLOPE in bands else None
    absent = (set() if dem else {SLOPE}) | (set() if any(THERMAL in scene.bands for scene in scenes) else TEMPERATURES)
    record = {
        "radiometry": scenes[0].radiometry,
        **{item.name: getattr(recipe, item.name) for item in fields(Recipe)},
        **{name: getattr(keys, name) for name in INHERITED},
    }
    method = MosaicMethod(
        recipe, to_json(record), {name: BANDS[name] for name in BANDS if name not in absent}, area, dem
    )
    by_year: dict[int, list[Scene]] = {}
    for scene in scenes:
        by_year.setdefault(recipe.months.year_of(scene.name.date), []).append(scene)
    left_out += outside
    empty = Years(sorted({recipe.months.year_of(name.date) for name, _ in left_out} - {*by_year}))
    if empty:
        notice(f"No scene of {empty} is left to use, so there is no mosaic for that time.")
    outline = RasterizedArea(area, grid) if area else None
    return MosaicPlan(
        {year: Mosaic(year, year_scenes, grid, method, outline) for year, year_scenes in sorted(by_year.items())},
        left_out,
    )


def _notice_flaws(scenes: Sequence[Scene], with_temperature: bool) -> None:
    second = [scene.name.id for scene in scenes if scene.name.tier == "T2"]
    if second:
        notice(f"These scenes are Tier 2, and may be misplaced by several pixels: {join_names(second, 4)}.")
    unmasked = [scene.name.id for scene in scenes if QUALITY not in scene.bands]
    if unmasked:
        notice(f"These scenes have no quality band, so their clouds stay in: {join_names(unmasked, 4)}.")
    cold = [scene.name.id for scene in scenes if THERMAL not in scene.bands]
    if with_temperature and 0 < len(cold) < len(scenes):
        notice(f"These scenes have no thermal band, and add nothing to the temp bands: {join_names(cold, 4)}.")


def check_computable(names: Sequence[str], image: Mosaic) -> None:
    if SLOPE in names and SLOPE not in image.bands:
        raise InputError("The band slope needs heights. Give dem=; 'lulcnet fetch dem=true' downloads one.")
    missing = [name for name in names if name in TEMPERATURES and name not in image.bands]
    if missing:
        raise InputError(
            f"{join_names(missing, 3)} cannot be computed, as no scene has a thermal band. "
            "Download the scenes with it, as 'lulcnet fetch thermal=true' does."
        )


def imagery_from_scenes(
    sources: Sources,
    years: Years | None,
    stored: Mapping[str, Any],
    runner: Runner,
    *,
    keys: SceneKeys | None = None,
    bands: Sequence[str] = (),
) -> Imagery:
    """Features computed on demand, by the recipe that a model has stored.

    Args:
        sources: Where the scenes are.
        years: None for all.
        stored: The recipe.
        runner: Opens the scenes.
        keys: The user's; those left unset come from the recipe.
        bands: Those that will be read, if they include slope or a temperature.
    """
    recipe_keys = {name: value for name, value in stored.items() if name not in ("radiometry", *INHERITED)}
    recipe = parse(Recipe, [ConfigValue(recipe_keys)])
    given = {item.name: getattr(keys or SceneKeys(), item.name) for item in fields(SceneKeys)}
    kept = parse(SceneKeys, [ConfigValue({name: stored[name] for name in INHERITED if name in stored})])
    keys = SceneKeys(**given | {name: getattr(kept, name) for name in INHERITED if given[name] in (None, ())})
    level = LEVELS.get(stored["radiometry"])
    request = SceneRequest(sources=sources, filters=keys, years=years, level=level, fall_back=True)
    plan = plan_mosaics(request, recipe, keys, bands, runner)
    check_computable(bands, plan.first)
    return Imagery(plan.first.grid, dict(plan.mosaics.items()))
