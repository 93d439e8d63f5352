"""Why a scene is left out by its name alone, and the account of all scenes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from lulcnet.accounting import account_for
from lulcnet.errors import join_names
from lulcnet.messages import notice
from lulcnet.sensors.base import SENSORS
from lulcnet.sensors.keys import Months, SceneFilters
from lulcnet.sensors.scene import SceneName

LeftOut = list[tuple[SceneName, str]]
"""Scenes, each with the reason."""
SUBJECT = "scenes"
"""The name of their account."""
_KINDS = {
    "cloud cover": "over max_cloud=",
    "reprocessed as": "reprocessed",
    "broken:": "broken",
    "not reached:": "not reached",
}
"""Reasons that differ from scene to scene, by how they begin."""


def _is_named(name: SceneName, pattern: str) -> bool:
    text = pattern.upper()
    ids = [scene_id.upper() for scene_id in (name.id, *name.other_ids)]
    return text.startswith(ids[0]) or any(fnmatchcase(scene_id, f"{text}*") for scene_id in ids)


def reason_to_skip(name: SceneName, filters: SceneFilters, months: Months) -> str:
    """Why the filters refuse a scene of this name; empty if they do not."""
    if any(_is_named(name, pattern) for pattern in filters.exclude):
        return "named in exclude="
    if name.date.month not in months and not SENSORS[name.sensor].is_annual:
        return "not in months="
    if filters.sensors and not {name.sensor, name.satellite, *name.instruments} & {*filters.sensors}:
        return "not in sensors="
    has_row = name.row is not None
    if filters.path_rows and has_row and not f"{name.path or 0:03}/{name.row:03}".startswith(filters.path_rows):
        return "not in path_rows="
    if filters.tiers and name.tier is not None and name.tier not in filters.tiers:
        return "not in tiers="
    return ""


def superseded(names: Iterable[SceneName]) -> dict[SceneName, str]:
    """Each scene of which there is a later processing, with the reason to leave it out."""
    by_frame: dict[object, list[SceneName]] = {}
    for name in sorted(dict.fromkeys(names), key=lambda name: (name.version, name.id), reverse=True):
        by_frame.setdefault(name.frame, []).append(name)
    reasons = {}
    for versions in by_frame.values():
        for position, older in enumerate(versions):
            replaces = SENSORS[older.sensor].replaces
            newer = next((name for name in versions[:position] if replaces(name, older)), None)
            if newer:
                reasons[older] = f"reprocessed as {newer.id}"
    return reasons


def count_reasons(reasons: Iterable[str]) -> Counter[str]:
    return Counter(
        next((kind for start, kind in _KINDS.items() if reason.startswith(start)), reason) for reason in reasons
    )


def summarize_reasons(left_out: LeftOut) -> str:
    counts = count_reasons(reason for _, reason in left_out)
    return join_names((f"{count} {reason}" for reason, count in counts.most_common()), 4)


def account_for_scenes(total: int, left_out: Counter[str]) -> None:
    """No notice comes of it: scenes that the user has not left out by a key have a notice with their names."""
    account_for(SUBJECT, total, left_out, expected=left_out)


def notice_unused_exclusions(filters: SceneFilters, names: Sequence[SceneName]) -> None:
    idle = [pattern for pattern in filters.exclude if not any(_is_named(name, pattern) for name in names)]
    if idle:
        notice(f"No scene has the name {join_names(idle, 4)}, which exclude= gives.")
