"""Chooses among scenes, and remembers why each of the others was left out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

from lulcnet.accounting import current_accounts
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.geo.area import DEGREES, Area
from lulcnet.geo.grid import describe_bounds
from lulcnet.io.range_requests import map_concurrently
from lulcnet.messages import notice
from lulcnet.sensors.area_of_interest import load_area
from lulcnet.sensors.band_files import BrokenSceneError
from lulcnet.sensors.bands import BANDS, LEVELS, MEASURED_BANDS, QUALITY
from lulcnet.sensors.base import NO_BAND_IN_USE, SENSORS, SceneFiles, Sensor, sensor_titles
from lulcnet.sensors.discovery import REMOTE_SCENES_AT_ONCE, in_reading_order
from lulcnet.sensors.filtering import (
    SUBJECT,
    account_for_scenes,
    count_reasons,
    notice_unused_exclusions,
    reason_to_skip,
    summarize_reasons,
    superseded,
)
from lulcnet.sensors.filtering import LeftOut as LeftOut
from lulcnet.sensors.keys import ALL_MONTHS, Months, SceneFilters
from lulcnet.sensors.scene import Scene, SceneName
from lulcnet.series.years import Year, select_years
from lulcnet.settings.values import Sources, Years

OUTSIDE = "outside area="
_Outcome = Scene | str | BrokenSceneError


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
    """The bands that a scene must have, if its sensor can have them."""
    optional: tuple[str, ...] = (QUALITY,)

    def __str__(self) -> str:
        return f"scenes={join_names(self.sources, 3)}"

    @cached_property
    def keys(self) -> dict[str, Any]:
        return {item.name: getattr(self.filters, item.name) for item in fields(self.filters)}

    @cached_property
    def area(self) -> Area | None:
        """None also for an area that can be placed only once the scenes' CRS is known."""
        try:
            return load_area(self.filters)
        except InputError:
            return None

    def uses(self, sensor: Sensor) -> bool:
        return not {*self.needed, *self.optional}.isdisjoint(sensor.bands)

    def admits(self, name: SceneName) -> bool:
        in_years = self.years is None or self.months.year_of(name.date) in self.years
        return in_years and not self.reason_to_skip(name)

    def reason_to_skip(self, name: SceneName) -> str:
        if self.satellites and name.satellite not in self.satellites:
            return f"not of Landsat {' or '.join(map(str, self.satellites))}"
        reason = reason_to_skip(name, self.filters, self.months)
        return reason or ("" if self.uses(SENSORS[name.sensor]) else NO_BAND_IN_USE)


def choose_scenes(request: SceneRequest, offered: Sequence[SceneFiles], runner: Runner) -> tuple[list[Scene], LeftOut]:
    """The usable scenes among those found, by overpass and then by row, and the others of the years asked for."""
    readable = in_reading_order(offered)
    if not readable:
        raise InputError(
            f"{request} holds no scenes of {sensor_titles()}. "
            "Name the folder of downloads, with the files and folders named as they came."
        )
    notice_unused_exclusions(request.filters, [one.name for one in readable])
    by_year: dict[Year, list[SceneFiles]] = {}
    for one in readable:
        by_year.setdefault(request.months.year_of(one.name.date), []).append(one)
    found = [one for year_scenes in select_years(by_year, request.years, str(request)).values() for one in year_scenes]

    reasons = _reasons_by_name(found, request)
    remaining = [one for one in found if not reasons[one]]
    scenes, unusable = _sort_out(dict(zip(remaining, _open_all(remaining, request, runner), strict=True)), request)
    left_out = [(one.name, reason) for one, reason in reasons.items() if reason] + unusable
    if not scenes:
        raise InputError(
            f"{request} has no scene left to use: {summarize_reasons(left_out)}. Widen the choice, or add scenes."
        )
    counts = count_reasons(reason for _, reason in left_out)
    counts.update(one.name.unsupported for one in offered if one.name.unsupported)
    counts["not in years="] = len(readable) - len(found)
    account_for_scenes(len(offered), counts)
    return scenes, left_out


def _reasons_by_name(found: Sequence[SceneFiles], request: SceneRequest) -> dict[SceneFiles, str]:
    """The reason to leave each scene out unopened; empty for the others."""
    reasons = {one: request.reason_to_skip(one.name) or one.reason_to_skip for one in found}

    def remaining() -> list[SceneFiles]:
        return [one for one in found if not reasons[one]]

    bare = [one for one in remaining() if one.radiometry is None and not one.fault]
    if bare:
        notice(f"Skipped, as they have no band files: {join_names((one.name.id for one in bare), 4)}.")
        reasons |= dict.fromkeys(bare, "no band files")
    reasons |= _other_level(remaining(), request)
    older = superseded(one.name for one in remaining())
    return reasons | {one: older[one.name] for one in remaining() if one.name in older}


def scenes_in_area(scenes: Sequence[Scene], area: Area | None) -> tuple[list[Scene], LeftOut]:
    """The scenes that meet the area, and the others, which are added to the account."""
    if area is None:
        return list(scenes), []
    area, grids = area.to(DEGREES), {id(scene.grid): scene.grid for scene in scenes}
    meets = {key: area.part_on(grid) is not None for key, grid in grids.items()}
    if not any(meets.values()):
        raise InputError(
            f"{area.name} covers {describe_bounds(area.bounds)} in degrees, and meets no scene: "
            f"{scenes[0].name.id} covers {describe_bounds(scenes[0].grid.bounds(DEGREES))}. Check the area."
        )
    outside = [(scene.name, OUTSIDE) for scene in scenes if not meets[id(scene.grid)]]
    account = current_accounts().get(SUBJECT)
    if account and account["used"] == len(scenes):
        account_for_scenes(account["total"], Counter(account["left_out"]) + Counter({OUTSIDE: len(outside)}))
    return [scene for scene in scenes if meets[id(scene.grid)]], outside


def _other_level(found: Sequence[SceneFiles], request: SceneRequest) -> dict[SceneFiles, str]:
    levels = {one: LEVELS[one.radiometry] for one in found if one.radiometry and one.radiometry in LEVELS}
    examples = {level: one.name.id for one, level in levels.items()}
    if request.level is None and len(examples) > 1:
        raise InputError(
            f"{request} mixes Level 1 ({examples[1]}) and Level 2 ({examples[2]}), whose reflectances differ. "
            "Choose with level=2 for surface reflectance, or level=1 for top of atmosphere."
        )
    if request.level is None or (request.fall_back and request.level not in examples):
        return {}
    return {one: f"not of Level {request.level}" for one, level in levels.items() if level != request.level}


def _open_all(found: Sequence[SceneFiles], request: SceneRequest, runner: Runner) -> list[_Outcome]:
    work = partial(_open, request)
    if any(one.is_remote for one in found) and not request.filters.skip_broken:  # then only headers are read
        return map_concurrently(work, found, REMOTE_SCENES_AT_ONCE)
    return list(runner.map(work, found, "Opening scenes"))


def _open(request: SceneRequest, delivery: SceneFiles) -> _Outcome:
    if delivery.fault:
        return BrokenSceneError(delivery.fault)
    sensor, delivery = delivery.sensor, replace(delivery, keys=request.keys)
    needed, optional = (
        [band for band in bands if band in sensor.bands or band not in MEASURED_BANDS]
        for bands in (request.needed, request.optional)
    )
    try:
        scene = sensor.open_scene(delivery, needed, optional, request.filters.max_cloud)
        # Damage that showed only later, in one tile, would make the result depend on the tiling.
        if request.filters.skip_broken and isinstance(scene, Scene):
            area = request.area if delivery.is_remote else None  # a whole remote scene would cost far too much
            scene.check_pixels(area and area.to(DEGREES))
    except BrokenSceneError as error:
        return error
    for file in delivery.files.values():
        file.forget_head()
    return scene


def _sort_out(outcomes: dict[SceneFiles, _Outcome], request: SceneRequest) -> tuple[list[Scene], LeftOut]:
    broken = {one: error for one, error in outcomes.items() if isinstance(error, BrokenSceneError)}
    if broken and not request.filters.skip_broken:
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
    for scene in sorted(usable, key=lambda scene: (-len(scene.bands), scene.main_band.file.is_compressed)):
        if kept.setdefault((scene.name, scene.grid.transform, scene.grid.whole), scene) is not scene:
            left_out.append((scene.name, "a second copy"))
    chosen = set(kept.values())
    scenes = [scene for scene in usable if scene in chosen]
    for sensor in SENSORS.values():
        sensor.notice_flaws([scene for scene in scenes if scene.name.sensor == sensor.name], request.keys)
        _notice_repeats(sensor, scenes)
    return scenes, left_out


def _notice_repeats(sensor: Sensor, scenes: Sequence[Scene]) -> None:
    days = {scene.name.date for scene in scenes if scene.name.sensor in sensor.made_from}
    repeats = [scene.name.id for scene in scenes if scene.name.sensor == sensor.name and scene.name.date in days]
    if repeats:
        notice(
            f"These scenes may repeat {' or '.join(sensor.made_from)} scenes of the same day, which then count twice: "
            f"{join_names(repeats, 4)}. Choose one kind with sensors=."
        )
