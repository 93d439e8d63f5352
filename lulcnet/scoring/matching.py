"""Fits stored models to a set of labels: their class codes, their units, and whether the labels are new to them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lulcnet.errors import InputError, count_of, join_names
from lulcnet.features.recipes import check_recipe
from lulcnet.legends.legend import OTHER, Legend
from lulcnet.legends.themes import as_theme
from lulcnet.messages import notice
from lulcnet.models.model import Model
from lulcnet.models.value_ranges import compare_ranges
from lulcnet.sampling.subsets import Subset
from lulcnet.storage.locations import Location
from lulcnet.training.training_places import SAME_PLACE_METRES, TrainingPlaces


def _code_in(legend: Legend, model: Model, code: int) -> int:
    """A class is found by its name, since each training run numbers a set of names anew."""
    name = model.legend.name_of(code)
    if not model.legend.is_named(code) or legend.name_of(code) == name:
        return code
    by_name = legend.code_of(name)
    return code if by_name is None else by_name


def against_rest_if_themes(subset: Subset, models: Mapping[str, Model]) -> tuple[Subset, Legend]:
    """Models of one class against the rest are scored on just that. Also gives the legend of the scores."""
    legend, present = subset.samples.legend, set(subset.samples.codes.tolist())
    themes = {
        name: None if model.legend.theme is None else _code_in(legend, model, model.legend.theme)
        for name, model in models.items()
    }
    (name, theme), *others = themes.items()
    for other, other_theme in others:
        if other_theme != theme:
            raise InputError(
                f"{name} and {other} differ in target=, so their scores cannot be compared. Evaluate them one by one."
            )
    if theme is None:
        return subset, legend
    if theme not in present:
        raise InputError(
            f"{name} maps the class {theme} {legend.name_of(theme)}, and the labels have only "
            f"{join_names(sorted(present))}. Give its labels that code with remap=."
        )
    return subset.against_rest(theme), as_theme(legend, theme)


def in_codes_of(legend: Legend, model: Model, name: str) -> Model:
    """The model with the class codes that the labels use."""
    codes = {code: _code_in(legend, model, code) for code in model.classes}
    if model.legend.theme is not None:
        codes[OTHER] = OTHER
    if all(old == new for old, new in codes.items()):
        return model
    if len(set(codes.values())) < len(codes):
        raise InputError(
            f"{name} numbers its classes otherwise than the labels, and not all their names match. "
            "Give legend= a legend that has the classes of every model."
        )
    parts = [
        replace(
            part,
            members=tuple(replace(each, classes=tuple(map(codes.__getitem__, each.classes))) for each in part.members),
        )
        for part in model.parts
    ]
    return replace(model.with_parts(parts), legend=legend)


def note_unknown_classes(subset: Subset, legend: Legend, model: Model, name: str) -> None:
    unknown = np.setdiff1d(subset.samples.codes, model.classes).tolist()
    if unknown:
        names = join_names(f"{code} {legend.name_of(code)}" for code in unknown)
        notice(f"{name} cannot map the class {names}, so those labels count as errors. remap= can leave them out.")


def check_units(subset: Subset, model: Model, name: str, is_strict: bool) -> None:
    """As ``infer`` checks its features."""
    samples = subset.samples
    check_recipe("The data", samples.recipe, model.recipe, model.band_names, name)
    if samples.recipe and model.recipe:
        return
    mismatch = compare_ranges(model, np.asarray(samples.table[model.band_names], np.float32).T)
    if mismatch and mismatch.is_certain and is_strict:
        raise InputError(
            f"The values are in other units than {name} was trained on: {mismatch.text}. "
            "Rescale them, or give check_units=false to score the model anyway."
        )
    if mismatch:
        notice(f"Some values are far from those that {name} was trained on: {mismatch.text}.")


def places_trained_on(subset: Subset, model: Model, checkpoint: Location) -> int | None:
    """How many places of the labels the model or an ancestor has learnt from, with a warning. None if unknown."""
    record, who = TrainingPlaces.read(checkpoint), f"{checkpoint} or its parent" if model.parent else checkpoint
    if record is None or not record.is_complete:
        notice(f"{who} has no record of its training pixels. Make sure yourself that these labels are new to it.")
    is_seen = record.holds(subset, model.band_names) if record else np.zeros(len(subset), bool)
    seen, places = len(np.unique(subset.samples.groups[is_seen])), len(np.unique(subset.samples.groups))
    if seen:
        notice(
            f"{who} was trained on pixels in {seen:,} of the {count_of(places, 'place')} of these labels, or within "
            f"{SAME_PLACE_METRES} m of them, so its scores are too high. Give labels that it has not seen."
        )
    return seen if seen or (record and record.is_complete) else None
