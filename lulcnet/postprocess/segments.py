"""Segments of an image, and the majority class of each.

Neighbours whose modes are alike are linked. A linked region could cross any number of tiles, so it is cut into pieces
of bounded size, at places that only the image and the pixels' positions decide. Then the pixels of pieces that are
too small go to the neighbours that they most resemble. Each stage looks a known distance, which gives an exact halo.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from cuda_filters.meanshift import MISSING, mean_shift_halo

RANGE = 64
"""The spectral radius, in the units of the quantised image."""
LINK = RANGE // 2
GROWTH = (1, 1, 2, 2, 4, np.inf, np.inf, np.inf)
"""For each round, the spectral radii across which a segment may take in a loose neighbour."""
NO_SEGMENT = -1

_ACROSS, _DOWN = (np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])

Segments = NDArray[np.int32]


def segments_halo(radius: int, reach: int) -> int:
    """How many pixels away the imagery matters to a pixel's segment, and so to its majority."""
    piece = reach + 2 * reach  # to find a pixel's seed, and then every other pixel of that seed
    return mean_shift_halo(radius) + piece + len(GROWTH) + 2 * (reach + len(GROWTH))


def _tickets(window: Window) -> NDArray[np.uint32]:
    """A scrambled number for each pixel, which no other within 65,535 rows and columns has."""
    rows, cols = np.indices((window.height, window.width), np.uint32)
    mixed = (rows + np.uint32(window.row_off)) << 16 | (cols + np.uint32(window.col_off)) & 0xFFFF
    for factor in (0x85EBCA6B, 0xC2B2AE35):  # MurmurHash3's finaliser, which is one-to-one
        mixed = (mixed ^ mixed >> 16) * np.uint32(factor)
    return np.asarray(mixed ^ mixed >> 16)


def _distances(modes: NDArray[np.int16], present: NDArray[np.bool_]) -> list[NDArray[np.float32]]:
    """Squared, to the right and downwards; NaN beside a missing pixel."""
    found = []
    for a, b in (_ACROSS, _DOWN):
        apart = modes[a] - modes[b]
        squares = np.einsum("ijk,ijk->ij", apart, apart, dtype=np.int32).astype(np.float32)
        found.append(np.where(present[a] & present[b], squares, np.float32(np.nan)))
    return found


def _pieces(links: list[NDArray[np.bool_]], window: Window, reach: int) -> Segments:
    """Connected pixels with one seed: the lowest ticket within `reach` links."""
    from scipy import ndimage

    seeds = _tickets(window)
    walls = [np.where(link, np.uint32(0), np.uint32(2**32 - 1)) for link in links]
    for _ in range(reach):
        before = seeds.copy()
        for (a, b), wall in zip((_ACROSS, _DOWN), walls, strict=True):
            np.minimum(seeds[a], before[b] | wall, out=seeds[a])
            np.minimum(seeds[b], before[a] | wall, out=seeds[b])
    # Pixels at even places, and their links between them.
    lattice = np.zeros((2 * window.height - 1, 2 * window.width - 1), bool)
    lattice[::2, ::2] = True
    lattice[::2, 1::2] = links[0] & (seeds[:, :-1] == seeds[:, 1:])
    lattice[1::2, ::2] = links[1] & (seeds[:-1] == seeds[1:])
    return np.ascontiguousarray(ndimage.label(lattice)[0][::2, ::2])


def _grow(pieces: Segments, loose: NDArray[np.bool_], distances: list[NDArray[np.float32]]) -> None:
    """Round by round, each loose pixel joins the most alike of its settled neighbours."""
    width, flat, is_loose = pieces.shape[1], pieces.ravel(), loose.ravel()
    waiting = np.flatnonzero(is_loose)
    across, down = np.full((2, *pieces.shape), np.nan, np.float32)
    across[:, :-1], down[:-1] = distances
    steps = np.array([-width, -1, 1, width])
    # An index that wraps round lands on the NaN of the last row or column.
    edges = [
        own.take(waiting + step, mode="wrap") for own, step in ((down, -width), (across, -1), (across, 0), (down, 0))
    ]
    costs = np.nan_to_num(np.array(edges), nan=np.inf)
    for radii in GROWTH:
        open_costs = np.where(is_loose.take(waiting + steps[:, None], mode="wrap"), np.inf, costs)
        joins = open_costs.min(axis=0) < (radii * RANGE) ** 2
        joining = waiting[joins]
        flat[joining] = flat[joining + steps[open_costs[:, joins].argmin(axis=0)]]
        is_loose[joining] = False
        waiting, costs = waiting[~joins], costs[:, ~joins]


def segment(modes: NDArray[np.int16], window: Window, min_pixels: int, reach: int) -> Segments:
    """A number for each 4-connected segment of a window's mean-shift modes; `NO_SEGMENT` where there is no imagery."""
    present = modes[..., 0] != MISSING
    distances = _distances(modes, present)
    pieces = _pieces([own <= LINK**2 for own in distances], window, reach)
    _grow(pieces, (np.bincount(pieces.ravel()) < min_pixels)[pieces] & present, distances)
    return np.where(present, pieces, np.int32(NO_SEGMENT))


def majority(plane: NDArray[np.uint8], segments: Segments) -> NDArray[np.uint8]:
    """Each class becomes its segment's most frequent, the lowest of equals. Gaps (0) neither vote nor change."""
    votes = (plane > 0) & (segments != NO_SEGMENT)
    members = segments[votes]
    pairs, counts = np.unique(members.astype(np.int64) << 8 | plane[votes], return_counts=True)
    best = np.zeros(segments.max(initial=0) + 1, np.int64)
    np.maximum.at(best, pairs >> 8, counts << 8 | 255 - (pairs & 255))
    out = plane.copy()
    out[votes] = 255 - (best[members] & 255)
    return out


def global_numbers(segments: Segments, window: Window, width: int) -> NDArray[Any]:
    """uint32 that any tile agrees on: the place of each segment's first pixel, counted from 1; 0 for none."""
    first = np.full(segments.max(initial=0) + 2, segments.size - 1)
    np.minimum.at(first, segments.ravel(), np.arange(segments.size))
    rows, cols = np.divmod(first, window.width)
    numbers = ((rows + window.row_off) * width + cols + window.col_off) % (2**32 - 1) + 1
    numbers[NO_SEGMENT] = 0
    return np.asarray(numbers.astype(np.uint32)[segments])
