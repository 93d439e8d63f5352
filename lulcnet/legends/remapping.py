"""From the numbers or names in users' labels to class codes and a legend."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from lulcnet.errors import InputError, join_names, suggestion
from lulcnet.legends.legend import (
    DEFAULT,
    MAX_CLASSES,
    MAX_CODE,
    NEUTRAL,
    Legend,
    LegendClass,
    choose_legend,
    load_legend,
    normalize_name,
)
from lulcnet.messages import notice
from lulcnet.settings.parsing import ConfigValue, convert
from lulcnet.settings.values import Name
from lulcnet.settings.yaml_files import read_yaml
from lulcnet.storage.locations import Location

Remap: TypeAlias = dict[str, str | None] | Name | Location | None
"""The type of ``remap=``: a mapping, a table that the legend names, or a file."""

_OLD = {"from", "old", "source", "original", "before", "dari", "lama", "asal"}
_NEW = {"to", "new", "target", "after", "ke", "menjadi", "baru"}


def label_of(value: Any) -> int | str:
    """A whole number, however it was saved, or else a name."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return " ".join(str(value).split())
    return int(number) if number.is_integer() else str(value).strip()


def _key(value: Any) -> int | str:
    label = label_of(value)
    return label if isinstance(label, int) else normalize_name(label)


def load_remap(remap: Remap, legend: Legend | None) -> dict[int | str, int | str | None]:
    """From class to class; to None where a class is left out."""
    pairs: Mapping[Any, Any]
    if remap is None or isinstance(remap, dict):
        pairs = remap or {}
    elif not isinstance(remap, Location):
        tables = load_legend(DEFAULT).remaps if legend is None or legend.name == NEUTRAL else legend.remaps
        if remap not in tables:
            raise InputError(
                f"The legend has no remap={remap}. Give a file, or one of: {join_names(tables) or 'none'}."
            )
        pairs = tables[remap]
    elif remap.suffix.lower() in (".yaml", ".yml", ".json"):
        pairs = convert(dict[str, str | None], ConfigValue(read_yaml(remap), remap), "remap")
    else:
        pairs = _table_pairs(remap)
    return _one_for_each(pairs.items(), remap if isinstance(remap, Location) else "remap=")


def _one_for_each(pairs: Iterable[tuple[Any, Any]], what: object) -> dict[int | str, int | str | None]:
    table: dict[int | str, int | str | None] = {}
    for old, new in pairs:
        target = None if new is None else label_of(new)
        if table.setdefault(_key(old), target) != target:
            raise InputError(f"{what} sends one class to several: {label_of(old)}. Keep one row for each class.")
    return table


def _from_and_to(table: Any, path: Location) -> tuple[Any, Any]:
    """The two columns, by what their names say, as in ``new_code,old_code``. Failing that, in their order."""
    from lulcnet.io.tables import column

    words = {name: set(re.findall(r"[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())) for name in table}
    olds = [name for name in words if words[name] & _OLD and not words[name] & _NEW]
    news = [name for name in words if words[name] & _NEW and not words[name] & _OLD]
    if len(olds) == len(news) == 1:
        return table[olds[0]], table[news[0]]
    if len(words) != 2:
        return column(table, ("from",), path), column(table, ("to",), path)
    first, second = words
    if isinstance(label_of(first), int):
        raise InputError(f"{path} has no header. Put 'from' and 'to' above its columns.")
    if (olds, news) in (([second], []), ([], [first])):
        first, second = second, first
    if len(olds) + len(news) != 1:
        notice(f"{path} has no columns from and to, so its column {first} is changed to {second}.")
    return table[first], table[second]


def _table_pairs(path: Location) -> dict[Any, Any]:
    from lulcnet.io.tables import read_table

    old, new = _from_and_to(read_table(path, allow_repeats=True, classes=True), path)
    if old.isna().all():
        raise InputError(f"{path} has no class under {old.name}. Give one row for each class to remap.")
    if (old.isna() & new.notna()).any():
        notice(f"{path} has rows with no class under {old.name}, which change nothing.")
    old, new = old[old.notna()], new[old.notna()]
    if new.isna().any():
        dropped = join_names(map(label_of, old[new.isna()]))
        notice(f"{path} has nothing under {new.name} for the class {dropped}, so its labels are left out.")
    return _one_for_each(zip(old, new.astype(object).where(new.notna(), None), strict=True), path)


@dataclass(frozen=True)
class ResolvedClasses:
    legend: Legend
    codes: dict[Any, int]
    """The class code for each value in the labels; -1 for a value that is left out."""


def _remapped(value: Any, table: Mapping[int | str, int | str | None], legend: Legend) -> int | str | None:
    """A remap finds a class by its code or by its name, whichever of the two the labels hold."""
    key = _key(value)
    if key in table:
        return table[key]
    code = key if isinstance(key, int) else legend.code_of(key)
    same = (old for old in table if code is not None and code == (old if isinstance(old, int) else legend.code_of(old)))
    return next((table[old] for old in same), label_of(value))


def note_unused_classes(table: Mapping[int | str, Any], values: Collection[Any], legend: Legend, what: str) -> None:
    """A class that the remap names and the labels lack may be mistyped."""

    def code_or_name(key: int | str) -> int | str:
        code = key if isinstance(key, int) else legend.code_of(key)
        return key if code is None else code

    present = {code_or_name(_key(value)) for value in values}
    unused = [old for old in table if code_or_name(old) not in present]
    if unused and present:
        hint = suggestion(unused[0], sorted(map(str, map(label_of, values))))
        notice(f"remap= changes the class {join_names(unused)}, which {what} lacks. {hint}")


def resolve_classes(values: Iterable[Any], legend: Legend | None, remap: Remap, what: str) -> ResolvedClasses:
    """Codes for the distinct values of some labels. Names are looked up in the legend, or else numbered."""
    table, known = load_remap(remap, legend), legend or load_legend(DEFAULT)
    labels = {value: _remapped(value, table, known) for value in values}
    if not isinstance(remap, str):  # a legend's own table is for all its classes, not for these labels
        note_unused_classes(table, labels, known, what)
    names = {normalize_name(label): label for label in labels.values() if isinstance(label, str)}
    numbers = {label for label in labels.values() if isinstance(label, int)}
    if len(names) + len(numbers) > MAX_CLASSES:
        raise InputError(f"{what} has over {MAX_CLASSES} classes, the limit. Is label_field= the right column?")
    wrong = [number for number in numbers if not 0 <= number <= MAX_CODE]
    if wrong:
        raise InputError(f"{what} has the class {join_names(wrong)}, but codes go from 0 to {MAX_CODE}. Use remap=.")
    found = {name: known.code_of(name) for name in names}
    unknown = [names[name] for name, code in found.items() if code is None]
    if unknown:
        if legend or numbers:
            hint = suggestion(unknown[0], [entry.name for entry in known.classes])
            raise InputError(
                f"{what} has the class {join_names(unknown)}, which the legend lacks. {hint} Or use remap=."
            )
        if len(unknown) < len(names):  # one mistyped name would otherwise change every code unnoticed
            hint = suggestion(unknown[0], [entry.name for entry in known.classes])
            notice(
                f"{what} has the class {join_names(unknown)}, which MapBiomas Indonesia lacks, so all its classes are "
                f"numbered from 1. {hint if hint.endswith('?') else 'To choose their codes, give legend=.'}"
            )
        found = {name: code for code, name in enumerate(sorted(names), 1)}
        entries = tuple(LegendClass(code=code, name=names[name]) for code, name in enumerate(sorted(names), 1))
        legend = Legend(name=NEUTRAL, classes=entries)
    resolved = {
        value: found[normalize_name(label)] if isinstance(label, str) else label for value, label in labels.items()
    }
    legend = choose_legend(legend, {code for code in resolved.values() if code is not None}, what)
    gaps = (None, *legend.group("not_observed"))
    return ResolvedClasses(
        legend, {value: -1 if code in gaps or code is None else code for value, code in resolved.items()}
    )
