"""Which classes are vegetation and which are anthropic, where the user says so and not the legend."""

from collections.abc import Collection
from dataclasses import replace

from lulcnet.errors import InputError, join_names
from lulcnet.legends.legend import Group, Legend, LegendClass

_NEITHER = ("water", "other", "not_observed")


def with_groups_overridden(legend: Legend, vegetation: Collection[int], anthropic: Collection[int]) -> Legend:
    """The legend with these groups. Without `anthropic`, it is all the rest but what the legend sets apart."""
    if not (vegetation or anthropic):
        return legend
    for name, codes in (("vegetation", vegetation), ("anthropic", anthropic)):
        unknown = sorted(set(codes) - set(legend.by_code))
        if unknown:
            raise InputError(
                f"{name}= has {join_names(unknown)}, which is no class here. Choose from: {_named(legend)}."
            )
    both = sorted(set(vegetation) & set(anthropic))
    if both:
        raise InputError(f"vegetation= and anthropic= both have {join_names(both)}. Keep each class in one of them.")

    def group_of(entry: LegendClass) -> Group | None:
        if entry.code in anthropic:
            return "anthropic"
        if entry.code in (vegetation or legend.group("vegetation")):
            return "vegetation"
        if entry.group in _NEITHER:
            return entry.group
        return "other" if anthropic else "anthropic"

    return replace(legend, classes=tuple(replace(entry, group=group_of(entry)) for entry in legend.classes))


def check_secondary(legend: Legend, secondary: Collection[int]) -> None:
    wrong = sorted(set(secondary) - set(legend.group("vegetation")))
    if wrong:
        vegetation = join_names(legend.group("vegetation"), 20)
        raise InputError(f"secondary= has {join_names(wrong)}, which is not vegetation. Choose from: {vegetation}.")


def _named(legend: Legend) -> str:
    return join_names((f"{entry.code} {entry.name}" for entry in legend.classes), 20)
