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
from lulcnet.legends.legend import DEFAULT, MAX_CLASSES, MAX_CODE, Legend, choose_legend, embedded_legend, load_legend
from lulcnet.messages import inform, notice
from lulcnet.series.maps import LEGEND_TAG, Maps, storage_for
from lulcnet.series.years import Series, open_series
from lulcnet.settings.values import Sources, Years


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
    embedded = next((embedded_legend(f.tags[LEGEND_TAG], f.path) for f in series.files if LEGEND_TAG in f.tags), None)
    given = legend or (load_legend(settings.legend) if settings.legend else embedded)

    def settle_legend(found: set[int]) -> Legend:
        chosen = choose_legend(given, found, what, remedy)
        if given is None and chosen.name == DEFAULT and not remedy:
            earlier = f" For Collections 1 to 4, where class 13 is natural, give legend={DEFAULT}_1_to_4." * (
                13 in found
            )
            inform(
                f"{what} has no legend of its own, so that of MapBiomas Indonesia's Collection 4.1 is taken.{earlier}"
            )
        _check_nodata(series, chosen, settings.nodata is None)
        return chosen

    every = list(layers.values())
    (dtype, nodata), *others = {(piece.file.dtype, piece.nodata) for layer in every for piece in layer.pieces}
    is_uniform = not others and dtype in ("uint8", "uint16") and nodata is not None
    if is_uniform and nodata is not None and 0 <= nodata <= np.iinfo(dtype).max and float(nodata).is_integer():
        # The files' own storage will do, so the years between need not be read.
        is_settled = given and (trust_legend or given is embedded)
        found = set() if is_settled else _classes(series, [every[0], every[-1]], runner, what)
        return Maps(series, settle_legend(found), dtype, int(nodata))
    found = _classes(series, every, runner, what)
    chosen = settle_legend(found)
    return Maps(series, chosen, *storage_for({*found, *chosen.by_code}))


def _check_nodata(series: Series, legend: Legend, is_from_files: bool) -> None:
    """Warn if the nodata value is also a class, since that class would be dropped unnoticed."""
    classes = set(legend.by_code) - set(legend.group("not_observed"))
    pieces = (piece for layer in series.layers.values() for piece in layer.pieces)
    if is_from_files and (piece := next((piece for piece in pieces if piece.nodata in classes), None)):
        code = int(piece.nodata or 0)
        notice(
            f"In {piece.file.path}, {code} marks missing data, but it is also the class {legend.name_of(code)}. "
            "Those pixels count as gaps; nodata=none keeps them as that class."
        )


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
