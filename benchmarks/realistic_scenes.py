"""Simulated Landsat scenes that cost as much to decode as real ones.

Each is the Gewata image with its own noise, its own clouds and its own frame. Without the real data, the ground is
simulated too.
"""

import datetime

import numpy as np
import rasterio
from affine import Affine
from scipy.ndimage import zoom

from benchmarks.timing import real_data

DATES, BLOCK, LARGEST_SHIFT = 24, 256, 200
NOISE = 0.003
CLOUD_SHARES = 0.15, 0.95
CLOUD_SIZE = 128
"""The pixels between a cloud field's random values. Most clouds are some kilometres across."""
CLEAR, CLOUD = 21824, 22280
CRS, CORNER = "EPSG:32636", Affine(30, 0, 808_755, 0, -30, 852_945)
SCALE, OFFSET = 2.75e-5, -0.2


def _smooth_field(random, side, size):
    coarse = random.standard_normal((side // size + 2,) * 2)
    return np.kron(zoom(coarse, size / 4, order=3).astype(np.float32), np.ones((4, 4), np.float32))[:side, :side]


def _mirrored(array, side):
    padding = [(0, 0), *((0, max(side - length, 0)) for length in array.shape[1:])]
    return np.pad(array, padding, mode="symmetric")[:, :side, :side]


def ground(side):
    """Reflectance (6, side, side), class labels with 0 for none, and what they are."""
    folder = real_data() and next(real_data().glob("labelled/*gewata*"), None)
    if folder:
        with rasterio.open(folder / "landsat7_2001.tif") as image, rasterio.open(folder / "lulc_2011.tif") as labels:
            reflectance, classes = image.read() / np.float32(1e4), labels.read().astype(np.uint8)
        return _mirrored(reflectance, side), _mirrored(classes, side)[0], "Gewata"
    random = np.random.default_rng(0)
    classes = np.digitize(_smooth_field(random, side, 32), [-0.5, 0.5]).astype(np.uint8) + 1
    spectra = np.float32([[0] * 6, [3, 5, 3, 30, 13, 5], [5, 8, 7, 28, 22, 12], [8, 11, 13, 22, 28, 20]]).T / 100
    return spectra[:, classes] * random.normal(1, 0.05, classes.shape).astype(np.float32), classes, "simulated ground"


def write_band(path, array, transform, nodata):
    layout = {"count": 1, "height": len(array), "width": array.shape[1], "dtype": array.dtype, "nodata": nodata}
    blocks = {"tiled": True, "blockxsize": BLOCK, "blockysize": BLOCK, "compress": "deflate", "predictor": 2}
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(path, "w", driver="GTiff", crs=CRS, transform=transform, **layout, **blocks) as dataset:
        dataset.write(array, 1)


def write_scenes(folder, side):
    """Writes ``scenes/``, and ``labels.tif`` for a corner of them. Returns what the ground is."""
    reflectance, classes, source = ground(side + LARGEST_SHIFT)
    random = np.random.default_rng(0)
    for index, share in enumerate(random.permutation(np.linspace(*CLOUD_SHARES, DATES))):
        date = datetime.date(2020, 1, 5) + datetime.timedelta(15 * index)
        name = f"LC08_L2SP_170055_{date:%Y%m%d}_20210101_02_T1"
        top, left = random.integers(0, LARGEST_SHIFT + 1, 2)
        transform, field = CORNER @ Affine.translation(left, top), _smooth_field(random, side, CLOUD_SIZE)
        thickness = field - np.float32(np.quantile(field[::4, ::4], 1 - share))
        quality = np.where(thickness > 0, np.uint16(CLOUD), np.uint16(CLEAR))
        write_band(folder / "scenes" / name / f"{name}_QA_PIXEL.TIF", quality, transform, 1)
        haze = thickness.clip(0, 2) / 4
        for number, band in enumerate(reflectance[:, top : top + side, left : left + side], 2):
            seen = band + haze + NOISE * random.standard_normal(band.shape, np.float32)
            stored = ((seen - OFFSET) / SCALE).clip(1, 65_455).astype(np.uint16)
            write_band(folder / "scenes" / name / f"{name}_SR_B{number}.TIF", stored, transform, 0)
    write_band(folder / "labels.tif", classes[:768, :768], CORNER, 0)
    return source
