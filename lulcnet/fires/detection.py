"""Which pixels of a Landsat 8 or 9 Level-1 scene are burning."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from rasterio.windows import Window

from lulcnet.execution.tiles import Tile
from lulcnet.sensors.band_files import SceneWindow
from lulcnet.sensors.bands import THERMAL
from lulcnet.sensors.landsat.scenes import SATURATION, LandsatScene

NEEDED = ("red", "nir", "swir1", "swir2")
FULL_SCALE = 65_535
SATURATION_BITS = {"swir1": 1 << 5, "swir2": 1 << 6}
BYTES_PER_PIXEL = 200
HALO = 3
"""How near a very bright pixel must be for a value that is too low to count as an overflow."""
_Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Measures:
    """The values that the fire rule tests, NaN where unknown. Reflectance is not clipped, since flames emit light."""

    temperature: _Floats
    nbr: _Floats
    swir2: _Floats


@dataclass(frozen=True)
class Thresholds:
    min_temperature: float | None
    max_nbr: float
    min_swir2: float

    def burning(self, measures: Measures) -> NDArray[np.bool_]:
        bright = (measures.nbr <= self.max_nbr) & (measures.swir2 >= self.min_swir2)
        return bright if self.min_temperature is None else bright & (measures.temperature >= self.min_temperature)

    def observed(self, measures: Measures) -> NDArray[np.bool_]:
        known: NDArray[np.bool_] = ~np.isnan(measures.swir2)
        return known if self.min_temperature is None else known & ~np.isnan(measures.temperature)

    def refitted(self, fires: Measures) -> Self:
        """Fit the thresholds to known fire pixels: one standard deviation from their mean, towards unburnt ground."""

        def limit(values: _Floats, side: int) -> float:
            return float(np.nanmean(values) + side * np.nanstd(values, ddof=1))

        temperature = None if self.min_temperature is None else limit(fires.temperature, -1)
        return type(self)(temperature, limit(fires.nbr, 1), limit(fires.swir2, -1))


def reflectance(scene: LandsatScene, role: str, numbers: NDArray[Any]) -> _Floats:
    scale, offset = scene.gains[role]
    return np.where(numbers > 0, numbers * scale + offset, np.nan)


def measure(scene: LandsatScene, nir: NDArray[Any], swir2: NDArray[Any], thermal: NDArray[Any]) -> Measures:
    """Compute the rule's values from the stored numbers."""
    near, short = reflectance(scene, "nir", nir), reflectance(scene, "swir2", swir2)
    temperature = scene.thermal.kelvin(thermal) if scene.thermal else np.full(near.shape, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        return Measures(temperature, (near - short) / (near + short), np.where(np.isnan(near), np.nan, short))


def read_numbers(scene: LandsatScene, window: Window) -> dict[str, NDArray[Any]]:
    """The stored numbers of `NEEDED` and `THERMAL`, with 0 for none and `FULL_SCALE` where saturated.

    In the core of a fire the short-wave detectors overflow, and give 0 or a low number. Taking that
    for fill would cut out the hottest pixels. The outermost `HALO` pixels may be wrong.
    """
    from scipy.ndimage import maximum_filter

    view = SceneWindow(scene.bands, scene.grid, window)
    numbers = {role: view.read(role).astype(np.int32) for role in NEEDED}
    numbers[THERMAL] = view.read(THERMAL) if scene.thermal else np.zeros_like(numbers["nir"])
    flags = view.read(SATURATION) if SATURATION in scene.bands else 0
    is_imaged = (numbers["nir"] > 0) & (numbers["red"] > 0)
    is_bright = np.maximum(numbers["swir1"], numbers["swir2"]) > FULL_SCALE * 0.55
    glows = maximum_filter(is_bright & (numbers["swir2"] > numbers["nir"]), 2 * HALO + 1, mode="constant")
    for role, bit in SATURATION_BITS.items():
        scale, offset = scene.gains[role]
        overflowed = glows & (numbers[role] <= max(-offset / scale, 0))  # no reflectance at all
        numbers[role][is_imaged & (overflowed | (flags & bit > 0))] = FULL_SCALE
    return numbers


def read_tile(scene: LandsatScene, tile: Tile) -> dict[str, NDArray[Any]]:
    """`read_numbers` of a tile's own window, for a tile with a halo of `HALO`."""
    return {role: values[tile.inner] for role, values in read_numbers(scene, tile.padded).items()}
