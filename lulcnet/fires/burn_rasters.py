"""The rasters of ``burned``. In each, a pixel that was not observed is nodata, and never 0."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cuda_filters.classes import recode
from lulcnet.execution.tiles import Tile
from lulcnet.fires.burn_history import NOT_OBSERVED, UNDATED, BurnHistory, is_burned
from lulcnet.io.band import Band
from lulcnet.io.raster_writing import Profile
from lulcnet.legends.legend import Colour, Legend, LegendClass, load_legend
from lulcnet.outputs.jobs import Job, Pixels, Product, Result
from lulcnet.postprocess.burn_maps import BURN_LEGEND
from lulcnet.series.maps import map_profile
from lulcnet.series.years import stem_of
from lulcnet.settings.values import Years

UNKNOWN, UNKNOWN_YEAR = 255, 65_535
_MONTHS = (
    ("Unburned", "Tidak Terbakar", "#e6e6e6"),
    ("January", "Januari", "#313695"),
    ("February", "Februari", "#4575b4"),
    ("March", "Maret", "#74add1"),
    ("April", "April", "#66c2a5"),
    ("May", "Mei", "#a6d96a"),
    ("June", "Juni", "#fee08b"),
    ("July", "Juli", "#fdae61"),
    ("August", "Agustus", "#f46d43"),
    ("September", "September", "#d73027"),
    ("October", "Oktober", "#a50026"),
    ("November", "November", "#9970ab"),
    ("December", "Desember", "#542788"),
)
MONTH_LEGEND = Legend(
    name="month_of_burn",
    classes=tuple(
        LegendClass(code=code, name=name, name_id=name_id, colour=Colour(colour))
        for code, (name, name_id, colour) in enumerate(_MONTHS)
    ),
)


def raster_job(history: BurnHistory, merge: bool) -> Job:
    maps = history.maps

    def series(folder: str, legend: Legend) -> Product:
        names = tuple(f"{folder}/{stem_of(year)}" for year in maps.years)
        return Product(names, map_profile(legend, "uint8", UNKNOWN), merge)

    products = [
        series("annual", load_legend(BURN_LEGEND)),
        series("cumulative", load_legend(BURN_LEGEND)),
        Product(("frequency",), Profile("uint8", UNKNOWN, (Band("years_burned"),)), merge),
        Product(("last",), Profile("uint16", UNKNOWN_YEAR, (Band("last_year_burned"),)), merge),
        *([series("month", MONTH_LEGEND)] if history.months else []),
    ]
    return Job(
        name="maps",
        grid=maps.grid,
        work=partial(_rasters, history),
        inputs=history.identity,
        products=tuple(products),
        bytes_per_pixel=history.bytes_per_pixel,
        striped=maps.is_striped,
        covers=maps.covers,
        pixels=Pixels("pixels of the annual maps"),
    )


def _rasters(history: BurnHistory, tile: Tile) -> Result:
    states = history.read(tile.window).states
    annual, cumulative = np.empty_like(states), np.empty_like(states)
    frequency, last = np.zeros(states.shape[1:], np.uint8), np.zeros(states.shape[1:], np.uint16)
    never_observed = np.ones(states.shape[1:], bool)
    for at, year in enumerate(Years.among(history.maps.years)):
        burned, unobserved = is_burned(states[at]), states[at] == NOT_OBSERVED
        frequency += burned
        last[burned] = year
        never_observed &= unobserved
        annual[at], cumulative[at] = burned, frequency > 0
        annual[at][unobserved] = cumulative[at][never_observed] = UNKNOWN
    frequency[never_observed], last[never_observed] = UNKNOWN, UNKNOWN_YEAR
    arrays: list[NDArray[Any]] = [annual, cumulative, frequency[None], last[None]]
    if history.months:
        month_of_state = np.zeros(256, np.uint8)
        month_of_state[:UNDATED], month_of_state[[NOT_OBSERVED, UNDATED]] = range(UNDATED), UNKNOWN
        arrays.append(recode(states, month_of_state))
    return Result(arrays)
