"""Works out which year each file or band of a series belongs to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import Grid, union
from lulcnet.io.raster_files import RasterFile, find_rasters, read_header
from lulcnet.io.raster_reading import BandSource, Layer
from lulcnet.messages import notice
from lulcnet.provenance.identity import Stamp
from lulcnet.settings.values import Sources, Years

T = TypeVar("T")
Year = int | None
"""None for a raster that has no year."""

_YEAR = re.compile(r"(?<!\d)(?:19[5-9]\d|20\d\d)(?!\d)")


def stem_of(year: Year) -> str:
    """The name of a year's file in a series that lulcnet writes."""
    return "map" if year is None else str(year)


def years_in(names: Sequence[str]) -> list[Year]:
    """The year in each name. Of several, it is the one that differs from name to name."""
    found = [[int(year) for year in _YEAR.findall(name)] for name in names]
    dated = [years for years in found if years]
    varying = []
    if len({len(years) for years in dated}) == 1:
        varying = [place for place, years in enumerate(zip(*dated, strict=True)) if len(set(years)) > 1]
    return [
        years[0] if len(set(years)) == 1 else years[varying[0]] if years and len(varying) == 1 else None
        for years in found
    ]


def common_grid(files: Sequence[RasterFile]) -> Grid:
    grid = union([file.grid for file in files])
    if grid is None:
        first = files[0]
        other = next(file for file in files if first.grid.place(file.grid) is None)
        raise InputError(
            f"{first.path} ({first.grid}) and {other.path} ({other.grid}) are on different grids. "
            "Warp them to one grid, or name only the files of one series."
        )
    return grid


def select_years(by_year: Mapping[Year, T], years: Years | None, what: str) -> dict[Year, T]:
    """The years asked for, ascending."""
    present = Years.among(by_year)
    if years is None or not present:
        return {year: by_year[year] for year in present} or dict(by_year)
    if not set(years) & set(present):
        raise InputError(f"{what} has nothing in {years}; its years are {present}. Change years=.")
    absent = Years(year for year in years if year not in present)
    if absent:
        notice(f"{what} has nothing in {absent}.")
    return {year: by_year[year] for year in years if year in by_year}


def skip_undated(files: Sequence[RasterFile]) -> None:
    if files:
        notice(f"Skipped, with no single year in the name: {join_names(file.path.name for file in files)}.")


@dataclass(frozen=True)
class Series:
    """One layer a year, on one grid."""

    grid: Grid
    layers: dict[Year, Layer]

    @property
    def files(self) -> list[RasterFile]:
        return list(dict.fromkeys(piece.file for layer in self.layers.values() for piece in layer.pieces))

    @property
    def identity(self) -> list[tuple[Year, int, float | None, tuple[Stamp, ...]]]:
        """The values that identify it in fingerprints."""
        pieces = ((year, piece) for year, layer in self.layers.items() for piece in layer.pieces)
        return [(year, piece.index, piece.nodata, piece.file.stamps) for year, piece in pieces]


def open_series(sources: Sources, key: str, years: Years | None = None) -> Series:
    """Rasters with a year in their own or their bands' names. Otherwise `years` labels them."""
    files = [read_header(path) for path in find_rasters(sources, key)]
    what = f"{key}={join_names(sources, 3)}"
    pieces: dict[Year, list[BandSource]] = {}
    undated = []
    for file, named in zip(files, years_in([file.path.stem for file in files]), strict=True):
        band_years = years_in([description or "" for description in file.descriptions])
        if file.count == 1 and named is not None:
            band_years = [named]
        if None in band_years or len(set(band_years)) < len(band_years):
            undated.append(file)
            continue
        for index, year in enumerate(band_years):
            pieces.setdefault(year, []).append(BandSource(file, index + 1, file.nodata[index]))
    if pieces:
        skip_undated(undated)
    else:
        pieces = _label(files, years, what)
    layers = {
        year: Layer(stem_of(year), tuple(year_pieces))
        for year, year_pieces in select_years(pieces, years, what).items()
    }
    for year, layer in layers.items():
        if len({(piece.file.grid.transform, piece.file.grid.width) for piece in layer.pieces}) < len(layer.pieces):
            names = join_names(piece.file.path.name for piece in layer.pieces)
            raise InputError(f"{what} has several maps of one place in {year}: {names}. Choose one kind with a glob.")
    used = dict.fromkeys(piece.file for layer in layers.values() for piece in layer.pieces)
    return Series(common_grid(list(used)), layers)


def _label(files: Sequence[RasterFile], years: Years | None, what: str) -> dict[Year, list[BandSource]]:
    per_file = [[BandSource(file, index + 1, file.nodata[index]) for index in range(file.count)] for file in files]
    labels: Sequence[Year] = years or [None]
    are_tiles = len({file.grid.transform for file in files}) == len(files)
    if are_tiles and all(len(pieces) == len(labels) for pieces in per_file):
        return {year: list(pieces) for year, *pieces in zip(labels, *per_file, strict=True)}
    flat = [piece for pieces in per_file for piece in pieces]
    if len(flat) != len(labels):
        given = f"years= gives {len(labels)}" if years else "their names hold no year"
        raise InputError(
            f"{what} has {len(flat)} maps in {join_names(file.path.name for file in files)}, but {given}. "
            "Give one year for each, in order, such as years=2001-2016 or years=[2011,2015]."
        )
    return {year: [piece] for year, piece in zip(labels, flat, strict=True)}
