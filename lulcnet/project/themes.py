"""Plans a project's themes, from their imagery to their filtered maps."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from lulcnet.errors import join_names, suggestion
from lulcnet.messages import notice
from lulcnet.postprocess.chains import load_chain
from lulcnet.project.imagery import plan_features, plan_mosaic, unkept_mosaic
from lulcnet.project.keys import Section
from lulcnet.project.plan import Plan, Stage, naming_section
from lulcnet.project.published import plan_filter
from lulcnet.settings.parsing import ConfigValue, convert
from lulcnet.settings.values import Years

BASIC = "basic"
MODEL_KEYS = ("mosaic", "features", "sample", "train", "infer")
THEME_KEYS = (*MODEL_KEYS, "filter", "maps", "by_years")
JOINS = "joins"
"""The folder, within a theme's, of the areas from which the steps between its models are measured."""
_FOR_USERS_MAPS = ("legend", "nodata")
"""Keys that apply only to the user's own maps. Later stages read these values from the maps that lulcnet wrote."""
_EXPERIMENTS_WITH_PRIORS = ("best", "burned_area")
"""Version 1 of the format had neither these experiments nor priors."""


def plan_themes(plan: Plan) -> tuple[Path, list[Path]]:
    """The folders of the basic theme's maps, and of the others'."""
    themes = plan.keys["themes"]
    names = [name for name in themes.names if not themes[name].is_off]
    if not names or themes.is_off:
        raise plan.keys.error("There are no themes. Add one, such as 'themes: {basic: {train: {labels: FILE}}}'.")
    if len(names) > 1 and BASIC not in names:
        raise themes.error(f"None of {join_names(names)} is named basic. Give that name to the one under the others.")
    for name in names:
        # A theme's name is a folder's, on any file system.
        if (
            not re.fullmatch(r"\w[\w -]{0,63}", name)
            or [other.casefold() for other in names].count(name.casefold()) > 1
        ):
            raise themes.error(f"{name!r} cannot name a theme. Use letters, digits and _, and differ beyond case.")
    names.sort(key=lambda name: name != BASIC)
    basic, *others = (_plan_theme(plan, themes[name], f"themes/{name}") for name in names)
    for stage in plan.stages:
        if stage.command == "filter" and _has_step(plan, stage, "correct"):
            notice(f"Later stages can undo the edits of {stage.section}. Move its step correct to the last filter.")
    return basic, others


def _has_step(plan: Plan, stage: Stage, name: str) -> bool:
    with naming_section(stage.section, plan.file):
        return any(step.name == name for step in load_chain(stage.settings.chain))


def _check_keys(section: Section, known: Sequence[str]) -> None:
    unknown = [key for key in section.names if key not in known]
    if unknown:
        raise section.error(f"There is no key {unknown[0]}. {suggestion(unknown[0], known)}")


def _check_source(theme: Section) -> None:
    ways = [theme["train"].is_given or theme["sample"].is_given, theme["infer"].has("checkpoint"), theme.has("maps")]
    if sum(ways) != 1:
        raise theme.error("Give just one of: a train section, infer.checkpoint (a trained model), or maps.")
    unused = [key for key in theme.names if key not in ("maps", "filter")]
    if theme.has("maps") and unused:
        raise theme.error(f"Finished maps need no {join_names(unused)}. Remove it.")


def _plan_theme(plan: Plan, theme: Section, folder: str) -> Path:
    _check_keys(theme, THEME_KEYS)
    if theme.has("maps"):
        _check_source(theme)
        layers = [*plan.years, *plan.keys.pick(*_FOR_USERS_MAPS), *theme.pick("maps")]
        return plan_filter(plan, f"{folder}/maps", theme["filter"], None, ["theme"], layers)
    if not theme["by_years"].is_given:
        _check_source(theme)
        raw = [_plan_model(plan, theme, folder, plan_features(plan, theme, folder))]
    else:
        raw = _plan_by_years(plan, theme, folder)
    maps = plan_filter(plan, f"{folder}/maps", theme["filter"], raw, ["theme"], plan.years)
    _give_probabilities(plan, raw, theme)
    if len(raw) > 1:
        plan.add("stats", f"{folder}/{JOINS}", Section(theme.name, ()), {"maps": maps})
    return maps


def _plan_by_years(plan: Plan, theme: Section, folder: str) -> list[Path]:
    """A model for each span of years. A span's sections are laid over the theme's."""
    section = theme["by_years"]
    with naming_section(section.name, plan.file):
        spans = {name: convert(Years, ConfigValue(name), "by_years") for name in section.names}
    for first, second in combinations(spans, 2):
        if set(spans[first]) & set(spans[second]):
            raise section.error(f"{first} and {second} have years in common. Give each year one model.")
    wanted = convert(Years | None, ConfigValue(plan.years[-1].value["years"]), "years") if plan.years else None
    lacking = Years.among(set(wanted or ()).difference(*spans.values()))
    if lacking or not spans:
        raise section.error(f"No span holds {lacking or 'a year'}. Add one, such as '2015-2024: {{train: {{...}}}}'.")
    raw = []
    for name in sorted(spans, key=lambda name: spans[name]):
        years, span = Years.among(set(spans[name]) & set(wanted or spans[name])), section[name]
        _check_keys(span, MODEL_KEYS)
        if not years:
            continue
        span = replace(span, layers=(*theme.pick(*_inherited_keys(span)), *span.layers))
        _check_source(span)
        own_folder, narrowed = f"{folder}/{spans[name][0]}-{spans[name][-1]}", [ConfigValue({"years": years})]
        features = plan_features(plan, span, own_folder, narrowed)
        raw.append(_plan_model(plan, span, own_folder, features, narrowed))
    return raw


def _inherited_keys(span: Section) -> set[str]:
    """The theme's keys that hold for a span of years too. Its own imagery or trained model replaces the theme's."""
    inherited = set(MODEL_KEYS)
    if span.has("features"):
        inherited -= {"features", "mosaic"}
    elif span["mosaic"].is_given:
        inherited -= {"features"}
    if span["infer"].has("checkpoint"):
        inherited -= {"train", "sample"}
    return inherited


def _plan_model(
    plan: Plan,
    theme: Section,
    folder: str,
    features: list[ConfigValue],
    years: Sequence[ConfigValue] = (),
    train_defaults: Sequence[ConfigValue] | None = None,
) -> Path:
    """Plan the training, unless a checkpoint is given, and the inference. Returns the folder of the raw maps."""
    years, wired = years or plan.years, {}
    if not theme["infer"].has("checkpoint"):
        defaults = [*years, *plan.keys.pick("regions")]
        defaults += _land_cover_defaults(plan, theme) if train_defaults is None else train_defaults
        if "regions" not in (*theme["train"].names, *theme["sample"].names):
            defaults += plan.keys.pick("region_field")
        defaults += [] if theme["train"].has("samples") else features
        wired["checkpoint"] = plan.add(
            "train", f"{folder}/model", theme["train"], {}, [*defaults, *theme["sample"].layers]
        )
    frame = [*theme["sample"].pick("features_nodata"), *theme["train"].pick("features_nodata")]
    return plan.add("infer", f"{folder}/raw", theme["infer"], wired, [*years, *frame, *features])


def _land_cover_defaults(plan: Plan, theme: Section) -> list[ConfigValue]:
    experiments = [
        layer.value["experiment"] for layer in theme["train"].pick("experiment") if "experiment" in layer.value
    ]
    has_priors = plan.settings.version > 1 or any(name in _EXPERIMENTS_WITH_PRIORS for name in experiments)
    return [*plan.keys.pick(*_FOR_USERS_MAPS), ConfigValue({} if has_priors else {"priors": "none"})]


def _give_probabilities(plan: Plan, raw: Sequence[Path], theme: Section) -> None:
    """If the filter that was just planned weighs probabilities and clear observations, see that it gets them."""
    stage = plan.stages[-1]
    if not _has_step(plan, stage, "hidden_markov"):
        return
    for at, one in enumerate(plan.stages):
        if one.settings.out in raw and "probabilities" not in theme["infer"].names:
            plan.stages[at] = replace(one, settings=replace(one.settings, probabilities=True))
    inference = plan.maker_of(raw[0])
    if inference and len(raw) == 1 and "features" not in theme["filter"].names and not unkept_mosaic(plan, inference):
        plan.stages[-1] = replace(stage, settings=replace(stage.settings, features=inference.settings.features))


def plan_burned(plan: Plan, land_cover: Path) -> None:
    """Burned area is mapped as a theme is, in burns/, but it is never laid over the land cover."""
    section, folder = plan.keys["burned"], "burns"
    theme = replace(section, layers=tuple(section.pick(*MODEL_KEYS, "filter", "maps")))
    _check_source(replace(theme, layers=tuple(theme.pick(*{*theme.names} - {"features"}))))
    features = theme.pick("features")
    if theme.has("maps"):
        maps = plan_filter(
            plan, f"{folder}/maps", theme["filter"], None, ["burned"], [*plan.years, *theme.pick("maps")]
        )
    else:
        if not features:
            shared = plan.keys["mosaic"]
            shared_keys = shared.pick(*{*shared.names} - {"bands", "months", "steps", "indices", "index_steps"})
            layers = [*shared_keys, ConfigValue({"bands": "burned"})]
            mosaic = plan_mosaic(plan, f"{folder}/features", theme["mosaic"], theme, layers)
            features = [ConfigValue({"features": mosaic})]
        raw = _plan_model(plan, theme, folder, features, train_defaults=[ConfigValue({"experiment": "burned_area"})])
        maps = plan_filter(plan, f"{folder}/maps", theme["filter"], raw, ["burned"], plan.years)
    summary = replace(section, layers=(ConfigValue({}), *section.pick(*{*section.names} - {*theme.names})))
    fire = next((stage for stage in plan.stages if stage.command == "fire"), None)
    defaults = {"land_cover": land_cover} | ({"hotspots": fire.settings.out} if fire else {})
    plan.add("burned", "burned", summary, {"maps": maps}, [ConfigValue(defaults), *features])
