"""Reads the polygons of ``regions=``."""

import numpy as np

from lulcnet.errors import InputError, join_names
from lulcnet.geo.geometry import single_polygons
from lulcnet.geo.regions import Regions, region_name
from lulcnet.io.tables import find_column
from lulcnet.storage.locations import Location

NAME_FIELDS = ("region", "name", "nama", "wilayah", "id")


def read_regions(path: Location, field: str | None) -> Regions:
    """The polygons of a vector file, joined by name, in the order of their names."""
    import shapely

    from lulcnet.io.vectors import read_vectors

    frame = read_vectors(path, text=[field] if field else True)
    frame = frame[shapely.area(frame.geometry.to_numpy()) > 0]
    if not len(frame):
        raise InputError(f"{path} has no polygons, so it cannot be regions=. Give the regions' outlines.")
    columns = [name for name in frame.columns if name != frame.geometry.name]
    found = find_column(frame, (field,) if field else NAME_FIELDS, path, required=bool(field))
    if found is None and len(columns) > 1:
        raise InputError(f"Say with region_field= which column of {path} names the regions: {join_names(columns, 30)}.")
    values = frame[found or columns[0]] if columns else frame.index.to_series() + 1
    names = np.array([region_name(value) for value in values])
    blank = values.isna().to_numpy() | (names == "")
    if blank.any():
        raise InputError(
            f"{path} has {blank.sum()} polygons with no {values.name}. Name them, or change region_field=."
        )
    parts, rows = single_polygons(frame.geometry.to_numpy())
    ordered = sorted(set(names.tolist()))
    name_of_part = np.searchsorted(ordered, names)[rows]
    shapes = [shapely.normalize(shapely.union_all(parts[name_of_part == index])) for index in range(len(ordered))]
    return Regions(tuple(ordered), tuple(shapely.to_wkb(shapes)), frame.crs.to_wkt() if frame.crs else None)
