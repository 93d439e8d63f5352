"""Simulated scenes that cost as much to decode as real ones.

Each is the Gewata image with its own noise and its own clouds. Landsat's frames are shifted from date to date, while
Sentinel-2 and HLS keep to their tile. Without the real data, the ground is simulated too.
"""

import datetime
from dataclasses import dataclass, field

import numpy as np
import rasterio
from affine import Affine
from scipy.ndimage import zoom

from benchmarks.timing import real_data

DATES, LARGEST_SHIFT = 24, 200
NOISE = 0.003
CLOUD_SHARES = 0.15, 0.95
CLOUD_SIZE = 128
"""The pixels between a cloud field's random values. Most clouds are some kilometres across."""
CRS, CORNER = "EPSG:32636", Affine(30, 0, 808_755, 0, -30, 852_945)


@dataclass(frozen=True, kw_only=True)
class Product:
    """How a provider stores a scene."""

    file_name: str
    """A template of a file's path, with the fields ``date`` and ``band``."""
    bands: dict[str, int]
    """The six bands, with how many of their pixels lie along one of the mask's."""
    dtype: type
    scale: float
    offset: float = 0
    nodata: int = 0
    mask: str
    clear: np.integer
    cloud: np.integer
    mask_nodata: int
    pixel_size: int = 30
    block: int = 256
    """The side of a block, in pixels of the mask."""
    largest_shift: int = 0
    keys: dict[str, str] = field(default_factory=dict)
    """What the commands need to be told about such scenes."""


_LANDSAT, _HLS = "LC08_L2SP_170055_{date:%Y%m%d}_20210101_02_T1", "HLS.S30.T36NZP.{date:%Y%j}T080000.v2.0"
PRODUCTS = {
    "landsat": Product(
        file_name=f"{_LANDSAT}/{_LANDSAT}_{{band}}.TIF",
        bands={f"SR_B{number}": 1 for number in range(2, 8)},
        dtype=np.uint16,
        scale=2.75e-5,
        offset=-0.2,
        mask="QA_PIXEL",
        clear=np.uint16(21824),
        cloud=np.uint16(22280),
        mask_nodata=1,
        largest_shift=LARGEST_SHIFT,
    ),
    "hls": Product(
        file_name=f"{_HLS}/{_HLS}.{{band}}.tif",
        bands=dict.fromkeys(("B02", "B03", "B04", "B8A", "B11", "B12"), 1),
        dtype=np.int16,
        scale=1e-4,
        nodata=-9999,
        mask="Fmask",
        clear=np.uint8(64),
        cloud=np.uint8(66),
        mask_nodata=255,
    ),
    "sentinel2": Product(
        file_name="S2A_36NZP_{date:%Y%m%d}_0_L2A/{band}.tif",
        bands={"B02": 2, "B03": 2, "B04": 2, "B8A": 1, "B11": 1, "B12": 1},
        dtype=np.uint16,
        scale=1e-4,
        mask="SCL",
        clear=np.uint8(4),
        cloud=np.uint8(9),
        mask_nodata=0,
        pixel_size=20,
        block=512,
        keys={"s2_offset": "removed"},
    ),
}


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


def write_band(path, array, transform, nodata, block=256):
    layout = {"count": 1, "height": len(array), "width": array.shape[1], "dtype": array.dtype, "nodata": nodata}
    blocks = {"tiled": True, "blockxsize": block, "blockysize": block, "compress": "deflate", "predictor": 2}
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(path, "w", driver="GTiff", crs=CRS, transform=transform, **layout, **blocks) as dataset:
        dataset.write(array, 1)


def scene_files(folder, product, index):
    """The paths of one date's mask and bands."""
    date = datetime.date(2020, 1, 5) + datetime.timedelta(15 * index)
    names = product.mask, *product.bands
    return {band: folder / "scenes" / product.file_name.format(date=date, band=band) for band in names}


def write_scenes(folder, side, product=PRODUCTS["landsat"]):
    """Writes ``scenes/``, and ``labels.tif`` for a corner of them. Returns what the ground is."""
    reflectance, classes, source = ground(side + product.largest_shift)
    random, size = np.random.default_rng(0), product.pixel_size
    corner = Affine(size, 0, CORNER.c, 0, -size, CORNER.f)
    for index, share in enumerate(random.permutation(np.linspace(*CLOUD_SHARES, DATES))):
        paths = scene_files(folder, product, index)
        top, left = random.integers(0, product.largest_shift + 1, 2)
        transform, sky = corner @ Affine.translation(left, top), _smooth_field(random, side, CLOUD_SIZE)
        thickness = sky - np.float32(np.quantile(sky[::4, ::4], 1 - share))
        quality = np.where(thickness > 0, product.cloud, product.clear)
        write_band(paths[product.mask], quality, transform, product.mask_nodata, product.block)
        haze, frame = thickness.clip(0, 2) / 4, reflectance[:, top : top + side, left : left + side]
        for (band, fineness), values in zip(product.bands.items(), frame, strict=True):
            seen = (values + haze).repeat(fineness, 0).repeat(fineness, 1)
            seen += NOISE * random.standard_normal(seen.shape, np.float32)
            stored = ((seen - product.offset) / product.scale).clip(1, 65_455).astype(product.dtype)
            placed = transform @ Affine.scale(1 / fineness)
            write_band(paths[band], stored, placed, product.nodata, product.block * fineness)
    write_band(folder / "labels.tif", classes[:768, :768], corner, 0)
    return source
