"""The record of how features were made, which their files and the models trained on them keep."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from lulcnet.errors import InputError, join_names
from lulcnet.features.bands import Feature, feature_table, is_step
from lulcnet.features.keys import INHERITED, Recipe
from lulcnet.features.variables import own_indices
from lulcnet.messages import notice
from lulcnet.sensors.bands import BACKSCATTER
from lulcnet.sensors.scene import Scene
from lulcnet.settings.parsing import ConfigValue, parse

Record = Mapping[str, Any]

OPTICAL_SENSORS, RADAR_SENSORS = "optical_sensors", "radar_sensors"
_UNRECORDED: dict[str, list[str]] = {OPTICAL_SENSORS: ["landsat"], RADAR_SENSORS: []}
"""What a record means by silence. The first release read only Landsat, and its records stay as they were."""
_CHECKED_BY_BAND = ("radiometry", "steps", "indices", "index_steps", *_UNRECORDED)


def sensors_of(scenes: Sequence[Scene]) -> dict[str, list[str]]:
    """The part of a record that names the sensors of one year's scenes."""
    found = {
        kind: sorted({scene.name.sensor for scene in scenes if (scene.radiometry == BACKSCATTER) == is_radar})
        for kind, is_radar in ((OPTICAL_SENSORS, False), (RADAR_SENSORS, True))
    }
    return {kind: names for kind, names in found.items() if names != _UNRECORDED[kind]}


def _sensors(record: Record, kind: str) -> list[str]:
    return list(record.get(kind, _UNRECORDED[kind]))


def joint_recipe(records: Iterable[Record | None]) -> dict[str, Any] | None:
    """The first year's record, with the sensors of all the years: what a model that is trained on them has seen."""
    first, *others = records
    if first is None:
        return None
    joint = dict(first)
    for kind, unrecorded in _UNRECORDED.items():
        joint[kind] = sorted({name for record in (first, *others) if record for name in _sensors(record, kind)})
        if joint[kind] == unrecorded:
            del joint[kind]
    return joint


def recipe_of(record: Record) -> Recipe:
    keys = {name: value for name, value in record.items() if name not in ("radiometry", *INHERITED, *_UNRECORDED)}
    return parse(Recipe, [ConfigValue(keys)])


def features_of(recipe: Recipe) -> dict[str, Feature]:
    """Every band that a recipe defines."""
    return feature_table(own_indices(recipe.indices, recipe.index_steps).values(), recipe.steps or 0)


def check_recipe(name: str, found: Record | None, trained: Record | None, bands: Collection[str], model: str) -> None:
    """Refuse features whose bands mean something else than in training, and give a notice of lesser differences.

    Args:
        name: Of the features, for messages.
        found: Their record.
        trained: The model's record.
        bands: The bands that the model uses.
        model: Its name, for messages.
    """
    if not (found and trained) or found == trained:
        return
    theirs, ours = (features_of(recipe_of(record)) for record in (trained, found))
    used = {band: theirs[band] for band in bands if band in theirs}
    uses = {RADAR_SENSORS: any(feature.is_radar for feature in used.values())}
    uses[OPTICAL_SENSORS] = any(feature.is_optical for feature in used.values()) or not uses[RADAR_SENSORS]
    if uses[OPTICAL_SENSORS] and found["radiometry"] != trained["radiometry"]:
        raise InputError(
            f"{name} holds {found['radiometry']}, but {model} was trained on {trained['radiometry']}. "
            "Train a model on features of the same kind."
        )
    if any(map(is_step, used.values())) and _season(found) != _season(trained):
        raise InputError(
            f"{name} has {_season(found)}, but {model} was trained on {_season(trained)}. "
            "Make the features with the same steps= and months=."
        )
    redefined = [band for band, feature in used.items() if band in ours and _formula(ours[band]) != _formula(feature)]
    if redefined:
        raise InputError(
            f"{name} computes {join_names(redefined, 4)} by another formula than {model} was trained on. "
            f"Make the features with indices={trained['indices']}."
        )
    for kind in (kind for kind, is_used in uses.items() if is_used):
        _notice_sensors(name, kind, _sensors(found, kind), _sensors(trained, kind))
    changed = [key for key, value in trained.items() if key not in _CHECKED_BY_BAND and found.get(key) != value]
    if changed:
        notice(f"The features were made with another {', '.join(changed)} than the model was trained on.")


def _season(record: Record) -> str:
    months = re.sub(r"\s", "", str(list(record.get("months", range(1, 13)))))
    return f"steps={record.get('steps')} of months={months}"


def _formula(feature: Feature) -> object:
    return feature.reduction and feature.reduction.formula


def _notice_sensors(name: str, kind: str, found: Sequence[str], trained: Sequence[str]) -> None:
    what = "radar" if kind == RADAR_SENSORS else "optical"
    if found == trained:
        return
    seen = join_names(trained) or f"no {what} scenes"
    if found:
        notice(f"{name} has other sensors than the model was trained on: {join_names(found)}, against {seen}.")
    else:
        notice(
            f"{name} has no {what} scenes, but the model was trained on {seen}. Its {what} bands are missing, "
            "so the map will be poor. Use a model without them for that year."
        )
