"""What goes into a workbook: its sheets of figures, and its notes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lulcnet.errors import join_names
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.legends.legend import Legend
from lulcnet.version import __version__
from lulcnet.zonal.columns import Block, Column, LabelColumn
from lulcnet.zonal.crossed_zones import ANY, OUTSIDE
from lulcnet.zonal.language import Language, translate
from lulcnet.zonal.tables import Table
from lulcnet.zonal.zones import ZoneSettings

HEADERS = {
    "zone": "Zone",
    "zone_2": "Zone 2",
    "level1_name": "Level 1",
    "class": "Class",
    "class_name": "Class name",
    "class_from": "From",
    "class_from_name": "From name",
    "class_to": "To",
    "class_to_name": "To name",
}


@dataclass(frozen=True)
class Sheet:
    title: str
    headers: Sequence[str]
    rows: Callable[[], Iterable[Sequence[Column]]]
    """Some rows at a time: the labels, then the numbers. An array of (rows, columns) fills several columns."""
    has_decimals: bool = True


def long_sheet(
    title: str, headers: Mapping[str, str], blocks: Callable[[], Iterable[Block]], language: Language
) -> Sheet:
    """A table as it is. `headers` are the English headers of the columns to show."""
    return Sheet(
        translate(title, language),
        [translate(header, language) for header in headers.values()],
        lambda: ([block[name] for name in headers] for block in blocks()),
    )


def wide_sheet(
    title: str,
    headers: Mapping[str, str],
    blocks: Callable[[], Iterable[Block]],
    times: Iterable[Sequence[int | None]],
    areas: PixelAreas,
    language: Language,
) -> Sheet:
    """A row for each combination of the labels in `headers`, and a column of areas for each of the `times`."""
    unit = "ha" if areas.known else translate("pixels", language)
    spans = ["-".join(str(year or translate("Area", language)) for year in years) for years in times]

    def rows() -> Iterator[list[Column]]:
        for block in blocks():
            labels = [column for name in headers if isinstance(column := block[name], LabelColumn)]
            _, firsts, row = np.unique(_row_keys(labels), return_index=True, return_inverse=True)
            amounts = np.full((len(firsts), len(spans)), np.nan)
            amounts[row, np.asarray(block["time"])] = block["area_ha" if areas.known else "pixels"]
            yield [*(column.labels.at(column.indices[firsts]) for column in labels), amounts]

    names = [*(translate(header, language) for header in headers.values()), *(f"{span} ({unit})" for span in spans)]
    return Sheet(translate(title, language), names, rows, areas.known)


def _row_keys(labels: Sequence[LabelColumn]) -> Any:
    """One number for each combination. Columns that share their indices, such as a code and its name, count once."""
    distinct = {id(column.indices): column for column in labels}.values()
    sizes = [len(column.labels.values) for column in distinct]
    return np.ravel_multi_index([column.indices for column in distinct], sizes)


def table_sheet(table: Table, language: Language, title: str = "") -> Sheet:
    names = ["class_from", "class_from_name", "class_to", "class_to_name"]
    if not table.is_change:
        has_parents = not table.level.is_top and not title
        names = ["level1_name", "class", "class_name"] if has_parents else ["class", "class_name"]
    headers = {name: HEADERS[name] for name in (*table.counts.columns, *names)}
    title = title or table.name.replace("_level1", " level 1").capitalize()
    return wide_sheet(title, headers, table.blocks, table.times.values(), table.areas, language)


def common_notes(settings: ZoneSettings, areas: PixelAreas, legend: Legend) -> list[tuple[str, str]]:
    """The rows of the sheet About, in English."""
    crossing = [
        (ANY, "The land inside at least one zone of the layer, counted once."),
        (OUTSIDE, "The land outside every zone of the layer."),
    ]
    return [
        ("Maps", join_names(source.name for source in settings.maps)),
        ("Grid", str(areas.grid)),
        ("Legend", legend.name),
        ("Zones", " × ".join(path.name for path in settings.zone_files) or "The whole map"),
        *(crossing if len(settings.zone_files) > 1 else []),
        ("Unit", "Hectares on the WGS 84 ellipsoid" if areas.known else "Pixels, since the maps have no CRS"),
        ("Pixels", "A pixel belongs to every zone that holds its centre, so overlapping zones each count it."),
        ("Empty cells", "The class or the transition does not occur."),
        ("Accuracy", "These are mapped areas. They are not adjusted for the errors of the maps."),
        ("Made by", f"lulcnet {__version__}"),
    ]
