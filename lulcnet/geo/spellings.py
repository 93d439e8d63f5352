"""One CRS, or one longitude, can be written in several ways."""

from functools import lru_cache
from typing import Any

import numpy as np
from rasterio.crs import CRS

FULL_TURN = 360.0


@lru_cache(maxsize=256)
def _transformer(source: CRS, target: CRS) -> Any:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(source.to_wkt(), target.to_wkt(), always_xy=True)
    except ProjError:  # one is not on the Earth
        return None


def moves_nothing(source: CRS, target: CRS, points: list[tuple[float, float]], tolerance: float) -> bool:
    """Whether two CRSs give these points the same coordinates, as an EPSG code and its ESRI or PROJ text do."""
    transformer = _transformer(source, target)
    if transformer is None:
        return False
    before = np.array(points).T
    shifts = np.array(transformer.transform(*before)) - before
    if target.is_geographic and np.isfinite(shifts).all():
        shifts[0] = wrap_longitudes(shifts[0], -FULL_TURN / 2)
    return bool((np.abs(shifts) <= tolerance).all())


def wrap_longitudes(longitudes: Any, west: Any) -> Any:
    """The same meridians, numbered from `west` eastwards. Those that are in that range keep their exact value."""
    with np.errstate(invalid="ignore"):
        return longitudes - FULL_TURN * np.floor((longitudes - west) / FULL_TURN)
