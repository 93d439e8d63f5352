"""From a scene's stored numbers to reflectance and kelvin."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lulcnet.sensors.bands import Gain
from lulcnet.sensors.landsat import mtl
from lulcnet.sensors.landsat.mtl import Metadata
from lulcnet.sensors.landsat.products import Instrument, Product


@dataclass(frozen=True)
class Thermal:
    gain: Gain
    """The scale and offset to kelvin or, with `planck`, to radiance."""
    planck: tuple[float, float] | None = None

    def kelvin(self, numbers: NDArray[Any]) -> NDArray[np.float64]:
        """Convert stored numbers to kelvin; NaN where there is no value."""
        linear = numbers * self.gain[0] + self.gain[1]
        values: NDArray[np.float64] = np.where((numbers > 0) & (linear > 0), linear, np.nan)
        return values if self.planck is None else self.planck[1] / np.log1p(self.planck[0] / values)


def _gain(metadata: Metadata, groups: Sequence[str], quantity: str, band: object) -> Gain | None:
    keys = [f"{quantity}_{part}_BAND_{band}".upper() for part in ("MULT", "ADD")]
    scale, offset = (metadata.number(groups, key) for key in keys)
    if scale is None and offset is None:
        return None
    if scale is None or offset is None or scale <= 0:
        raise ValueError(f"its {keys[0]} and {keys[1]} are {scale} and {offset}")
    return scale, offset


def sun_elevation(metadata: Metadata) -> float:
    elevation = metadata.number(mtl.SCENE, "SUN_ELEVATION")
    if elevation is None or abs(elevation) > 90:
        raise ValueError("it gives no SUN_ELEVATION in degrees")
    return elevation


def reflectance_gains(
    product: Product, sensor: Instrument, date: datetime.date, metadata: Metadata
) -> tuple[Gain, ...]:
    """The scale and offset of each of the six bands. Raises ValueError with what the metadata lacks."""
    if product.reflectance:
        stated = (_gain(metadata, mtl.SURFACE_REFLECTANCE, "REFLECTANCE", band) for band in sensor.bands)
        return tuple(gain or product.reflectance for gain in stated)
    sine = math.sin(math.radians(sun_elevation(metadata)))
    gains = [
        _gain(metadata, mtl.RESCALING, "REFLECTANCE", band) or _from_radiance(sensor, band, date, metadata)
        for band in sensor.bands
    ]
    return tuple((scale / sine, offset / sine) for scale, offset in gains)


def _from_radiance(sensor: Instrument, band: int, date: datetime.date, metadata: Metadata) -> Gain:
    radiance = _gain(metadata, mtl.RESCALING, "RADIANCE", band)
    if radiance is None or not sensor.irradiance:
        raise ValueError(f"it gives no REFLECTANCE_MULT_BAND_{band}")
    orbit = 1 - 0.01672 * math.cos(math.radians(0.9856 * (date.timetuple().tm_yday - 4)))
    distance = metadata.number(mtl.SCENE, "EARTH_SUN_DISTANCE") or orbit
    factor = math.pi * distance**2 / sensor.irradiance[sensor.bands.index(band)]
    return radiance[0] * factor, radiance[1] * factor


def thermal_calibration(product: Product, sensor: Instrument, band: str, metadata: Metadata) -> Thermal:
    if product.kelvin:
        return Thermal(_gain(metadata, mtl.SURFACE_TEMPERATURE, "TEMPERATURE", f"ST_B{band}") or product.kelvin)
    radiance = _gain(metadata, mtl.RESCALING, "RADIANCE", band)
    if radiance is None:
        raise ValueError(f"it gives no RADIANCE_MULT_BAND_{band.upper()}")
    k1, k2 = (metadata.number(mtl.THERMAL_CONSTANTS, f"{k}_CONSTANT_BAND_{band.upper()}") for k in ("K1", "K2"))
    return Thermal(radiance, (k1 or sensor.planck[0], k2 or sensor.planck[1]))
