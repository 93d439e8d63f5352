"""Plans the filters of a project whose published years must never change."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lulcnet.errors import InputError
from lulcnet.io.manifest import manifest_of
from lulcnet.messages import collected_notices, notice
from lulcnet.project.keys import Section
from lulcnet.project.plan import Plan, Stage, naming_section
from lulcnet.series.years import open_series
from lulcnet.settings.parsing import ConfigValue
from lulcnet.settings.values import Sources, Years
from lulcnet.storage.locations import Location

KEPT = "kept"
"""The folder in which a project holds a copy of its own published years."""
COLLECTION = "maps"


def _years_in(sources: Sources) -> Years:
    with collected_notices():
        return Years.among(open_series(sources, "published").layers)


def _finished_years(folder: Location) -> Years:
    return _years_in((folder,)) if manifest_of(folder).get("complete") else Years()


def _published_maps(plan: Plan) -> Sources:
    """``published`` may name an earlier project, whose collection is meant."""
    sources = plan.settings.published
    return tuple(path / COLLECTION if manifest_of(path).get("command") == "run" else path for path in sources)


def _is_own_collection(plan: Plan) -> bool:
    return [path.resolve() for path in _published_maps(plan)] == [(plan.settings.out / COLLECTION).resolve()]


def published_years(plan: Plan) -> Years:
    with naming_section("published", plan.file):
        kept = _finished_years(plan.settings.out / KEPT / COLLECTION) if _is_own_collection(plan) else Years()
        years = kept or _years_in(_published_maps(plan))
        if not years:
            raise InputError("The maps have no years. Put the year in each file's name.")
    return years


def plan_filter(
    plan: Plan, folder: str, section: Section, maps: Any, chain: list[str], defaults: Sequence[ConfigValue] = ()
) -> Path:
    """Plan a filter stage. Years that it has made before, and that are now to be kept, stay as they were."""
    if section.is_off:  # the folder is still made, since later stages and users look for it
        section, chain = Section(section.name, ()), []
    wired = {"maps": maps} if maps else {}
    is_extended = folder == COLLECTION and bool(plan.settings.published)
    if is_extended:
        wired["published"] = _published_maps(plan)
        defaults = [*plan.keys.pick("legend", "nodata"), *defaults]
    stage = plan.stage("filter", folder, section, wired, [ConfigValue({"chain": chain}), *defaults])
    if is_extended and _is_own_collection(plan):
        stage = _keeping(plan, stage, published_years(plan))
    elif stage.settings.keep_years and not stage.settings.published:
        stage = _keeping(plan, stage, stage.settings.keep_years)
    plan.stages.append(stage)
    return plan.settings.out / folder


def _keeping(plan: Plan, stage: Stage, years: Years) -> Stage:
    """The stage takes those of the years that it has made before from a copy, which is made once."""
    results, copy = stage.settings.out, plan.settings.out / KEPT / stage.folder
    copied = _finished_years(copy)
    kept = Years.among(set(years) & {*copied, *_finished_years(results)})
    others = Years.among(set(stage.settings.keep_years or ()) - set(kept))
    if others:
        notice(f"{results} has no map of {others} to keep. Those years are taken as they come, without this filter.")
    if not kept:
        return stage
    keys = {"maps": results, "years": kept, "chain": []}
    preparation = plan.stage("filter", f"{KEPT}/{stage.folder}", Section(stage.section, ()), keys)
    settings = replace(stage.settings, published=(copy,), keep_years=others or None)
    return replace(stage, settings=settings, preparation=None if kept == copied else preparation)
