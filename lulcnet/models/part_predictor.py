"""Applies one part of a model: each pixel goes to the member of its region and year."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.cpu import CPU
from cuda_filters.device import Array
from cuda_filters.neighbourhood import smooth, smoothing_radius
from cuda_filters.probabilities import add_probabilities
from lulcnet.execution.tiles import Tile
from lulcnet.geo.grid import pad_window, window_slices
from lulcnet.geo.regions import RasterizedRegions
from lulcnet.io.band import Band
from lulcnet.models.base import InferenceOptions
from lulcnet.models.calibration import POSSIBLE
from lulcnet.models.classifier import Classifier, PixelClassifier
from lulcnet.models.context import load_classifier
from lulcnet.models.member import Member
from lulcnet.models.model import Model, Part
from lulcnet.models.tile_features import TileFeatures, crop
from lulcnet.sampling.sample_table import Samples
from lulcnet.series.imagery import Block
from lulcnet.series.years import Year

Where: TypeAlias = RasterizedRegions | str | None
"""The regions on the tile's grid, or the name of the region that holds the whole tile, or None without regions."""


class _Piece(NamedTuple):
    """The pixels of a tile that one member classifies, in the smallest window that holds them."""

    member: Member
    classifier: Classifier
    block: Block
    tile: Tile
    wanted: NDArray[np.bool_]


class PartPredictor:
    def __init__(self, part: Part, model: Model, options: InferenceOptions) -> None:
        self.part, self._band_names, self._has_regions = part, model.band_names, model.regions is not None
        self._plane_of = {code: index for index, code in enumerate(model.classes)}
        self.classifiers = [
            load_classifier(part.settings, member, len(model.bands), options) for member in part.members
        ]
        self._by_region: dict[str | None, dict[int, int]] = {}
        for index, member in enumerate(part.members):
            self._by_region.setdefault(member.region, {})[member.year or 0] = index

    @property
    def halo(self) -> int:
        return self.classifiers[0].halo + smoothing_radius(self.part.settings.smooth)

    def member_for(self, region: str | None, year: Year) -> int:
        """The region's own member, or else the pooled one; of the nearest year, and of two the earlier."""
        by_year, wanted = self._by_region.get(region) or self._by_region[None], year or 0
        return by_year[wanted if wanted in by_year else min(by_year, key=lambda known: (abs(known - wanted), known))]

    def _before_smoothing(self, tile: Tile) -> Tile:
        return replace(tile, window=pad_window(tile.window, smoothing_radius(self.part.settings.smooth), tile.grid))

    def input_window(self, tile: Tile) -> Window:
        """The window of features that a tile's classes depend on."""
        return self.classifiers[0].input_window(self._before_smoothing(tile))

    def _pieces(
        self, features: TileFeatures, year: Year, tile: Tile, where: Where, wanted: NDArray[np.bool_]
    ) -> Iterator[_Piece]:
        window = self.classifiers[0].input_window(tile)
        block = self.classifiers[0].to_device(features.block(self._band_names, window), tile)
        for index, (rows, cols), mask in self._masks(year, tile, where, wanted):
            corner = tile.window.col_off + cols.start, tile.window.row_off + rows.start
            piece, classifier = replace(tile, window=Window(*corner, *mask.shape[::-1])), self.classifiers[index]
            piece_block = crop(block, classifier.input_window(piece), window)
            yield _Piece(self.part.members[index], classifier, piece_block, piece, mask)

    def _masks(
        self, year: Year, tile: Tile, where: Where, wanted: NDArray[np.bool_]
    ) -> Iterator[tuple[int, tuple[slice, slice], NDArray[np.bool_]]]:
        """Each member that has wanted pixels, with their box and their mask in it."""
        if not isinstance(where, RasterizedRegions):
            rows, cols = np.flatnonzero(wanted.any(axis=1)).tolist(), np.flatnonzero(wanted.any(axis=0)).tolist()
            box = slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1)
            yield self.member_for(where, year), box, wanted[box]
            return
        from scipy.ndimage import find_objects

        regions = where.rasterize(tile.window)
        present = np.flatnonzero(np.bincount(regions.ravel()))
        members, number_of = np.unique([self.member_for(where.names[i], year) for i in present], return_inverse=True)
        table = np.zeros(len(where.names), np.int32)
        table[present] = number_of + 1
        numbers = table[regions] * wanted
        for number, box in enumerate(find_objects(numbers)):
            if box is not None:
                yield int(members[number]), box, numbers[box] == number + 1

    def classify(
        self, features: TileFeatures, year: Year, tile: Tile, where: Where, wanted: NDArray[np.bool_], confidence: bool
    ) -> tuple[NDArray[np.uint16], NDArray[np.float32] | None]:
        """The members' own winners, as class codes, and their confidence. Some pixel must be wanted."""
        codes = np.zeros(wanted.shape, np.uint16)
        shares = np.zeros(wanted.shape, np.float32) if confidence else None
        for piece in self._pieces(features, year, tile, where, wanted):
            winners = piece.classifier.classify(piece.block, piece.tile, piece.wanted, confidence)
            box = window_slices(piece.tile.window, tile.window)
            np.copyto(codes[box], np.array(piece.member.classes, np.uint16).take(winners.indices), where=piece.wanted)
            if shares is not None and winners.confidence is not None:
                np.copyto(shares[box], winners.confidence, where=piece.wanted)
        return codes, shares

    def add_probabilities(
        self, total: Array, features: TileFeatures, year: Year, tile: Tile, where: Where, wanted: NDArray[np.bool_]
    ) -> None:
        """Add its share of the probabilities to those of the whole model. Some pixel must be wanted."""
        sigma, device = self.part.settings.smooth, tile.device
        if not sigma:
            self._add_members(total, self._pieces(features, year, tile, where, wanted), tile, self.part.weight)
            return
        wider = self._before_smoothing(tile)
        rough = device.zeros((len(total), wider.window.height, wider.window.width), np.float32)
        observed = features.observed(self._band_names, wider.window)
        self._add_members(rough, self._pieces(features, year, wider, where, observed), wider, 1)
        smoothed = smooth(rough, sigma, window_slices(tile.window, wider.window))
        add_probabilities(total, smoothed, device.put(wanted.view(np.uint8)), share=self.part.weight)

    def _add_members(self, total: Array, pieces: Iterator[_Piece], tile: Tile, share: float) -> None:
        device = tile.device
        for piece in pieces:
            found = piece.classifier.wanted_probabilities(piece.block, piece.tile, piece.wanted)
            rows, cols = window_slices(piece.tile.window, tile.window)
            add_probabilities(
                total,
                piece.classifier.for_kernels(found, piece.tile),
                device.put(piece.wanted.view(np.uint8)),
                places=[self._plane_of[code] for code in piece.member.classes],
                weights=piece.member.priors,
                share=share,
                lowest=POSSIBLE,
                corner=(rows.start, cols.start),
            )

    def _sample_blocks(
        self, samples: Samples, values: NDArray[np.float32]
    ) -> Iterator[tuple[Member, PixelClassifier, NDArray[np.intp], Block]]:
        """Each member with the rows of its samples, and their values as a block of one row."""
        by_region = self._has_regions and "region" in samples.table
        regions: Sequence[Any] = samples.table["region"].tolist() if by_region else [None] * len(values)
        strata = list(zip(regions, samples.years.tolist(), strict=True))
        members = {stratum: self.member_for(*stratum) for stratum in set(strata)}
        member_of = np.array([members[stratum] for stratum in strata], np.intp)
        order, as_they_are = np.argsort(member_of, kind="stable"), tuple(map(Band, self._band_names))
        indices, starts = np.unique(member_of[order], return_index=True)
        for index, rows in zip(indices, np.split(order, starts[1:]), strict=False):
            classifier = self.classifiers[index]
            assert isinstance(classifier, PixelClassifier)
            block = Block(values[rows].T[:, None], as_they_are, np.ones((1, len(rows)), bool))
            yield self.part.members[index], classifier, rows, block

    def predict(self, samples: Samples, values: NDArray[np.float32]) -> NDArray[np.int64]:
        """The members' own winners for a table."""
        codes = np.zeros(len(values), np.int64)
        for member, classifier, rows, block in self._sample_blocks(samples, values):
            codes[rows] = np.array(member.classes)[classifier.predict(block, CPU, False).indices[0]]
        return codes

    def sample_probabilities(self, samples: Samples, values: NDArray[np.float32]) -> NDArray[np.float32]:
        """Its share of the probabilities (classes, samples) for a table."""
        probabilities = np.zeros((len(self._plane_of), len(values)), np.float32)
        for member, classifier, rows, block in self._sample_blocks(samples, values):
            total = np.zeros((len(self._plane_of), 1, len(rows)), np.float32)
            found, places = CPU.put(classifier.predict_proba(block, CPU)), [self._plane_of[c] for c in member.classes]
            everywhere, share = block.observed.view(np.uint8), self.part.weight
            add_probabilities(
                total, found, everywhere, places=places, weights=member.priors, share=share, lowest=POSSIBLE
            )
            probabilities[:, rows] = total[:, 0]
        return probabilities
