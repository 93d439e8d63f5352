"""Chooses among scenes, and remembers why each of the others was left out."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import partial

from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.area import DEGREES, Area
from lulcnet.geo.grid import describe_bounds
from lulcnet.messages import notice
from lulcnet.sensors.band_files import BrokenSceneError
from lulcnet.sensors.bands import BANDS, LEVELS, QUALITY
from lulcnet.sensors.base import SceneFiles
from lulcnet.sensors.discovery import find_scene_files
from lulcnet.sensors.keys import ALL_MONTHS, Months, SceneFilters
from lulcnet.sensors.scene import Scene, SceneName
from lulcnet.series.years import Year, select_years
from lulcnet.settings.values import Sources, Years

LeftOut = list[tuple[SceneName, str]]
"""Scenes, each with the reason."""


def _is_named(name: SceneName, pattern: str) -> bool:
    text = pattern.upper()
    ids = [scene_id.upper() for scene_id in (name.id, *name.other_ids)]
    return text.startswith(ids[0]) or any(fnmatchcase(scene_id, f"{text}*") for scene_id in ids)


def reason_to_skip(name: SceneName, filters: SceneFilters, months: Months) -> str:
    """Why the filters refuse a scene of this name; empty if they do not."""
    if any(_is_named(name, pattern) for pattern in filters.exclude):
        return "named in exclude="
    if name.date.month not in months:
        return "not in months="
    if filters.sensors and not {name.sensor, name.satellite, *name.instruments} & {*filters.sensors}:
        return "not in sensors="
    if filters.path_rows and not f"{name.path or 0:03}/{name.row or 0:03}".startswith(filters.path_rows):
        return "not in path_rows="
    if filters.tiers and name.tier is not None and name.tier not in filters.tiers:
        return "not in tiers="
    return ""


def superseded(names: Iterable[SceneName]) -> dict[SceneName, str]:
    """Each scene of which there is a later processing, with the reason to leave it out."""
    ordered = sorted(names, key=lambda name: (name.version, name.id))
    newest = {name.frame: name for name in ordered}
    return {name: f"reprocessed as {newest[name.frame].id}" for name in ordered if newest[name.frame] != name}


def summarize_reasons(left_out: LeftOut) -> str:
    reasons = Counter("over max_cloud=" if reason.startswith("cloud cover") else reason for _, reason in left_out)
    return join_names((f"{count} {reason}" for reason, count in reasons.most_common()), 4)


def notice_unused_exclusions(filters: SceneFilters, names: Sequence[SceneName]) -> None:
    idle = [pattern for pattern in filters.exclude if not any(_is_named(name, pattern) for name in names)]
    if idle:
        notice(f"No scene has the name {join_names(idle, 4)}, which exclude= gives.")


@dataclass(frozen=True, kw_only=True)
class SceneRequest:
    """The scenes that a command wants, and which of their files."""

    sources: Sources
    filters: SceneFilters
    years: Years | None = None
    months: Months = ALL_MONTHS
    level: int | None = None
    fall_back: bool = False
    """Whether the other level will do when no scene has this one."""
    satellites: tuple[int | str, ...] = ()
    """Only these, if any are given."""
    needed: tuple[str, ...] = BANDS
    optional: tuple[str, ...] = (QUALITY,)

    def __str__(self) -> str:
        return f"scenes={join_names(self.sources, 3)}"

    def admits(self, name: SceneName) -> bool:
        in_years = self.years is None or self.months.year_of(name.date) in self.years
        return in_years and not self.reason_to_skip(name)

    def reason_to_skip(self, name: SceneName) -> str:
        if self.satellites and name.satellite not in self.satellites:
            return f"not of Landsat {' or '.join(map(str, self.satellites))}"
        return reason_to_skip(name, self.filters, self.months)


def select_scenes(request: SceneRequest, runner: Runner) -> tuple[list[Scene], LeftOut]:
    """The usable scenes, by overpass and then by row, and the other scenes of the years asked for."""
    filters = request.filters
    found = find_scene_files(request.sources, request.admits, filters.skip_broken, runner)
    notice_unused_exclusions(filters, [one.name for one in found])
    by_year: dict[Year, list[SceneFiles]] = {}
    for one in found:
        by_year.setdefault(request.months.year_of(one.name.date), []).append(one)
    found = [one for year_scenes in select_years(by_year, request.years, str(request)).values() for one in year_scenes]

    reasons = {one: request.reason_to_skip(one.name) for one in found}

    def remaining() -> list[SceneFiles]:
        return [one for one in found if not reasons[one]]

    bare = [one for one in remaining() if one.radiometry is None and not one.fault]
    if bare:
        notice(f"Skipped, as they have no band files: {join_names((one.name.id for one in bare), 4)}.")
        reasons |= dict.fromkeys(bare, "no band files")
    reasons |= _other_level(remaining(), request)
    older = superseded(one.name for one in remaining())
    reasons |= {one: older[one.name] for one in remaining() if one.name in older}
    opened = runner.map(partial(_open, request), remaining(), "Opening scenes")
    scenes, unusable = _sort_out(dict(zip(remaining(), opened, strict=True)), filters)
    left_out = [(one.name, reason) for one, reason in reasons.items() if reason] + unusable
    if not scenes:
        raise InputError(
            f"{request} has no scene left to use: {summarize_reasons(left_out)}. Widen the choice, or add scenes."
        )
    return scenes, left_out


def scenes_in_area(scenes: Sequence[Scene], area: Area | None) -> tuple[list[Scene], LeftOut]:
    """The scenes that meet the area, and the others."""
    if area is None:
        return list(scenes), []
    area, grids = area.to(DEGREES), {id(scene.grid): scene.grid for scene in scenes}
    meets = {key: area.part_on(grid) is not None for key, grid in grids.items()}
    if not any(meets.values()):
        raise InputError(
            f"{area.name} covers {describe_bounds(area.bounds)} in degrees, and meets no scene: "
            f"{scenes[0].name.id} covers {describe_bounds(scenes[0].grid.bounds(DEGREES))}. Check the area."
        )
    outside = [(scene.name, "outside area=") for scene in scenes if not meets[id(scene.grid)]]
    return [scene for scene in scenes if meets[id(scene.grid)]], outside


def _other_level(found: Sequence[SceneFiles], request: SceneRequest) -> dict[SceneFiles, str]:
    levels = {one: LEVELS[one.radiometry] for one in found if one.radiometry}
    examples = {level: one.name.id for one, level in levels.items()}
    if request.level is None and len(examples) > 1:
        raise InputError(
            f"{request} mixes Level 1 ({examples[1]}) and Level 2 ({examples[2]}), whose reflectances differ. "
            "Choose with level=2 for surface reflectance, or level=1 for top of atmosphere."
        )
    if request.level is None or (request.fall_back and request.level not in examples):
        return {}
    return {one: f"not of Level {request.level}" for one, level in levels.items() if level != request.level}


def _open(request: SceneRequest, delivery: SceneFiles) -> Scene | str | BrokenSceneError:
    if delivery.fault:
        return BrokenSceneError(delivery.fault)
    try:
        scene = delivery.sensor.open_scene(delivery, request.needed, request.optional, request.filters.max_cloud)
        # Damage that showed only later, in one tile, would make the result depend on the tiling.
        if request.filters.skip_broken and isinstance(scene, Scene):
            scene.check_pixels()
    except BrokenSceneError as error:
        return error
    return scene


def _sort_out(
    outcomes: dict[SceneFiles, Scene | str | BrokenSceneError], filters: SceneFilters
) -> tuple[list[Scene], LeftOut]:
    broken = {one: error for one, error in outcomes.items() if isinstance(error, BrokenSceneError)}
    if broken and not filters.skip_broken:
        first, *others = broken
        also = f" Broken too: {join_names((one.name.id for one in others), 6)}." if others else ""
        raise BrokenSceneError(broken[first].fault + also)
    if broken:
        notice(f"Skipped, as they are broken: {join_names((one.name.id for one in broken), 20)}.")
    left_out = [(one.name, f"broken: {error.fault}") for one, error in broken.items()]
    left_out += [(one.name, reason) for one, reason in outcomes.items() if isinstance(reason, str)]
    # Copies of one scene that were clipped to different places are all of use.
    kept: dict[object, Scene] = {}
    usable = [scene for scene in outcomes.values() if isinstance(scene, Scene)]
    for scene in sorted(usable, key=lambda scene: (-len(scene.bands), scene.bands["nir"].file.is_compressed)):
        if kept.setdefault((scene.name, scene.grid.transform, scene.grid.whole), scene) is not scene:
            left_out.append((scene.name, "a second copy"))
    chosen = set(kept.values())
    scenes = [scene for scene in usable if scene in chosen]
    if filters.max_cloud is not None and (unknown := [s.name.id for s in scenes if s.cloud_cover is None]):
        notice(f"max_cloud= keeps these scenes, as no MTL gives their cloud cover: {join_names(unknown, 4)}.")
    if filters.tiers and (untiered := [scene.name.id for scene in scenes if scene.name.tier is None]):
        notice(f"tiers= keeps these scenes, which are from before there were tiers: {join_names(untiered, 4)}.")
    return scenes, left_out
