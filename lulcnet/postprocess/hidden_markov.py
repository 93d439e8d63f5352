"""The ``hidden_markov`` step. One model is fitted to a sample of the whole map, and then each tile is decoded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cuda_filters.classes import distinct, recode
from cuda_filters.device import Array
from cuda_filters.markov import MAX_STATES, UNKNOWN, MarkovModel, Observations, likeliest_classes
from cuda_filters.markov_fitting import fit_markov
from lulcnet.errors import InputError
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.postprocess.chain_run import ChainRun, TileStep
from lulcnet.postprocess.filter_work import FilterWork
from lulcnet.postprocess.map_evidence import MapEvidence
from lulcnet.postprocess.steps import HiddenMarkov
from lulcnet.series.class_index import ClassIndex
from lulcnet.series.years import Year
from lulcnet.settings.values import Sources

SAMPLED_VALUES = 6_000_000
"""The sample has about this many pixels × years × classes, within `SAMPLED_PIXELS`."""
SAMPLED_PIXELS = 4_000, 50_000


@dataclass(frozen=True)
class MarkovFilter(TileStep):
    keys: HiddenMarkov
    evidence: MapEvidence
    years: Sequence[Year]
    states: ClassIndex
    """The model's classes: all that the maps hold at this place in the chain."""
    model: MarkovModel | None
    """None for maps that hold only gaps."""

    @classmethod
    def fit(cls, keys: HiddenMarkov, earlier: FilterWork, features: Sources, runner: Runner) -> Self:
        """`earlier` is the chain up to this step, whose result is what the model is fitted to."""
        years = earlier.maps.years
        evidence = MapEvidence.open(earlier.maps, [year for year in years if year not in earlier.keep_years], features)
        samples = _draw_samples(earlier, evidence, runner)
        states = ClassIndex(tuple(sorted({code for sample in samples for code in sample.codes})))
        if len(states.codes) > MAX_STATES:
            raise InputError(
                f"The maps have {len(states.codes)} classes, and hidden_markov takes at most {MAX_STATES}. "
                "Join some with remap, or use chain=theme."
            )
        fixed_years = [at for at, year in enumerate(years) if year in earlier.keep_years]
        model = fit_markov(_joined(samples, states, fixed_years), fixed_years) if states.codes else None
        return cls(keys, evidence, years, states, model)

    @property
    def identity(self) -> Any:
        return self.evidence.identity

    @property
    def halo(self) -> int:
        return self.keys.end_pixels or 1

    def bytes_per_pixel(self, years: int) -> int:
        return (years + 3) * (len(self.states.codes) + 6)

    def apply(self, run: ChainRun) -> Array:
        if self.model is None:
            return run.cube
        device, window = run.tile.device, run.tile.padded
        # The model treats both directions of time alike, so a run that goes backwards is turned round.
        order = slice(None, None, 1 if list(run.years) == list(self.years) else -1)
        framed = len(self.years), window.height + 2, window.width + 2
        labels = device.zeros(framed, np.uint8)
        labels[:, 1:-1, 1:-1] = recode(run.cube, _byte_table(run.class_index, self.states))[order]
        votes = device.zeros((framed[0], len(self.states.codes), *framed[1:]), np.uint8)
        clear_counts = device.empty(framed, np.uint8)
        clear_counts[:] = UNKNOWN
        for at, year in enumerate(self.years):
            for code, plane in self.evidence.read_probabilities(year, window).items():
                if code in self.states.codes:
                    votes[at, self.states.codes.index(code), 1:-1, 1:-1] = device.put(plane)
            if year in self.evidence.clear_counts:
                clear_counts[at, 1:-1, 1:-1] = device.put(self.evidence.read_clear_counts(year, window))
        fixed_years = [at for at, year in enumerate(self.years) if year in run.keep_years]
        seen = Observations(labels, votes, clear_counts, fixed_years)
        likeliest = likeliest_classes(seen, self.model, self.keys.end_pixels)
        return recode(likeliest[order, 1:-1, 1:-1], _byte_table(self.states, run.class_index))


def _byte_table(source: ClassIndex, target: ClassIndex) -> NDArray[np.uint8]:
    """For each byte of one index, the byte of its class in another, or 0."""
    places = [target.codes.index(code) + 1 if code in target.codes else 0 for code in source.codes]
    return np.array([0, *places], np.uint8)


class _Sample(NamedTuple):
    """The sampled pixels of one tile. The arrays end in (3, 3, pixels): each pixel with its neighbours."""

    codes: list[int]
    """All the classes in the tile."""
    places: NDArray[np.int64]
    labels: NDArray[np.uint8]
    class_index: ClassIndex
    probabilities: dict[tuple[int, int], NDArray[np.uint8]]
    """By the index of the year and the code of the class."""
    clear_counts: NDArray[np.uint8]


def _draw_samples(earlier: FilterWork, evidence: MapEvidence, runner: Runner) -> list[_Sample]:
    """The pixels on a lattice that is anchored to the grid, so that the sample is the same for any tiling."""
    maps = earlier.maps
    classes = max(len(maps.legend.classes), 1)
    wanted = int(np.clip(SAMPLED_VALUES // (len(maps.years) * classes), *SAMPLED_PIXELS))
    tiles = runner.tiles(
        maps.grid,
        halo=earlier.halo + 1,
        bytes_per_pixel=earlier.bytes_per_pixel + 2 * classes,
        on_device=bool(earlier.steps),  # with no step to run, the maps need not cross to a GPU for this
        striped=maps.is_striped,
        covers=maps.covers,
    )
    stride = math.ceil(math.sqrt(maps.grid.width * maps.grid.height / wanted))
    while True:
        samples = list(runner.map(partial(_sample_tile, earlier, evidence, stride), tiles, "Fitting hidden_markov"))
        drawn = sum(len(sample.places) for sample in samples)
        if stride == 1 or 8 * drawn >= wanted or not any(sample.codes for sample in samples):
            return samples
        # Most of the grid is empty, as around islands.
        stride = max(int(stride * math.sqrt(max(drawn, 4) / wanted)), 1)


def _sample_tile(earlier: FilterWork, evidence: MapEvidence, stride: int, tile: Tile) -> _Sample:
    run = earlier.start(tile, earlier.maps.read(tile.padded))
    run.advance(earlier.steps)
    cube, window, padded = tile.device.get(run.cube), tile.window, tile.padded
    codes = [run.class_index.codes[byte - 1] for byte in distinct(cube[:, *tile.inner]).tolist() if byte]
    rows, cols = np.meshgrid(
        np.arange(window.row_off + -window.row_off % stride, window.row_off + window.height, stride),
        np.arange(window.col_off + -window.col_off % stride, window.col_off + window.width, stride),
        indexing="ij",
    )
    is_observed = cube[:, rows - padded.row_off, cols - padded.col_off].any(axis=0)
    rows, cols = rows[is_observed], cols[is_observed]
    offsets = np.arange(-1, 2)
    down, across = rows - padded.row_off + offsets[:, None, None], cols - padded.col_off + offsets[:, None]
    on_map = (down >= 0) & (down < padded.height) & (across >= 0) & (across < padded.width)
    around = down.clip(0, padded.height - 1), across.clip(0, padded.width - 1)
    probabilities, clear_counts = {}, np.empty((len(cube), *on_map.shape), np.uint8)
    for at, year in enumerate(run.years if len(rows) else ()):
        for code, plane in evidence.read_probabilities(year, padded).items():
            probabilities[at, code] = plane[around]
        clear_counts[at] = evidence.read_clear_counts(year, padded)[around]
    labels = np.where(on_map, cube[:, *around], np.uint8(0))
    return _Sample(codes, rows * tile.grid.width + cols, labels, run.class_index, probabilities, clear_counts)


def _joined(samples: Sequence[_Sample], states: ClassIndex, fixed_years: Sequence[int]) -> Observations:
    """All tiles' pixels in the order of the grid, with the model's classes."""
    ranks = np.argsort(np.argsort(np.concatenate([sample.places for sample in samples])))
    years = len(samples[0].labels)
    labels, clear_counts = (np.empty((years, 3, 3, len(ranks)), np.uint8) for _ in range(2))
    votes = np.zeros((years, len(states.codes), 3, 3, len(ranks)), np.uint8)
    ends = np.cumsum([len(sample.places) for sample in samples])
    for sample, places in zip(samples, np.split(ranks, ends[:-1]), strict=True):
        labels[..., places] = _byte_table(sample.class_index, states)[sample.labels]
        clear_counts[..., places] = sample.clear_counts
        for (at, code), values in sample.probabilities.items():
            if code in states.codes:
                votes[at, states.codes.index(code)][..., places] = values
    return Observations(labels, votes, clear_counts, fixed_years)
