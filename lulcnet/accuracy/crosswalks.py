"""Brings the classes of a map and of its reference into one scheme."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from lulcnet.accuracy.change_classes import ABBREVIATIONS, CHANGE_CLASSES, recognise_klhk
from lulcnet.accuracy.groupings import Label
from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.legends.legend import DEFAULT, MAX_CLASSES, NEUTRAL, Legend, LegendClass, load_legend, normalize_name
from lulcnet.legends.remapping import Remap, label_of, load_remap, note_unused_classes
from lulcnet.messages import notice
from lulcnet.settings.presets import preset_names
from lulcnet.storage.locations import Location

Crosswalk = Mapping[Label, Label | None]
BLANKS = ("", "na", "n/a", "nan", "null", "<na>", "-", "?")


def label_in(cell: Any) -> Label | None:
    """A cell's class or stratum, or None if it is blank."""
    # A spreadsheet's mark for text is no part of a name.
    text = str(cell).strip().removeprefix("'")
    if cell is None or text.casefold() in BLANKS:
        return None
    return {"true": 1, "false": 0}.get(text.casefold(), label_of(text))


def label_key(label: Label) -> Label:
    """A key that is equal for all spellings of one label."""
    return label if isinstance(label, int) else re.sub(r"[\s_-]+", "_", normalize_name(label))


def change_class(label: Label) -> str | None:
    key = str(label_key(label))
    return key if key in CHANGE_CLASSES else ABBREVIATIONS.get(key)


@dataclass(frozen=True)
class ClassScheme:
    """The classes in which results are given."""

    legend: Legend | None
    of_map: Crosswalk
    """The common class for each label of the map; None for a gap."""
    of_reference: Crosswalk

    def name(self, label: Label, level_1: bool = False) -> str:
        entries = () if self.legend is None else (self.legend.parents if level_1 else ()) + self.legend.classes
        return next((entry.name for entry in entries if entry.code == label), str(label))

    def _entry(self, label: Label) -> LegendClass | None:
        if self.legend is None:
            return None
        code = label if isinstance(label, int) else self.legend.code_of(label)
        return None if code is None else self.legend.by_code.get(code)

    def parent(self, label: Label) -> Label:
        entry = self._entry(label)
        return label if entry is None or entry.parent is None else entry.parent

    def ordered(self, labels: Iterable[Label]) -> list[Label]:
        """Codes ascend, and names keep their order."""
        distinct = list(dict.fromkeys(labels))
        if set(distinct) <= set(CHANGE_CLASSES):
            return sorted(distinct, key=lambda label: CHANGE_CLASSES.index(str(label)))
        return sorted(distinct, key=lambda label: (0, label) if isinstance(label, int) else (1, 0))


def _crosswalks(remap: Remap, legend: Legend | None) -> tuple[Crosswalk, Crosswalk, Legend | None]:
    """The crosswalks of the map and of the reference, and the legend that they lead to."""
    if remap is None or isinstance(remap, Location | dict):
        return {}, load_remap(remap, legend), legend
    chosen = legend if legend and legend.name != NEUTRAL else load_legend(DEFAULT)
    if remap in chosen.remaps:
        table = load_remap(remap, chosen)
        return table, table, load_legend(remap) if remap in preset_names("legend") else legend
    if remap not in preset_names("legend"):
        raise InputError(f"There is no remap={remap}. {suggestion(remap, [*chosen.remaps, *preset_names('legend')])}")
    theirs = load_legend(remap)
    if chosen.name in theirs.remaps:
        names = {
            normalize_name(name): entry.code for entry in theirs.classes for name in (entry.name, entry.name_id) if name
        }
        table = load_remap(remap.parse(chosen.name), theirs)
        return {}, table | {name: table.get(code, code) for name, code in names.items()}, chosen
    raise InputError(f"The legend {remap} has no crosswalk to {chosen.name}. Give remap= a table with from and to.")


def _crossed(labels: Iterable[Label], table: Crosswalk) -> dict[Label, Label | None]:
    keyed = {label_key(old): new for old, new in table.items()}
    return {label: keyed.get(label_key(label), label) for label in labels}


def _legend_for(labels: set[Label]) -> Legend | None:
    """The shipped legend that has every code, if any does."""
    codes = {label for label in labels if isinstance(label, int)}
    legends = map(load_legend, (DEFAULT, "klhk"))
    return next((legend for legend in legends if codes and codes <= set(legend.by_code)), None)


def common_scheme(
    mapped: Iterable[Label],
    reference: Iterable[Label],
    legend: Legend | None,
    remap: Remap,
    map_remap: Remap,
    what: str,
) -> ClassScheme:
    """Apply the crosswalks, and make one label of every spelling of a class."""
    for_map, for_reference, legend = _crosswalks(remap, legend and recognise_klhk(legend))
    if map_remap is not None:
        for_map = load_remap(map_remap, legend)
    sides = _crossed(mapped, for_map), _crossed(reference, for_reference)
    for given, table, side, name in ((map_remap, for_map, sides[0], "the map"), (remap, for_reference, sides[1], what)):
        if isinstance(given, Location | dict):  # a legend's own table is for all its classes
            note_unused_classes(table, side, legend or load_legend(DEFAULT), name)
    labels = list(dict.fromkeys(label for side in sides for label in side.values() if label is not None))
    if len(labels) > 2 * MAX_CLASSES:
        raise InputError(f"{what} has over {MAX_CLASSES} classes, the limit. Is reference_field= the right column?")
    if all(change_class(label) for label in sides[0].values() if label is not None):
        legend, final = None, _as_change(labels, what)
    else:
        if not legend or (legend.name == NEUTRAL and not any(map(legend.is_named, legend.by_code))):
            legend = _legend_for(set(labels))
        final = _as_classes(labels, legend, what)
    scheme = ClassScheme(legend, *({old: None if new is None else final[new] for old, new in s.items()} for s in sides))
    on_map, in_reference = ({*side.values()} - {None} for side in (scheme.of_map, scheme.of_reference))
    if min(len(on_map), len(in_reference)) > 1 and not on_map & in_reference:
        raise InputError(
            f"In {what}, the map's classes ({join_names(on_map, 6)}) and the reference's "
            f"({join_names(in_reference, 6)}) "
            "have none in common. Give a crosswalk with remap=, such as remap=klhk."
        )
    return scheme


def _as_change(labels: list[Label], what: str) -> dict[Label, Label | None]:
    others = [label for label in labels if not change_class(label)]
    if others:
        notice(f"{what} has the class {join_names(others)}, which is none of {join_names(CHANGE_CLASSES)}.")
    spellings = {change_class(label) or label_key(label): label for label in reversed(labels)}
    return {label: spellings[change_class(label) or label_key(label)] for label in labels}


def _as_classes(labels: list[Label], legend: Legend | None, what: str) -> dict[Label, Label | None]:
    names = [label for label in labels if isinstance(label, str)]
    entries = reversed(legend.classes) if legend else ()
    known = {label_key(name): entry.code for entry in entries for name in (entry.name, entry.name_id) if name}
    codes = {name: known.get(label_key(name)) for name in names}
    unknown = [name for name in names if codes[name] is None]
    if unknown:
        if len(names) == len(labels):
            spellings = {label_key(label): label for label in reversed(labels)}
            return {label: spellings[label_key(label)] for label in labels}
        hint = suggestion(unknown[0], [entry.name for entry in legend.classes]) if legend else "Give legend=."
        raise InputError(
            f"{what} has class codes, but also {join_names(unknown)}, which no code has. {hint} Or use remap=."
        )
    gaps = legend.group("not_observed") if legend else ()
    coded = {label: codes[label] if isinstance(label, str) else label for label in labels}
    return {label: None if code in gaps else code for label, code in coded.items()}
