"""How maps of burns are told from maps of land cover, and which of their classes is burned."""

from lulcnet.errors import InputError, join_names
from lulcnet.legends.legend import NEUTRAL, OTHER, Legend

BURN_LEGEND = "burned"
BURNED_NAMES = ("burned", "burnt", "burn", "burned area", "terbakar")
BURNED = 1


def is_burn_legend(legend: Legend) -> bool:
    return legend.name == BURN_LEGEND


def has_two_classes(legend: Legend) -> bool:
    """A map of burns has no other class than burned and the rest, whereas land cover may have burns among many."""
    return len(set(legend.by_code) - set(legend.group("not_observed"))) <= 2


def named_burned(legend: Legend) -> int | None:
    return next((code for code in map(legend.code_of, BURNED_NAMES) if code is not None), None)


def burned_class(legend: Legend) -> int:
    """The class of a map of one theme, or else the class that is called burned, or else the 1 of a mask."""
    if legend.theme is not None:
        return legend.theme
    code = named_burned(legend)
    if code is not None:
        return code
    if legend.name == NEUTRAL and set(legend.by_code) <= {0, BURNED, OTHER}:
        return BURNED
    raise InputError(
        f"It is unclear which class of the maps ({join_names(legend.by_code)}) is burned. Give legend=burned if it "
        "is 1, or a legend in which one class is named burned. Or give its code as burned_class=, or in a step's "
        "classes."
    )
