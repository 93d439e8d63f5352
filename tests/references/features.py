"""The variables and reducers, as they are defined, in float64 NumPy."""

import warnings

import numpy as np

ENDMEMBERS = {
    "gv": (119, 475, 169, 6250, 2399, 675),
    "npv": (1514, 1597, 1421, 3053, 7707, 1975),
    "soil": (1799, 2479, 3158, 5437, 7707, 6646),
    "cloud": (4031, 8714, 7900, 8989, 7002, 6607),
}


def nd(a, b):
    return (a - b) / (a + b)


@np.errstate(all="ignore")
def variables(reflectance):
    """From (6, observations, rows, cols) with NaN where dropped; NaN where undefined."""
    reflectance = np.clip(reflectance, 0, 1)
    blue, green, red, nir, swir1, swir2 = reflectance
    shares = np.linalg.lstsq(np.array(list(ENDMEMBERS.values())).T / 1e4, np.nan_to_num(reflectance.reshape(6, -1)))[0]
    gv, npv, soil, cloud = 100 * shares.clip(0).reshape(4, *blue.shape) + 0 * blue
    total = gv + npv + soil + cloud
    shade, gvs, ndvi = np.maximum(100 - total, 0), 100 * gv / total, nd(nir, red)
    found = {
        **dict(zip(("blue", "green", "red", "nir", "swir1", "swir2"), reflectance, strict=True)),
        "gv": gv,
        "npv": npv,
        "soil": soil,
        "cloud": cloud,
        "shade": shade,
        "gvs": gvs,
        "ndvi": ndvi,
        "ndwi": nd(nir, swir1),
        "nbr": nd(nir, swir2),
        "pri": nd(blue, green),
        "ndbi": nd(swir1, nir),
        "ndsi": nd(swir1, nir),
        "evi": 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1),
        "evi2": 2.5 * (nir - red) / (nir + 2.4 * red + 1),
        "savi": 1.5 * (nir - red) / (nir + red + 0.5),
        "cai": swir2 / swir1,
        "gcvi": nir / green - 1,
        "mmri": nd(abs(nd(green, swir1)), abs(ndvi)),
        "tgi": 120 * (red - blue) - 190 * (red - green),
        "total_nitrate": 8.228 - 2.713 / (red + green),
        "hall_cover": 5.22 - 0.017 * 100 * red - 0.007 * 100 * nir - 0.079 * 100 * swir2,
        "ndfi": nd(gvs, npv + soil),
        "sefi": nd(100 * (gv + npv) / total, soil),
        "wefi": nd(gv + npv, soil + shade),
        "fns": nd(gv + shade, soil),
    }
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in found.items()}


def _quartiles(ndvi):
    # numpy.nanpercentile goes pixel by pixel; pixels with equally many observations can go together.
    ordered, counts = np.sort(ndvi, axis=0), np.isfinite(ndvi).sum(axis=0)
    quartiles = np.full((2, *counts.shape), np.nan)
    for count in np.unique(counts[counts > 0]):
        quartiles[:, counts == count] = np.percentile(ordered[:count, counts == count], (25, 75), axis=0)
    return quartiles


def reducers(ndvi):
    """Functions by name, for observations with this NDVI."""
    dry, wet = _quartiles(ndvi)
    functions = {
        "median": lambda values: np.nanmedian(values, axis=0),
        "median_dry": lambda values: np.nanmedian(np.where(ndvi <= dry, values, np.nan), axis=0),
        "median_wet": lambda values: np.nanmedian(np.where(ndvi >= wet, values, np.nan), axis=0),
        "min": lambda values: np.nanmin(values, axis=0),
        "max": lambda values: np.nanmax(values, axis=0),
        "amp": lambda values: np.nanmax(values, axis=0) - np.nanmin(values, axis=0),
        "stdDev": lambda values: np.nanstd(values, axis=0),
    }

    def quietly(function):
        def call(values):
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # pixels with no observation
                return function(values)

        return call

    return {name: quietly(function) for name, function in functions.items()}


def at_min_nbr(values, nbr):
    """The values of each pixel's first observation with the lowest NBR."""
    chosen = np.argmin(np.where(np.isnan(nbr), np.inf, nbr), axis=0)
    picked = np.take_along_axis(np.broadcast_to(values, nbr.shape), chosen[None], axis=0)[0]
    return np.where(np.isnan(nbr).all(axis=0), np.nan, picked)


def step_medians(values, steps, count):
    """(count, rows, cols) from observations in these steps of the year, with gaps interpolated."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        medians = np.stack([np.nanmedian(values[np.equal(steps, step)], axis=0) for step in range(count)])

    def filled(series):
        known = np.flatnonzero(~np.isnan(series))
        return np.interp(np.arange(count), known, series[known]) if len(known) else series

    return np.apply_along_axis(filled, 0, medians)


def entropy(levels):
    """In bits, over the pixels of each 11 × 11 window whose level is not 0."""
    out = np.full(levels.shape, np.nan)
    for row, col in zip(*np.nonzero(levels), strict=True):
        around = levels[max(row - 5, 0) : row + 6, max(col - 5, 0) : col + 6]
        shares = np.unique(around[around != 0], return_counts=True)[1] / np.count_nonzero(around)
        out[row, col] = -(shares * np.log2(shares)).sum()
    return out


def cooccurrence(levels):
    """Contrast and correlation by scikit-image, in 3 × 3 windows, without the pairs that have a level of 0."""
    from skimage.feature import graycomatrix, graycoprops

    out = np.full((2, *levels.shape), np.nan)
    for row, col in zip(*np.nonzero(levels), strict=True):
        around = levels[max(row - 1, 0) : row + 2, max(col - 1, 0) : col + 2]
        # Neither measure changes when all levels shift, and a small matrix is quicker.
        around = np.where(around > 0, around - around[around > 0].min() + 1, 0).astype(np.uint8)
        matrix = graycomatrix(around, [1], np.arange(4) * np.pi / 4, int(around.max()) + 1, symmetric=True)[1:, 1:]
        if (paired := matrix.any(axis=(0, 1, 2))).any():
            out[:, row, col] = [graycoprops(matrix[..., paired], name).mean() for name in ("contrast", "correlation")]
    return out


def slope(heights, width, height):
    """In degrees: central differences, and one-sided ones at the edges."""
    return np.degrees(np.arctan(np.hypot(*np.gradient(heights.astype(float), height, width))))
