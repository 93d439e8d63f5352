"""Segments of an image, and the majority class of each.

Neighbours whose modes are alike are linked. A linked region could cross any number of tiles, so it is cut into pieces
of bounded size: a front sets out from every pixel, at a time that its position decides, and is slowed by each
difference that it crosses. Fronts therefore tend to meet on the region's strongest edges. Then the pixels of pieces
that are too small go to the neighbours that they most resemble. Each stage looks a known distance: the halo is exact.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.meanshift import MISSING, mean_shift_halo

RANGE = 64
"""The spectral radius, in the units of the quantised image."""
LINK = RANGE // 2
HEAD_START = 12
"""The head start, as a spectral distance, of a seed whose random priority number is half as large."""
GROWTH = (1, 1, 2, 2, 4, np.inf, np.inf, np.inf)
"""For each round, the spectral radii across which a segment may take in a loose neighbour."""
NO_SEGMENT = -1

_PAIRS: Any = (np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])
"""Pixels and their neighbours to the right, and below."""

Segments = NDArray[np.int32]


def segments_halo(radius: int, reach: int, min_pixels: int) -> int:
    """How many pixels away the imagery matters to a pixel's segment, and so to its majority."""
    # To find a pixel's seed and every other pixel of that seed, or enough linked pixels to make it no speck.
    piece = max(reach + 2 * reach, min_pixels)
    return mean_shift_halo(radius) + piece + len(GROWTH) + 2 * (reach + len(GROWTH))


def _random_priorities(window: Window) -> NDArray[np.uint32]:
    """A scrambled number for each pixel, which no other within 65,535 rows and columns has."""
    rows, cols = np.indices((window.height, window.width), np.uint32)
    mixed = (rows + np.uint32(window.row_off)) << 16 | (cols + np.uint32(window.col_off)) & 0xFFFF
    for factor in (0x85EBCA6B, 0xC2B2AE35):  # MurmurHash3's finaliser, which is one-to-one
        mixed = (mixed ^ mixed >> 16) * np.uint32(factor)
    return np.asarray(mixed ^ mixed >> 16)


def _distances(modes: NDArray[np.int16], present: NDArray[np.bool_]) -> list[NDArray[np.float32]]:
    """The squared spectral distances to the right and downward neighbours; NaN beside a missing pixel."""
    found = []
    for a, b in _PAIRS:
        apart = modes[a] - modes[b]
        squares = np.einsum("ijk,ijk->ij", apart, apart, dtype=np.int32).astype(np.float32)
        found.append(np.where(present[a] & present[b], squares, np.float32(np.nan)))
    return found


def _pieces(distances: list[NDArray[np.float32]], window: Window, reach: int) -> Segments:
    """Connected pixels with one seed: of those within `reach` links, the one whose front arrives first."""
    links, priorities = [distance <= LINK**2 for distance in distances], _random_priorities(window)
    # A float's bits are its logarithm, roughly, and the same on every machine.
    starts = priorities.astype(np.float32).view(np.uint32).astype(np.uint64) * HEAD_START >> 23
    fronts = starts << 32 | priorities  # the time, then whose front it is
    delays = [
        np.where(link, np.sqrt(distance), 2**30).astype(np.uint64) << 32
        for distance, link in zip(distances, links, strict=True)
    ]
    for _ in range(reach):
        before = fronts.copy()
        for (a, b), delay in zip(_PAIRS, delays, strict=True):
            np.minimum(fronts[a], before[b] + delay, out=fronts[a])
            np.minimum(fronts[b], before[a] + delay, out=fronts[b])
    seeds = fronts.astype(np.uint32)
    return _connected(links[0] & (seeds[:, :-1] == seeds[:, 1:]), links[1] & (seeds[:-1] == seeds[1:]))


def _connected(across: NDArray[np.bool_], down: NDArray[np.bool_]) -> Segments:
    from scipy import ndimage

    # Pixels at even places, and their links between them.
    lattice = np.zeros((2 * across.shape[0] - 1, 2 * down.shape[1] - 1), bool)
    lattice[::2, ::2], lattice[::2, 1::2], lattice[1::2, ::2] = True, across, down
    return np.ascontiguousarray(ndimage.label(lattice)[0][::2, ::2])


def _is_small(groups: Segments, min_pixels: int) -> NDArray[np.bool_]:
    return np.asarray((np.bincount(groups.ravel()) < min_pixels)[groups])


def _grow(
    pieces: Segments, loose: NDArray[np.bool_], specks: NDArray[np.bool_], distances: list[NDArray[np.float32]]
) -> None:
    """Round by round, each loose pixel joins the most alike of its settled neighbours.

    Only specks may join one that is unlike them. The others are offcuts, such as the last pixels of a river.
    """
    width, flat, is_loose = pieces.shape[1], pieces.ravel(), loose.ravel()
    waiting = np.flatnonzero(is_loose)
    across, down = np.full((2, *pieces.shape), np.nan, np.float32)
    across[:, :-1], down[:-1] = distances
    steps = np.array([-width, -1, 1, width])
    # An index that wraps round lands on the NaN of the last row or column.
    edges = [
        edges.take(waiting + step, mode="wrap")
        for edges, step in ((down, -width), (across, -1), (across, 0), (down, 0))
    ]
    costs = np.nan_to_num(np.array(edges), nan=np.inf)
    for radii in GROWTH:
        open_costs = np.where(is_loose.take(waiting + steps[:, None], mode="wrap"), np.inf, costs)
        joins = open_costs.min(axis=0) < (np.where(specks.take(waiting), radii, 1) * RANGE) ** 2
        joining = waiting[joins]
        flat[joining] = flat[joining + steps[open_costs[:, joins].argmin(axis=0)]]
        is_loose[joining] = False
        waiting, costs = waiting[~joins], costs[:, ~joins]


def segment(modes: NDArray[np.int16], window: Window, min_pixels: int, reach: int) -> Segments:
    """A number for each 4-connected segment of a window's mean-shift modes; `NO_SEGMENT` where there is no imagery."""
    present = modes[..., 0] != MISSING
    distances = _distances(modes, present)
    pieces = _pieces(distances, window, reach)
    specks = _is_small(_connected(*(distance <= LINK**2 for distance in distances)), min_pixels)
    _grow(pieces, _is_small(pieces, min_pixels) & present, specks, distances)
    return np.where(present, pieces, np.int32(NO_SEGMENT))


def global_numbers(segments: Segments, window: Window, width: int) -> NDArray[Any]:
    """uint32 that any tile agrees on: the place of each segment's first pixel, counted from 1; 0 for none."""
    first = np.full(segments.max(initial=0) + 2, segments.size - 1)
    np.minimum.at(first, segments.ravel(), np.arange(segments.size))
    rows, cols = np.divmod(first, window.width)
    numbers = ((rows + window.row_off) * width + cols + window.col_off) % (2**32 - 1) + 1
    numbers[NO_SEGMENT] = 0
    return np.asarray(numbers.astype(np.uint32)[segments])
