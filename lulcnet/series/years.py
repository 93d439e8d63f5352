"""Works out which year each file or band of a series belongs to."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from lulcnet.errors import InputError, join_names
from lulcnet.geo.grid import Grid, union
from lulcnet.io.embeddings import embedding_year
from lulcnet.io.raster_files import RasterFile, read_header
from lulcnet.io.raster_reading import BandSource, Layer
from lulcnet.io.raster_search import find_rasters, natural_sort_key
from lulcnet.messages import notice
from lulcnet.series.overlaps import check_tiles, name_words
from lulcnet.settings.values import Sources, Years

T = TypeVar("T")
Year = int | None
"""None for a raster that has no year."""

_YEAR = re.compile(r"(?<!\d)(?:19[5-9]\d|20\d\d)(?!\d)")
_DATE = r"((?:19[5-9]\d|20\d\d))-?(?:0[1-9]|1[0-2])-?(?:0[1-9]|[12]\d|3[01])"
_PERIOD = re.compile(rf"(?<!\d){_DATE}(?:[-_ ]+|[-_ ]?to[-_ ]?){_DATE}(?!\d)")
_DATED = re.compile(r"(?<!\d)(19[5-9]\d|20\d\d)(?:-?(?:0[1-9]|1[0-2])(?:-?[0-3]\d)?|[0-3]\d\d|[-_](?:19|20)\d\d)(?!\d)")
"""The year at the start of a date or a span, as in 20200604, 202006, MODIS's 2020001 or 2020-2021."""
_LANDSAT_PRODUCT = re.compile(r"L[COTEM]0\d_L[12]")
"""Its name has two dates too, but the second is that of its processing."""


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


def period_start(name: str) -> Year:
    """The first year of a period in a name, such as ``20200101-20210101`` or ``2020-06-04_2021-05-26``."""
    period = _PERIOD.search(name)
    return int(period[1]) if period and not _LANDSAT_PRODUCT.search(name) else None


def years_of_files(files: Sequence[RasterFile], years: Years | None = None) -> list[Year]:
    """The year in each file's name. Failing that, the start of a period in it, or the year of its folder.

    Those two are only implied, so they give way to `years` that they lack, which then label the files.
    """
    named = years_in([file.path.stem for file in files])
    for index, file in enumerate(files):
        if file.embedding:  # AlphaEarth's names are random, and may hold any digits
            is_random = file.embedding == "alphaearth" and re.search(r"-\d{10}-\d{10}$", file.path.stem)
            folder_year = embedding_year(file.path, file.tags)
            named[index] = (folder_year or named[index]) if is_random else (named[index] or folder_year)
    implied = [year or period_start(file.path.stem) for year, file in zip(named, files, strict=True)]
    if not any(implied):
        folders = years_in([f"{file.path.parent.parent.name}/{file.path.parent.name}" for file in files])
        implied = folders if all(folders) and len(set(folders)) > 1 else implied
    return implied if any(named) or set(years or ()) <= set(implied) else named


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
    def identity(self) -> list[tuple[Year, int, float | None, Any]]:
        """The values that identify it in fingerprints."""
        pieces = ((year, piece) for year, layer in self.layers.items() for piece in layer.pieces)
        return [(year, piece.index, piece.nodata, piece.file.identity) for year, piece in pieces]


def open_series(sources: Sources, key: str, years: Years | None = None) -> Series:
    """Rasters with a year in their own or their bands' names. Otherwise `years` labels them."""
    files = [read_header(path) for path in find_rasters(sources, key)]
    what = f"{key}={join_names(sources, 3)}"
    pieces: dict[Year, list[BandSource]] = {}
    undated = []
    for file, named in zip(files, years_of_files(files, years), strict=True):
        band_years = _band_years(file, named, years)
        if None in band_years or len(set(band_years)) < len(band_years):
            undated.append(file)
            continue
        for year, piece in zip(band_years, _pieces(file), strict=True):
            pieces.setdefault(year, []).append(piece)
    if pieces:
        skip_undated(undated)
        _note_strays(pieces, sources, what)
    else:
        pieces = _label(files, years, sources, what)
    layers = {
        year: Layer(stem_of(year), tuple(sorted(year_pieces, key=lambda piece: natural_sort_key(piece.file.path))))
        for year, year_pieces in select_years(pieces, years, what).items()
    }
    for year, layer in layers.items():
        if len(
            {(piece.file.grid.transform, piece.file.grid.width, piece.file.grid.height) for piece in layer.pieces}
        ) < len(layer.pieces):
            names = join_names(piece.file.path.name for piece in layer.pieces)
            raise InputError(f"{what} has several maps of one place in {year}: {names}. Choose one kind with a glob.")
    used = dict.fromkeys(piece.file for layer in layers.values() for piece in layer.pieces)
    grid = common_grid(list(used))
    # The bands of one set of files need only one look.
    for layer in {tuple(piece.file for piece in layer.pieces): layer for layer in layers.values()}.values():
        check_tiles(layer.pieces, grid, what)
    return Series(grid, layers)


def _note_strays(pieces: Mapping[Year, Sequence[BandSource]], sources: Sources, what: str) -> None:
    """A folder may hold another raster with a year in its name, such as ``dem_2000.tif`` beside ``lc_2001.tif``."""
    years_by_kind: dict[tuple[str, ...], set[Year]] = {}
    examples = {}
    for year, year_pieces in pieces.items():
        for piece in year_pieces:
            kind = name_words(piece.file)
            years_by_kind.setdefault(kind, set()).add(year)
            examples[kind] = piece.file.path.name
    if len(sources) == 1 and len(set(map(frozenset, years_by_kind.values()))) > 1:
        names = join_names(examples.values(), 4)
        notice(f"{what} has files of several kinds ({names}), which are all read as one series. A glob picks one kind.")


def note_order(files: Sequence[RasterFile], years: Sequence[Year], sources: Sources, what: str) -> None:
    """Say how ``years=`` was paired with the files, unless the user listed them and so chose their order."""
    if len(files) > 1 and not {file.path for file in files} <= set(sources):
        pairs = join_names((f"{file.path.name} is {year}" for file, year in zip(files, years, strict=True)), 4)
        notice(f"years= labels {what} in the order of the names: {pairs}. For another order, list the files.")


def _pieces(file: RasterFile) -> list[BandSource]:
    return [BandSource(file, band, file.nodata[band - 1]) for band in file.data_bands]


def _band_years(file: RasterFile, named: Year, years: Years | None) -> Sequence[Year]:
    described = years_in([file.descriptions[band - 1] or "" for band in file.data_bands])
    if len(described) == 1 and named is not None:
        if described[0] not in (None, named):
            notice(f"{file.path} is read as {named}, by its name, although its band is named for {described[0]}.")
        return [named]
    labels_anew = len(years or ()) == file.count and set(years or ()) != set(file.band_years)
    return file.band_years if file.band_years and None in described and not labels_anew else described


def _label(
    files: Sequence[RasterFile], years: Years | None, sources: Sources, what: str
) -> dict[Year, list[BandSource]]:
    """Pair the years with the files or bands, both in the order in which they were given."""
    per_file = [_pieces(file) for file in files]
    labels: Sequence[Year] = years.as_given if years else [None]
    are_tiles = len({file.grid.transform for file in files}) == len(files)
    if are_tiles and all(len(pieces) == len(labels) for pieces in per_file):
        return {year: list(pieces) for year, *pieces in zip(labels, *per_file, strict=True)}
    flat = [piece for pieces in per_file for piece in pieces]
    if len(flat) != len(labels):
        dates = [_DATED.search(file.path.stem) for file in files]
        by_date: dict[Year, list[BandSource]] = {}
        for date, piece in zip(dates, flat, strict=True) if all(dates) and len(flat) == len(files) else ():
            by_date.setdefault(int(date[1]) if date else None, []).append(piece)
        if len(by_date) > 1:
            notice(f"The years of {what} are taken from the first date in each name: {Years.among(by_date)}.")
            return by_date
        given = f"years= gives {len(labels)}" if years else "their names hold no year"
        raise InputError(
            f"{what} has {len(flat)} maps in {join_names(file.path.name for file in files)}, but {given}. "
            "Give one year for each, in order, such as years=2001-2016 or years=[2011,2015]."
        )
    if len(flat) == len(files):
        note_order(files, labels, sources, what)
    return {year: [piece] for year, piece in zip(labels, flat, strict=True)}
