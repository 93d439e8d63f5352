"""Proposes places to label next: those where a model was least sure, spread over the map."""

import math
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.io.raster_reading import read_layers
from lulcnet.io.vector_writing import write_geopackage
from lulcnet.messages import notice
from lulcnet.sampling.labels import UNLABELLED, Labels
from lulcnet.sampling.random_pixels import random_ranks
from lulcnet.series.maps import Maps
from lulcnet.series.years import Series, open_series
from lulcnet.storage.locations import Location

FILE = "uncertain.gpkg"
FULL_CONFIDENCE, MISSING = 100, 255
CELLS_BLOCKED = 25
"""A proposal is within the spacing of at most so many cells of half that side."""

_OUTPUT_COLUMNS = ("year", "predicted", "predicted_name", "confidence", "priority", "region")
_FIELDS = ("rank", "cell", "region", "row", "col", "year", "confidence", "code")
_CANDIDATE = np.dtype([("score", np.float64), *((name, np.int64) for name in _FIELDS)])


def open_confidence(folder: Location, maps: Maps) -> Series:
    if not (folder / "confidence").is_dir():
        raise InputError(f"uncertain={folder} has no confidence/ in it. Run 'lulcnet infer' with confidence=true.")
    series = open_series((folder / "confidence",), "uncertain")
    if set(maps.years) - set(series.layers):
        raise InputError(f"{folder / 'confidence'} lacks some years of the maps. Run 'lulcnet infer' again.")
    return series


def has_labels(path: Location) -> bool:
    """Whether someone has begun to fill in a file of proposals."""
    if not path.exists():
        return False
    from lulcnet.io.vectors import read_vectors

    frame = read_vectors(path)
    added = [name for name in frame.columns if name not in (*_OUTPUT_COLUMNS, frame.geometry.name)]
    return bool(frame[added].notna().any(axis=None))


def default_spacing(maps: Maps, count: int) -> int:
    """A third of the distance between so many points laid out evenly."""
    return max(2, round(math.sqrt(maps.grid.width * maps.grid.height / count) / 3))


@dataclass(frozen=True)
class UncertaintySampler:
    maps: Maps
    confidence: Series
    known: Labels | None
    """Places that have a label already."""
    regions: RasterizedRegions | None
    count: int
    """The number of places to propose in each region."""
    spacing: int
    seed: int

    def propose(self, runner: Runner) -> NDArray[Any]:
        """The places, least confident first."""
        tiles = runner.tiles(self.maps.grid, halo=1, bytes_per_pixel=160, covers=self.maps.covers)
        nothing = np.empty(0, _CANDIDATE)
        combine = partial(_best_of_both, self.count)
        chosen = self._spread(runner.reduce(self._candidates, tiles, combine, nothing, "Ranking places"))
        if not len(chosen):
            raise InputError("The model is sure of every pixel without a label, so there is no place to propose.")
        if len(chosen) < self.count * len(set(chosen["region"].tolist())):
            notice(f"Only {len(chosen)} uncertain places lie {self.spacing} pixels apart. For more, lower spacing=.")
        return chosen

    def _candidates(self, tile: Tile) -> NDArray[Any]:
        from scipy import ndimage

        window, shape = tile.padded, (tile.padded.height, tile.padded.width)
        total, seen, when, codes = (np.zeros(shape, np.int32) for _ in range(4))
        lowest, labelled = np.full(shape, FULL_CONFIDENCE, np.uint8), np.zeros(shape, bool)
        for year in self.maps.years:
            (confidence,) = read_layers([self.confidence.layers[year]], tile.grid, window, np.uint8, MISSING)
            total += np.where(confidence == MISSING, 0, confidence)
            seen += confidence != MISSING
            lower = confidence < lowest
            lowest[lower], when[lower], codes[lower] = (
                confidence[lower],
                year or 0,
                self.maps.read(window, [year])[0][lower],
            )
            if self.known and self.known.may_cover(window):
                labelled |= self.known.rasterize(window, year).codes != UNLABELLED
        # A doubt that the neighbours and the other years share is worth more than one noisy pixel.
        around = np.ones((3, 3), np.int32)
        near_total, near_seen = (ndimage.correlate(plane, around, mode="constant") for plane in (total, seen))
        wanted = np.zeros(shape, bool)
        wanted[tile.inner] = ((lowest < FULL_CONFIDENCE) & ~ndimage.binary_dilation(labelled, around))[tile.inner]
        rows, cols = np.nonzero(wanted)
        found = np.empty(len(rows), _CANDIDATE)
        found["score"] = (near_total[wanted] / near_seen[wanted] + total[wanted] / seen[wanted]) / 2
        found["year"], found["confidence"], found["code"] = when[wanted], lowest[wanted], codes[wanted]
        found["row"], found["col"] = rows + window.row_off, cols + window.col_off
        found["region"] = self.regions.rasterize(window)[wanted] if self.regions else 0
        found["rank"] = random_ranks(self.seed, 0, found["row"], found["col"])
        side = math.ceil(self.spacing / 2)
        found["cell"] = found["row"] // side * tile.grid.width + found["col"] // side
        return _best(self.count, found)

    def _spread(self, candidates: NDArray[Any]) -> NDArray[Any]:
        """Take the least confident place, drop the places near it, and repeat."""
        chosen, taken = [], dict.fromkeys(candidates["region"].tolist(), 0)
        while len(candidates):
            best = candidates[0]
            chosen.append(best.copy())
            taken[best["region"]] += 1
            keep = np.hypot(candidates["row"] - best["row"], candidates["col"] - best["col"]) >= self.spacing
            if taken[best["region"]] == self.count:
                keep &= candidates["region"] != best["region"]
            candidates = candidates[keep]
        return np.array(chosen, _CANDIDATE)

    def save(self, places: NDArray[Any], path: Path) -> None:
        """A GeoPackage that serves as ``labels=`` once its ``class`` column is filled in."""
        import geopandas as gpd
        import pandas as pd

        grid, legend = self.maps.grid, self.maps.legend
        columns = {
            "class": pd.array([None] * len(places), "Int32"),
            "year": pd.array([year or None for year in places["year"].tolist()], "Int32"),
            "predicted": places["code"],
            "predicted_name": [legend.name_of(code) for code in places["code"].tolist()],
            "confidence": places["confidence"] / FULL_CONFIDENCE,
            "priority": np.arange(len(places)) + 1,
        }
        if self.regions:
            columns["region"] = [self.regions.names[index] for index in places["region"]]
        points = gpd.points_from_xy(*grid.transform @ (places["col"] + 0.5, places["row"] + 0.5))
        frame = gpd.GeoDataFrame(columns, geometry=points, crs=grid.crs.to_wkt() if grid.crs else None)
        write_geopackage(frame, path, "uncertain")


def _best(count: int, candidates: NDArray[Any]) -> NDArray[Any]:
    """The best of each cell, and of those as many in each region as the spreading can need. Best first."""
    order = np.lexsort((candidates["rank"], candidates["score"]))
    regions, cells = candidates["region"][order], candidates["cell"][order]
    kept = [np.empty(0, np.intp)]
    for region in np.unique(regions):
        in_region = np.flatnonzero(regions == region)
        kept.append(in_region[np.sort(np.unique(cells[in_region], return_index=True)[1])[: CELLS_BLOCKED * count]])
    return np.asarray(candidates[order[np.sort(np.concatenate(kept))]])


def _best_of_both(count: int, a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    return _best(count, np.concatenate([a, b]))
