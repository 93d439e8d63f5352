"""Reads an analyst's edits: polygons with a column ``to`` and, optionally, ``from`` and ``years``."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, get_args

import geopandas as gpd
import pandas as pd
import shapely

from lulcnet.errors import InputError, join_names
from lulcnet.io.tables import find_column
from lulcnet.io.vectors import read_vectors
from lulcnet.legends.legend import MAX_CODE, NEUTRAL, Group, Legend, normalize_name
from lulcnet.legends.remapping import label_of
from lulcnet.messages import notice
from lulcnet.settings.values import FIRST_YEAR, LAST_YEAR, Years
from lulcnet.storage.locations import Location

COLUMNS = {
    "to": ("to", "class_to", "to_class", "new_class", "ke", "menjadi"),
    "from": ("from", "class_from", "from_class", "old_class", "dari"),
    "years": ("years", "year", "tahun"),
    "first_year": ("year_from", "first_year", "start_year", "from_year"),
    "last_year": ("year_to", "last_year", "end_year", "to_year"),
    "name": ("name", "nama", "id"),
}
_ANY = ("", "all", "any", "*", "semua", "null")
"""What a cell of ``from`` or ``years`` may hold to set no limit. QGIS shows an empty cell as NULL."""
_LOOKS_LIKE_A_LIMIT = re.compile(r"year|tahun|thn|date|tanggal|period|from|dari", re.IGNORECASE)


@dataclass(frozen=True)
class Edit:
    """One polygon's attributes. `sources` and `years` are None where they set no limit."""

    name: str
    to: int | None = None
    sources: tuple[int, ...] | None = None
    years: Years | None = None
    problem: str = ""
    """Why the edit cannot be used."""


def read_edits(path: Location, legend: Legend) -> tuple[list[Edit], gpd.GeoSeries]:
    """Every row of the file, and its polygon."""
    text_columns = [spelling for spellings in COLUMNS.values() for spelling in spellings]
    frame = read_vectors(path, text=text_columns, keep_empty=True)
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name))
    columns = {role: find_column(table, spellings, path, role == "to") for role, spellings in COLUMNS.items()}
    ignored = [name for name in table.columns if name not in columns.values() and _LOOKS_LIKE_A_LIMIT.search(name)]
    if ignored:
        notice(f"{path}: the column {join_names(ignored)} is not used. Only from and years limit an edit.")
    edits, areas = [], shapely.area(frame.geometry.to_numpy())
    for number, (row, area) in enumerate(zip(table.to_dict("records"), areas, strict=True), 1):
        cells = {role: "" if name is None or pd.isna(row[name]) else str(row[name]) for role, name in columns.items()}
        name = f"row {number} ({cells['name']})" if cells["name"] else f"row {number}"
        try:
            if not area > 0:
                raise ValueError("it is not a polygon")
            edits.append(Edit(name, _target(cells["to"], legend), _sources(cells["from"], legend), _years(cells)))
        except ValueError as error:
            edits.append(Edit(name, problem=str(error)))
    if edits and all(edit.problem for edit in edits):
        problems = join_names((f"{edit.name}: {edit.problem}" for edit in edits), 3)
        raise InputError(f"No edit in {path} can be used ({problems}). Mend them, or check legend=.")
    return edits, frame.geometry


def class_code(value: Any, legend: Legend) -> int:
    """The class with this code or name. Raises ValueError if the legend lacks it, since that is usually a typo."""
    label = label_of(value)
    code = label if isinstance(label, int) else legend.code_of(label)
    if code is None or not 0 <= code <= MAX_CODE or (code not in legend.by_code and legend.name != NEUTRAL):
        raise ValueError(f"the legend {legend.name} has no class {label!r}")
    return code


def _target(cell: str, legend: Legend) -> int:
    if not cell:
        raise ValueError("its to is empty")
    code = class_code(cell, legend)
    if code in legend.group("not_observed"):
        raise ValueError(f"{code} marks a gap, and is no class")
    return code


def _sources(cell: str, legend: Legend) -> tuple[int, ...] | None:
    if normalize_name(cell) in _ANY:
        return None
    text = cell.strip("[]{} ")
    if legend.code_of(text) is not None:  # a name may have commas of its own
        items: Collection[str] = [text]
    else:
        items = re.split(r"[,;|\s]+" if re.fullmatch(r"[\d.,;|\s]+", text) else r"\s*[,;|]\s*", text)
    codes: list[int] = []
    for item in filter(None, items):
        groups = [group for group in get_args(Group) if group == normalize_name(item) and legend.group(group)]
        is_group = groups and legend.code_of(item) is None
        codes += legend.group(groups[0]) if is_group else [class_code(item, legend)]
    return tuple(codes)


def _years(cells: Mapping[str, str]) -> Years | None:
    """From ``2018``, ``2015-2020``, ``2015, 2017`` or ``2018-``, or from the columns of a first and a last year."""
    texts = [] if normalize_name(cells["years"]) in _ANY else [cells["years"]]
    if cells["first_year"] or cells["last_year"]:
        texts.append(f"{cells['first_year']}-{cells['last_year']}")
    spans = []
    for text in texts:
        spelled = re.sub(r"\s*(?:[-–—]|\bto\b|\bs/?d\b|\bsampai\b)\s*", "-", text.strip("[]{} "))
        spelled = re.sub(r"[;,\s]+", ",", spelled)
        spelled = re.sub(r"^-(?=\d)", f"{FIRST_YEAR}-", re.sub(r"(?<=\d)-$", f"-{LAST_YEAR}", spelled))
        try:
            spans.append(set(Years.parse(spelled)))
        except ValueError:
            raise ValueError(f"{text!r} is not years such as 2018, 2015-2020 or 2018-") from None
    return Years.among(set.intersection(*spans)) if spans else None
