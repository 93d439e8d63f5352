"""Facts about Landsat's sensors and products, kept as data."""

from dataclasses import dataclass

from lulcnet.sensors.bands import Gain, Radiometry


@dataclass(frozen=True)
class Instrument:
    names: tuple[str, ...]
    """The instrument's names, as ``sensors=`` spells them."""
    bands: tuple[int, ...]
    """The numbers of `BANDS`."""
    thermal: tuple[str, ...]
    """What products call the thermal band, the preferred first."""
    planck: tuple[float, float]
    """K1 and K2, for metadata without them."""
    irradiance: tuple[float, ...] = ()
    """The solar irradiance in `BANDS`, in W/(m² µm) (Chander, Markham and Helder 2009), for metadata with only
    radiances.
    """


_TM, _OLI = (1, 2, 3, 4, 5, 7), (2, 3, 4, 5, 6, 7)
INSTRUMENTS = {
    4: Instrument(("tm",), _TM, ("6",), (671.62, 1284.30), (1983, 1795, 1539, 1028, 219.8, 83.49)),
    5: Instrument(("tm",), _TM, ("6",), (607.76, 1260.56), (1983, 1796, 1536, 1031, 220.0, 83.44)),
    7: Instrument(("etm", "etm+"), _TM, ("6", "6_vcid_1"), (666.09, 1282.71), (1997, 1812, 1533, 1039, 230.8, 84.90)),
    8: Instrument(("oli",), _OLI, ("10",), (774.8853, 1321.0789)),
    9: Instrument(("oli",), _OLI, ("10",), (799.0284, 1329.2405)),
}
"""The instrument of each satellite, by the satellite's number."""


@dataclass(frozen=True)
class Product:
    """How a product's files end, in lower case and with {} for a band's number, and what they hold."""

    name: str
    radiometry: Radiometry
    band: str
    thermal: tuple[str, ...]
    invalid: tuple[int, ...]
    """The stored numbers that mark fill and saturation."""
    quality: tuple[str, ...]
    """The ends of its quality bands, the preferred first."""
    reflectance: Gain | None = None
    """None where only the scene's metadata can tell."""
    kelvin: Gain | None = None
    highest: int | None = None
    """The largest valid number of a reflectance band."""
    has_own_metadata: bool = True
    """False where the MTL describes the product that this one was made from."""


LEVEL_2 = Product(
    "Collection 2 Level 2",
    "surface_reflectance",
    "sr_b{}",
    ("st_b{}",),
    invalid=(0,),
    quality=("qa_pixel",),
    reflectance=(0.0000275, -0.2),
    kelvin=(0.00341802, 149),
    highest=65_455,
)
ESPA = Product(
    "ESPA",
    "surface_reflectance",
    "sr_band{}",
    ("bt_band{}", "toa_band{}"),
    invalid=(-9999, 20000),
    quality=("pixel_qa", "cfmask"),
    reflectance=(0.0001, 0),
    kelvin=(0.1, 0),
    has_own_metadata=False,
)
LEVEL_1 = Product("Level 1", "top_of_atmosphere", "b{}", ("b{}",), invalid=(0,), quality=("qa_pixel", "bqa"))
PRODUCTS = (LEVEL_2, ESPA, LEVEL_1)
