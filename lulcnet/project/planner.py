"""From a project's keys to its stages."""

from dataclasses import replace
from pathlib import Path

from lulcnet.messages import inform
from lulcnet.project.imagery import for_one_pass, plan_scenes, unkept_mosaic
from lulcnet.project.keys import RunSettings, Section
from lulcnet.project.plan import Plan, Resolve, Stage
from lulcnet.project.published import COLLECTION, plan_filter, published_years
from lulcnet.project.themes import plan_burned, plan_themes
from lulcnet.settings.parsing import ConfigValue
from lulcnet.settings.values import Years
from lulcnet.storage.locations import Location


def plan_project(settings: RunSettings, keys: Section, file: Location | None, resolve: Resolve) -> list[Stage]:
    """The stages, in the order in which they run."""
    if keys.has("scenes") and keys["fetch"].is_given:
        raise keys.error("There are both fetch and scenes. Keep the one that the scenes come from.")
    if keys.has("features") and keys["mosaic"].is_given:
        raise keys.error("There are both features and mosaic. Keep one: features are finished mosaics.")
    plan = Plan(settings, keys, file, resolve)
    maps = plan_filter(plan, COLLECTION, keys["filter"], _plan_new_years(plan), ["integrated", "collection41"])
    for command in ("transitions", "deforestation", "stats"):
        if not keys[command].is_off:
            plan.add(command, command, keys[command], {"maps": maps})
    _plan_analyses(plan, maps)
    if not keys["report"].is_off:
        _plan_page(plan, "report", "report", [])
    if keys["publish"].is_given:
        _plan_page(plan, "publish", "site", keys["report"].pick("title", "note", "language"))
    return for_one_pass(plan)


def _plan_new_years(plan: Plan) -> Path | None:
    """The themes, laid over each other. A project that only takes published maps has none."""
    if plan.settings.published:
        published = published_years(plan)
        if not plan.keys["themes"].is_given:
            return None
        if plan.settings.years:
            new = Years.among(set(plan.settings.years) - set(published))
            if not new:
                inform(f"All the project's years are published ({published}), so no map is made.")
                return None
            plan.years = [ConfigValue({"years": new})]
    basic, others = plan_themes(plan)
    if not others:
        return basic
    return plan.add("integrate", "integrated", plan.keys["integrate"], {"maps": basic, "themes": others})


def _plan_analyses(plan: Plan, maps: Path) -> None:
    """The stages that run only if the file has a section for them."""
    keys = plan.keys
    if keys["compare"].is_given:
        plan.add("compare", "compare", keys["compare"], {"maps": maps})
    if keys["polygons"].is_given:
        losses = {"maps": plan.settings.out / "deforestation" / "annual", "land_cover": maps}
        plan.add(
            "polygons", "polygons", keys["polygons"], {}, [] if keys["polygons"].has("maps") else [ConfigValue(losses)]
        )
    if keys["design"].is_given:
        plan.add("design", "design", keys["design"], {"maps": maps})
    if keys["assess"].is_given:
        plan.add("assess", "accuracy", keys["assess"], {} if keys["assess"].has("areas") else {"maps": maps})
    if keys["fire"].is_given:
        plan.add(
            "fire",
            "fire",
            keys["fire"],
            {} if keys["fire"].has("scenes") else {"scenes": plan_scenes(plan, keys["fire"])},
        )
    if keys["burned"].is_given:
        plan_burned(plan, maps)


def _plan_page(plan: Plan, command: str, folder: str, defaults: list[ConfigValue]) -> None:
    earlier = tuple(stage.settings.out for stage in plan.stages if stage.command not in ("fetch", "report"))
    inference = next(
        (stage for stage in plan.stages if stage.command == "infer" and stage.folder.startswith("themes/")), None
    )
    if command == "report" and inference is None:
        defaults = plan.keys.pick("features")
    elif command == "report" and inference and not unkept_mosaic(plan, inference):
        defaults = [ConfigValue({"features": inference.settings.features})]
    stage = plan.stage(command, folder, plan.keys[command], {"project": plan.settings.out}, defaults)
    plan.stages.append(replace(stage, also_reads=earlier))
