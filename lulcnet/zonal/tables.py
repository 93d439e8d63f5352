"""The tables of ``stats``, and their CSV files. They can have tens of millions of rows, so text is made by Arrow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lulcnet.execution.tallies import Tally, add_tallies, tally_chunks
from lulcnet.geo.pixel_areas import PixelAreas
from lulcnet.io.tables import escape_formula
from lulcnet.legends.legend import Legend, normalize_name
from lulcnet.zonal.counting import KEYS, NO_DATA, pack, unpack

CHUNK_ROWS = 1 << 17
DECIMALS = 6


class Label(NamedTuple):
    code: int | str | None
    name: str


def parent_of(code: int, legend: Legend) -> Label:
    """A class's level-1 class; itself, if it has none."""
    parent = legend.by_code[code].parent
    if isinstance(parent, str):
        return next(
            (Label(p.code, p.name) for p in legend.parents if normalize_name(p.name) == normalize_name(parent)),
            Label(parent, parent),
        )
    parent = code if parent is None else parent
    return Label(parent, next((p.name for p in legend.parents if p.code == parent), legend.name_of(parent)))


@dataclass(frozen=True)
class Level:
    """The classes of one level of a legend."""

    labels: Sequence[Label]
    parents: Sequence[Label] | None
    """Of each label; None at level 1."""
    places: NDArray[np.int64]
    """The label of each code in a tally."""

    @classmethod
    def of(cls, legend: Legend, top: bool) -> Self:
        codes, missing = sorted(legend.by_code), Label(None, "No data")
        parents = [*(parent_of(code, legend) for code in codes), missing]
        level_labels = parents if top else [*(Label(code, legend.name_of(code)) for code in codes), missing]
        labels = sorted(
            dict.fromkeys(level_labels), key=lambda label: label.code if isinstance(label.code, int) else NO_DATA
        )
        places = np.zeros(NO_DATA + 1, np.int64)
        places[[*codes, NO_DATA]] = [labels.index(label) for label in level_labels]
        return cls(labels, None if top else parents, places)


class Chunk(NamedTuple):
    """Columns of some whole zones. Zones, times and classes are indices into the `Table`'s lists."""

    zone: NDArray[np.int64]
    time: NDArray[np.int64]
    classes: list[NDArray[np.int64]]
    """The class or, in transitions, the class before and the class after."""
    pixels: NDArray[np.int64]
    hectares: NDArray[np.float64]


@dataclass(frozen=True)
class Table:
    """Coverage or transitions, at one level."""

    is_change: bool
    level: Level
    tally: Tally
    """Sorted. Rows of other times are passed over."""
    times: dict[int, tuple[int | None, ...]]
    """The year or the two years of each of its times in the tally."""
    zones: dict[int, str]
    """The name of each zone of the tally, in its order."""
    areas: PixelAreas

    @property
    def name(self) -> str:
        return ("transitions" if self.is_change else "coverage") + ("" if self.level.parents else "_level1")

    def chunks(self) -> Iterator[Chunk]:
        zones = np.array(list(self.zones))
        for rows in tally_chunks(self.tally, CHUNK_ROWS):
            time = unpack(rows[:, 1])[0]
            rows = rows[(time >= min(self.times, default=0)) & (time <= max(self.times, default=-1))]
            if not len(rows):
                continue
            time, before, after = unpack(rows[:, 1])
            rows[:, 1] = pack(time - min(self.times), self.level.places[before], self.level.places[after])
            zone, keys, pixels, units = (rows if self.level.parents else add_tallies([rows], KEYS)).T
            time, before, after = unpack(keys)
            hectares = self.areas.hectares(units).round(DECIMALS)
            yield Chunk(
                np.searchsorted(zones, zone), time, [before, after] if self.is_change else [after], pixels, hectares
            )


def texts(values: Any) -> pa.Array:
    return pa.array(values, pa.string())


def numerals(values: NDArray[Any]) -> pa.Array:
    """Numbers as text; null for NaN."""
    return pc.cast(pa.array(values, mask=np.isnan(values)), pa.string())


def joined(*parts: Any, separator: str = "") -> pa.Array:
    """Row by row; null counts as empty."""
    return pc.binary_join_element_wise(*parts, separator, null_handling="replace")


def as_bytes(lines: pa.Array) -> pa.Buffer:
    """All of a new array of text, end to end."""
    _, offsets, data = lines.buffers()
    return data[: int(np.frombuffer(offsets, np.int32)[len(lines)])]


def _fields(values: Any) -> pa.Array:
    cells = ["" if value is None else str(escape_formula(value)) for value in values]
    return texts(['"' + cell.replace('"', '""') + '"' if set(cell) & set(',;"\r\n\t') else cell for cell in cells])


def write_table(path: Path, table: Table) -> None:
    ends = ("_from", "_to") if table.is_change else ("",)
    levels = [table.level.labels, *([table.level.parents] if table.level.parents else [])]
    names, *above = [_fields(column) for labels in levels for column in zip(*labels, strict=True)][1:]
    codes, zones = _fields(label.code for label in table.level.labels), _fields(table.zones.values())
    times = texts([",".join(str(year or "") for year in years) for years in table.times.values()])
    head = ["zone", *(f"year{end}" for end in ends), *(f"class{end}" for end in ends)]
    class_names = [f"class{end}_name" for end in ends]
    head += ["pixels", "area_ha", *class_names] if table.is_change else [*class_names, "pixels", "area_ha"]
    head += [name for end in ends for name in (f"level1{end}", f"level1{end}_name") if above]
    with path.open("wb") as file:
        file.write(",".join(head).encode() + b"\n")
        for chunk in table.chunks():
            amounts, named = [numerals(chunk.pixels), numerals(chunk.hectares)], [names.take(c) for c in chunk.classes]
            columns = [zones.take(chunk.zone), times.take(chunk.time), *(codes.take(c) for c in chunk.classes)]
            columns += [*amounts, *named] if table.is_change else [*named, *amounts]
            columns += [column.take(classes) for classes in chunk.classes for column in above]
            file.write(as_bytes(joined(joined(*columns, separator=","), "\n")))
