"""Opens class maps, reading just enough of them to settle their legend and their storage."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cuda_filters.classes import distinct
from lulcnet.errors import InputError, join_names
from lulcnet.execution.runner import Runner
from lulcnet.execution.tiles import Tile
from lulcnet.io.footprint import Footprint
from lulcnet.io.raster_files import RasterFile
from lulcnet.io.raster_reading import BandSource, Layer, has_value, locate
from lulcnet.legends.legend import MAX_CLASSES, MAX_CODE, Legend, load_legend
from lulcnet.messages import notice
from lulcnet.series.map_legends import legend_inside, note_nodata_class, settle_legend
from lulcnet.series.maps import Maps, storage_for
from lulcnet.series.years import Series, open_series
from lulcnet.settings.values import Sources, Years

ZERO_REMEDY = "The maps have no nodata tag, so 0 is taken as nodata. If 0 is a class, give nodata=none."


def open_maps(
    sources: Sources,
    runner: Runner,
    key: str = "maps",
    years: Years | None = None,
    *,
    as_labels: bool = False,
    legend: Legend | None = None,
    trust_legend: bool = False,
    remedy: str | None = None,
) -> Maps:
    """A series of class maps, with the ``legend=`` and ``nodata=`` of the runner's settings.

    Args:
        sources: What the user named.
        runner: Reads the maps, where their headers do not say enough.
        key: The key that named them, for messages.
        years: Picks years or, if names hold none, labels them.
        as_labels: Whether 0 is a class in a file that declares no nodata, and not a gap.
        legend: Overrides both ``legend=`` and the maps' own.
        trust_legend: With a legend, read no map to look for classes that it lacks; the caller does.
        remedy: What to advise for unknown classes, where ``legend=`` is about other maps.
    """
    settings, what = runner.settings, f"{key}={join_names(sources, 3)}"
    series = open_series(sources, key, years)

    def declared(piece: BandSource) -> BandSource:
        nodata = piece.nodata if settings.nodata is None else None if settings.nodata == "none" else settings.nodata
        keeps_zero = as_labels or settings.nodata == "none"
        return replace(piece, nodata=0 if nodata is None and not keeps_zero else nodata)

    layers = {year: replace(layer, pieces=tuple(map(declared, layer.pieces))) for year, layer in series.layers.items()}
    series = Series(series.grid, layers)
    named = legend or (load_legend(settings.legend) if settings.legend else None)
    given = named or legend_inside(series, what)
    every = list(layers.values())
    pieces = [piece for layer in every for piece in layer.pieces]
    _note_scale(pieces)

    (dtype, nodata), *others = {(piece.file.dtype, piece.nodata) for piece in pieces}
    is_uniform = not others and dtype in ("uint8", "uint16") and nodata is not None
    if is_uniform and nodata is not None and 0 <= nodata <= np.iinfo(dtype).max and float(nodata).is_integer():
        # The files' own storage will do, so the years between need not be read.
        is_settled = given and (trust_legend or not named)
        found = set() if is_settled else _classes(series, [every[0], every[-1]], runner, what)
        chosen, storage = settle_legend(series, given, found, what, remedy), (dtype, int(nodata))
    else:
        found = _classes(series, every, runner, what)
        chosen = settle_legend(series, given, found, what, remedy)
        storage = storage_for({*found, *chosen.by_code})
    if settings.nodata is not None:
        return Maps(series, chosen, *storage)
    note_nodata_class(series, chosen)
    is_zero_assumed = any(piece.nodata == 0 and piece.file.nodata[piece.index - 1] is None for piece in pieces)
    return Maps(series, chosen, *storage, ZERO_REMEDY if is_zero_assumed else "")


def _note_scale(pieces: Sequence[BandSource]) -> None:
    for piece in pieces:
        scale, offset = piece.file.scales[piece.index - 1], piece.file.offsets[piece.index - 1]
        if (scale, offset) != (1, 0):
            notice(
                f"{piece.file.path} declares a scale of {scale:g} and an offset of {offset:g}, but its stored values "
                "are taken as the classes. Check that it is a class map."
            )
            return


def _classes(series: Series, layers: Sequence[Layer], runner: Runner, what: str) -> set[int]:
    striped = all(piece.file.is_striped for layer in layers for piece in layer.pieces)
    footprint = Footprint(series.grid, layers)
    tiles = runner.tiles(series.grid, bytes_per_pixel=12 * len(layers), striped=striped, covers=footprint.covers)

    def combine(found: set[int], more: set[int]) -> set[int]:
        if len(found | more) > MAX_CLASSES:
            raise InputError(f"{what} has over {MAX_CLASSES} classes, the limit. Is it imagery, not a class map?")
        return found | more

    return runner.reduce(partial(_classes_in, layers), tiles, combine, set(), "Finding the classes")


def _classes_in(layers: Sequence[Layer], tile: Tile) -> set[int]:
    by_file: dict[RasterFile, list[BandSource]] = {}
    for piece in dict.fromkeys(piece for layer in layers for piece in layer.near(tile.grid, tile.window)):
        by_file.setdefault(piece.file, []).append(piece)
    found: set[int] = set()
    for file, pieces in by_file.items():
        placement = locate(file.grid, tile.grid, tile.window)
        if placement is None:
            continue
        bands = [piece.index for piece in pieces]
        planes: Any = placement.read(file, bands)
        if file.is_masked:
            planes = [plane[valid] for plane, valid in zip(planes, placement.read_valid(file, bands), strict=True)]
        for piece, values in zip(pieces, planes, strict=True):
            if values.dtype not in (np.uint8, np.uint16):
                values = values[has_value(values, piece.nodata)]
                wrong = (values < 0) | (values > MAX_CODE) | (values != np.round(values))
                if wrong.any():
                    raise InputError(
                        f"{file.path} holds {values[wrong][0]}, but classes are whole numbers from 0 to {MAX_CODE}. "
                        "If that value marks missing data, give it as nodata=."
                    )
                values = values.astype(np.uint16)
            found |= set(distinct(values).tolist()) - {piece.nodata}
    return found
