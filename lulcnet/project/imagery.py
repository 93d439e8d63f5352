"""Plans where a theme's imagery comes from: downloads, scenes, mosaics or the user's own features."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lulcnet.project.keys import Section
from lulcnet.project.plan import Plan, Stage
from lulcnet.settings.parsing import ConfigValue

_NARROWING = ("months", "buffer", "sensors", "path_rows", "tiers", "max_cloud", "level")
"""Keys of both ``fetch`` and ``mosaic``. Given in one of the two sections, they hold for the other too."""


def plan_scenes(plan: Plan, user: Section) -> Any:
    keys = plan.keys
    if plan.settings.scenes:
        return plan.settings.scenes
    if not keys["fetch"].is_given:
        raise keys.error(
            f"{user.name} needs imagery. Add 'scenes: FOLDER', 'features: FOLDER', or a section such as "
            "'fetch: {catalog: planetary_computer}'."
        )
    themes = [keys["burned"], *(keys["themes"][name] for name in keys["themes"].names)]
    themes += [theme["by_years"][span] for theme in themes for span in theme["by_years"].names]
    defaults = [*keys.pick("area"), *plan.years]
    # There is no use in fetching what no mosaic takes.
    for name in _NARROWING:
        if not any(name in theme["mosaic"].names for theme in themes):
            defaults += keys["mosaic"].pick(name)
    return plan.add("fetch", "scenes", keys["fetch"], {"dry_run": False}, defaults)


def plan_mosaic(plan: Plan, folder: str, section: Section, user: Section, layers: Sequence[ConfigValue]) -> Path:
    """`layers` are laid over the project's own keys, and the section over them."""
    scenes, defaults = plan_scenes(plan, user), [*plan.keys.pick("area"), *plan.years]
    fetch = next((stage for stage in plan.stages if stage.command == "fetch"), None)
    if fetch:
        defaults += plan.keys["fetch"].pick("area", "years", *_NARROWING)
        defaults += [ConfigValue({"dem": scenes / "dem"})] if fetch.settings.dem else []
    return plan.add("mosaic", folder, section, {"scenes": scenes}, [*defaults, *layers])


def plan_features(plan: Plan, theme: Section, folder: str, years: Sequence[ConfigValue] = ()) -> list[ConfigValue]:
    """The key ``features``, for the stages of a theme. `years` narrows a mosaic that is the theme's own."""
    if theme.has("features") and theme["mosaic"].is_given:
        raise theme.error("There are both features and mosaic. Keep one: features are finished mosaics.")
    if theme.has("features"):
        return theme.pick("features")
    shared = plan.keys["mosaic"]
    if theme["mosaic"].is_given:
        out = plan_mosaic(plan, f"{folder}/features", theme["mosaic"], theme, [*shared.layers, *years])
    elif plan.settings.features:
        return plan.keys.pick("features")
    else:
        out = plan_mosaic(plan, "features", shared, theme, [])
    return [ConfigValue({"features": out})]


def unkept_mosaic(plan: Plan, stage: Stage) -> Stage | None:
    """The mosaic with ``keep: false`` whose features a stage computes from the scenes."""
    makers = (plan.maker_of(folder) for folder in getattr(stage.settings, "features", ()))
    return next((maker for maker in makers if maker and maker.command == "mosaic" and not maker.settings.keep), None)


def for_one_pass(plan: Plan) -> list[Stage]:
    """The stages, with all those that classify unkept features side by side, so that they can share one pass."""
    stages, sharing = [], []
    for stage in plan.stages:
        mosaic = unkept_mosaic(plan, stage)
        if mosaic:
            stage = replace(stage, also_reads=(*stage.also_reads, *(path for _, path in mosaic.inputs)))
            if stage.command == "infer":
                sharing.append(stage.folder)
        stages.append(stage)
    if not sharing:
        return stages
    last = max(at for at, stage in enumerate(stages) if stage.folder in sharing) + 1
    order = {"fetch": 0, "mosaic": 0, "train": 0, "infer": 1}
    return sorted(stages[:last], key=lambda stage: order.get(stage.command, 2)) + stages[last:]
