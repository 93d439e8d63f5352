"""The names that all sensors give their bands, their quality flags and their radiometry."""

from typing import Literal

BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
"""The six reflectances that optical sensors share. An observation is dropped where any of them is missing."""
EXTRA_BANDS = ("red_edge1", "red_edge2", "red_edge3", "nir_broad")
"""Reflectances that only some sensors have."""
POLARISATIONS = ("vv", "vh", "hh", "hv")
"""Radar's bands."""
THERMAL, QUALITY = "temp", "quality"
SATURATION = "qa_radsat"
"""A band that is not 0 where a detector was saturated."""
MEASURED_BANDS = (*BANDS, THERMAL, *EXTRA_BANDS, *POLARISATIONS)

Flag = Literal["cloud", "dilated_cloud", "cirrus", "shadow", "snow"]
"""Quality flags that can mask an observation."""
Radiometry = Literal["surface_reflectance", "top_of_atmosphere", "backscatter"]
BACKSCATTER: Radiometry = "backscatter"
BackscatterUnit = Literal["power", "amplitude", "decibel"]
"""How a radar file stores its values."""
LEVELS: dict[str, int] = {"top_of_atmosphere": 1, "surface_reflectance": 2}
"""The processing level of each optical radiometry."""
Gain = tuple[float, float]
"""The scale and offset that turn a stored number into reflectance or kelvin. Of radar, the scale multiplies power."""
