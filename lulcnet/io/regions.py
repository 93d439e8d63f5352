"""Reads the polygons of ``regions=``."""

from typing import Any

import numpy as np

from lulcnet.accounting import account_for
from lulcnet.errors import InputError, join_names
from lulcnet.geo.geometry import single_polygons
from lulcnet.geo.regions import Regions, region_name
from lulcnet.io.tables import find_column
from lulcnet.messages import notice
from lulcnet.storage.locations import Location

NAME_FIELDS = ("region", "name", "nama", "wilayah", "id")


def read_regions(path: Location, field: str | None) -> Regions:
    """The polygons of a vector file, joined by name, in the order of their names."""
    import shapely

    from lulcnet.io.vectors import read_vectors

    frame = read_vectors(path, text=[field] if field else True)
    total, frame = len(frame), frame[shapely.area(frame.geometry.to_numpy()) > 0]
    if not len(frame):
        raise InputError(f"{path} has no polygons, so it cannot be regions=. Give the regions' outlines.")
    account_for(f"regions of {path.name}", total, {"with no area": total - len(frame)})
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
    _note_overlaps(shapes, ordered, path)
    return Regions(tuple(ordered), tuple(shapely.to_wkb(shapes)), frame.crs.to_wkt() if frame.crs else None)


def _note_overlaps(shapes: list[Any], names: list[str], path: Location) -> None:
    """Some points are tested, since intersecting detailed borders is slow, and would find only slivers."""
    import shapely

    if len(shapes) < 2:
        return
    left, bottom, right, top = shapely.total_bounds(shapes)
    x, y = np.meshgrid(np.linspace(left, right, 41), np.linspace(bottom, top, 41))
    points = [*shapely.points(x.ravel(), y.ravel()), *shapely.point_on_surface(shapes)]
    regions, inside = shapely.STRtree(points).query(shapes, "contains")
    shared = np.unique(regions[np.bincount(inside)[inside] > 1])
    if len(shared):
        overlapping = join_names((names[index] for index in shared), 5)
        notice(f"The regions {overlapping} of {path} overlap. A place in several belongs to the smallest.")
