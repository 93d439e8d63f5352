"""Draws the features of labelled pixels.

Each pixel and year has a seeded random rank, and the lowest ranks are kept. That choice can be made
tile by tile in bounded memory, and does not depend on the tiles.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.warp import transform_bounds
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile
from lulcnet.features.recipes import joint_recipe
from lulcnet.geo.grid import describe_bounds
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.messages import notice
from lulcnet.sampling.labels import CONFLICT, Labels, LabelUse
from lulcnet.sampling.sample_table import Population, Samples
from lulcnet.sampling.table_bands import COLUMNS
from lulcnet.sampling.value_checks import note_odd_values
from lulcnet.series.imagery import Imagery
from lulcnet.series.years import Year
from lulcnet.settings.values import Years

MAX_SAMPLES = 200_000
"""Without ``per_class=``, more labels than this are thinned, in proportion."""
CLASS_FLOOR = 500
"""What thinning leaves of each class in each year."""
THINNED = "not drawn"

PLACE = np.dtype([(name, np.int64) for name in ("rank", "code", "year", "row", "col", "group", "region")])


def random_ranks(seed: int, year: int, rows: NDArray[Any], cols: NDArray[Any]) -> NDArray[np.int64]:
    """A well-mixed number for each pixel (SplitMix64's finaliser)."""
    mixed = (rows.astype(np.uint64) << np.uint64(32)) + cols.astype(np.uint64)
    for salt in (seed, year):
        mixed += np.uint64((salt + 1) * 0x9E3779B97F4A7C15 % 2**64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ mixed >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(mixed).view(np.int64)


def places_at(
    window: Window,
    rows: NDArray[Any],
    cols: NDArray[Any],
    codes: NDArray[Any],
    year: Year,
    seed: int,
    regions: RasterizedRegions | None,
) -> NDArray[Any]:
    """Some pixels of a window, ranked."""
    places = np.zeros(len(rows), PLACE)
    places["code"], places["year"] = codes[rows, cols], year or 0
    places["row"], places["col"] = rows + window.row_off, cols + window.col_off
    places["region"] = regions.rasterize(window)[rows, cols] if regions else 0
    places["rank"] = random_ranks(seed, year or 0, places["row"], places["col"])
    return places


def _candidates(rank: NDArray[Any], strata: NDArray[Any], most: int) -> NDArray[np.bool_]:
    """Preselect pixels, to avoid sorting a whole tile.

    A stratum with enough in the lowest 1/16 of ranks needs no others.
    """
    low = rank < -(2**63) + 2**60
    found, counts = np.unique(strata[low], return_counts=True)
    return np.asarray(low | ~np.isin(strata, found[counts >= most]))


def lowest_ranked(places: NDArray[Any], per_class: int | None) -> NDArray[np.intp]:
    """Which places to keep of each class, year and region."""
    rank, strata = places["rank"].copy(), _strata(places)
    lowest_of_all = np.zeros(len(places), bool)
    if per_class is None and len(places):
        cut = min(MAX_SAMPLES, len(places)) - 1
        lowest_of_all = rank <= np.partition(rank, cut)[cut]
    order = np.flatnonzero(lowest_of_all | _candidates(rank, strata, per_class or CLASS_FLOOR))
    order = order[np.lexsort((rank[order], strata[order]))]
    position = np.arange(len(order)) - np.searchsorted(strata[order], strata[order])
    return np.asarray(order[lowest_of_all[order] | (position < (per_class or CLASS_FLOOR))])


def _strata(places: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray(places["region"] << 32 | places["year"] << 16 | places["code"])


@dataclass(frozen=True)
class _Drawn:
    places: NDArray[Any]
    values: NDArray[np.float32]
    labelled: int = 0
    conflicts: int = 0
    population: Tally = field(default_factory=lambda: np.empty((0, 4), np.int64))
    """Rows of region, year, class and labelled pixels that were observed."""
    label_rows: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    """The points and polygons that those pixels belong to."""


def _population(places: NDArray[Any]) -> Tally:
    # Labels come in runs, and sorting runs is far quicker than sorting pixels.
    starts = np.flatnonzero(np.diff(_strata(places), prepend=-1))
    keys = [places[name][starts] for name in ("region", "year", "code")]
    return add_tallies([np.column_stack([*keys, np.diff(starts, append=len(places))])], 3)


def named_population(population: Tally, regions: RasterizedRegions | None) -> Population:
    rows = population.tolist()
    return tuple(
        (regions.names[region] if regions else None, year, code, pixels) for region, year, code, pixels in rows
    )


def _combine(per_class: int | None, *parts: _Drawn) -> _Drawn:
    places = np.concatenate([part.places for part in parts])
    kept = lowest_ranked(places, per_class)
    return _Drawn(
        places[kept],
        np.concatenate([part.values for part in parts])[kept],
        sum(part.labelled for part in parts),
        sum(part.conflicts for part in parts),
        add_tallies([part.population for part in parts], 3),
        np.unique(np.concatenate([part.label_rows for part in parts])),
    )


def _no_samples(bands: int) -> _Drawn:
    return _Drawn(np.empty(0, PLACE), np.empty((0, bands), np.float32))


def _draw_tile(
    imagery: Imagery,
    labels: Labels,
    names: Sequence[str],
    per_class: int | None,
    seed: int,
    regions: RasterizedRegions | None,
    tile: Tile,
) -> _Drawn:
    drawn = _no_samples(len(names))
    for year, image in imagery.images.items():
        rasterized = labels.rasterize(tile.window, year)
        rows, cols = np.nonzero(rasterized.codes >= 0)
        part = replace(_no_samples(len(names)), labelled=len(rows), conflicts=int((rasterized.codes == CONFLICT).sum()))
        if len(rows):
            top, left = int(rows.min()), int(cols.min())
            wanted = rasterized.codes[top : rows.max() + 1, left : cols.max() + 1] >= 0
            window = Window(tile.window.col_off + left, tile.window.row_off + top, *wanted.shape[::-1])
            block = image.read_where(window, names, wanted)
            observed = block.observed[rows - top, cols - left]
            rows, cols = rows[observed], cols[observed]
            places = places_at(tile.window, rows, cols, rasterized.codes, year, seed, regions)
            places["group"] = rasterized.groups[rows, cols]
            kept = lowest_ranked(places, per_class)
            stored = block.stored[:, rows[kept] - top, cols[kept] - left]
            values = np.stack([band.physical(plane) for band, plane in zip(block.bands, stored, strict=True)], axis=1)
            part = replace(part, places=places[kept], values=values, population=_population(places))
            if rasterized.rows is not None:
                part = replace(part, label_rows=np.flatnonzero(np.bincount(rasterized.rows[rows, cols])))
        drawn = _combine(per_class, drawn, part)
    return drawn


def _account(labels: Labels, drawn: _Drawn, years: Sequence[Year]) -> None:
    observed, total = int(drawn.population[:, 3].sum()), drawn.labelled + drawn.conflicts
    labels.account(LabelUse(years, total, set(drawn.places["code"].tolist()), drawn.label_rows))
    unobserved = "with no observation"
    left_out = {
        "with two classes": drawn.conflicts,
        unobserved: drawn.labelled - observed,
        THINNED: observed - len(drawn.places),
    }
    # Clouds and the frame of a scene always hide some, but they seldom hide most.
    expected = left_out.keys() - ({unobserved} if 2 * observed < drawn.labelled else set())
    account_for(f"labelled pixels of {PurePath(labels.name).name}", total, left_out, expected=expected)


def draw_samples(
    imagery: Imagery,
    labels: Labels,
    names: Sequence[str],
    runner: Runner,
    per_class: int | None,
    seed: int,
    regions: RasterizedRegions | None = None,
) -> Samples:
    """The labelled pixels that have an observation, at most `per_class` of a class in a year."""
    import pandas as pd

    for image in imagery.images.values():
        image.require(names)
    tiles = runner.tiles(
        imagery.grid, bytes_per_pixel=imagery.first.bytes_per_pixel(names) + 160, covers=labels.may_cover
    )
    work = partial(_draw_tile, imagery, labels, names, per_class, seed, regions)
    drawn = runner.reduce(work, tiles, partial(_combine, per_class), _no_samples(len(names)), "Sampling")
    if drawn.conflicts:
        notice(f"{labels.name} gives {drawn.conflicts} pixels two classes at once; they are left out.")
    if not len(drawn.places):
        raise InputError(why_no_samples(imagery, labels, drawn.labelled > 0))
    _account(labels, drawn, list(imagery.images))
    lost = sorted(labels.listed - set(drawn.places["code"].tolist()))
    if lost:
        notice(
            f"The class {join_names(f'{code} {labels.legend.name_of(code)}' for code in lost)} of {labels.name} has no "
            "samples: none of its labels holds the centre of an observed pixel in these years."
        )
    order = np.lexsort([drawn.places[name] for name in ("col", "row", "year")])
    places = drawn.places[order]
    x, y = imagery.grid.transform @ (places["col"] + 0.5, places["row"] + 0.5)
    years = pd.Series(places["year"], dtype="Int16").replace(0, pd.NA)
    table = pd.DataFrame({"class": places["code"], "year": years, "x": x, "y": y, "group": places["group"]})
    if regions:
        table["region"] = np.array(regions.names, object)[places["region"]]
    clashes = set(names) & {*COLUMNS, "region"}
    if clashes:
        raise InputError(
            f"{imagery.first.name} has a band named {join_names(clashes)}, as a column of the samples is. Rename it."
        )
    table = pd.concat([table, pd.DataFrame(drawn.values[order], columns=list(names))], axis=1)
    bands, crs = tuple(imagery.first.bands[name] for name in names), imagery.grid.crs
    recipe = joint_recipe(image.recipe for image in imagery.images.values())
    population = named_population(drawn.population, regions)
    wkt = crs.to_wkt() if crs else None
    samples = Samples(table, bands, labels.legend, recipe, wkt, population, labels.covers_ground)
    note_odd_values(samples, "features=")
    return samples


def why_no_samples(imagery: Imagery, labels: Labels, any_on_grid: bool) -> str:
    if any_on_grid:
        return f"Every label of {labels.name} lies where the features have no observation. Try other years."
    years = Years(year for year in imagery.images if year)
    if labels.years and not labels.years & set(years):
        return f"{labels.name} is for {Years(sorted(labels.years))}, the features for {years or 'no year'}. See years=."
    label_bounds, theirs, unit = labels.bounds, imagery.grid.bounds(), ""
    if labels.crs and imagery.grid.crs:
        label_bounds = transform_bounds(labels.crs.to_wkt(), "EPSG:4326", *label_bounds)
        theirs, unit = imagery.grid.bounds("EPSG:4326"), " in longitude and latitude"
    return (
        f"No label of {labels.name} holds a pixel of the imagery. The labels span {describe_bounds(label_bounds)} "
        f"and the imagery {describe_bounds(theirs)}{unit}. Check that they are of one place, and the labels' CRS."
    )
