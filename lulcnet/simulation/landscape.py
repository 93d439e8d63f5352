"""A simulated stretch of Sumatra's east coast, and how people change it over a dozen years."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.crs import CRS
from scipy import ndimage

from lulcnet.geo.grid import Grid

FOREST, MANGROVE, PULPWOOD, SHRUB, FARMLAND, BARE, WATER, OIL_PALM = 3, 5, 9, 13, 21, 25, 33, 35
YEARS = range(2013, 2025)
SIDE = 320
GRID = Grid(CRS.from_epsg(32648), Affine(30, 0, 255_015, 0, -30, 75_015), SIDE, SIDE)
ROTATION = 6
"""Years from one pulpwood harvest to the next."""
NEVER = 9999
DRY_YEARS = (2015, 2019, 2023)
"""Years of El Niño, in which more land burns."""

Field = NDArray[np.float64]
_ROW, _COL = np.indices((SIDE, SIDE))


@dataclass(frozen=True)
class Landscape:
    truth: NDArray[np.uint8]
    """(years, rows, cols) in MapBiomas Indonesia's codes."""
    age: NDArray[np.int64]
    """(years, rows, cols): years since a plantation was planted or last harvested."""
    roads: Field
    """The share of each pixel that is a plantation's road. They are too narrow to be a class."""
    burn_day: NDArray[np.int64]
    """(years, rows, cols): the day of the year on which a pixel burned, or `NEVER`."""
    estates: list[NDArray[np.bool_]]
    """Where each plantation company's estate lies."""


def smooth_noise(random: np.random.Generator, scale: float) -> Field:
    """A field with mean 0 and deviation 1 whose features are some `scale` pixels wide."""
    spectrum = ndimage.fourier_gaussian(np.fft.rfft2(random.normal(size=(SIDE, SIDE))), scale, n=SIDE)
    field = np.fft.irfft2(spectrum, (SIDE, SIDE))
    return np.asarray((field - field.mean()) / field.std())


def _parcels(random: np.random.Generator, count: int) -> NDArray[np.intp]:
    """Each pixel's parcel, of `count` with straight edges."""
    seeds = np.full(SIDE * SIDE, -1)
    seeds[random.choice(seeds.size, count, replace=False)] = np.arange(count)
    plane = seeds.reshape(SIDE, SIDE)
    return np.asarray(plane[tuple(ndimage.distance_transform_edt(plane < 0, return_indices=True)[1])])


def _estate(box: tuple[int, int, int, int], block: tuple[int, int], turn: float) -> tuple[Any, Any, Any, Field]:
    """Where an estate lies, each pixel's block down and across, and the roads between the blocks."""
    top, left, blocks_down, blocks_across = box
    down = (_ROW - top) * np.cos(turn) - (_COL - left) * np.sin(turn)
    across = (_ROW - top) * np.sin(turn) + (_COL - left) * np.cos(turn)
    i, j = (down // block[0]).astype(int), (across // block[1]).astype(int)
    inside = (i >= 0) & (i < blocks_down) & (j >= 0) & (j < blocks_across)
    to_road = np.minimum(np.abs(down % block[0] - 0.5), np.abs(across % block[1] - 0.5))
    return inside, i, j, 0.4 * (1 - to_road).clip(0)


def make_landscape(seed: int) -> Landscape:
    random = np.random.default_rng(seed)
    inland = 292 - _COL - 0.06 * _ROW + 7 * smooth_noise(random, 22)
    course = 165 + 22 * np.sin(_COL / 27) + 9 * np.sin(_COL / 11 + 1)
    to_river = ndimage.distance_transform_edt(np.abs(_ROW - course) > 1.2)
    water = (inland < 0) | (to_river < 1.2 + _COL / 110)
    mangrove = inland < 13 + 4 * smooth_noise(random, 8) + 25 * np.exp(-to_river / 9)
    highway = np.abs(_COL - 128 - 0.12 * _ROW - 5 * np.sin(_ROW / 40))
    village = np.hypot(_ROW - 128, _COL - 146) + 3 * smooth_noise(random, 3)

    # Smallholders clear parcel by parcel, outwards from the river and the highway.
    parcel, count = _parcels(random, 1100), 1100
    remoteness = ndimage.mean(np.minimum(to_river, 1.5 * highway), parcel, np.arange(count))
    cleared = (2003 + remoteness * 0.8 + random.normal(0, 4, count)).astype(int)[parcel]
    abandoned = cleared + np.where(random.random(count) < 0.3, random.integers(2, 7, count), NEVER)[parcel]

    planted, kind, roads = np.full((SIDE, SIDE), NEVER), np.zeros((SIDE, SIDE), int), np.zeros((SIDE, SIDE))
    estates = (
        (OIL_PALM, (18, 160, 9, 3), (10, 33), 0.08, 2006),
        (OIL_PALM, (215, 176, 8, 2), (10, 33), -0.12, 2010),
        (PULPWOOD, (208, 10, 4, 5), (24, 21), 0.0, 2005),
        (PULPWOOD, (30, 22, 3, 3), (24, 21), 0.2, 2014),
    )
    outlines = []
    for code, box, block, turn, start in estates:
        inside, i, j, estate_roads = _estate(box, block, turn)
        outlines.append(inside.copy())
        inside &= ~mangrove & (to_river > 8)
        delay = random.integers(0, 3, (box[2], box[3]))[i.clip(0, box[2] - 1), j.clip(0, box[3] - 1)]
        planted[inside], kind[inside], roads[inside] = (start + i + j + delay)[inside], code, estate_roads[inside]

    truth, ages, burn_days = [], [], []
    for year in YEARS:
        layers = (
            (water, WATER),
            ((highway < 0.9) | (village < 7 + 0.4 * (year - YEARS[0])), BARE),
            (mangrove, MANGROVE),
            (year >= planted, kind),
            (year >= abandoned + 6, FOREST),
            (year >= abandoned, SHRUB),
            (year >= cleared, FARMLAND),
        )
        truth.append(np.select([where for where, _ in layers], [code for _, code in layers], FOREST))
        ages.append(np.where(kind == PULPWOOD, (year - planted) % ROTATION, year - planted))
        # Most new fields are cleared with fire. In a dry year, some old fields and scrub burn too.
        chance = np.where(cleared == year, 0.6, 0.12 if year in DRY_YEARS else 0.01)
        burns = (random.random(count)[parcel] < chance) & np.isin(truth[-1], (FARMLAND, SHRUB))
        burn_days.append(np.where(burns, random.integers(150, 240, count)[parcel], NEVER))
    return Landscape(np.array(truth, np.uint8), np.array(ages), roads, np.array(burn_days), outlines)
