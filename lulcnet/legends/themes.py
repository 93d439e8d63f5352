"""One class against the rest."""

from collections.abc import Collection
from dataclasses import replace

from lulcnet.errors import InputError, join_names
from lulcnet.legends.legend import DEFAULT, NEUTRAL, OTHER, Colour, Legend, LegendClass, load_legend

REST = LegendClass(code=OTHER, name="Other", name_id="Lainnya", colour=Colour("#e6e6e6"), group="other")


def theme_of(target: int | str, legend: Legend, found: Collection[int]) -> Legend:
    """The legend of a model of ``target=``, for labels that have the classes `found`."""
    default = load_legend(DEFAULT)
    # A mask of 0 and 35 has a neutral legend only for its background's sake.
    foreground = set(found) - {0, OTHER}
    is_unnamed = legend.name == NEUTRAL and not any(map(legend.is_named, found))
    if is_unnamed and len(foreground) == 1 and foreground <= set(default.by_code):
        legend = default
    code = legend.code_of(target) if isinstance(target, str) else target
    if code is None or code not in found:
        classes = join_names((f"{known} {legend.name_of(known)}" for known in sorted(found)), 20)
        raise InputError(f"No label is of target={target}. They have: {classes}. Choose one of those, or use remap=.")
    if code == OTHER:
        raise InputError(f"target={OTHER} is the code of everything else. Give the class another with remap=.")
    return as_theme(legend, code)


def as_theme(legend: Legend, code: int) -> Legend:
    kept = (code, *legend.group("not_observed"))
    classes = [entry for entry in legend.including([code]).classes if entry.code in kept and entry.code != OTHER]
    return replace(legend, classes=(*classes, REST), theme=code)
