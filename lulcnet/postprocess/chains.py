"""Reads chains: YAML lists of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from cuda_filters.steps import Canopy, MinTransition
from lulcnet.errors import InputError, suggestion
from lulcnet.legends.legend import Legend
from lulcnet.messages import notice
from lulcnet.postprocess.burn_maps import has_two_classes, is_burn_legend, named_burned
from lulcnet.postprocess.steps import STEPS, StepKeys, codes_in
from lulcnet.settings.parsing import ConfigValue, convert, parse
from lulcnet.settings.presets import preset_names, preset_path
from lulcnet.settings.values import Name
from lulcnet.settings.yaml_files import read_yaml
from lulcnet.storage.locations import Location

MAX_STEPS = 200


class InlineKeys:
    """The keys of a step that is written out in ``chain=``, with its paths resolved against the file that has it."""

    @staticmethod
    def from_config(given: ConfigValue) -> Any:
        if not isinstance(given.value, Mapping):
            return given.value
        keys = dict(given.value)
        for name, kind in (("edits", Location), ("region", Location), ("table", Name | Location)):
            if isinstance(keys.get(name), str) and not keys[name].lstrip().startswith("{"):
                keys[name] = convert(kind, replace(given, value=keys[name]), name)
        return keys


Chain: TypeAlias = tuple[Name | Location | dict[str, InlineKeys], ...]
"""The type of ``chain=``: shipped chains, files and steps, to run one after another."""


def load_chain(chain: Chain) -> list[StepKeys]:
    steps = []
    for part in chain:
        if isinstance(part, Location) or (isinstance(part, str) and part in preset_names("chain")):
            path = preset_path("chain", part)
            items = read_yaml(path)
            if not isinstance(items, list):
                raise InputError(
                    f"{path} is not a list of steps. Start each step's line with '- ', as in '- gap_fill'."
                )
            steps += [_step(ConfigValue(item, path)) for item in items]
        elif isinstance(part, str) and part not in STEPS:
            raise InputError(
                f"There is no chain or step named {part}. {suggestion(part, [*preset_names('chain'), *STEPS])}"
            )
        else:
            steps.append(_step(ConfigValue(part)))
    if len(steps) > MAX_STEPS:
        raise InputError(f"The chain has {len(steps)} steps, over the limit of {MAX_STEPS}. Shorten it.")
    return steps


def _step(given: ConfigValue) -> StepKeys:
    item = {given.value: None} if isinstance(given.value, str) else given.value
    if not isinstance(item, Mapping) or len(item) != 1:
        raise given.error(
            f"{item!r} is not one step. Write it like '- window: {{years: 3}}', or indent its keys further."
        )
    ((name, keys),) = item.items()
    if name not in STEPS:
        raise given.error(f"There is no step {name}. {suggestion(name, STEPS)}")
    return parse(STEPS[name], [ConfigValue(keys, given.file)], f"{name}.")


def is_for_burns(steps: Sequence[StepKeys]) -> bool:
    return any("burned" in (getattr(step, "classes", None) or ()) for step in steps)


def _check_burns(steps: Sequence[StepKeys], legend: Legend) -> None:
    """A burn lasts one year, so no step may carry it into another or smooth it away."""
    temporal = next((step for step in steps if step.reads_other_years), None)
    if temporal is None:
        return
    harm = (
        f"a burn lasts one year, so {temporal.name} would erase burns or make them up. "
        "Use chain=burned or chain=burned_brazil, with no step that reads other years."
    )
    if is_burn_legend(legend) or (is_for_burns(steps) and has_two_classes(legend)):
        raise InputError(f"These are maps of burns, and {harm}")
    if has_two_classes(legend) and named_burned(legend) is not None:
        notice(f"These look like maps of burns. If they are, {harm}")


def applicable(steps: list[StepKeys], legend: Legend, has_height: bool) -> list[StepKeys]:
    """The steps that can run, with a notice for each that cannot do what it says."""
    _check_burns(steps, legend)
    kept = []
    for step in steps:
        if step.kernel is Canopy and not has_height:
            notice("canopy is skipped, since no canopy_height= is given.")
            continue
        gaps = set(step.named_codes) & set(legend.group("not_observed"))
        if gaps:
            raise InputError(
                f"{step.name} names {min(gaps)}, which is a gap in the legend {legend.name}. Name a class."
            )
        lists = [step.vegetation, step.anthropic] if step.kernel is MinTransition else [getattr(step, "classes", None)]
        found = [set(codes_in(classes, legend)) for classes in lists if classes]
        if not all(found) and legend.theme is None:
            notice(
                f"{step.name} does nothing, since the legend {legend.name} has no class in the group that it acts on. "
                "Give legend= a shipped legend, or a table with a column group (vegetation, anthropic, water)."
            )
        if len(found) == 2 and found[0] & found[1]:
            raise InputError(
                f"{step.name} has {min(found[0] & found[1])} as both vegetation and anthropic. Choose one."
            )
        kept.append(step)
    return kept
