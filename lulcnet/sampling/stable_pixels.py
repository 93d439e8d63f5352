"""Samples from the pixels that an earlier collection gives one class in every observed year."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tallies import Tally, add_tallies
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import pad_window, window_slices
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.messages import notice
from lulcnet.sampling.labels import UNLABELLED, Labels, RasterizedLabels, spatial_blocks
from lulcnet.sampling.random_pixels import (
    PLACE,
    THINNED,
    draw_samples,
    lowest_ranked,
    named_population,
    places_at,
    why_no_samples,
)
from lulcnet.sampling.raster_labels import RasterLabels
from lulcnet.sampling.sample_table import Samples
from lulcnet.sampling.screening import find_steady_samples
from lulcnet.series.imagery import Imagery
from lulcnet.series.years import Year

PER_CLASS = 1000
OVERSAMPLING = 1.5
"""How many times the wanted pixels are drawn, to replace those that the screening drops."""
MIN_INSIDE = 10
"""A class with fewer places away from its edges, such as a narrow river, is also drawn at them."""
_GAP = -3
_YEARS_AT_ONCE = 8


class StableLabels(Labels):
    """The stable pixels away from class edges, with the user's complementary labels laid over them."""

    def __init__(self, earlier: RasterLabels, edge: int, leave_out: Collection[int], extra: Labels | None) -> None:
        self.earlier, self.extra, self.edge = earlier, extra, edge
        self.name, self.crs, self.bounds, self.years = earlier.name, earlier.crs, earlier.bounds, None
        self.legend = extra.legend if extra else earlier.legend
        self.identity = earlier.identity, edge, sorted(leave_out), extra and extra.identity
        # A year in a class that is left out is a change of class, which a gap is not.
        self._table = earlier.table.copy()
        self._table[np.isin(self._table, list(leave_out))] = UNLABELLED
        self._table[list(leave_out)] = UNLABELLED
        self._table[list(earlier.maps.gaps)] = _GAP

    def may_cover(self, window: Window) -> bool:
        return self.earlier.may_cover(window) or bool(self.extra and self.extra.may_cover(window))

    def stable(self, window: Window) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
        """Each pixel's one class or `UNLABELLED`, and whether all within `edge` of it have the same."""
        from scipy import ndimage

        maps, grid = self.earlier.maps, self.earlier.grid
        wider = pad_window(window, self.edge, grid)
        codes = np.full((wider.height, wider.width), _GAP, np.int32)
        for start in range(0, len(maps.years), _YEARS_AT_ONCE):
            for plane in maps.read(wider, maps.years[start : start + _YEARS_AT_ONCE], grid):
                year_codes = self._table[plane]
                np.copyto(codes, year_codes, where=codes == _GAP)
                codes[(year_codes != codes) & (year_codes != _GAP)] = UNLABELLED
        codes[codes == _GAP] = UNLABELLED
        side, inner = 2 * self.edge + 1, window_slices(window, wider)
        inside = ndimage.minimum_filter(codes, side) == ndimage.maximum_filter(codes, side)
        return codes[inner], inside[inner]

    def blocks(self, window: Window) -> NDArray[np.int64]:
        return spatial_blocks(window, self.earlier.extent or self.earlier.grid.whole)

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        codes, inside = self.stable(window)
        codes, groups = np.where(inside, codes, np.int32(UNLABELLED)), self.blocks(window)
        if self.extra is None:
            return RasterizedLabels(codes, groups)
        extra_labels = self.extra.rasterize(window, year)
        given = extra_labels.codes != UNLABELLED
        return RasterizedLabels(
            np.where(given, extra_labels.codes, codes),
            np.where(given & (extra_labels.groups >= 0), extra_labels.groups, groups),
        )


class _ChosenPixels(Labels):
    """A choice of the stable pixels, without those that have a complementary label."""

    def __init__(self, labels: StableLabels, places: NDArray[Any]) -> None:
        self.name, self.legend, self.crs, self.bounds = labels.name, labels.legend, labels.crs, labels.bounds
        self.years, self._labels, self._places = None, labels, places

    def _within(self, window: Window) -> NDArray[Any]:
        rows, cols = self._places["row"] - window.row_off, self._places["col"] - window.col_off
        return np.asarray(self._places[(rows >= 0) & (rows < window.height) & (cols >= 0) & (cols < window.width)])

    def may_cover(self, window: Window) -> bool:
        return bool(len(self._within(window)))

    def rasterize(self, window: Window, year: Year) -> RasterizedLabels:
        codes, within = np.full((window.height, window.width), UNLABELLED, np.int32), self._within(window)
        codes[within["row"] - window.row_off, within["col"] - window.col_off] = within["code"]
        if self._labels.extra and self._labels.extra.may_cover(window):
            codes[self._labels.extra.rasterize(window, year).codes != UNLABELLED] = UNLABELLED
        return RasterizedLabels(codes, self._labels.blocks(window))


@dataclass(frozen=True)
class _StableCandidates:
    places: NDArray[Any]
    """The lowest-ranked pixels of each class and region, away from edges."""
    rims: NDArray[Any]
    """The lowest-ranked pixels of each class and region at class edges."""
    areas: Tally
    """Rows of region, class and number of stable pixels."""


@dataclass(frozen=True)
class StableSampler:
    """How many places to draw, and how. Each place gives a sample in every year in which it is observed."""

    imagery: Imagery
    labels: StableLabels
    bands: Sequence[str]
    regions: RasterizedRegions | None
    per_class: int
    floor: int
    screen: float | None
    seed: int

    def draw(self, runner: Runner, most_extra: int | None) -> Samples:
        """The stable samples, and then the complementary ones, which are never screened."""
        import pandas as pd

        survey = self._survey(runner)
        quotas = allocate(survey.areas, self.per_class, self.floor)
        spare = {stratum: math.ceil(OVERSAMPLING * quota) for stratum, quota in quotas.items()}
        places = survey.places[_first_of_each(survey.places, spare)]
        samples = self._read(_ChosenPixels(self.labels, places), runner, len(places))
        samples = self._thinned(samples, places, quotas, int(survey.areas[:, 2].sum()))
        population = named_population(np.insert(survey.areas, 1, 0, axis=1), self.regions)
        samples = replace(samples, population=population, covers_ground=True)
        if self.labels.extra is None:
            return samples
        extra = self._read(self.labels.extra, runner, most_extra)
        return replace(samples, table=pd.concat([samples.table, extra.table], ignore_index=True))

    def _read(self, labels: Labels, runner: Runner, most: int | None) -> Samples:
        return draw_samples(self.imagery, labels, self.bands, runner, most, self.seed, self.regions)

    def _survey(self, runner: Runner) -> _StableCandidates:
        for image in self.imagery.images.values():
            image.require(self.bands)
        tiles = runner.tiles(self.imagery.grid, bytes_per_pixel=240, covers=self.labels.earlier.may_cover)
        most = math.ceil(OVERSAMPLING * self.per_class)
        nothing = _StableCandidates(np.empty(0, PLACE), np.empty(0, PLACE), np.empty((0, 3), np.int64))
        survey = runner.reduce(
            partial(self._survey_tile, most), tiles, partial(_combine, most), nothing, "Finding stable pixels"
        )
        name = self.labels.name
        if not tiles:
            raise InputError(why_no_samples(self.imagery, self.labels, any_on_grid=False))
        if not len(survey.areas):
            raise InputError(
                f"stable={name} has no pixel that keeps its class and is observed in the features. "
                "Try fewer stable_years=, or a remap= to fewer classes."
            )
        strata, counts = np.unique(_strata(survey.places), return_counts=True)
        rims = survey.rims[~np.isin(_strata(survey.rims), strata[counts >= min(MIN_INSIDE, self.floor)])]
        if len(rims):
            notice(
                f"The class {join_names(np.unique(rims['code']))} of {name} is so narrow that its edges are drawn too."
            )
        return replace(survey, places=np.concatenate([survey.places, rims]))

    def _survey_tile(self, most: int, tile: Tile) -> _StableCandidates:
        codes, inside = self.labels.stable(tile.window)
        rows, cols = np.nonzero(self._ever_observed(tile.window, codes >= 0))
        places = places_at(tile.window, rows, cols, codes, None, self.seed, self.regions)
        strata, counts = np.unique(_strata(places), return_counts=True)
        within = inside[rows, cols]
        return _StableCandidates(
            _lowest(most, places[within]),
            _lowest(most, places[~within]),
            np.column_stack([strata >> 16, strata & 0xFFFF, counts]),
        )

    def _ever_observed(self, window: Window, wanted: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Those of the wanted pixels that the features see in some year."""
        unseen = wanted.copy()
        for image in reversed(self.imagery.images.values()):
            if unseen.any() and image.covers(window):
                unseen &= ~image.read_where(window, self.bands if image.has_radar else self.bands[:1], unseen).observed
        return wanted & ~unseen

    def _thinned(
        self, samples: Samples, places: NDArray[Any], quotas: dict[tuple[int, int], int], stable: int
    ) -> Samples:
        """The samples that pass the screening, at no more places than the quotas, of all `stable` ones."""
        import pandas as pd

        table, width = samples.table, self.imagery.grid.width
        cols, rows = np.floor(~self.imagery.grid.transform @ (table["x"].to_numpy(), table["y"].to_numpy()))
        place = pd.Index(places["row"] * width + places["col"]).get_indexer((rows * width + cols).astype(np.int64))
        keep = np.ones(len(table), bool)
        if self.screen is not None:
            strata = _strata(places)[place]
            keep = find_steady_samples(
                samples.values, place, table["year"].fillna(0).to_numpy(int), strata, self.screen
            )
        left = np.unique(place[keep])
        dropped = len(np.unique(place)) - len(left)
        if dropped:
            notice(f"{dropped:,} of {dropped + len(left):,} stable places have unsteady spectra, and are left out.")
        chosen = left[_first_of_each(places[left], quotas)]
        left_out = {"with unsteady spectra": dropped, THINNED: stable - dropped - len(chosen)}
        account_for("stable pixels", stable, left_out, expected=left_out)
        return samples.where(keep & np.isin(place, chosen))


def _strata(places: NDArray[Any]) -> NDArray[np.int64]:
    return np.asarray(places["region"] << 16 | places["code"])


def _lowest(most: int, *subsets: NDArray[Any]) -> NDArray[Any]:
    places = np.concatenate(subsets)
    return np.asarray(places[lowest_ranked(places, most)])


def _combine(most: int, a: _StableCandidates, b: _StableCandidates) -> _StableCandidates:
    return _StableCandidates(
        _lowest(most, a.places, b.places), _lowest(most, a.rims, b.rims), add_tallies([a.areas, b.areas], 2)
    )


def allocate(areas: Tally, per_class: int, floor: int) -> dict[tuple[int, int], int]:
    """Places by region and class: `per_class` for a region's largest class, and for the others by their area."""
    largest = np.zeros(areas[:, 0].max(initial=0) + 1, np.int64)
    np.maximum.at(largest, areas[:, 0], areas[:, 2])
    return {
        (region, code): min(per_class, max(floor, round(per_class * pixels / largest[region])))
        for region, code, pixels in areas.tolist()
    }


def _first_of_each(places: NDArray[Any], quotas: dict[tuple[int, int], int]) -> NDArray[np.intp]:
    """The lowest-ranked places of each region and class."""
    order = np.lexsort((places["rank"], _strata(places)))
    strata = _strata(places)[order]
    wanted = [region << 16 | code for region, code in quotas]
    firsts, ends = np.searchsorted(strata, wanted), np.searchsorted(strata, wanted, "right")
    return np.concatenate(
        [order[first:end][:most] for first, end, most in zip(firsts, ends, quotas.values(), strict=True)]
    )
