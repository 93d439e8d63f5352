"""Writes points and polygons."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import geopandas as gpd


def write_geopackage(
    frame: "gpd.GeoDataFrame", path: Path, layer: str, append: bool = False, geometry_type: str | None = None
) -> None:
    """Write version 1.2 of the format, which GDAL 3.6 and older QGIS open with no warning.

    Args:
        frame: The shapes and their fields.
        path: The file.
        layer: The layer's name.
        append: Add the rows to a layer that exists.
        geometry_type: Such as "Point", for a layer that may be empty.
    """
    import pyogrio  # here, so that rasters work on a machine without it

    pyogrio.write_dataframe(
        frame, path, layer, "GPKG", geometry_type=geometry_type, append=append, dataset_options={"VERSION": "1.2"}
    )
