"""What a NetCDF file says in its coordinates, and GDAL passes on only as tags."""

import datetime
import re
from typing import Any

from rasterio.crs import CRS

_DAYS_IN = {"days": 1, "hours": 1 / 24, "minutes": 1 / 1440, "seconds": 1 / 86_400}


def netcdf_crs(dataset: Any) -> CRS | None:
    """WGS 84 for a file that names no CRS, but whose coordinates are longitude and latitude."""
    units = {text for name, text in dataset.tags().items() if name.endswith("#units")}
    return CRS.from_epsg(4326) if {"degrees_east", "degrees_north"} <= units else None


def netcdf_years(dataset: Any) -> tuple[int | None, ...]:
    """The year of each band, from a dimension of time or of years."""
    tags = dataset.tags()
    dimension = tags.get("NETCDF_DIM_EXTRA", "").strip("{}")
    units = tags.get(f"{dimension}#units", "")
    if tags.get(f"{dimension}#calendar", "standard") not in ("standard", "gregorian", "proleptic_gregorian"):
        return ()
    return tuple(_year(dataset.tags(band).get(f"NETCDF_DIM_{dimension}", ""), units) for band in dataset.indexes)


def _year(value: str, units: str) -> int | None:
    since = re.match(r"(days|hours|minutes|seconds) since (\d{4})-(\d\d?)-(\d\d?)", units)
    if since is None:
        return int(value) if re.fullmatch(r"(19|20)\d\d", value) else None
    try:
        start = datetime.date(int(since[2]), int(since[3]), int(since[4]))
        return (start + datetime.timedelta(days=float(value) * _DAYS_IN[since[1]])).year
    except (ValueError, OverflowError):
        return None
