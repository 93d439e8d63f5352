"""The names that all sensors give their bands, their quality flags and their radiometry."""

from typing import Literal

BANDS = ("blue", "green", "red", "nir", "swir1", "swir2")
THERMAL, QUALITY = "temp", "quality"

Flag = Literal["cloud", "dilated_cloud", "cirrus", "shadow", "snow"]
"""Quality flags that can mask an observation."""
Radiometry = Literal["surface_reflectance", "top_of_atmosphere"]
LEVELS: dict[str, int] = {"top_of_atmosphere": 1, "surface_reflectance": 2}
"""The processing level of each radiometry."""
Gain = tuple[float, float]
"""The scale and offset that turn a stored number into reflectance or kelvin."""
