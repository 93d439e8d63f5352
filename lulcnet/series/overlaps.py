"""Tells the tiles of one raster from a stray file of the same place and year."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.errors import InputError
from lulcnet.geo.grid import Grid, overlap
from lulcnet.io.raster_files import RasterFile
from lulcnet.io.raster_reading import BandSource, Layer, read_layers
from lulcnet.io.vrt_reading import boxes_meeting
from lulcnet.messages import notice

_SAMPLES_ACROSS, _SAMPLE_SIDE = 4, 128


def check_tiles(pieces: Sequence[BandSource], grid: Grid, what: str, *, are_classes: bool = True) -> None:
    """Refuse two files that give different values for much of one place.

    Tiles may share a margin, and the box round one province may hold another. So the values decide, where the boxes
    or the names leave a doubt. Images may differ all over their margins, but classes mostly agree there.
    """
    if len(pieces) < 2:
        return
    places = [grid.place(piece.file.grid) or grid.whole for piece in pieces]
    have_margins = False
    for first, second, shared in _overlapping(places):
        pair = pieces[first], pieces[second]
        is_mostly_shared = 2 * _size(shared) >= min(_size(places[first]), _size(places[second]))
        if is_mostly_shared or (are_classes and name_words(pair[0].file) != name_words(pair[1].file)):
            differing, of_both, of_sparser = _compare(pair, grid, shared)
            if 2 * differing > of_both or (is_mostly_shared and differing and 2 * of_both > of_sparser):
                raise InputError(
                    f"{what} has {pair[0].file.path.name} and {pair[1].file.path.name}, which give other values for "
                    "one place and year, so they are not tiles of one raster. Choose one kind with a glob."
                )
            if not differing:
                continue
        have_margins = True
    if have_margins:
        notice(f"The tiles of {what} overlap. Where two have a value, the first by name counts.")


def _overlapping(places: Sequence[Window]) -> Iterator[tuple[int, int, Window]]:
    boxes = np.array([place.flatten() for place in places])
    boxes[:, 2:] += boxes[:, :2]
    for first, place in enumerate(places):
        for second in boxes_meeting(boxes[:first], place):
            yield second, first, overlap(place, places[second])


def _size(window: Window) -> int:
    return int(window.width * window.height)


def name_words(file: RasterFile) -> tuple[str, ...]:
    """The words of a file's name. Tiles differ in numbers, and in codes such as 20LMR or N01E101."""
    stem = re.sub(r"(?<!\d)(19|20)\d\d(?!\d)", " ", file.path.stem.casefold())
    return tuple(word for word in re.split(r"[\W_]+", stem) if word.isalpha() and len(word) > 1)


def _compare(pair: Sequence[BandSource], grid: Grid, shared: Window) -> tuple[int, int, int]:
    """In a sample of a window: the pixels that differ, that both files have, and that the sparser file has."""
    layers = [Layer("tile", (piece if piece.nodata is not None else replace(piece, nodata=0),)) for piece in pair]
    counts = np.zeros(4, np.int64)
    for top in _starts(shared.row_off, shared.height):
        for left in _starts(shared.col_off, shared.width):
            window = overlap(Window(left, top, _SAMPLE_SIDE, _SAMPLE_SIDE), shared)
            values = read_layers(layers, grid, window, np.float64, np.nan)
            present = ~np.isnan(values)
            both = present.all(axis=0)
            counts += (values[0] != values[1])[both].sum(), both.sum(), *present.sum(axis=(1, 2))
    return int(counts[0]), int(counts[1]), int(counts[2:].min())


def _starts(start: int, length: int) -> NDArray[np.int64]:
    count = min(_SAMPLES_ACROSS, -(-length // _SAMPLE_SIDE))
    return np.linspace(start, start + max(length - _SAMPLE_SIDE, 0), count).astype(np.int64)
