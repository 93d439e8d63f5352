"""Finds the samples whose spectra hold still over the years.

A place is compared with itself, not with its class, so a class may have several kinds of cover. What
the whole class does in a year (a drought, another sensor) is taken out first.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAD_TO_DEVIATION = 1.4826
MIN_SPREAD = 0.05
"""The least spread, as a share of the band's spread over all classes.

Otherwise a saturated index would drop good samples.
"""


def find_steady_samples(
    values: NDArray[np.float32], places: NDArray[Any], years: NDArray[Any], strata: NDArray[Any], limit: float
) -> NDArray[np.bool_]:
    """Return a mask of the samples to keep.

    A sample strays if most of its bands lie over `limit` robust deviations from its place's usual values.
    One such year is haze or a passing event, and is dropped alone. Two in a row, or over a third of the
    years, mean that the place has changed, and it is dropped whole.

    Args:
        values: (samples, bands), NaN where missing.
        places: Each sample's pixel.
        years: Each sample's year.
        strata: Each sample's class and region.
        limit: In robust standard deviations of the stratum.
    """
    keep = np.ones(len(values), bool)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a band may be missing throughout
        least = MIN_SPREAD * np.nanstd(values, axis=0)
        for stratum in np.unique(strata):
            members = np.flatnonzero(strata == stratum)
            members = members[np.lexsort((years[members], places[members]))]
            place, year = (np.unique(keys[members], return_inverse=True)[1] for keys in (places, years))
            strays = _deviations(values[members], place, year, least) > limit
            changed = 3 * np.bincount(place, strays) > np.bincount(place)
            changed[place[1:][strays[1:] & strays[:-1] & (place[1:] == place[:-1])]] = True
            keep[members] = ~strays & ~changed[place]
    return keep


def _deviations(values: NDArray[Any], place: NDArray[Any], year: NDArray[Any], least: NDArray[Any]) -> NDArray[Any]:
    cube = np.full((place.max() + 1, year.max() + 1, values.shape[1]), np.nan, np.float32)
    cube[place, year] = values
    # Median polish: places first, since clouds leave each year another set of them.
    for axis in (1, 0, 1):
        cube -= np.nanmedian(cube, axis=axis, keepdims=True)
    sizes = np.abs(cube[place, year])
    # With an odd count of years, one residual of each place is zero by construction.
    spread = MAD_TO_DEVIATION * np.nanmedian(np.where(sizes > 0, sizes, np.nan), axis=0)
    spread = np.where((sizes > 0).sum(axis=0) > len(sizes) / 2, np.fmax(spread, least), least)
    return np.asarray(np.nanmedian(sizes / spread, axis=1))
