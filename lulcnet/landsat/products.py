"""Facts about Landsat's sensors and products, kept as data."""

from dataclasses import dataclass
from typing import Literal

BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
Radiometry = Literal["surface_reflectance", "top_of_atmosphere"]


@dataclass(frozen=True)
class Sensor:
    name: str
    bands: tuple[int, ...]
    """The numbers of `BANDS`."""
    thermal: int


_TM = Sensor("TM", (1, 2, 3, 4, 5, 7), 6)
_OLI = Sensor("OLI", (2, 3, 4, 5, 6, 7), 10)
SENSORS = {4: _TM, 5: _TM, 7: Sensor("ETM+", _TM.bands, 6), 8: _OLI, 9: _OLI}
"""By satellite."""


@dataclass(frozen=True)
class Product:
    """How a product's files end, in lower case and with {} for a band's number, and what they hold."""

    name: str
    radiometry: Radiometry
    band: str
    scale: float
    offset: float
    invalid: tuple[int, ...]
    """Fill and saturation."""
    quality: tuple[str, ...]
    """Keys of `lulcnet.landsat.quality.LAYOUTS`, the preferred first."""


PRODUCTS = (
    Product("Collection 2 Level 2", "surface_reflectance", "sr_b{}", 0.0000275, -0.2, (0,), ("qa_pixel",)),
    Product("ESPA", "surface_reflectance", "sr_band{}", 0.0001, 0, (-9999, 20000), ("pixel_qa", "cfmask")),
)
