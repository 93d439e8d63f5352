"""Chooses the scenes of each year, the grid that they are put on, and the bands that they allow."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from lulcnet.catalogs.scene_sources import select_scenes
from lulcnet.execution.runner import Runner
from lulcnet.features.annual_mosaic import Mosaic, MosaicMethod
from lulcnet.features.bands import (
    AT_MIN_NBR,
    SLOPE,
    TEMPERATURES,
    Feature,
    band_names,
    check_bands,
    with_steps_and_indices,
)
from lulcnet.features.dem import open_dem
from lulcnet.features.keys import INHERITED, MosaicSettings, Recipe, SceneKeys
from lulcnet.features.recipes import features_of, recipe_of
from lulcnet.features.scene_checks import check_computable, check_radar_sensors, notice_flaws
from lulcnet.features.target_grid import commonest_crs, leading_scenes, optical_scenes, parse_crs, target_grid
from lulcnet.features.variables import own_indices
from lulcnet.geo.rasterization import RasterizedArea
from lulcnet.messages import notice
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.bands import BACKSCATTER, BANDS, LEVELS, MEASURED_BANDS, QUALITY, SATURATION
from lulcnet.sensors.scene import Scene
from lulcnet.sensors.selection import LeftOut, SceneRequest, scenes_in_area
from lulcnet.series.imagery import CLEAR_COUNT, Imagery
from lulcnet.settings.keys import to_json
from lulcnet.settings.limits import MAX_BANDS, check_limit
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


def planned_bands(settings: MosaicSettings, available: Collection[str] | None = None) -> list[str]:
    """The bands that ``mosaic`` writes if its scenes and its DEM make these `available`; by default, all."""
    table = features_of(settings)
    names = band_names(settings.bands, table if available is None else available)
    names = with_steps_and_indices(names, table, settings.indices, settings.steps or 0)
    check_limit("The mosaic", len(names) + 1, MAX_BANDS, "bands", "Give fewer bands= or steps=.")
    return [*(name for name in names if name != CLEAR_COUNT), CLEAR_COUNT]


def plan_for(settings: MosaicSettings, runner: Runner, preferred_crs: Any = None) -> tuple[MosaicPlan, list[str]]:
    """The mosaics that the command's keys ask for, and the names of their bands."""
    wanted = planned_bands(settings)
    recipe = Recipe(**{item.name: getattr(settings, item.name) for item in fields(Recipe)})
    request = SceneRequest(sources=settings.scenes, filters=settings, years=settings.years, level=settings.level)
    plan = plan_mosaics(request, recipe, settings, wanted, runner, preferred_crs)
    names = planned_bands(settings, plan.first.bands)
    check_computable(names, plan.mosaics)
    if TEMPERATURES.intersection(wanted).difference(names) and plan.first.method.has_optical:
        notice("The temp bands are left out, as no scene has a thermal band.")
    if settings.dem and SLOPE not in names:
        notice("dem= is not used, as slope is not among the bands.")
    return plan, names


def plan_mosaics(
    request: SceneRequest,
    recipe: Recipe,
    keys: SceneKeys,
    bands: Sequence[str],
    runner: Runner,
    preferred_crs: Any = None,
    *,
    optical_grid: bool = False,
) -> MosaicPlan:
    """Mosaics that can compute those of `bands` that the scenes and the DEM allow.

    With `optical_grid`, optical scenes set the grid even if only radar bands are read.
    """
    # The steps that were chosen for the indices are recorded, so that a model's features keep them.
    indices = own_indices(recipe.indices, recipe.index_steps)
    recipe = replace(recipe, index_steps={name: index.step for name, index in indices.items()})
    table, crs = features_of(recipe), parse_crs(keys.crs)
    check_bands(bands, table)
    features = [table[name] for name in bands]
    request = _asking_for(features, replace(request, months=recipe.months), optical_grid)
    scenes, left_out = select_scenes(request, runner)
    area = load_area(keys, crs or commonest_crs(leading_scenes(scenes), preferred_crs))
    scenes, outside = scenes_in_area(scenes, area)
    grid = target_grid(scenes, crs or commonest_crs(leading_scenes(scenes), preferred_crs), keys, area)
    check_radar_sensors(scenes)
    notice_flaws(scenes, features)

    dem = open_dem(keys.dem, grid) if keys.dem and SLOPE in bands else None
    measured, optical = {band for scene in scenes for band in scene.bands}, optical_scenes(scenes)
    offered = {
        name: feature.band for name, feature in table.items() if feature.reads <= measured and (dem or name != SLOPE)
    }
    record = {"radiometry": (optical or scenes)[0].radiometry, **to_json(recipe)}
    record |= to_json({name: getattr(keys, name) for name in INHERITED})
    method = MosaicMethod(recipe, record, table, offered, bool(optical), area, dem)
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


def _asking_for(features: Sequence[Feature], request: SceneRequest, optical_grid: bool) -> SceneRequest:
    """An optical scene must have those of the six bands that the features read.

    The others of the six are read if they are there, since a gap in any drops the observation. So a band has the
    same values whichever other bands are asked for.
    """
    reads = {band for feature in features for band in feature.reads}
    if optical_grid or any(feature.is_optical for feature in features) or not reads:
        optional = [band for band in BANDS if band not in reads]
    else:
        optional = []
    optional += [QUALITY, *(band for band in MEASURED_BANDS if band in reads and band not in BANDS)]
    if any(feature.reduction and feature.reduction.reducer == AT_MIN_NBR for feature in features):
        optional.append(SATURATION)
    return replace(request, needed=tuple(band for band in BANDS if band in reads), optional=tuple(optional))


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
        bands: Those that will be read. By default, any that the six optical bands give.
    """
    given = {item.name: getattr(keys or SceneKeys(), item.name) for item in fields(SceneKeys)}
    kept = parse(SceneKeys, [ConfigValue({name: stored[name] for name in INHERITED if name in stored})])
    keys = SceneKeys(**given | {name: getattr(kept, name) for name in INHERITED if given[name] in (None, ())})
    level = LEVELS.get(stored["radiometry"])
    request = SceneRequest(sources=sources, filters=keys, years=years, level=level, fall_back=True)
    bands = bands or [f"{band}_median" for band in BANDS]
    # Radar that was averaged onto an optical grid in training has less speckle than on its own finer grid.
    optical_grid = stored["radiometry"] != BACKSCATTER
    plan = plan_mosaics(request, recipe_of(stored), keys, bands, runner, optical_grid=optical_grid)
    check_computable(bands, plan.mosaics)
    if optical_grid and not plan.first.method.has_optical and keys.resolution is None:
        notice(
            "The model was trained on the grid of optical scenes, but here the radar's own pixels are used. "
            "Give resolution= with the pixel size of its training features."
        )
    return Imagery(plan.first.grid, dict(plan.mosaics.items()))
