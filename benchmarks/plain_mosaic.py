"""The ``basic`` mosaic as a plain rasterio and NumPy script, and the reading that it shares with others."""

import bottleneck as bn
import numpy as np
import rasterio
from rasterio.windows import Window
from skimage.filters.rank import entropy

from benchmarks.peers import in_threads
from cuda_filters.composite import ENDMEMBERS

BLOCK = 256


def scene_files(scene):
    """The quality band, then the six bands."""
    if espa := sorted(scene.glob("*_sr_band?.tif")):
        return [*scene.glob("*_cfmask.tif"), *espa]
    return [*scene.glob("*_QA_PIXEL.TIF"), *sorted(scene.glob("*_SR_B?.TIF"))]


def read(path, window=None):
    with rasterio.open(path) as dataset:
        return dataset.read(1, window=window)


def is_clear(quality):
    return quality <= 1 if quality.dtype == np.uint8 else quality & 0b111111 == 0


def read_scene(scene, window=None):
    """Reflectance, NaN where it is not clear."""
    quality, *bands = scene_files(scene)
    clear = is_clear(read(quality, window))
    if not clear.any():
        return np.full((6, *clear.shape), np.nan, np.float32)
    numbers = np.array([read(band, window) for band in bands])
    invalid, scale, offset = ((-9999, 20000), 1e-4, 0) if numbers.dtype == np.int16 else ((0, 0), 2.75e-5, -0.2)
    clear &= ~((numbers == invalid[0]) | (numbers == invalid[1])).any(axis=0)
    return np.where(clear, (numbers.astype(np.float32) * scale + offset).clip(0, 1), np.nan)


def _nd(a, b):
    ratio = (a - b) / (a + b)
    return np.where(np.isfinite(ratio), ratio, np.nan)


def _quartile(ordered, count, share):
    rank = share * (count - 1).clip(0)
    low, high = (np.take_along_axis(ordered, step(rank).astype(int)[None], 0)[0] for step in (np.floor, np.ceil))
    return low + (high - low) * (rank % 1)


@np.errstate(all="ignore")
def _reduce(scenes, window):
    stack = np.stack([read_scene(scene, window) for scene in scenes], axis=1)
    stack = stack[:, ~np.isnan(stack[0]).all(axis=(1, 2))]
    _, _, red, nir, swir1, _ = stack
    unmixing = (100 * np.linalg.pinv(np.array(ENDMEMBERS).T / 1e4)).astype(np.float32)
    gv, npv, soil, cloud = np.einsum("fb,borc->forc", unmixing, stack).clip(0)
    total = gv + npv + soil + cloud
    gvs, ndvi, ndwi = 100 * gv / total, _nd(nir, red), _nd(nir, swir1)
    ndfi, sefi = _nd(gvs, npv + soil), _nd(100 * (gv + npv) / total, soil)
    evi2, savi = 2.5 * (nir - red) / (nir + 2.4 * red + 1), 1.5 * (nir - red) / (nir + red + 0.5)
    ordered, count = np.sort(ndvi, axis=0), np.isfinite(ndvi).sum(axis=0)
    dry, wet = ndvi <= _quartile(ordered, count, 0.25), ndvi >= _quartile(ordered, count, 0.75)
    medians = [*stack, evi2, ndvi, ndwi, savi, gv, gvs, npv, soil, (100 - total).clip(0), ndfi, sefi]
    medians += [np.where(season, item, np.nan) for season, item in ((wet, ndfi), (wet, ndvi), (wet, ndwi), (dry, ndvi))]
    bands = [bn.nanmedian(median, axis=0) for median in medians] + [
        bn.nanstd(item, axis=0) for item in (ndfi, sefi, soil, npv)
    ]
    steps = np.array([1e-4] * 10 + [0.01] * 5 + [1e-4] * 8 + [0.01] * 2, np.float32)[:, None, None]
    stored = np.nan_to_num(np.rint(np.array(bands) / steps), nan=-32768)
    return np.concatenate([stored, np.zeros((1, *count.shape)), [np.isfinite(red).sum(axis=0)]]).astype(np.int16)


def basic_mosaic(scenes, side):
    """The stored bands, in the order of lulcnet's."""
    windows = [Window(0, top, side, BLOCK) for top in range(0, side, BLOCK)]
    bands = np.concatenate(in_threads(lambda window: _reduce(scenes, window), windows), axis=1)
    present = bands[1] != -32768
    bits = entropy((bands[1].clip(0) // 50).astype(np.uint8), np.ones((11, 11)), mask=present)
    bands[-2] = np.where(present, np.rint(1000 * bits), -32768)
    return bands
